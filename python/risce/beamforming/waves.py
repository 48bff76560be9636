"""Any channel as waves of unit norm, whose gains are linear in the surface's pattern."""

import math
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from ..kernels import core
from ..model import Channel
from ..model.checks import ComplexArray, RealArray
from ..model.terms import Factors, interpolate

kernels = core.beamforming

OUT_OF_RANGE = "a path's gain, delay or angle is out of range: check the units"

MOST_KNOTS_AS_MATRIX = 64
MOST_DOMINANT = 16
# A dominant wave has this share of its power outside the span of the stronger ones, which keeps
# their least-squares gains from growing large and cancelling.
LEAST_NOVELTY = 0.3
# Of the strongest wave's power. The pattern is still refined on all that is weaker.
LEAST_POWER = 1e-3


class Waves(NamedTuple):
    """H[k] = Σ_u gain_u(v) · tones[k, u] · ue[:, u]·bs[:, u]ᴴ under the pattern v.

    The first C waves cross the surface: gain_u(v) = gain[u] · vᵀ(along_y[:, u] ⊗ along_z[:, u]).
    The others have the gain `gain[u]`. The columns of `ue` and `bs` have a norm of 1, and those of
    `tones` a mean power of 1. `reach` is each wave's |gain| with the surface focused on it.
    """

    gain: ComplexArray
    along_y: ComplexArray
    along_z: ComplexArray
    ue: ComplexArray
    bs: ComplexArray
    tones: ComplexArray
    reach: RealArray

    @property
    def n_cascade(self) -> int:
        return self.along_y.shape[1]


def is_plane(channel: Channel) -> bool:
    """Whether the plane waves are the components, which `of_paths` then gives.

    The design on them takes a third of the time, as the surface's response splits into two axes.
    """
    return channel.terms is None and channel.calibration is None


def of_paths(channel: Channel, tone_hz: RealArray) -> Waves:
    """The channel's paths alone. The surface's response to them is never formed."""
    cascade, arrays = channel.cascade, channel.arrays

    def joined(field: str) -> Any:
        values = getattr(cascade, field)
        return np.append(values, getattr(channel.direct, field)) if channel.direct else values

    gain = joined("gain")
    reach = np.abs(gain)
    reach[: len(cascade)] *= math.sqrt(arrays.n_ris)
    return Waves(
        gain,
        _steering(arrays.ris_shape[0], cascade.ris_y),
        _steering(arrays.ris_shape[1], cascade.ris_z),
        _steering(arrays.n_ue, joined("ue")),
        _steering(arrays.n_bs, joined("bs")),
        kernels.phasors(tone_hz, -2 * np.pi * joined("delay_s"), 1.0),
        reach,
    )


def factors_on(channel: Channel, tone_hz: RealArray) -> Factors:
    """As `Channel.factors`, and several times quicker on evenly spaced tones."""
    terms = channel.as_terms()
    tone = kernels.phasors(tone_hz, -2 * np.pi * terms.delay_s, 1.0)
    if len(terms.knot_hz) <= MOST_KNOTS_AS_MATRIX:
        shares = interpolate(terms.knot_hz, np.eye(len(terms.knot_hz), dtype=complex), tone_hz)
        tone *= (shares.real.copy() @ terms.envelope.view(float)).view(complex)
    else:
        tone *= interpolate(terms.knot_hz, terms.envelope, tone_hz)
    factors = Factors(terms.ris, terms.bs, terms.ue, tone)
    return factors if channel.calibration is None else channel.calibration.applied(factors)


def of_factors(factors: Factors) -> Waves:
    """Terms of any scale and phase.

    Each factor is turned so that its first entry is real, as a steering vector's is. Terms that
    share a direction then share its phase too, which the starts of the search count on.
    """
    gain, unit = np.ones(factors.bs.shape[1], complex), []
    for factor, length in (
        (factors.ue, 1),
        (factors.bs.conj(), 1),
        (factors.tone, len(factors.tone)),
    ):
        size = np.sqrt(column_powers(factor) / length) * np.exp(1j * np.angle(factor[0]))
        gain *= size
        unit.append(factor * (1 / np.where(size, size, 1)))
    reach = np.abs(gain)
    reach[: factors.n_cascade] *= np.sqrt(len(factors.ris) * column_powers(factors.ris))
    along_y = np.ones((1, factors.n_cascade), complex)
    return Waves(gain, along_y, factors.ris, unit[0], unit[1].conj(), unit[2], reach)


def under_pattern(channel: Channel, ris: ComplexArray, tone_hz: RealArray) -> Factors:
    """All of the channel while the surface shows `ris`, as terms that no pattern changes."""
    if is_plane(channel):
        gain, along_y, along_z, ue, bs, tones, _ = of_paths(channel, tone_hz)
        by_row = ris.reshape(channel.arrays.ris_shape) @ along_z
        tones *= gain
        tones[:, : along_y.shape[1]] *= (by_row * along_y).sum(axis=0)
    else:
        factors = factors_on(channel, tone_hz)
        ue, bs = factors.ue, factors.bs
        tones = channel.reflected(ris[None], factors, tone_hz)[:, 0] * factors.tone
    return Factors(np.zeros((len(ris), 0), complex), bs, ue, tones)


def linear_factors(channel: Channel, tone_hz: RealArray) -> Factors:
    """The terms to search on: the elements' offsets make terms that no pattern changes.

    Coupling between neighbours is not linear in the pattern, and is left out.
    """
    factors, hardware = factors_on(channel, tone_hz), channel.calibration
    if hardware is None or hardware.ris_offset is None:
        return factors
    ris, bs, ue, tone = factors.cascade()
    static = bs, ue, tone * (hardware.ris_offset @ ris)
    return Factors(ris, *(np.hstack(pair) for pair in zip(factors[1:], static, strict=True)))


def with_linear_states(factors: Factors, response: ComplexArray) -> tuple[Factors, ComplexArray]:
    """Terms that are linear in the pattern, though the states have a `response` [K, S].

    It is fitted as mean[k] + swing[k]·state[s], which is exact for two states. The mean makes terms
    that no pattern changes. Also returns the states [S] that the new terms take.
    """
    mean = response.mean(axis=1, keepdims=True)
    left, values, right = np.linalg.svd(response - mean, full_matrices=False)
    size = np.abs(right[0]).max()
    ris, bs, ue, tone = factors.cascade()
    direct = slice(factors.n_cascade, None)
    by_state, static = tone * (left[:, :1] * values[0] * size), tone * mean * ris.sum(axis=0)
    linear = Factors(
        ris,
        np.hstack([bs, factors.bs]),
        np.hstack([ue, factors.ue]),
        np.hstack([by_state, static, factors.tone[:, direct]]),
    )
    return linear, right[0] / size


def dominant(waves: Waves) -> Waves:
    """A few of the waves from `of_factors`, with the gains on each tone that best stand for all.

    An estimate spreads one ray over many terms that nearly share their vectors. Here it is one wave
    again, so that the search can choose among rays.
    """
    n = waves.n_cascade
    tones, floor = waves.tones * waves.gain, LEAST_POWER * waves.reach[:n].max() ** 2
    ends, power = (waves.bs.conj(), waves.ue), waves.reach**2
    crossing, by_surface = _pivots([waves.along_z, *(e[:, :n] for e in ends)], power[:n], floor)
    passing, past_surface = _pivots([e[:, n:] for e in ends], power[n:], floor)
    chosen = crossing + [n + index for index in passing]
    tone = np.hstack([tones[:, :n] @ by_surface.T, tones[:, n:] @ past_surface.T])
    return of_factors(
        Factors(waves.along_z[:, crossing], waves.bs[:, chosen], waves.ue[:, chosen], tone)
    )


def _pivots(
    factors: list[ComplexArray], power: RealArray, floor: float
) -> tuple[list[int], ComplexArray]:
    """Pivoted Cholesky on the Kronecker products of the factors' columns, strongest first.

    Returns the L chosen columns, and the least-squares weights [L, R] that make all of them.
    """
    norms = np.prod([column_powers(factor) for factor in factors], axis=0)
    novelty, chosen = np.ones(len(power)), list[int]()
    rows = np.zeros((MOST_DOMINANT, len(power)), complex)
    for count in range(MOST_DOMINANT):
        unexplained = power * novelty * (novelty > LEAST_NOVELTY)
        if not unexplained.max(initial=0) > floor:
            break
        chosen.append(pivot := int(unexplained.argmax()))
        inner = np.prod([factor[:, pivot].conj() @ factor for factor in factors], axis=0)
        inner -= rows[:count, pivot].conj() @ rows[:count]
        rows[count] = inner / math.sqrt(inner[pivot].real)
        novelty -= np.abs(rows[count]) ** 2 / np.where(norms, norms, 1)
    rows = rows[: len(chosen)]
    return chosen, np.linalg.solve(rows[:, chosen], rows)


def column_powers(matrix: ComplexArray) -> RealArray:
    """Each column's squared norm, without a copy of the matrix."""
    parts = np.ascontiguousarray(matrix).view(float)
    squares = np.einsum("ij,ij->j", parts, parts)
    return squares[::2] + squares[1::2]


def _steering(n_elements: int, phase_step: RealArray) -> ComplexArray:
    return kernels.phasors(_places(n_elements), phase_step, n_elements**-0.5)


@lru_cache(maxsize=16)
def _places(n_elements: int) -> RealArray:
    return np.arange(float(n_elements))

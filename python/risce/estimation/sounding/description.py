"""Between a sounding's paths and the model's: plane waves, wavefronts, and terms of a channel."""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from ...model import Arrays, Channel, Paths, Terms
from ...model.arrays import wrap
from ...model.checks import ComplexArray, RealArray
from ...model.paths import PATH_FIELDS
from ...model.terms import interpolate
from ...model.wavefronts import ARRAY_NAMES, Wavefronts
from .. import tuning
from .axes import Axes
from .delays import DelayAxis
from .paths import BS, DELAY, RIS, UE, PathSet, Structure
from .sounding import Sounding

# An estimate's envelopes have so many knots, over a band that is wider than the training's by this.
_N_KNOTS, _BAND_MARGIN = 49, 1.25


class Described(NamedTuple):
    """The nearest plane waves, each as strong as its path, and their standard errors [U, 6]."""

    paths: Paths
    errors: RealArray
    wavefronts: dict[str, Wavefronts]


def describe(sounding: Sounding, paths: PathSet, unit: complex, covariance: RealArray) -> Described:
    """`paths` with their `covariance`. `unit` takes a gain to the measurement's units."""
    axes, delays, arrays = sounding.axes, sounding.delays, sounding.plan.arrays
    steps, first_phase, slopes = _conventions(axes, delays, arrays)
    delay_s, turn = delays.to_seconds(paths.parameters[:, DELAY], delays.slack(covariance))
    gain = paths.gain * turn * np.exp(1j * (paths.parameters @ first_phase))
    gain *= unit * _path_unit(sounding)
    found = Paths(arrays, gain, delay_s, *wrap(steps @ paths.parameters.T))

    variance = np.abs(np.sum(slopes @ covariance * slopes, axis=2))
    variance[:, 1] = (variance[:, 0] + variance[:, 1]) * np.abs(gain / unit) ** 2
    errors = np.sqrt(variance[:, 1:])
    errors[:, 0] *= abs(unit)

    wavefronts = {}
    for name, (array, manifold) in zip(ARRAY_NAMES, axes.manifolds.items(), strict=True):
        if manifold.is_placed:
            # What the fit holds at 0 is known only as well as its prior says.
            each = np.abs(covariance.diagonal(axis1=1, axis2=2)[:, 2:])
            each = np.where(sounding.resolution.visible, each, 1 / axes.precision)
            spread = map(np.sqrt, manifold.wavefronts(axes.own(each, array), squared=True))
            mean = manifold.wavefronts(axes.own(paths.parameters, array))
            wavefronts[name] = Wavefronts(*mean, *spread)
    return Described(found, errors, wavefronts)


def channel_of(sounding: Sounding, paths: PathSet, unit: complex) -> Channel:
    """`paths` alone, on ideal hardware."""
    exact = np.zeros((len(paths.gain), *[2 + len(sounding.axes)] * 2))
    return Channel(
        describe(sounding, paths, unit, exact).paths,
        terms=terms_of(sounding, paths, unit)
        if len(paths.gain) and not sounding.axes.is_plane
        else None,
    )


def from_paths(sounding: Sounding, paths: Paths, structure: Structure) -> PathSet:
    """The inverse of `describe`, on uniform arrays."""
    parameters = np.stack([getattr(paths, name) for name in PATH_FIELDS[1:]], axis=1)
    parameters[:, DELAY] /= sounding.delays.unit_s
    first_phase = _conventions(sounding.axes, sounding.delays, sounding.plan.arrays)[1]
    phase = parameters[:, DELAY] * sounding.delays.centre_phase - parameters @ first_phase
    return PathSet(parameters, paths.gain * np.exp(1j * phase) / _path_unit(sounding), structure)


def terms_of(
    sounding: Sounding, paths: PathSet, unit: complex, ripple: ComplexArray | None = None
) -> Terms:
    """A term for each node of each path and of its couplings. `ripple` [P, U] multiplies them."""
    axes, parameters = sounding.axes, paths.parameters
    knot_hz = _knots(sounding.plan.tone_hz) if axes.is_placed else np.zeros(1)
    if ripple is not None:
        tone_hz, ripple = distinct_tones(sounding.plan.tone_hz, ripple)
        knot_hz = np.union1d(knot_hz, tone_hz)
        ripple = interpolate(tone_hz, ripple, knot_hz)
    nodes = sounding.nodes_across(knot_hz)
    # Each term is a path, times a slope over the elements or antennas of each array.
    manifolds, everyone = axes.manifolds, np.arange(len(parameters))
    ones = {array: np.ones((len(each), len(parameters))) for array, each in manifolds.items()}
    found = [(everyone, ones)]
    share = np.abs(paths.gain[:, None] * parameters * axes.phase_rms) ** 2
    share /= np.sum(np.abs(paths.gain) ** 2)
    for end, first in ((BS, 1), (UE, 1 + manifolds[BS].n_axes)):
        for direction, at_surface in enumerate(manifolds[RIS].phase.T[:2]):
            own = axes.is_coupling & (axes.owner == end) & (axes.blocks[1] == 1 + direction)
            at_end = manifolds[end].phase[:, axes.blocks[2, own] - first] @ parameters[:, own].T
            slopes = {
                **ones,
                RIS: ones[RIS] * at_surface[:, None],
                end: 1j * axes.coupling * at_end,
            }
            found.append((everyone[share[:, own].sum(axis=1) > tuning.WAVE_ACCURACY / 3], slopes))
    path = np.concatenate([members for members, _ in found])
    factors = {}
    for array, manifold in manifolds.items():
        slope = np.hstack([slopes[array][:, members] for members, slopes in found])
        waves = (manifold.response(axes.own(parameters, array), ratio) for ratio in nodes.ratio)
        factors[array] = np.hstack([each[:, path] * slope for each in waves])
    delay_s, turn = sounding.delays.to_seconds(parameters[:, DELAY])
    gain = paths.gain * turn * (unit * sounding.gain_unit)
    gain = gain[path] if ripple is None else (ripple * gain)[:, None, path]
    envelope = (nodes.weights[:, :, None] * gain).reshape(len(knot_hz), -1)
    delays_s = np.tile(delay_s[path], len(nodes.ratio))
    return Terms(factors[RIS], factors[BS].conj(), factors[UE], delays_s, knot_hz, envelope)


def distinct_tones(tone_hz: RealArray, values: ComplexArray) -> tuple[RealArray, ComplexArray]:
    """The tones in rising order, and the mean of `values` [P, R] on each."""
    distinct, index, count = np.unique(tone_hz, return_inverse=True, return_counts=True)
    total = np.zeros((len(distinct), values.shape[1]), complex)
    np.add.at(total, index, values)
    return distinct, total / count[:, None]


def _knots(tone_hz: RealArray) -> RealArray:
    lowest, highest = float(tone_hz.min()), float(tone_hz.max())
    middle = min(max(0.0, lowest), highest)
    half = _BAND_MARGIN * max(highest - middle, middle - lowest)
    first, last = max(middle - half, lowest - half / 4), min(middle + half, highest + half / 4)
    return np.unique(np.linspace(first, last, _N_KNOTS))


def _path_unit(sounding: Sounding) -> float:
    """The model's responses have unit norm."""
    arrays = sounding.plan.arrays
    return sounding.gain_unit * math.sqrt(arrays.n_ris * arrays.n_bs * arrays.n_ue)


@lru_cache(maxsize=8)
def _conventions(axes: Axes, delays: DelayAxis, arrays: Arrays) -> tuple[RealArray, ...]:
    """The model's four angles [4, axes] and the phase at each array's first element [axes].

    Last is how the gain's two parts, the delay and the angles move with a path's unknowns.
    """
    steps, first_phase = _phase_steps(axes, arrays)
    if axes.is_placed:  # The model's angles are those at the carrier.
        is_placed = [axes.manifolds[array].is_placed for array in (RIS, RIS, BS, UE)]
        steps = steps * (1 - delays.centre_hz / axes.middle_hz * np.array(is_placed))[:, None]
    slopes = np.zeros((7, 2 + len(axes)))
    slopes[0, 0], slopes[1, 1], slopes[1, 2:], slopes[3:, 2:] = 1, 1, first_phase, steps
    slopes[1, 2], slopes[2, 2] = -delays.centre_phase, delays.unit_s
    return steps, first_phase, slopes


def _phase_steps(axes: Axes, arrays: Arrays) -> tuple[RealArray, RealArray]:
    """The usual phase step between neighbours, along each axis of uniform arrays."""
    steps = np.zeros((4, len(axes)))
    shapes = {RIS: arrays.ris_shape, BS: (arrays.n_bs,), UE: (arrays.n_ue,)}
    rows = (RIS, 0), (RIS, 1), (BS, 0), (UE, 0)
    for step, (array, axis) in zip(steps, rows, strict=True):
        count = axes.manifolds[array].n_directions
        phase = axes.manifolds[array].phase[:, :count].reshape(*shapes[array], count)
        differences = np.diff(phase, axis=axis).reshape(-1, count)
        if len(differences):
            step[axes.columns[array]][:count] = np.median(differences, axis=0)
    middle = (np.array([*arrays.ris_shape, arrays.n_bs, arrays.n_ue]) - 1) / 2
    return steps * [[1], [1], [-1], [1]], -middle @ steps

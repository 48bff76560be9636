"""A few waves with a free gain on each tone, and their least-squares fit to readings."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ...model.checks import ComplexArray, RealArray
from .aperture import CURVATURE_STEP_RAD, Aperture
from .readings import Readings
from .tuning import N_STEPS

# A further wave for a candidate: its slope [D], whether it crosses the surface, and its gain [P].
Choice = tuple[RealArray, bool, ComplexArray]


class Waves(NamedTuple):
    """B candidates of U waves each.

    `slope` [B, U, D] has the surface's axes and then the ends'. A wave `crosses` [B, U] the surface
    or passes it by. There all share one `curvature` [B, E], which the nearer end mostly sets. On P
    tones they have `gain` [B, P, U], and leave `floor` [B, P] and the complex `variance` [B].
    """

    slope: RealArray
    crosses: NDArray[np.bool_]
    curvature: RealArray
    gain: ComplexArray
    floor: RealArray
    variance: RealArray

    def take(self, index: np.ndarray | list[int]) -> "Waves":
        fields: list[np.ndarray] = [field[index] for field in self]
        return Waves(*fields)


class Sounding(NamedTuple):
    """The surface under Q patterns, and the ends under L pairs of beams."""

    surface: Aperture
    ends: Aperture

    @property
    def has_mirror(self) -> bool:
        """Whether mirror images read the same magnitudes, as with one beam and two states."""
        swing = self.surface.patterns - self.surface.patterns.mean(axis=0)
        is_real = np.abs(np.sum(swing**2)) > 0.99 * np.sum(np.abs(swing) ** 2)
        return bool(is_real) and not len(self.ends.place)

    def mirrored(self, waves: Waves) -> Waves:
        """The image whose field is the conjugate, if this `has_mirror`."""
        image = waves._replace(slope=-waves.slope, curvature=-waves.curvature)
        inverse = np.linalg.pinv(self.terms(image).reshape(*waves.crosses.shape, -1), 1e-4)
        field = self.field(waves).reshape(*waves.floor.shape, -1)
        return image._replace(gain=field.conj() @ inverse)

    def factors(self, waves: Waves) -> tuple[ComplexArray, ComplexArray]:
        """`Aperture.read` of the surface, and of the ends."""
        at_surface, at_ends = np.split(waves.slope, [len(self.surface.place)], axis=2)
        surface = self.surface.read(at_surface, waves.curvature)
        surface[~waves.crosses] = np.eye(surface.shape[2], 1)
        return surface, self.ends.read(at_ends, waves.curvature[:, :0])

    def terms(self, waves: Waves) -> ComplexArray:
        """What is read of each wave at unit gain, as [B, U, Q, L]."""
        surface, ends = self.factors(waves)
        return surface[:, :, 0, :, None] * ends[:, :, 0, None]

    def field(self, waves: Waves) -> ComplexArray:
        """[B, P, Q, L]"""
        return _summed(waves.gain, self.terms(waves))


def refined(sounding: Sounding, readings: Readings, waves: Waves, n_steps: int = N_STEPS) -> Waves:
    """Levenberg–Marquardt steps on all candidates at once."""
    waves, gram = _linearised(sounding, readings, waves)
    damping = np.full(len(gram), 1e-2)
    for _ in range(n_steps):
        tried, its_gram = _linearised(sounding, readings, _stepped(waves, gram, damping)[0])
        better = tried.variance < waves.variance
        for old, new in zip((*waves, gram), (*tried, its_gram), strict=True):
            old[better] = new[better]
        damping = np.where(better, damping / 4, damping * 10)
    return waves


def standard_errors(sounding: Sounding, readings: Readings, waves: Waves) -> RealArray:
    """Of the first candidate's slopes and then its curvatures, if all errors were independent."""
    information = _stepped(*_linearised(sounding, readings, waves), np.zeros(1))[1][0]
    return np.sqrt(np.abs(np.linalg.inv(information).diagonal()) * waves.variance[0] / 2)


def _summed(gain: np.ndarray, terms: ComplexArray) -> ComplexArray:
    flat = gain.astype(terms.dtype) @ terms.reshape(*terms.shape[:2], -1)
    return flat.reshape(*gain.shape[:2], *terms.shape[2:])


def _linearised(sounding: Sounding, readings: Readings, waves: Waves) -> tuple[Waves, RealArray]:
    """A copy of `waves` with their variance, and each tone's Gram matrix of `Readings.linearised`.

    Its unknowns are the floor, the gains' real and imaginary parts, the slopes and the curvatures.
    """
    surface, ends = sounding.factors(waves)
    by_surface = surface[..., None] * ends[:, :, :1, None]
    by_ends = surface[:, :, :1, :, None] * ends[:, :, 1:, None]
    terms, by_slope, by_curvature = np.split(by_surface, [1, 1 + len(sounding.surface.place)], 2)
    terms, gain = terms[:, :, 0], waves.gain.astype(np.complex64)
    field = _summed(gain, terms)
    by_slope = gain[..., None, None, None] * np.concatenate([by_slope, by_ends], axis=2)[:, None]
    changes = [
        np.repeat(np.concatenate([terms, 1j * terms], axis=1)[:, None], gain.shape[1], axis=1),
        by_slope.reshape(*gain.shape[:2], -1, *field.shape[2:]),
        _summed(gain, by_curvature),
    ]
    rows = readings.linearised(field, waves.floor, np.concatenate(changes, axis=2))
    rows = rows.reshape(*rows.shape[:3], -1)
    gram = (rows @ rows.swapaxes(2, 3)).astype(float)
    variance = gram[..., -1, -1].sum(axis=1) / (readings.seen * readings.values.size)
    return waves.take(np.arange(len(gram)))._replace(variance=variance), gram


def _stepped(waves: Waves, gram: RealArray, damping: RealArray) -> tuple[Waves, RealArray]:
    """One step, and the information on the unknowns that all tones share.

    Each tone's own unknowns are eliminated first. Weak priors keep curvatures within a step or two,
    and gains near that of a wave whose magnitudes alone would have the readings' variance of 1.
    Otherwise two waves can grow to cancel each other.
    """
    n_waves, n_slopes = waves.gain.shape[2], waves.slope[0].size
    own = np.concatenate([waves.floor[..., None], waves.gain.real, waves.gain.imag], axis=2)
    shared = np.hstack([waves.slope.reshape(len(gram), n_slopes), waves.curvature])
    n_own, variance = own.shape[2], waves.variance[:, None] / 2
    is_bounded = np.column_stack([np.zeros(len(gram)), waves.crosses, waves.crosses])
    own_prior = (variance * is_bounded * (1 - np.pi / 4) / 2)[:, None]
    shared_prior = variance * (np.arange(shared.shape[1]) >= n_slopes) / CURVATURE_STEP_RAD**2

    def damped(block: RealArray, prior: RealArray, damping: RealArray) -> RealArray:
        added = prior + damping * (np.einsum("...ii->...i", block) + 1e-3) + 1e-9
        return block + added[..., None] * np.eye(block.shape[-1])

    coupling = gram[:, :, :n_own, n_own:].copy()
    coupling[..., -1] -= own_prior * own
    within = damped(gram[:, :, :n_own, :n_own], own_prior, damping[:, None, None])
    solved = np.linalg.solve(within, coupling)
    whole = gram[:, :, n_own:-1, n_own:].sum(axis=1)
    taken = (coupling[..., :-1].swapaxes(2, 3) @ solved).sum(axis=1)
    information = damped(whole[..., :-1], shared_prior, damping[:, None]) - taken[..., :-1]
    pull = whole[..., -1] - taken[..., -1] - shared_prior * shared
    step = np.linalg.solve(information, pull[..., None])
    own = own + solved[..., -1] - (solved[..., :-1] @ step[:, None])[..., 0]
    shared = shared + step[..., 0]
    stepped = waves._replace(
        slope=shared[:, :n_slopes].reshape(waves.slope.shape),
        curvature=shared[:, n_slopes:],
        gain=own[..., 1 : 1 + n_waves] + 1j * own[..., 1 + n_waves :],
        floor=np.maximum(own[..., 0], 0),
    )
    return stepped, information

"""The first guesses of a search: one wave that crosses the surface, and one that passes it by."""

import numpy as np

from ...model.checks import ComplexArray, IndexArray, RealArray
from .aperture import Aperture, power
from .readings import Magnitudes, Readings
from .tuning import N_CHOICES
from .waves import Sounding, Waves, refined


def first_waves(sounding: Sounding, readings: Readings, tones: IndexArray, count: int) -> Waves:
    """About `count` candidates or more, with gains on `tones`, the likeliest first."""
    surface, ends = sounding
    if not len(ends.place):
        return _between_single_antennas(surface, power(readings.values[tones]).mean(axis=2), count)
    # Beams single out a direction at the ends, which leaves a link between single antennas.
    single, groups = Sounding(surface, Aperture(np.ones((1, 1), complex), [], False)), []
    directions, powers = readings.by_direction(ends.tables[0])
    for direction, loudness in zip(directions[:N_CHOICES], powers, strict=False):
        mean = loudness.mean(axis=0, keepdims=True)
        tried = _between_single_antennas(surface, mean, count)
        tried = refined(single, Magnitudes(np.sqrt(mean)[..., None]), tried)
        slope = np.hstack([tried.slope[:, 1], np.tile(ends.grid[direction], (len(tried.slope), 1))])
        pairs = _pairs(surface, loudness[tones], slope, tried.curvature)
        groups.append(pairs._replace(variance=(tried.variance + 1e-12) / (mean.std() + 1e-12)))
    starts = Waves(*(np.concatenate(field) for field in zip(*groups, strict=True)))
    return starts.take(np.argsort(starts.variance))


def _between_single_antennas(surface: Aperture, loudness: RealArray, count: int) -> Waves:
    by_step = np.array([_regressed(loudness, table)[1] for table in surface.tables])
    chosen = surface.peaks(by_step.max(axis=0), count)
    curvature = surface.curvatures[by_step.argmax(axis=0)[chosen]]
    return _pairs(surface, loudness, surface.grid[chosen], curvature)


def _regressed(loudness: RealArray, read: ComplexArray) -> tuple[RealArray, RealArray]:
    """|d + g·s|² is linear in 1, |s|², Re s and Im s. For each column s of `read` [Q, G], the last
    three coefficients [G, 3, P] in the powers `loudness` [P, Q], and the likelihood gained [G]."""
    regressors = np.stack([power(read), read.real, read.imag])
    regressors -= regressors.mean(axis=1, keepdims=True)
    gram = np.einsum("iqg,jqg->gij", regressors, regressors).astype(float)
    gram += 1e-4 * (np.einsum("gii->g", gram) + len(read))[:, None, None] * np.eye(3)
    centred = loudness - loudness.mean(axis=1, keepdims=True)
    moments = (centred.astype(np.float32) @ regressors).transpose(2, 0, 1)
    found = np.linalg.solve(gram, moments)
    # A wave adds power: a fit that needs |s|² to take it away is none.
    with_direct = np.sum(found * moments, axis=1) - np.minimum(found[:, 0], 0) * moments[:, 0]
    without = np.maximum(moments[:, 0], 0) ** 2 / gram[:, :1, 0]
    share = np.sum([with_direct, without], axis=2) / (np.sum(centred**2) + 1e-12)
    gained = -len(read) / 2 * np.log(np.maximum(1 - share, 1e-9))
    # Schwarz's criterion charges for the two unknowns of d.
    return found, np.maximum(gained[0] - np.log(len(read)), gained[1])


def _pairs(surface: Aperture, loudness: RealArray, slope: RealArray, curvature: RealArray) -> Waves:
    """With `slope` [B, D], and the gains d and g and the floor nearest to what regression gives."""
    read = surface.read(slope[:, None, : len(surface.place)], curvature)[:, 0, 0].T
    square, real, imaginary = _regressed(loudness, read)[0].swapaxes(0, 1)
    cross, mean = (real - 1j * imaginary) / 2, loudness.mean(axis=1) + 1e-12
    level = np.mean(power(read), axis=0)[:, None] + 1e-12
    square = np.maximum(np.minimum(square, mean / level), power(cross) / mean) + 1e-12
    gain = np.dstack([np.abs(cross) / square, np.exp(1j * np.angle(cross))])
    # Without a floor, the first steps would be steered by the deepest fades.
    floor = np.maximum(mean - power(cross) / square - square * level, mean / 20)
    crosses = np.tile([False, True], (len(slope), 1))
    gain = gain * np.sqrt(square)[..., None]
    return Waves(np.stack([slope] * 2, 1), crosses, curvature, gain, floor, np.zeros(len(slope)))

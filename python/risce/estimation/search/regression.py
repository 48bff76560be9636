"""The first guesses of a search without phase: single paths, from a regression of the powers."""

import numpy as np

from ...model.checks import ComplexArray, RealArray
from .. import tuning
from ..measurement.phaseless import Bursts, Phaseless
from ..sounding.kernels import Single, power
from ..sounding.paths import BS, RIS, PathSet


def first_paths(measurement: Phaseless, count: int) -> list[PathSet]:
    """Up to `count` for each strong pair of directions at the ends, the likeliest first."""
    sounding, found = measurement.sounding, []
    tables, axes = sounding.tables, sounding.axes
    for ends, loudness in _by_direction(measurement):
        fits = [_regressed(loudness, table) for table in tables.surface]
        nats = np.array([each[1] for each in fits])
        for point in tables.peaks(nats.max(axis=0), count):
            step = int(nats[:, point].argmax())
            parameters = ends.copy()
            parameters[axes.columns[RIS]] = tables.wave(step, point)
            size = _size(loudness, fits[step][0][point], tables.surface[step][:, point])
            found.append(
                (-nats[step, point], PathSet.unpaired(parameters[None], np.array([size + 0j])))
            )
    return [paths for _, paths in sorted(found, key=lambda pair: pair[0])]


def _by_direction(measurement: Phaseless) -> list[tuple[RealArray, RealArray]]:
    """The parameters of strong directions at the ends, and the powers [P, Q] along each.

    Beams single out such a direction, which leaves a link between single antennas.
    """
    sounding, values = measurement.sounding, measurement.values
    n_tones = len(values)
    if not any(sounding.resolution.n_visible[BS:]):
        return [(np.zeros(len(sounding.axes)), power(values).sum(axis=2) * n_tones)]
    table, points = sounding.tables.ends
    if isinstance(measurement, Bursts):
        chosen = _pursued(values.reshape(-1, len(table)), table)
        powers = power(np.tensordot(np.linalg.pinv(table[:, chosen], 1e-2), values, (1, 2)))
    else:
        # On average over the tones, paths of different delays add as powers.
        gains, mean = power(table) - power(table).mean(axis=0), np.mean(values**2, axis=0)
        chosen = _pursued(mean, gains)
        powers = np.maximum(np.linalg.pinv(gains[:, chosen], 1e-2) @ mean.T, 0)[:, None]
    return [
        (points[index], each * n_tones)
        for index, each in zip(chosen[: tuning.N_CHOICES], powers, strict=False)
    ]


def _pursued(rows: np.ndarray, atoms: np.ndarray) -> list[int]:
    """Simultaneous orthogonal matching pursuit of `rows` [N, K] among `atoms` [K, G], to K/3."""
    left, chosen = np.asarray(np.linalg.qr(rows, mode="r"), atoms.dtype), []
    energy = np.sum(power(atoms), axis=0)
    energy += energy.mean() / len(atoms)
    for _ in range(min(max(len(atoms) // 3, 1), tuning.MOST_WITHOUT_PHASE)):
        chosen.append(int(np.argmax(np.sum(power(left.conj() @ atoms), axis=0) / energy)))
        left = left - left @ np.linalg.pinv(atoms[:, chosen]).T @ atoms[:, chosen].T
    return chosen


def _regressed(loudness: RealArray, read: Single) -> tuple[RealArray, RealArray]:
    """|d + g·s|² is linear in 1, |s|², Re s and Im s, for each column s of `read` [Q, G].

    Returns the last three coefficients [G, 3, P] of the powers `loudness` [P, Q], and the nats [G].
    """
    read = read * np.float32(len(read) ** 0.5)
    regressors = np.stack([power(read), read.real, read.imag])
    regressors -= regressors.mean(axis=1, keepdims=True)
    gram = np.einsum("iqg,jqg->gij", regressors, regressors).astype(float)
    gram += 1e-4 * (np.einsum("gii->g", gram) + len(read))[:, None, None] * np.eye(3)
    centred = (loudness - loudness.mean(axis=1, keepdims=True)) * len(read)
    moments = (centred.astype(np.float32) @ regressors).transpose(2, 0, 1)
    found = np.linalg.solve(gram, moments)
    # A path adds power: a fit that needs |s|² to take it away is none.
    with_direct = np.sum(found * moments, axis=1) - np.minimum(found[:, 0], 0) * moments[:, 0]
    without = np.maximum(moments[:, 0], 0) ** 2 / gram[:, :1, 0]
    share = np.sum([with_direct, without], axis=2) / (np.sum(centred**2) + 1e-12)
    gained = -len(read) / 2 * np.log(np.maximum(1 - share, 1e-9))
    # Schwarz's criterion charges for the two unknowns of d.
    return found, np.maximum(gained[0] - np.log(len(read)), gained[1])


def _size(loudness: RealArray, coefficients: RealArray, read: ComplexArray) -> float:
    """The |g| that is nearest to what regression gives, and that the mean power allows."""
    square, real, imaginary = coefficients
    mean = loudness.sum(axis=1) + 1e-12
    square = np.minimum(square, mean / (np.sum(power(read)) + 1e-12))
    return float(np.sqrt(np.maximum(square, (real**2 + imaginary**2) / 4 / mean).mean()) + 1e-6)

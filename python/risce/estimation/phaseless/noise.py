"""Tells noise from the part of a channel that the waves have missed."""

import math
from dataclasses import replace

import numpy as np

from ...model.checks import ComplexArray, RealArray
from .aperture import power
from .posterior import Diffuse
from .readings import Magnitudes, n_independent_tones


def denoised(readings: Magnitudes) -> Magnitudes:
    """Without what sets like tones apart. Few tones, and clearly unlike ones, stay as they are."""
    flat = readings.values.reshape(len(readings.values), -1)
    left, values, right = np.linalg.svd(flat, full_matrices=False)
    count = max(1, _n_above_noise(values, flat.shape))
    if 3 * count > len(values):
        return readings
    smooth = np.abs((left * values)[:, :count] @ right[:count]).reshape(readings.values.shape)
    is_cut = readings.values <= readings.lowest
    return replace(readings, values=np.where(is_cut, readings.values, smooth))


def noise_variance(error: ComplexArray, seen: float, diffuse: Diffuse) -> float:
    """From the `error` [P, Q, L] that `field_error` gives, of readings that have `seen` a share.

    Like patterns read alike of a channel, but not of noise, and so do like tones and like beams.
    Where these cannot tell, the answer errs low, so that the estimate's error errs high.
    """
    total = float(np.mean(power(error))) + 1e-12
    # Regress the energy along each eigenvector on its eigenvalue, whose mean is 1.
    n_readings = error[0].size
    spread = max(float(np.sum(diffuse.values**2)) / n_readings - 1, 1e-9)
    weighted = np.mean(power(diffuse.into(error)) @ diffuse.values) / (n_readings * total)
    share = (weighted - 1) / (spread * seen)
    doubt = 1 / (seen * math.sqrt(spread * n_readings * n_independent_tones(error)))

    rows = error if len(error) >= error.shape[2] else error.T
    rows = rows.reshape(len(rows), -1)
    values = np.linalg.svd(rows, compute_uv=False)
    if len(values) < 8:  # Among fewer, the median is seldom noise.
        return total * float(np.clip(1 - share - doubt, 0.01, 1))
    count = _n_above_noise(values, rows.shape)
    white = np.sum(values[count:] ** 2) / np.prod(np.subtract(rows.shape, count))
    return float(min(white + 1e-12, total * np.clip(1 - share + 2 * doubt, 0.01, 1)))


def noise_edge(shape: tuple[int, ...], noise_var: float) -> float:
    """The largest squared singular value of a matrix of noise (Marchenko and Pastur)."""
    return noise_var * (math.sqrt(shape[0]) + math.sqrt(shape[1])) ** 2


def _n_above_noise(values: RealArray, shape: tuple[int, ...]) -> int:
    """How many singular values pass Gavish and Donoho's threshold for unknown noise (2014)."""
    ratio = min(shape) / max(shape)
    return int(np.sum(values > np.polyval([0.56, -0.95, 1.82, 1.43], ratio) * np.median(values)))

"""Tests of whether a residual is noise. None of them needs to be told the noise level."""

import math

import numpy as np
from numpy.typing import NDArray

from .fit import NOISE_FLOOR, Fit

# Noise fails each test with a chance of under exp(−_LEVEL).
_LEVEL = 7.0


def structured_energy(fit: Fit) -> float:
    """Roughly the residual's energy that is not noise: 0 if it passes for white."""
    if fit.cost < NOISE_FLOOR:
        return 0.0
    residual, prepared = fit.coarse_residual, fit.prepared
    n_tones, n_slots, n_links = prepared.shape
    unfoldings = (
        (residual.reshape(n_tones, -1), n_tones),
        (residual.transpose(1, 0, 2).reshape(n_slots, -1), n_slots - prepared.direct_path),
        (residual.reshape(-1, n_links), n_links),
    )
    return max(_spike(fit, matrix, size) for matrix, size in unfoldings)


def _spike(fit: Fit, matrix: NDArray[np.complex64], size: int) -> float:
    """John's test of sphericity, on an unfolding with `size` independent slices.

    For an n × m matrix of noise with Gram matrix S, tr(S²)/tr(S)² has the mean (n + m)/(nm + 1),
    and n²·m times it varies as a χ² of n² − 1 degrees. A rank-one term adds its squared share.
    """
    n_samples = fit.prepared.n_samples
    n, m = sorted((size, n_samples // size))
    if n < 2:
        return 0.0
    wide = matrix if matrix.shape[0] <= matrix.shape[1] else matrix.T
    gram = wide @ wide.conj().T
    gram /= fit.cost
    excess = float(np.vdot(gram, gram).real) - (n + m) / (n_samples + 1)
    # Fitting hollows the noise out along the paths, which is structure too.
    hollow = (fit.n_unknowns / (2 * n_samples)) ** 2
    if excess < _chi_square_margin(n * n - 1, _LEVEL) / (n * n_samples) + hollow:
        return 0.0
    return fit.cost * math.sqrt(excess)


def has_bad_slot(fit: Fit) -> bool:
    """Whether some slot is far off the fit, as after lost samples or a burst of interference."""
    prepared = fit.prepared
    parts = fit.coarse_residual.view(np.float32)
    by_link = np.einsum("pqk,pqk->qk", parts, parts)
    first, n_links = prepared.whiten.first_link, prepared.whiten.n_links
    n_samples = n_links * prepared.shape[0]
    energy = np.add.reduceat(by_link, 2 * first, axis=1) / n_samples
    worst = energy.max()
    signal = float(np.vdot(fit.gain, fit.gain).real) / prepared.n_samples
    if worst < 0.1 * signal:
        return False
    degrees = 2 * int(n_samples.min())
    margin = _chi_square_margin(degrees, _LEVEL + math.log(energy.size)) / degrees
    typical = np.median(energy) / (1 - 2 / (9 * degrees)) ** 3
    return bool(worst > (1 + margin) * typical + 0.1 * signal)


def _chi_square_margin(degrees: int, level: float) -> float:
    """A χ² passes its mean by this with a chance of under exp(−level) (Laurent and Massart)."""
    return 2 * math.sqrt(degrees * level) + 2 * level

"""The diffuse part as a Gaussian process over the surface's patterns.

Unlike noise it is linear in the pattern, so it can be predicted for others. Its prior has a
variance for each direction at the surface, which is learnt. With a flat one this is ridge
regression on the elements, and with more patterns than elements it tends to least squares.
"""

import math

import numpy as np

from ...model.checks import ComplexArray, RealArray
from .. import tuning
from ..noise.evidence import LEVELS, evidence_curve
from ..sounding.kernels import Single, column_energy, energy
from ..sounding.sounding import Sounding

# The spectrum over directions is learnt where that takes fewer products than this a step.
_MOST_PRODUCTS = 1 << 27
_N_FOLDS = 3


class _Kernel:
    """The samples' covariance `matrix`·`matrix`ᴴ, scaled to a mean of 1, in its eigenbasis."""

    def __init__(self, matrix: Single, samples: Single, n_free: int) -> None:
        self.matrix, self.n_free, self.scale = matrix, n_free, energy(matrix) / n_free
        image = matrix @ (samples[:, :1].conj().T @ matrix).conj().T / self.scale
        if energy(image - samples[:, :1]) < 1e-6 * energy(image):
            # Orthogonal patterns, such as Hadamard's, need no decomposition.
            self.strength, self.basis = np.ones(n_free), None
            return
        is_tall = len(matrix) > matrix.shape[1]
        wide = matrix.conj().T if is_tall else matrix
        wide = wide if wide.imag.any() else np.ascontiguousarray(wide.real)
        power, basis = np.linalg.eigh(wide @ wide.conj().T)
        kept = power > 1e-6 * power[-1]
        power, basis = power[kept], basis[:, kept]
        self.strength = power.astype(float) / self.scale
        self.basis = matrix @ (basis / np.sqrt(power)) if is_tall else basis

    def rotated(self, samples: Single) -> Single:
        return samples if self.basis is None else self.basis.conj().T @ samples

    def curve(self, samples: Single, count: float) -> tuple[RealArray, RealArray]:
        """`evidence_curve` at all `LEVELS`, for samples that span `count` columns."""
        along, total = column_energy(self.rotated(samples).T), energy(samples)
        if self.basis is None:
            return np.zeros(len(LEVELS)), total / (self.n_free * count) / (1 + LEVELS)
        return evidence_curve(LEVELS, self.strength, along, count, self.n_free * count, total)

    def fitted(self, samples: Single, ratio: RealArray) -> tuple[Single, RealArray, float]:
        """The coefficients of the matrix, each pattern's error when it is left out, and the trace.

        For a linear fit, leaving a pattern out has a closed form.
        """
        inverse = (ratio / (1 + np.outer(self.strength, ratio))).astype(np.float32)
        if self.basis is None:
            weights, leverage = samples * inverse[0], np.broadcast_to(inverse[0], samples.shape)
        else:
            weights = self.basis @ (self.rotated(samples) * inverse)
            leverage = np.abs(self.basis) ** 2 @ (inverse * self.strength[:, None])
        coefficients = (weights.conj().T @ self.matrix).conj().T / self.scale
        share = self.n_free / len(samples)
        errors = (samples - self.matrix @ coefficients) / np.maximum(share - leverage, 1e-6)
        return coefficients, column_energy(errors.T) * share, float(leverage.sum())


class Process:
    """Regresses samples [Q, c] on the patterns. `probe` [Q, 1] is any that they might give."""

    def __init__(self, sounding: Sounding, probe: Single) -> None:
        self._sounding = sounding
        self._kernel = _Kernel(sounding.patterns.astype(np.complex64), probe, sounding.lengths[1])

    def evidence(self, samples: Single, n_columns: int, hope: float = 0.0) -> tuple[float, float]:
        """The nats for samples that span `n_columns` being partly linear, and their noise then.

        Where the evidence is weak, that is the least noise within `hope` nats of the likeliest.
        """
        nats, noise_var = self._kernel.curve(samples, n_columns)
        hope *= nats.max() < tuning.TEST_NATS
        return float(nats.max()), float(noise_var[nats >= nats.max() - hope][-1])

    def linear_share(self, samples: Single, trust: float) -> float:
        """The share of one column that is expected to be linear, with `trust` in the evidence."""
        nats, shares = trust * self._kernel.curve(samples, 1)[0], LEVELS / (1 + LEVELS)
        return float(np.average(shares, weights=np.exp(nats - nats.max()) * shares * (1 - shares)))

    def regress(
        self, samples: Single, noise_var: float, focus: ComplexArray
    ) -> tuple[ComplexArray, float]:
        """Weights [M, c] on the elements, and the energy by which they will miss fresh patterns.

        Each column has a variance of its own. Directions are counted from the wave `focus` [M],
        whose curvature the diffuse part is likely to share.
        """
        kernel = self._kernel
        flat = _posterior(kernel, samples, _ratios(kernel, samples, noise_var), noise_var)
        n_slots, n_elements = kernel.matrix.shape
        if _N_FOLDS < n_slots < 2 * n_elements and 4 * n_slots**2 * n_elements < _MOST_PRODUCTS:
            return _with_spectrum(self._sounding, samples, noise_var, focus, flat[1]) or flat
        return flat


def _ratios(kernel: _Kernel, samples: Single, noise_var: float) -> RealArray:
    """For each column, the linear part over the rest: all but the noise, unless disproved."""
    ratios = []
    for column in samples.T:
        nats = kernel.curve(column[:, None], 1)[0]
        # Half a step of the levels is allowed for.
        most = (energy(column) / kernel.n_free / noise_var - 1) * (LEVELS[1] / LEVELS[0]) ** 0.5
        allowed = max(most, LEVELS[0]) >= LEVELS
        allowed |= nats > nats[allowed].max() + tuning.TEST_NATS
        ratios.append(LEVELS[allowed & (nats >= nats[allowed].max() - 1)][-1])
    return np.array(ratios)


def _posterior(
    kernel: _Kernel, samples: Single, ratio: RealArray, noise_var: float
) -> tuple[ComplexArray, float]:
    """The coefficients of the kernel's columns, and the energy that they will miss."""
    coefficients, errors, leverage = kernel.fitted(samples, ratio)
    # What the noise alone does to the fit.
    least = noise_var * leverage
    if kernel.basis is None:
        unseen = max(1 - kernel.n_free / kernel.matrix.shape[1], 0)
        return coefficients, least + unseen * energy(samples * (ratio / (1 + ratio)))
    return coefficients, max(
        float(errors.sum()) - noise_var * kernel.n_free * samples.shape[1], least
    )


def _with_spectrum(
    sounding: Sounding, samples: Single, noise_var: float, focus: ComplexArray, flat: float
) -> tuple[ComplexArray, float] | None:
    """`_posterior` with a variance for each direction, if that misses less than `flat`.

    A spectrum flatters the patterns that it was learnt from, so the error is taken on others.
    """
    n_free = sounding.lengths[1]
    order, shape = sounding.surface_grid
    grid = tuple(2 * length if length > 1 else 1 for length in shape)
    patterns = (sounding.patterns * focus)[:, order].reshape(-1, *shape)
    waves = np.fft.fft2(patterns, grid).reshape(len(patterns), -1).astype(np.complex64)

    def fitted(seen: np.ndarray | slice, count: int) -> tuple[Single, RealArray]:
        amplitude = _spectrum(waves[seen], samples[seen], count, noise_var)
        kernel = _Kernel(waves * amplitude, samples, n_free)
        coefficients, errors, _ = kernel.fitted(samples, _ratios(kernel, samples, noise_var))
        return coefficients.T * amplitude, errors

    missed = -noise_var * n_free * samples.shape[1]
    for fold in range(_N_FOLDS):
        is_held = np.arange(len(samples)) % _N_FOLDS == fold
        missed += float(fitted(~is_held, np.count_nonzero(~is_held))[1][is_held].sum())
    # Both errors are means over the patterns, and so uncertain.
    if not 0 < missed < flat / (1 + 2 / math.sqrt(sounding.space.n_free)):
        return None
    by_direction = fitted(slice(None), n_free)[0].reshape(-1, *grid)
    elements = np.fft.fft2(by_direction)[:, : shape[0], : shape[1]].reshape(len(by_direction), -1)
    return (elements[:, np.argsort(order)] * focus).T, missed


def _spectrum(waves: Single, samples: Single, n_free: int, noise_var: float) -> Single:
    """The rms amplitude of each of the `waves` [Q, G], a few steps from flat to the likeliest."""
    amplitude = np.ones(waves.shape[1], np.float32)
    for _ in range(tuning.SPECTRUM_STEPS):
        kernel = _Kernel(waves * amplitude, samples, n_free)
        if kernel.basis is None:
            break
        ratio = np.maximum(column_energy(samples) / n_free / noise_var - 1, LEVELS[0])
        inverse = (ratio / (1 + np.outer(kernel.strength, ratio))).astype(np.float32)
        along, directions = kernel.rotated(samples), kernel.rotated(waves)
        variance = np.mean(np.abs(along) ** 2 * inverse, axis=0) + 1e-30
        seen = np.abs(directions.conj().T @ (along * inverse)) ** 2 @ (1 / variance)
        expected = inverse.sum(axis=1) @ (directions.real**2 + directions.imag**2)
        # On the amplitude, MacKay's step for the variance counts twice.
        amplitude *= seen / (expected + 1e-9 * expected.max())
        amplitude /= amplitude.max()
    return amplitude

"""Tests of whether a residual is noise. None of them needs to be told the noise level."""

import math

import numpy as np
from numpy.typing import NDArray

from .prepared import PreparedPlan

# Noise fails each test with a chance of under exp(−_LEVEL).
_LEVEL = 7.0
# A slot is bad once its error, beyond the noise, is this share of an average slot's signal.
_MOST_SLOT_ERROR = 0.1


class Spread:
    """How the energy of a residual [P, Q, K] is spread."""

    def __init__(self, prepared: PreparedPlan, residual: NDArray[np.complex64]) -> None:
        self._prepared = prepared
        self._gram_energy, self._by_link = prepared.sounding.spread(residual)
        self._total = float(self._by_link.sum())

    def structured_energy(self, n_unknowns: int) -> float:
        """John's test of sphericity on each unfolding: the energy of the term that fails it, or 0.

        For an n × m matrix of noise with Gram matrix S, tr(S²)/tr(S)² averages (n + m)/(nm + 1),
        and n²·m times it varies as a χ² of n² − 1 degrees. A rank-one term adds its squared share.
        """
        n_samples = self._prepared.n_samples
        n_tones, n_slots, n_links = self._prepared.shape
        sizes = (n_tones, n_slots - self._prepared.direct_path, n_links)
        # Fitting hollows the noise out along the paths, which is structure too.
        hollow = (n_unknowns / (2 * n_samples)) ** 2
        most = 0.0
        for size, gram_energy in zip(sizes, self._gram_energy, strict=True):
            n, m = sorted((size, n_samples // size))
            excess = gram_energy / self._total**2 - (n + m) / (n_samples + 1)
            if excess > _chi_square_margin(n * n - 1, _LEVEL) / (n * n_samples) + hollow:
                most = max(most, excess)
        return self._total * math.sqrt(most)

    def has_bad_slot(self, signal: float) -> bool:
        """Whether some slot is far off a fit of energy `signal`, as after a gap or interference."""
        links = self._prepared.whiten
        n_samples = links.n_links * self._prepared.shape[0]
        energy = np.add.reduceat(self._by_link, links.first_link, axis=1) / n_samples
        allowed = _MOST_SLOT_ERROR * signal / self._prepared.n_samples
        degrees = 2 * int(n_samples.min())
        margin = _chi_square_margin(degrees, _LEVEL + math.log(energy.size)) / degrees
        median = float(np.partition(energy, energy.size // 2, axis=None)[energy.size // 2])
        noise_var = median / (1 - 2 / (9 * degrees)) ** 3
        return bool(energy.max() > (1 + margin) * noise_var + allowed)


def _chi_square_margin(degrees: int, level: float) -> float:
    """A χ² passes its mean by this with a chance of under exp(−level) (Laurent and Massart)."""
    return 2 * math.sqrt(degrees * level) + 2 * level

"""Tests of whether a residual is noise. None of them needs to be told the noise level."""

import math

import numpy as np
from numpy.typing import NDArray

from ...model.checks import RealArray
from ..likelihood.prepared import PreparedPlan

# Noise fails each test with a chance of under exp(−_LEVEL).
_LEVEL = 7.0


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

    def outliers(self, misfit: float) -> RealArray | None:
        """Each slot and frame's energy beyond what noise and `misfit` account for, if any is."""
        prepared, links = self._prepared, self._prepared.links
        power = links.sum_by_frame(self._by_link) / links.n_links
        ordered, n_tones = np.sort(power, axis=None), prepared.shape[0]
        degrees = 2 * n_tones * links.fewest_in_frame
        margin = _chi_square_margin(degrees, _LEVEL + math.log(power.size)) / degrees
        noise = float(ordered[power.size // 2]) / (1 - 2 / (9 * degrees)) ** 3
        # A misfit fades from slot to slot like a channel, and the largest of n is log n means.
        most = (1 + margin) * noise
        most += (1 + math.log(power.size)) * misfit * n_tones / prepared.n_samples
        return links.n_links * np.maximum(power - most, 0) if ordered[-1] > most else None


def _chi_square_margin(degrees: int, level: float) -> float:
    """A χ² passes its mean by this with a chance of under exp(−level) (Laurent and Massart)."""
    return 2 * math.sqrt(degrees * level) + 2 * level

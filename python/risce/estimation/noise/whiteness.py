"""Tests of whether a residual is noise. None of them needs to be told the noise level."""

import math

import numpy as np

from ...model.checks import ComplexArray, RealArray
from ..detection import chi_square_margin
from ..sounding.kernels import Factors, Single, energy
from ..sounding.sounding import Sounding
from ..tuning import TEST_NATS


class Spread:
    """How the energy of a residual [P, Q, K] is spread.

    It `has_spike` if some direction over the tones is past the edge of Marchenko and Pastur's law.
    """

    def __init__(self, sounding: Sounding, residual: Single) -> None:
        self._sounding, n_tones = sounding, sounding.shape[0]
        edge = (n_tones**-0.5 + (sounding.n_samples / n_tones) ** -0.5) ** 2
        sums = sounding.kernels.spread(residual, edge)
        self._gram_energy, self._by_link = sums["gram_energy"], sums["by_link"]
        self._total, self._peak, self.has_spike = sums["total"], sums["peak"], sums["has_spike"]

    def structured_energy(self, n_unknowns: int) -> float:
        """John's test of sphericity on each unfolding: the energy of the term that fails it, or 0.

        For an n × m matrix of noise with Gram matrix S, tr(S²)/tr(S)² averages (n + m)/(nm + 1),
        and n²·m times it varies as a χ² of n² − 1 degrees. A rank-one term adds its squared share.
        """
        n_samples = self._sounding.n_samples
        # Fitting hollows the noise out along the paths, which is structure too.
        hollow = (n_unknowns / (2 * n_samples)) ** 2
        most = 0.0
        for size, gram_energy in zip(self._sounding.lengths, self._gram_energy, strict=True):
            n, m = sorted((size, n_samples // size))
            excess = gram_energy / self._total**2 - (n + m) / (n_samples + 1)
            if excess > chi_square_margin(n * n - 1, TEST_NATS) / (n * n_samples) + hollow:
                most = max(most, excess)
        return self._total * math.sqrt(most)

    def is_uneven(self, noise_var: float) -> bool:
        """Whether some link of some slot holds more than noise would."""
        degrees = 2 * self._sounding.shape[0]
        margin = chi_square_margin(degrees, TEST_NATS + math.log(self._by_link.size))
        return self._peak > noise_var * (degrees + margin) / 2

    @property
    def by_frame(self) -> RealArray:
        """The energy [Q, T] in each slot and frame."""
        return self._sounding.links.sum_by_frame(self._by_link)

    def most_by_frame(self, noise_var: float, model: RealArray) -> tuple[RealArray, RealArray]:
        """The most of `by_frame` that noise [T] and a diffuse part [Q, T] account for.

        `model` [Q, K] is the paths' energy. A diffuse part fades like a channel, about a level that
        follows the paths' in that slot and in that frame.
        """
        n_tones, links = self._sounding.shape[0], self._sounding.links
        power, model = self.by_frame, links.sum_by_frame(model)
        level, degrees = TEST_NATS + math.log(power.size), 2 * n_tones * links.n_links
        noise = noise_var * degrees / 2
        shape = model.mean(axis=0) + model.mean(axis=1, keepdims=True) * (model.shape[1] > 1)
        shape += 1e-3 * shape.mean()
        fading = max(float(np.median((power - noise) / shape)), 0.0) / math.log(2)
        # The median is itself uncertain, the more so the fewer patterns there are.
        n_half = max(max(power.shape) / 2, 1)
        most = noise * (1 + chi_square_margin(degrees, level) / degrees)
        return most, fading * shape * n_half * math.expm1(level / n_half)


def has_loud_subspace(
    sounding: Sounding, residual: Single, factors: Factors, gain: ComplexArray
) -> bool:
    """Rao's score test of a diffuse part in the paths' subspaces along any mode, at a single nat.

    It needs no decomposition. Where it passes, the likelihood is too flat to gain `TEST_NATS`.
    """
    noise_var = energy(residual) / sounding.n_samples
    tone, slot, link = factors
    all_sums = sounding.kernels.subspace_sums(residual, tone, slot, link, gain)
    for count, sums in zip(sounding.lengths, all_sums, strict=True):
        score = sums["energy"] / noise_var - count * sums["trace"]
        # The level of the noise comes from the same samples, which takes from the variance.
        variance = count * (sums["gram_energy"] - sums["trace"] ** 2 * count / sounding.n_samples)
        if count > 1 and score > math.sqrt(2 * abs(variance)):
            return True
    return False

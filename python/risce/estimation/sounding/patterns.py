"""What a plan's patterns can tell of a channel that is no sum of a few waves."""

import math

import numpy as np

from ...model.checks import ComplexArray, IndexArray
from ..lazy import lazy
from .kernels import Single, power

# The products that finding the patterns' span may take, and the patterns whose rank is found.
_MOST_SPANNED, _MOST_RANKED = 1e10, 64


class PatternSpace:
    """Of `patterns` [Q, M], in a tensor of `lengths`, on elements that `grid` puts in order."""

    def __init__(
        self,
        patterns: ComplexArray,
        lengths: tuple[int, int, int],
        grid: tuple[IndexArray, tuple[int, int]],
    ) -> None:
        self._patterns, self.grid = patterns, grid
        n_tones, self._n_slots, n_links = lengths
        # Whether only the patterns can tell a diffuse part from noise, not tones or links.
        self.is_only_witness = n_tones * n_links == 1 or 8 * n_tones * n_links <= self._n_slots

    @lazy
    def rank(self) -> int:
        """How many of the patterns are linearly independent."""
        patterns = self._patterns
        wide = patterns if len(patterns) <= patterns.shape[1] else patterns.T
        return int(np.sum(np.linalg.eigvalsh(wide @ wide.conj().T) > 1e-12))

    @lazy
    def n_free(self) -> int:
        """The freedom of a diffuse part over the slots. Among many, repeats hardly count."""
        most = min(self._n_slots, self._patterns.shape[1])
        return max(self.rank, 1) if most <= _MOST_RANKED else most

    @property
    def is_complete(self) -> bool:
        """Whether the patterns reach all elements, so that least squares would find any channel."""
        return self.n_free >= self._patterns.shape[1]

    @lazy
    def span(self) -> Single | None:
        """[Q, M], orthonormal: all that is linear in the pattern, where only that can tell."""
        n_slots, n_elements = self._patterns.shape
        if not self.is_only_witness or not n_elements < n_slots < _MOST_SPANNED / n_elements**2:
            return None
        return np.linalg.qr(self._patterns)[0].astype(np.complex64)

    @property
    def are_alike(self) -> bool:
        """Whether most patterns share over half their power with the one before.

        Those of a search by single elements do, and then predict each other whatever the channel.
        """
        swing = self._patterns - self._patterns.mean()
        energy = np.sum(power(swing), axis=1)
        shared = np.sum(swing[1:] * swing[:-1].conj(), axis=1).real
        return bool(np.mean(shared > np.sqrt(energy[1:] * energy[:-1] / 2)) > 0.5)

    def directivity(self, slot: int) -> float:
        """The gain of a pattern's strongest beam, over the most that a random one has by chance."""
        order, shape = self.grid
        pattern = self._patterns[slot, order].reshape(shape)
        beams = np.abs(np.fft.fft2(pattern, [2 * length for length in pattern.shape])) ** 2
        chance = math.log(beams.size) + 2
        return max(float(beams.max() / (beams.mean() or 1)) / chance, 1.0) ** 2

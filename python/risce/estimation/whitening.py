"""Undoes the colour that the combiners give to the noise."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..model.checks import ComplexArray

# Weaker directions of a combiner would only magnify the rounding of single-precision files.
_RANK_TOLERANCE = 1e-8


class Whitener:
    """Turns each frame's Ns outputs into links with white noise of the antennas' variance.

    With Wᴴ·W = V·Λ·Vᴴ, the links are Λ^(−1/2)·Vᴴ·y: fewer than Ns where W lacks rank. `frame` [K]
    is each link's frame, and `combiner` [K, Nr] maps the antennas to the links.
    """

    def __init__(self, combiner: ComplexArray) -> None:
        self._scale = np.abs(combiner).max()
        rows = combiner.conj().transpose(0, 2, 1) / self._scale
        strength, basis = np.linalg.eigh(rows @ rows.conj().transpose(0, 2, 1))
        self._kept = strength > _RANK_TOLERANCE * strength[:, -1:]
        self._mix = basis.conj().transpose(0, 2, 1)
        self._mix /= np.sqrt(np.where(self._kept, strength, 1))[..., None]
        self.frame = np.nonzero(self._kept)[0]
        self.combiner = (self._mix @ rows)[self._kept]
        # Of each frame that has any: its first link, and how many.
        _, self._first_link, self.n_links = np.unique(
            self.frame, return_index=True, return_counts=True
        )

    def sum_by_frame(self, values: NDArray[Any], per_link: int = 1) -> NDArray[Any]:
        """From [Q, K · per_link] to [Q, T], without the frames that have no link."""
        return np.add.reduceat(values, per_link * self._first_link, axis=1)

    def __call__(self, y: ComplexArray) -> ComplexArray:
        """From [Q, T, Ns, P] to [P, Q, K], the order in which the kernels read a tensor."""
        n_slots, n_frames, n_streams, n_tones = y.shape
        by_frame = y.transpose(1, 2, 3, 0).reshape(n_frames, n_streams, -1)
        links = ((self._mix / self._scale) @ by_frame)[self._kept]
        return np.ascontiguousarray(links.T).reshape(n_tones, n_slots, -1)

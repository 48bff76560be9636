"""Undoes the colour that the combiners give to the noise."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from ...model.checks import ComplexArray

# Weaker directions of a combiner would only magnify the rounding of single-precision files.
_RANK_TOLERANCE = 1e-8


class Links:
    """Each frame's Ns outputs, mixed into links with white noise of the antennas' variance.

    With Wᴴ·W = V·Λ·Vᴴ, the links are Λ^(−1/2)·Vᴴ·y: fewer than Ns where W lacks rank. `frame` [K]
    is each link's frame, `mix` [K, Ns] gives it from that frame's outputs, and `combiner` [K, Nr]
    from the antennas.
    """

    def __init__(self, combiner: ComplexArray) -> None:
        scale = np.abs(combiner).max()
        rows = combiner.conj().transpose(0, 2, 1) / scale
        strength, basis = np.linalg.eigh(rows @ rows.conj().transpose(0, 2, 1))
        kept = strength > _RANK_TOLERANCE * strength[:, -1:]
        mix = basis.conj().transpose(0, 2, 1) / np.sqrt(np.where(kept, strength, 1))[..., None]
        self.frame = np.nonzero(kept)[0]
        self.mix, self.combiner = mix[kept] / scale, (mix @ rows)[kept]
        # Of each frame that has any: its first link, and how many.
        _, self._first_link, self.n_links = np.unique(
            self.frame, return_index=True, return_counts=True
        )
        self.fewest_in_frame = int(self.n_links.min())

    def sum_by_frame(self, values: NDArray[Any], per_link: int = 1) -> NDArray[Any]:
        """From [Q, K · per_link] to [Q, T], without the frames that have no link."""
        return np.add.reduceat(values, per_link * self._first_link, axis=1)

"""Whitens the noise, which the combiners correlate. A *link* is one frame's pair of beams."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from ...model.checks import ComplexArray

# Weaker directions of a combiner would only magnify the rounding of single-precision files.
_RANK_TOLERANCE = 1e-8


class Links:
    """Each frame's Ns outputs, mixed into links with white noise of the antennas' variance.

    With Wᴴ·W = V·Λ·Vᴴ, the links are Λ^(−1/2)·Vᴴ·y: fewer than Ns where W lacks rank. `frame` [K]
    is each link's frame, and `mix` [K, Ns] gives it from that frame's outputs. `by_chain`
    [K, Ns, Nr] gives it from the antennas, by way of each receive chain. Magnitudes cannot be
    mixed, so unless it `mixes`, each output is only scaled.
    """

    def __init__(self, combiner: ComplexArray, mixes: bool = True) -> None:
        scale = np.abs(combiner).max()
        rows = combiner.conj().transpose(0, 2, 1) / scale
        gram = rows @ rows.conj().transpose(0, 2, 1)
        strength, basis = gram.diagonal(axis1=1, axis2=2).real, 0 * gram + np.eye(gram.shape[1])
        if mixes and np.abs(gram * (1 - basis)).max() > _RANK_TOLERANCE * strength.min():
            strength, basis = np.linalg.eigh(gram)
        kept = strength > _RANK_TOLERANCE * strength.max(axis=1, keepdims=True)
        mix = basis.conj().transpose(0, 2, 1) / np.sqrt(np.where(kept, strength, 1))[..., None]
        self.frame = np.nonzero(kept)[0]
        self.mix, self.by_chain = mix[kept] / scale, mix[kept][:, :, None] * rows[self.frame]
        # Of each frame that has any: how many links, and the first.
        self.n_links = np.count_nonzero(kept[kept.any(axis=1)], axis=1)
        self._first_link = np.cumsum(self.n_links) - self.n_links

    def sum_by_frame(self, values: NDArray[Any]) -> NDArray[Any]:
        """From [Q, K] to [Q, T], without the frames that have no link."""
        return np.add.reduceat(values, self._first_link, axis=1)

"""What a plan measures of waves between arrays with positions.

Curvature leaves a path of rank one. Squint does not, as each phase grows with the frequency: a path
is evaluated at a few frequencies, its nodes, and is a polynomial between them. Nor does a line of
sight between two large arrays, whose length has a term in the product of both elements' places: the
coupling. To first order that adds products of the derivatives by the two directions.
"""

import math
from typing import NamedTuple

import numpy as np

from ...model.checks import ComplexArray, IndexArray, RealArray
from .. import tuning
from .aperture import Aperture
from .delays import phasor
from .prepared import Coarse
from .structure import BS, RIS, UE

# A larger matrix of patterns or beams is not kept once more for each axis.
_MOST_SLOPED = 1 << 16


class Nodes(NamedTuple):
    """Frequencies, as ratios to the carrier, and the weight [P, n] of each on each tone."""

    ratio: RealArray
    weights: RealArray

    @classmethod
    def across(cls, ratio: RealArray, phase_rms: float) -> "Nodes":
        """Chebyshev's, as many as waves need whose phases have `phase_rms` at the carrier."""
        middle, half = (ratio.max() + ratio.min()) / 2, np.ptp(ratio) / 2
        count, error = 1, phase_rms * half * math.sqrt(3)
        while error > tuning.WAVE_ACCURACY**0.5:
            count += 1
            error *= phase_rms * half * math.sqrt(3) / (2 * count)
        distinct = np.unique(ratio)
        if count >= len(distinct):
            return cls(distinct, 1.0 * (ratio[:, None] == distinct))
        place = -np.cos(np.pi * (np.arange(count) + 0.5) / count)
        basis = np.polynomial.chebyshev.chebvander
        weights = basis((ratio - middle) / half, count - 1) @ np.linalg.inv(basis(place, count - 1))
        return cls(middle + half * place, weights)


class Blocks(NamedTuple):
    """Each path's factors and their derivatives at each node.

    `slot` is [n, U, 1 + axes of the surface, Q], and `link` [n, U, 1 + axes of both ends, K].
    """

    slot: Coarse
    link: Coarse


def responses(aperture: Aperture, parameters: RealArray, ratio: RealArray) -> Coarse:
    """[n, U, N], at each frequency. An array without positions has no squint."""
    ratio = ratio if aperture.is_placed else np.ones_like(ratio)
    phase = (parameters[:, : aperture.n_axes] @ aperture.phase.T).astype(np.float32)
    return phasor(ratio.astype(np.float32)[:, None, None] * phase)


class Waves:
    """The plan's patterns and beams, in single precision, and the terms of a path under them.

    A path has a complex term for its gain and one for each axis. `blocks` [3, terms] are the
    derivatives of the tone, slot and link factors whose product each is, times `weight` [terms].
    """

    def __init__(
        self,
        apertures: dict[int, Aperture],
        columns: list[slice],
        sensing: dict[int, ComplexArray],
        wavenumber: float,
    ) -> None:
        self._apertures, self._columns = apertures, columns
        self._sensing = {group: each.T.astype(np.complex64) for group, each in sensing.items()}
        # With the slopes folded in beforehand, the derivatives take a single product.
        self._sloped = {
            group: (apertures[group].slopes.T[:, :, None] * each[:, None]).reshape(len(each), -1)
            for group, each in self._sensing.items()
            if each.size <= _MOST_SLOPED
        }
        ris, bs, ue = apertures.values()
        terms = [(0, 0, 0), (1, 0, 0), *((0, 1 + axis, 0) for axis in range(ris.n_axes))]
        for end, first in ((bs, 1), (ue, 1 + bs.n_axes)):
            terms += [(0, 0, first + axis) for axis in range(end.n_axes)]
            terms += [(0, 1 + i, first + j) for i, j in couplings(ris, end)]
        self.blocks: IndexArray = np.array(terms).T
        self.is_coupling = (self.blocks[1] > 0) & (self.blocks[2] > 0)
        self.weight: ComplexArray = np.where(self.is_coupling, -1j / wavenumber, 1)

    def arrays(self, place: RealArray, ratio: RealArray) -> list[Coarse]:
        """[n, U, 1 + axes, N] at each array: the responses, and then their derivatives."""
        return [
            responses(aperture, place[:, self._columns[group]], ratio)[:, :, None] * aperture.slopes
            for group, aperture in self._apertures.items()
        ]

    def plain(self, place: RealArray, ratio: RealArray) -> Coarse:
        """`spatial` without the couplings, which needs no derivatives."""
        slot, sent, heard = (
            responses(aperture, place[:, self._columns[group]], ratio).reshape(-1, len(aperture))
            @ self._sensing[group]
            for group, aperture in self._apertures.items()
        )
        spatial = slot[:, :, None] * (sent * heard)[:, None]
        return spatial.reshape(len(ratio), len(place), -1).swapaxes(0, 1)

    def measured(self, place: RealArray, ratio: RealArray) -> Blocks:
        slot, sent, heard = (self._measured(group, place, ratio) for group in (RIS, BS, UE))
        link = np.concatenate([sent * heard[:, :, :1], sent[:, :, :1] * heard[:, :, 1:]], axis=2)
        return Blocks(slot, link)

    def _measured(self, group: int, place: RealArray, ratio: RealArray) -> Coarse:
        """[n, U, 1 + axes, measurements] of one array."""
        aperture, sensing = self._apertures[group], self._sensing[group]
        waves = responses(aperture, place[:, self._columns[group]], ratio)
        if group in self._sloped:
            flat = waves.reshape(-1, len(aperture)) @ self._sloped[group]
        else:
            flat = (waves[:, :, None] * aperture.slopes).reshape(-1, len(aperture)) @ sensing
        return flat.reshape(*waves.shape[:2], -1, sensing.shape[1])

    def mixing(self, place: RealArray) -> Coarse:
        """[U, slot blocks, link blocks]: the products of blocks that make up each path."""
        _, slot, link = self.blocks[:, self.is_coupling]
        mixing = np.zeros(
            (len(place), 1 + slot.max(initial=0), 1 + self.blocks[2].max()), np.complex64
        )
        mixing[:, 0, 0] = 1
        mixing[:, slot, link] = place[:, self.is_coupling[1:]] * self.weight[self.is_coupling]
        return mixing

    def spatial(self, place: RealArray, blocks: Blocks) -> Coarse:
        """[U, n, Q·K]: each path at each node."""
        mixing = self.mixing(place)
        slot = blocks.slot[:, :, : mixing.shape[1]].swapaxes(2, 3)
        return (slot @ (mixing @ blocks.link)).reshape(*slot.shape[:2], -1).swapaxes(0, 1)


def couplings(ris: Aperture, end: Aperture) -> list[tuple[int, int]]:
    """The pairs of directions, at the surface and at an end, whose product a wave may have."""
    if not ris.is_placed or not end.is_placed:
        return []
    return [
        (i, j) for i in range(min(ris.n_directions, 2)) for j in range(min(end.n_directions, 2))
    ]


def gram_of(blocks: Coarse | ComplexArray) -> Coarse:
    """From [n, U, blocks, N] to [n, blocks, U, blocks, U]."""
    n_nodes, n_paths, n_blocks, _ = blocks.shape
    rows = blocks.swapaxes(1, 2).reshape(n_nodes, n_blocks * n_paths, -1)
    return (rows.conj() @ rows.swapaxes(1, 2)).reshape(n_nodes, *(n_blocks, n_paths) * 2)

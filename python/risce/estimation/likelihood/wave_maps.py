"""Which wave at the surface a vector over the slots holds: maps on a grid, and exact energies."""

import itertools
import math
from functools import cached_property

import numpy as np

from ...model.checks import RealArray
from .. import tuning
from .aperture import Aperture
from .colour import column_energy
from .delays import phasor
from .prepared import Coarse, energy, points_per_cell

_MOST_POINTS_IN_ROW, _MOST_CURVATURES = 2048, 100
# Added to a factor's energy, whose mean is 1, so that a null of the training is no peak.
LEAST_ENERGY = 1e-3


def axis_grid(aperture: Aperture, axis: int, density: float) -> RealArray:
    """Directions along `axis`, over one period or all that a wave can reach."""
    span = min(aperture.period[axis], 2 * aperture.reach)
    cells = span * aperture.cells_per_unit[axis]
    count = min(math.ceil(density * max(cells, 4)), _MOST_POINTS_IN_ROW) if cells > 1e-3 else 1
    return (np.arange(count) - count // 2) * (span / count)


def waves_of(aperture: Aperture, parameters: RealArray) -> Coarse:
    """[n, N], for parameters along the first axes."""
    return phasor((parameters @ aperture.phase.T[: parameters.shape[1]]).astype(np.float32))


class SurfaceMaps:
    """Maps of weights on the elements over two directions, for one curvature after another."""

    def __init__(self, aperture: Aperture, n_slots: int, most_curvature: float) -> None:
        self.aperture, self._most_curvature = aperture, most_curvature
        n_mapped = min(aperture.n_directions, 2)
        self.grids = [axis_grid(aperture, a, points_per_cell(n_slots, 16)) for a in range(n_mapped)]
        phases = [*aperture.phase.T[:n_mapped], np.zeros(len(aperture))][:2]
        self.grids = [*self.grids, np.zeros(1)][:2]
        (rows, row), (columns, column) = (
            np.unique(p.round(3), return_inverse=True) for p in phases
        )
        self._shape, self._cell = (len(rows), len(columns)), row * len(columns) + column
        # On a lattice the map is two small products. Elsewhere each element has its own row.
        is_distinct = len(np.unique(self._cell)) == len(aperture)
        self._is_lattice = is_distinct and math.prod(self._shape) <= 4 * len(aperture)
        along = (rows, columns) if self._is_lattice else phases
        self._left, right = (
            phasor(-np.outer(grid, each).astype(np.float32))
            for grid, each in zip(self.grids, along, strict=True)
        )
        self._right = right.T.copy()

    @cached_property
    def curvatures(self) -> RealArray:
        """[n, axes], likeliest first: a lattice on the axes that are not mapped.

        A source bends a wave about equally in all directions, and less across its own slant. The
        difference of two sources, which a scan for one hop's path meets, can bend it backwards.
        """
        aperture, n_directions = self.aperture, self.aperture.n_directions
        basis = np.eye(aperture.n_axes)[min(n_directions, 2) :]
        n_depths = max(n_directions - 2, 0)
        if len(basis) == n_depths + 3:
            basis[n_depths:] = [[1, 0, 1], [1, 0, -1], [0, 1, 0]] @ basis[n_depths:]
        # Steps of a radian rms lose a twelfth of the energy each. The even bend is the common one.
        is_even = np.arange(len(basis)) == n_depths
        step = np.where(is_even, tuning.GRID_SHARE, 1 / tuning.GRID_SHARE)
        step = step / ((aperture.phase @ basis.T).std(axis=0) + 1e-30)
        most = np.where(np.arange(len(basis)) < n_depths, aperture.reach, self._most_curvature)
        counts = np.minimum(np.rint(most / step), 16).astype(int)
        lattice = np.array(list(itertools.product(*(range(-n, n + 1) for n in counts))))
        sizes = lattice * step
        even = sizes[:, is_even].sum(axis=1)
        uneven = np.linalg.norm(sizes[:, n_depths + 1 :], axis=1)
        kept = np.flatnonzero((uneven <= np.abs(even)) & (even >= -self._most_curvature / 2))
        rarity = np.maximum(even, -3 * even) + 3 * uneven
        return sizes[kept[np.argsort(rarity[kept], kind="stable")[:_MOST_CURVATURES]]] @ basis

    @cached_property
    def _flattening(self) -> Coarse:
        return waves_of(self.aperture, -self.curvatures)

    def _power(self, images: Coarse) -> Coarse:
        """|⟨wave, image⟩|² on the grid, as [n, rows, columns] for `images` [n, M]."""
        if self._is_lattice:
            lattice = np.zeros((len(images), math.prod(self._shape)), np.complex64)
            lattice[:, self._cell] = images
            half = lattice.reshape(-1, self._shape[1]) @ self._right
            maps = self._left @ half.reshape(len(images), self._shape[0], -1)
        else:
            maps = np.array([(self._left * each) @ self._right for each in images])
        return maps.real**2 + maps.imag**2

    def peaks(
        self, image: Coarse, batch: slice, count: int, over: Coarse | None = None
    ) -> RealArray:
        """[n, axes]: the highest peaks of |⟨wave, image⟩|², among a `batch` of the curvatures.

        With the images `over`, each wave's is divided by the sum of its own with those.
        """
        power = self._power(self._flattening[batch] * image)
        if over is not None:
            for each, flattening in zip(power, self._flattening[batch], strict=True):
                energies = self._power(flattening * over).sum(axis=0)
                each /= energies + LEAST_ENERGY * energies.mean()
        by_row = power.max(axis=2)
        is_peak = (by_row >= np.roll(by_row, 1, axis=1)) & (by_row >= np.roll(by_row, -1, axis=1))
        by_row = (by_row * is_peak).ravel()
        which, row = np.divmod(np.argsort(-by_row)[:count], power.shape[1])
        column = power[which, row].argmax(axis=1)
        places = self.curvatures[batch][which]
        n_rows, n_columns = power.shape[1:]
        at = power[which, row, column]
        around = (
            (row, power[which, row - 1, column], power[which, (row + 1) % n_rows, column]),
            (column, power[which, row, column - 1], power[which, row, (column + 1) % n_columns]),
        )
        for axis, (grid, (index, before, after)) in enumerate(zip(self.grids, around, strict=True)):
            if len(grid) > 1:
                offset = (after - before) / np.maximum(2 * (2 * at - before - after), 1e-30)
                places[:, axis] = grid[index] + np.clip(offset, -1, 1) * (grid[1] - grid[0])
        return places


class Lead:
    """What u paths hold in the `slots` [u, Q], along links of the energies `norm` [u].

    Each path's wave at the surface is the one sought, times that of its partner [u, M].
    """

    def __init__(
        self, aperture: Aperture, patterns: Coarse, slots: Coarse, norm: RealArray, partners: Coarse
    ) -> None:
        self._aperture, self._patterns, self._slots, self._partners = (
            aperture,
            patterns,
            slots,
            partners,
        )
        self._scale = np.sqrt(norm).astype(np.float32)[:, None]
        self._target = (slots / self._scale).ravel()

    def image(self) -> Coarse:
        """[M]: its inner product with a wave is that of the slots with the wave's factors."""
        return np.sum((self._slots.conj() @ self._patterns) * self._partners, axis=0).conj()

    @property
    def may_fade(self) -> bool:
        """Whether a wave's energy rests on so few patterns that it varies by a fifth or more."""
        weights = self._scale.ravel() ** 2
        return bool(len(self._patterns) * weights.sum() ** 2 / (weights @ weights) < 25)

    def pattern_images(self) -> Coarse:
        """[Q, M]: the `image` of each pattern alone, along the strongest partner."""
        return (self._patterns * self._partners[self._scale.argmax()]).conj()

    def _factors(self, waves: Coarse) -> Coarse:
        """[…, u·Q], for `waves` […, M]."""
        each = waves[..., None, :] * self._partners
        factors = each.reshape(-1, each.shape[-1]) @ self._patterns.T
        return (factors.reshape(-1, *self._slots.shape) * self._scale).reshape(
            *waves.shape[:-1], -1
        )

    def explained(self, places: RealArray) -> RealArray:
        factors = self._factors(waves_of(self._aperture, places))
        least = LEAST_ENERGY * float(np.sum(self._scale**2))
        return np.abs(factors.conj() @ self._target) ** 2 / (column_energy(factors.T) + least)

    def climbed(self, places: RealArray, most_curvature: float) -> RealArray:
        """Two steps of Gauss and Newton. What is left counts as noise against a curvature."""
        aperture, total = self._aperture, energy(self._target)
        is_bend = np.arange(aperture.n_axes) >= aperture.n_directions
        for _ in range(2):
            blocks = self._factors(waves_of(aperture, places)[:, None] * aperture.slopes)
            gram = blocks.conj() @ blocks.swapaxes(1, 2)
            inner, power = blocks.conj() @ self._target, gram[:, :1, 0].real + 1e-30
            gain = inner[:, :1] / power
            across = gram[:, 1:, 1:] - gram[:, 1:, :1] * gram[:, :1, 1:] / power[..., None]
            prior = (
                (total - np.abs(gain) ** 2 * power)
                / len(self._target)
                / most_curvature**2
                * is_bend
            )
            normal = np.abs(gain[..., None]) ** 2 * across.real
            normal += (prior + 1e-6 * total)[..., None] * np.eye(aperture.n_axes)
            gradient = (gain.conj() * (inner[:, 1:] - gain * gram[:, 1:, 0])).real - prior * places
            places = places + np.linalg.solve(normal, gradient[..., None])[..., 0]
        return places

"""What a plan measures of each wave on a grid, for the searches that a matched filter cannot do."""

import math

import numpy as np

from ...model.checks import ComplexArray, IndexArray, RealArray
from ...model.manifold import phasor
from ..lazy import lazy
from .axes import Axes, Resolution
from .kernels import Single
from .paths import BS, RIS, UE
from .scan import end_grid, grid_ticks

_MOST_FINE_POINTS, _MOST_CURVATURES, _MOST_PAIRS = 1 << 14, 16, 1 << 16


class Tables:
    """For the `weights` of each array."""

    def __init__(
        self, axes: Axes, resolution: Resolution, weights: dict[int, ComplexArray]
    ) -> None:
        self._axes, self._weights, self._manifold = axes, weights, axes.manifolds[RIS]
        self._seen = {
            array: tuple(resolution.visible[axes.columns[array]].tolist()) for array in weights
        }
        count, n_cells = (
            min(self._manifold.n_directions, 2),
            self._manifold.span * self._manifold.cells_per_unit,
        )
        per_cell = 3 if math.prod(3 * n_cells[:count] + 1) <= _MOST_FINE_POINTS else 2
        self._ticks = grid_ticks(self._manifold, per_cell, self._seen[RIS], count)
        self._shape = [each.length for each in self._ticks]

    @lazy
    def _curvatures(self) -> RealArray:
        """Those of sources in front of the surface, which bend a wave evenly."""
        manifold, seen = self._manifold, np.array(self._seen[RIS])
        lattice = manifold.curvatures(1.5 * self._axes.most_curvature)
        bends = lattice[:, manifold.n_directions :]
        is_even = (bends >= 0).all(axis=1) & (bends[:, :1] == bends[:, -1:]).all(axis=1)
        is_even &= ~bends[:, 1:-1].any(axis=1) & ~lattice[:, ~seen].any(axis=1)
        return lattice[is_even][:_MOST_CURVATURES]

    @lazy
    def surface(self) -> list[Single]:
        """For each curvature, the slots' factors [Q, G] of the waves on the grid."""
        manifold, tables = self._manifold, []
        (rows, row), (columns, column) = manifold.lines
        along = [*(each.values for each in self._ticks), np.zeros(1)]
        by_row, by_column = phasor(np.outer(along[0], rows)), phasor(np.outer(columns, along[1]))
        for bend in manifold.response(self._curvatures).T:
            bent = (self._weights[RIS] * bend).astype(np.complex64)
            if len(rows) * len(columns) <= 2 * len(manifold):  # On a lattice, axis by axis.
                lattice = np.zeros((len(bent), len(rows), len(columns)), np.complex64)
                np.add.at(lattice, (slice(None), row, column), bent)  # type: ignore[arg-type]
                table = by_row @ lattice @ by_column
            else:
                table = np.array([(by_row[:, row] * each) @ by_column[column] for each in bent])
            tables.append(table.reshape(len(bent), -1))
        return tables

    def wave(self, step: int, point: int) -> RealArray:
        """The parameters at the surface of column `point` of table `step`."""
        parameters = self._curvatures[step].copy()
        for axis, index in enumerate(np.unravel_index(point, self._shape)):
            parameters[axis] = self._ticks[axis].values[index]
        return parameters

    def peaks(self, score: RealArray, count: int) -> IndexArray:
        """The highest local maxima of `score` [G] over the surface's grid, highest first."""
        around = cube = score.reshape(self._shape)
        for axis in range(cube.ndim):
            around = np.maximum.reduce(
                [around, np.roll(around, 1, axis), np.roll(around, -1, axis)]
            )
        found = np.flatnonzero(cube >= around)
        return found[np.argsort(-score[found])[:count]]

    @lazy
    def ends(self) -> tuple[Single, RealArray]:
        """The links' factors [K, G] of pairs of directions at both ends, and their parameters."""
        factors, parameters = [], []
        for end in (BS, UE):
            grid = end_grid(self._axes.manifolds[end], 3, self._seen[end], math.isqrt(_MOST_PAIRS))
            factors.append(self._weights[end].astype(np.complex64) @ grid.response.conj())
            parameters.append(np.zeros((len(grid.points), len(self._axes))))
            parameters[-1][:, self._axes.columns[end]][:, : grid.points.shape[1]] = grid.points
        table = (factors[0][:, :, None] * factors[1][:, None]).reshape(len(factors[0]), -1)
        return table, (parameters[0][:, None] + parameters[1]).reshape(table.shape[1], -1)

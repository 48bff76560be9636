"""One array's response to a wave: uniform and far, or from the positions of its elements."""

import itertools
import math
from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np
from numpy.typing import NDArray

from ...model.checks import ComplexArray, IndexArray, RealArray
from .. import tuning

# Relative to the largest: what is smaller is taken for the rounding of the positions.
_ROUNDING = 1e-3


@dataclass(frozen=True, eq=False)
class Aperture:
    """A wave with the parameters x has the phase `phase`·x [N] at the elements, at the carrier.

    The first `n_directions` axes tilt the wave, and the others curve it. A uniform array's
    directions are phase steps in radians. Those of an array with positions are direction cosines
    along the rows of `frame`, up to `reach`, and its curvatures are in 1/m.
    """

    phase: RealArray
    n_directions: int
    frame: RealArray | None = None
    reach: float = math.pi
    size_m: float = 0.0

    @classmethod
    @lru_cache(maxsize=16)
    def uniform(cls, shape: tuple[int, ...], sign: int = 1) -> "Aperture":
        """A line or a grid, whose phases refer to its middle."""
        index = np.indices(shape).reshape(len(shape), -1).T
        return cls(sign * (index - (np.array(shape) - 1) / 2), len(shape))

    @classmethod
    def placed(cls, positions_m: RealArray, wavelength_m: float, n_hops: int) -> "Aperture":
        """Two or more elements anywhere. The waves of `n_hops` hops add at them."""
        centred = positions_m - positions_m.mean(axis=0)
        frame = _frame(centred, tuning.FLAT_WAVELENGTHS * wavelength_m)
        along = centred @ frame.T
        bends = [
            -along[:, i] * along[:, j] / (1 + (i == j)) for i, j in _curvature_axes(len(frame))
        ]
        lengths = np.column_stack([along, *(bend - bend.mean() for bend in bends)])
        size_m = math.sqrt(12) * along.std(axis=0).max()
        return cls(2 * np.pi / wavelength_m * lengths, len(frame), frame, n_hops, size_m)

    def __len__(self) -> int:
        return len(self.phase)

    @property
    def n_axes(self) -> int:
        return self.phase.shape[1]

    @property
    def is_placed(self) -> bool:
        return self.frame is not None

    @cached_property
    def slopes(self) -> NDArray[np.complex64]:
        """[1 + axes, N]: the factors that take a response to itself and to its derivatives."""
        return np.vstack([np.ones(len(self)), 1j * self.phase.T]).astype(np.complex64)

    def response(self, parameters: RealArray) -> ComplexArray:
        """[N, U] at the carrier, for `parameters` [U, axes]."""
        return np.exp(1j * (self.phase @ parameters.T))

    @cached_property
    def cells_per_unit(self) -> RealArray:
        """For each axis, the cells of resolution in a unit of its parameter."""
        return math.sqrt(12) * self.phase.std(axis=0) / (2 * np.pi)

    @cached_property
    def period(self) -> RealArray:
        """For each direction, the shift that changes no phase at the carrier, or infinity."""
        periods = np.full(self.n_directions, math.inf)
        for axis, phase in enumerate(self.phase[:, : self.n_directions].T):
            gaps = np.diff(np.unique(phase))
            gaps = gaps[gaps > _ROUNDING * gaps.max(initial=0)]
            steps = gaps / gaps.min(initial=math.inf)
            if len(gaps) and np.abs(steps - np.rint(steps)).max() < math.sqrt(_ROUNDING):
                periods[axis] = 2 * np.pi * np.rint(steps).sum() / gaps.sum()
        return periods

    @cached_property
    def lattice(self) -> tuple[IndexArray, tuple[int, int]] | None:
        """The order that puts the elements on a full grid, and its shape, if they lie on one."""
        phases = np.column_stack([self.phase[:, : self.n_directions], np.zeros(len(self))])[:, :2]
        row, column = (np.unique(each.round(3), return_inverse=True)[1] for each in phases.T)
        shape = int(row.max()) + 1, int(column.max()) + 1
        return (np.lexsort([column, row]), shape) if math.prod(shape) == len(self) else None

    def wavefronts(self, parameters: RealArray, squared: bool = False) -> tuple[RealArray, ...]:
        """Directions [U, 3] and curvatures [U, 3, 3] in the array's frame, or their variances."""
        assert self.frame is not None
        frame = self.frame**2 if squared else self.frame
        curvature = np.zeros((len(parameters), self.n_directions, self.n_directions))
        for axis, (i, j) in enumerate(_curvature_axes(self.n_directions), self.n_directions):
            curvature[:, i, j] = curvature[:, j, i] = parameters[:, axis]
        return parameters[:, : self.n_directions] @ frame, frame.T @ curvature @ frame


def _curvature_axes(n_directions: int) -> list[tuple[int, int]]:
    """An array's depth is small against its width, so the wave's curvature across it is too."""
    return list(itertools.combinations_with_replacement(range(min(n_directions, 2)), 2))


def _frame(centred: RealArray, least_m: float) -> RealArray:
    """Orthonormal rows that span the elements: y, z and x as far as those do."""
    _, extent, axes = np.linalg.svd(centred / math.sqrt(len(centred)), full_matrices=False)
    span = axes[: max(1, np.count_nonzero(extent > least_m))]
    left = span.T @ span
    rows: list[RealArray] = []
    while len(rows) < len(span):
        # The columns' lengths tie for an array in the plane of y and z, which keeps that order.
        row = max(left[[1, 2, 0]], key=lambda row: round(float(row @ row), 1))
        rows.append(row / np.linalg.norm(row))
        left = left - np.outer(rows[-1], rows[-1])
    return np.array(rows)

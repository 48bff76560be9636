"""An array's manifold: its response to a wave, and the waves that a search has to try.

Every array is a matrix of phases, so a uniform one far away is no special case. To add a kind of
array, give `Manifold` the phases that each of its parameters puts on the elements.
"""

import itertools
import math
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import NamedTuple

import numpy as np

from .checks import ComplexArray, IndexArray, RealArray

# Relative to the largest: what is smaller is taken for the rounding of the positions.
_ROUNDING = 1e-3
# An array that is thinner than this, in wavelengths rms, is flat: its phase errs by under −40 dB.
_FLAT_WAVELENGTHS = 1e-3
_MOST_TICKS, _MOST_CURVATURES = 2048, 100


class Ticks(NamedTuple):
    """Evenly spaced directions along one axis."""

    first: float
    step: float
    length: int

    @property
    def values(self) -> RealArray:
        return self.first + self.step * np.arange(self.length)


@dataclass(frozen=True, eq=False)
class Manifold:
    """A wave with the parameters x has the phases `phase`·x [N] at the elements.

    The first `n_directions` axes tilt the wave, and the others curve it. A uniform array's
    directions are phase steps in radians. Those of an array with positions are direction cosines
    along the rows of `frame`, up to `reach`, and its curvatures are in 1/m. Phases refer to the
    array's middle, and with positions they grow with the frequency, which is squint.
    """

    phase: RealArray
    n_directions: int
    frame: RealArray | None = None
    reach: float = math.pi
    size_m: float = 0.0

    @staticmethod
    @lru_cache(maxsize=16)
    def uniform(shape: tuple[int, ...], sign: int = 1, nearest: float = math.inf) -> "Manifold":
        """A line or a grid whose pitch is not known.

        It is in the far field, unless a source may be as near as `nearest` times its size. That
        has the curvature 1, at a pitch of half a wavelength.
        """
        index = np.indices(shape).reshape(len(shape), -1).T - (np.array(shape) - 1) / 2
        bends = np.pi / (nearest * max(shape)) * _bends(index)
        phase = np.hstack([index, bends] if bends.any() else [index])
        return Manifold(float(sign) * phase, len(shape))

    @staticmethod
    def placed(positions_m: RealArray, wavelength_m: float, n_hops: int) -> "Manifold":
        """Two or more elements anywhere, in Fresnel's approximation. `n_hops` waves add at them."""
        return _placed(positions_m.tobytes(), wavelength_m, n_hops)

    def __len__(self) -> int:
        return len(self.phase)

    @property
    def n_axes(self) -> int:
        return self.phase.shape[1]

    @property
    def is_placed(self) -> bool:
        return self.frame is not None

    def response(self, parameters: RealArray, ratio: float = 1.0) -> ComplexArray:
        """[N, U] for `parameters` [U, the first axes], at `ratio` times the frequency."""
        phase = self.phase[:, : parameters.shape[1]] @ parameters.T
        return phasor(phase * (ratio if self.is_placed else 1.0))

    @cached_property
    def phase_rms(self) -> RealArray:
        """Over the elements, for a unit of each axis."""
        return self.phase.std(axis=0)

    @cached_property
    def cells_per_unit(self) -> RealArray:
        """For each direction, the cells of resolution in a unit of it."""
        return math.sqrt(12) * self.phase_rms[: self.n_directions] / (2 * np.pi)

    @cached_property
    def period(self) -> RealArray:
        """For each direction, the shift that changes no phase, or infinity."""
        periods = np.full(self.n_directions, math.inf)
        for axis, phase in enumerate(self.phase[:, : self.n_directions].T):
            gaps = np.diff(np.unique(phase))
            gaps = gaps[gaps > _ROUNDING * gaps.max(initial=0)]
            steps = gaps / gaps.min(initial=math.inf)
            if len(gaps) and np.abs(steps - np.rint(steps)).max() < math.sqrt(_ROUNDING):
                periods[axis] = 2 * np.pi * np.rint(steps).sum() / gaps.sum()
        return periods

    @cached_property
    def span(self) -> RealArray:
        """For each direction, the range that a search covers: a period, or all within reach."""
        return np.minimum(self.period, 2 * self.reach)

    def ticks(self, axis: int, per_cell: float) -> Ticks:
        """Directions across the `span` of `axis`."""
        span, cells = float(self.span[axis]), self.span[axis] * self.cells_per_unit[axis]
        count = min(round(per_cell * max(cells, 4)), _MOST_TICKS) if cells > _ROUNDING else 1
        return Ticks(-(count // 2) * span / count, span / count, count)

    def curvatures(self, most: float) -> RealArray:
        """[n, axes], likeliest first: a lattice on the axes after the first two directions.

        A source bends a wave about equally in all directions, and less across its own slant. The
        difference of two sources, which a scan for one hop's path meets, can bend it backwards.
        """
        basis = np.eye(self.n_axes)[min(self.n_directions, 2) :]
        n_depths = max(self.n_directions - 2, 0)
        if len(basis) == n_depths + 3:
            basis[n_depths:] = [[1, 0, 1], [1, 0, -1], [0, 1, 0]] @ basis[n_depths:]
        # Steps of a radian rms lose a twelfth of the energy each. The even bend is the common one.
        is_even, is_depth = np.arange(len(basis)) == n_depths, np.arange(len(basis)) < n_depths
        step = np.where(is_even, 3 / 4, 4 / 3) / ((self.phase @ basis.T).std(axis=0) + 1e-30)
        counts = np.minimum(np.rint(np.where(is_depth, self.reach, most) / step), 16).astype(int)
        sizes = (
            np.indices(2 * counts + 1).reshape(len(basis), np.prod(2 * counts + 1)).T - counts
        ) * step
        even = sizes[:, is_even].sum(axis=1)
        uneven = np.linalg.norm(sizes[:, n_depths + 1 :], axis=1)
        kept = np.flatnonzero((uneven <= np.abs(even)) & (even >= -most / 2))
        rarity = np.maximum(even, -3 * even) + 3 * uneven + 1e-6 * np.abs(sizes[:, is_depth]).sum(1)
        return sizes[kept[np.argsort(rarity[kept], kind="stable")[:_MOST_CURVATURES]]] @ basis

    @cached_property
    def lines(self) -> list[tuple[RealArray, IndexArray]]:
        """Along the first two directions: the distinct phases, and the index of each element's."""
        phases = [*self.phase.T[: min(self.n_directions, 2)], np.zeros(len(self))][:2]
        return [np.unique(each.round(3), return_inverse=True) for each in phases]

    @cached_property
    def lattice(self) -> tuple[IndexArray, tuple[int, int]] | None:
        """The order that puts the elements on a full grid, and its shape, if they lie on one."""
        (rows, row), (columns, column) = self.lines
        shape = len(rows), len(columns)
        return (np.lexsort([column, row]), shape) if math.prod(shape) == len(self) else None

    def wavefronts(self, parameters: RealArray, squared: bool = False) -> tuple[RealArray, ...]:
        """Directions [U, 3] and curvatures [U, 3, 3] in the array's frame, or their variances."""
        assert self.frame is not None
        frame = self.frame**2 if squared else self.frame
        curvature = np.zeros((len(parameters), self.n_directions, self.n_directions))
        for axis, (i, j) in enumerate(_curvature_axes(self.n_directions), self.n_directions):
            curvature[:, i, j] = curvature[:, j, i] = parameters[:, axis]
        return parameters[:, : self.n_directions] @ frame, frame.T @ curvature @ frame


def phasor(phase: RealArray) -> ComplexArray:
    """exp(j·phase) in single precision, which is ten times as fast as NumPy's complex function."""
    turns = phase / (2 * np.pi)
    angle = ((turns - np.rint(turns)) * (2 * np.pi)).astype(np.float32)
    result = np.empty(angle.shape, np.complex64)
    result.real, result.imag = np.cos(angle), np.sin(angle)
    return result  # type: ignore[return-value]


@lru_cache(maxsize=8)
def _placed(positions: bytes, wavelength_m: float, n_hops: int) -> Manifold:
    positions_m = np.frombuffer(positions).reshape(-1, 3)
    centred = positions_m - positions_m.mean(axis=0)
    frame = _frame(centred, _FLAT_WAVELENGTHS * wavelength_m)
    along = centred @ frame.T
    lengths = np.hstack([along, _bends(along)])
    size_m = math.sqrt(12) * along.std(axis=0).max()
    return Manifold(2 * np.pi / wavelength_m * lengths, len(frame), frame, n_hops, size_m)


def _bends(along: RealArray) -> RealArray:
    """The lengths by which a unit of each curvature shortens the rays to elements at `along`."""
    pairs = _curvature_axes(along.shape[1])
    bends = np.column_stack([-along[:, i] * along[:, j] / (1 + (i == j)) for i, j in pairs])
    return bends - bends.mean(axis=0)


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

"""The matched filter that proposes paths: its grids, and how high a plan's side lobes are."""

import itertools
import math
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from ...model.checks import RealArray
from ...model.manifold import Manifold, Ticks, phasor
from .. import tuning
from ..lazy import lazy
from ..tuning import Effort
from .axes import Axes, Resolution
from .delays import DelayAxis
from .kernels import Kernels, ScannerKernel, Single, SoundingKernel
from .paths import BS, RIS, UE, PathSet

_MOST_POINTS_AT_END, _MOST_CACHED = 2048, 1 << 21
_NO_TICKS, _TWO_PEAKS = Ticks(0.0, 1.0, 1), Effort(1, 1, 2, 2)


class Scanner:
    """lib/likelihood/scan.h, for the `sounding` of a tensor of `shape`."""

    def __init__(
        self,
        kernels: Kernels,
        sounding: SoundingKernel,
        axes: Axes,
        delays: DelayAxis,
        resolution: Resolution,
        shape: tuple[int, int, int],
    ) -> None:
        self._sounding, self._axes, self._delays = sounding, axes, delays
        self._resolution, self._shape = resolution, shape

        def grid_of(array: int, per_cell: int) -> tuple[Manifold, int, tuple[bool, ...]]:
            seen = resolution.visible[axes.columns[array]]
            return axes.manifolds[array], per_cell, tuple(seen.tolist())

        surface = _surface_grid(*grid_of(RIS, _per_cell(shape[1], 16)), 1.25 * axes.most_curvature)
        ends = [end_grid(*grid_of(end, _per_cell(shape[2], 24)))[:2] for end in (BS, UE)]
        self._kernel: ScannerKernel = kernels.Scanner(sounding, *surface, *ends)
        self._n_points = {BS: ends[0][1].shape[1], UE: ends[1][1].shape[1]}
        self._surface_work = (len(surface[4]) + surface[4].shape[1]) * surface[2].size
        if (n_weights := shape[1] * len(axes.manifolds[RIS])) > _MOST_CACHED:
            self._surface_work += 32 * n_weights  # Each peak is weighed under all patterns.
        self.one_path = PathSet.unpaired(np.zeros((1, len(axes))), np.ones(1, complex))

    def find(
        self,
        residual: Single,
        delays: RealArray,
        like: PathSet,
        side: int | None,
        effort: Effort,
        least: float = 0.0,
    ) -> tuple[RealArray, RealArray]:
        """Parameters [n, axes] at about `delays`, and the energies that they explain, best first.

        They are those of single paths that are curved `like` one, or, given the members of a group
        on `side`, those of the first member of another such group. Those that cannot explain
        the energy `least` may be left out.
        """
        options = (side or RIS) - RIS, effort.rank, effort.n_leads, effort.width, least
        return self._kernel.find(residual, delays, like.parameters, like.gain, *options)

    def work(self, n_delays: int, n_members: int, side: int | None, effort: Effort) -> float:
        """Roughly the complex multiplications of `find`."""
        n_tones, n_slots, n_links = self._shape
        if side is None:
            n_pairs = self._n_points[BS] * self._n_points[UE]
            each = n_pairs * n_links / 2 * (effort.rank or n_slots)
        else:
            each = self._n_points[side] * n_links * n_slots * n_members
        each += n_tones * n_slots * n_links * n_members
        return 3e5 + n_delays * each + 4 * effort.n_leads * self._surface_work

    @lazy
    def has_side_lobes(self) -> bool:
        """Whether most paths have a side lobe so high that a search has to look at each."""
        if self._delays.side_lobe > tuning.HIGH_SIDE_LOBE:
            return True
        trials, delay = self._axes.trial_paths.copy(), self._delays.grid[:1]
        # The most that the mean over the trials can still come to.
        trials[:, 0], mean = delay, 1.0
        for parameters in trials[:, None]:
            tensor = self._sounding.tensor(parameters, self.one_path.gain)
            found, heights = self.find(tensor, delay, self.one_path, None, _TWO_PEAKS)
            is_other = self._resolution.cells_apart(found, parameters) > 1
            lobe = heights[is_other].max(initial=0) / (heights.max(initial=0) or 1)
            mean -= (1 - lobe) / len(trials)
            if mean <= tuning.HIGH_SIDE_LOBE:
                return False
        return True


def _per_cell(n_measurements: int, ample: int) -> int:
    """The points of a grid in a cell. Under fewer than `ample` measurements, peaks are narrower."""
    return 2 if n_measurements >= ample else 4 if n_measurements >= 8 else 8


def grid_ticks(
    manifold: Manifold, per_cell: float, seen: tuple[bool, ...], count: int
) -> list[Ticks]:
    return [manifold.ticks(a, per_cell) if seen[a] else _NO_TICKS for a in range(count)]


@lru_cache(maxsize=4)
def _surface_grid(
    manifold: Manifold, per_cell: int, seen: tuple[bool, ...], most_curvature: float
) -> tuple[Any, ...]:
    """The fields of the kernel's `SurfaceGrid`."""
    ticks = grid_ticks(manifold, per_cell, seen, min(manifold.n_directions, 2))
    tables = []
    for (phase, index), along in zip(manifold.lines, [*ticks, _NO_TICKS], strict=False):
        tables += [index, phasor(-np.outer(phase, along.values))]
    curvatures = manifold.curvatures(most_curvature)
    curvatures = curvatures[~curvatures[:, ~np.array(seen)].any(axis=1)]
    return ticks, *tables, curvatures, manifold.response(-curvatures).T.copy()


class EndGrid(NamedTuple):
    """Directions `points` [G, D] at one end, and their conjugated responses [N, G]."""

    ticks: list[Ticks]
    response: Single
    points: RealArray


@lru_cache(maxsize=8)
def end_grid(
    manifold: Manifold, per_cell: int, seen: tuple[bool, ...], most: int = _MOST_POINTS_AT_END
) -> EndGrid:
    count = manifold.n_directions
    size = math.prod(each.length for each in grid_ticks(manifold, per_cell, seen, count))
    thinned = per_cell * min(most / size, 1) ** (1 / count)
    ticks = grid_ticks(manifold, max(thinned, 1.5), seen, count)
    points = np.array(list(itertools.product(*(each.values for each in ticks[::-1]))))[:, ::-1]
    response = manifold.response(-points)
    if manifold.is_placed:
        reach = manifold.reach + 1 / manifold.cells_per_unit.max()
        response *= np.linalg.norm(points, axis=1) <= reach
    return EndGrid(ticks, response, points)

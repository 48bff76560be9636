"""A path's parameters: which there are, which a plan sees, and how finely it resolves them."""

import itertools
import math
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from ...model import InputError, TrainingPlan
from ...model.checks import ComplexArray, IndexArray, RealArray
from ...model.geometry import LIGHT_M_S, POSITION_FIELDS
from ...model.manifold import Manifold
from .. import tuning
from ..detection import detection_threshold
from ..lazy import lazy
from .delays import DelayAxis
from .kernels import KERNELS
from .paths import BS, DELAY, RIS, UE, Structure

MAX_ELEMENTS_PER_AXIS = 1024


class Axes:
    """The delay, and then at each array the axes of its manifold.

    At each end they are followed by its couplings with the surface, in 1/m: between two large
    arrays, a ray's length has a term in the product of both elements' positions.

    Attributes:
        manifolds: Of `RIS`, `BS` and `UE`, at the frequency `middle_hz`, which is 0 if not known.
        owner: [axes], which of those or `DELAY` each belongs to. `columns[owner]` are its axes.
        blocks: [3, axes], the derivatives of the tone, slot and link factors that each one takes.
        is_direction: [axes], whether it is the delay or a direction, which a search has to cover.
        precision: [axes], of the prior. Those of the directions only keep equations solvable.
    """

    @staticmethod
    def of(plan: TrainingPlan, is_uniform: bool, may_curve: bool = False) -> "Axes":
        """From the elements' positions where the plan has them, unless it `is_uniform`.

        Without any positions, waves are plane unless those at the surface `may_curve`.
        """
        arrays, positions = plan.arrays, {}
        if plan.geometry is not None and not is_uniform:
            positions = {n: at for n, at in plan.geometry.positions.items() if len(at) > 1}
        middle_hz = (
            plan.geometry.carrier_hz + plan.tone_hz.mean() if plan.geometry and positions else 0.0
        )
        # The model conjugates the base station's response, which negates its angle.
        uniform = (arrays.ris_shape, 1), ((arrays.n_bs,), -1), ((arrays.n_ue,), 1)
        manifolds = []
        for name, (shape, sign), n_hops in zip(POSITION_FIELDS, uniform, (2, 1, 1), strict=True):
            if name in positions:
                manifolds.append(Manifold.placed(positions[name], LIGHT_M_S / middle_hz, n_hops))
            elif max(shape) > MAX_ELEMENTS_PER_AXIS:
                raise InputError(
                    f"the estimator takes up to {MAX_ELEMENTS_PER_AXIS} elements in a row"
                )
            else:
                is_curved = may_curve and not positions and n_hops == 2
                nearest = tuning.NEAREST_APERTURES if is_curved else math.inf
                manifolds.append(Manifold.uniform(shape, sign, nearest))
        return _shared_axes(*manifolds, middle_hz)

    def __init__(self, ris: Manifold, bs: Manifold, ue: Manifold, middle_hz: float) -> None:
        self.manifolds, self.middle_hz = {RIS: ris, BS: bs, UE: ue}, middle_hz
        self.is_placed = any(each.is_placed for each in (ris, bs, ue))
        # Each row is the owner, the three blocks, and whether it is a direction.
        rows = [(DELAY, 1, 0, 0, True)]
        rows += [(RIS, 0, 1 + axis, 0, axis < ris.n_directions) for axis in range(ris.n_axes)]
        for owner, end, first in ((BS, bs, 1), (UE, ue, 1 + bs.n_axes)):
            rows += [(owner, 0, 0, first + a, a < end.n_directions) for a in range(end.n_axes)]
            if ris.is_placed and end.is_placed:
                pairs = itertools.product(*(range(min(m.n_directions, 2)) for m in (ris, end)))
                rows += [(owner, 0, 1 + i, first + j, False) for i, j in pairs]
        table = np.array(rows).T
        self.owner: IndexArray = table[0]
        self.blocks: IndexArray = table[1:4]
        self.is_direction: NDArray[np.bool_] = table[4] > 0
        self.is_plane = bool(self.is_direction.all())
        self.is_coupling: NDArray[np.bool_] = (table[2] > 0) & (table[3] > 0)
        edges = np.searchsorted(self.owner, range(5)).tolist()
        self.columns = [slice(*pair) for pair in itertools.pairwise(edges)]

        # A coupling of 1/m puts this times the product of two directions' phases on the elements.
        self.coupling = LIGHT_M_S / (2 * np.pi * middle_hz) if middle_hz else 0.0
        at_ends = np.concatenate([[1], bs.phase_rms, ue.phase_rms])
        self.phase_rms: RealArray = np.append(1, ris.phase_rms)[table[2]] * at_ends[table[3]]
        self.phase_rms[self.is_coupling] *= self.coupling
        size_m = max(each.size_m for each in (ris, bs, ue))
        self.most_curvature = 1 / (tuning.NEAREST_APERTURES * size_m) if size_m else 1.0
        self.precision = np.where(self.is_direction, 3 / np.pi**2, self.most_curvature**-2)
        # The rms phase, over all placed elements, of a wave from half as far off as it can be.
        self.typical_phase = math.hypot(
            *(
                each.reach / 2 * np.linalg.norm(each.phase_rms[: each.n_directions])
                for each in (ris, bs, ue)
                if each.is_placed
            )
        )

    def __len__(self) -> int:
        return len(self.owner)

    @lazy
    def has_lobes(self) -> NDArray[np.bool_]:
        """[axes], whether a direction repeats within reach, so that only squint tells it."""
        period = self.along_directions("period", math.inf)
        reach = [0, *(each.reach * each.is_placed for each in self.manifolds.values())]
        return period < 2.2 * np.take(reach, self.owner)

    @lazy
    def trial_paths(self) -> RealArray:
        """[3, axes]: plane waves with no special relation to any array, to try a plan with."""
        irrational = np.sqrt(np.arange(2, 2 + 3 * len(self)).reshape(3, -1) * 1.7)
        return (irrational * 3 % 1 - 0.5) * self.along_directions("span", 0.0) * 0.7

    @lazy
    def probes(self) -> dict[int, ComplexArray]:
        """[N, (1 + axes)·3] at each array: the `trial_paths`, and then their derivatives."""
        probes = {}
        for array, manifold in self.manifolds.items():
            waves = np.exp(1j * manifold.phase @ self.own(self.trial_paths, array).T)
            probes[array] = np.hstack(
                [waves, *(waves * each[:, None] for each in manifold.phase.T)]
            )
        return probes

    def own(self, parameters: RealArray, array: int) -> RealArray:
        """Those of `parameters` [U, axes] that the manifold of `array` takes."""
        return parameters[:, self.columns[array]][:, : self.manifolds[array].n_axes]

    def along_directions(self, name: str, fill: float) -> RealArray:
        """[axes]: the manifolds' figure `name` for each direction, and `fill` elsewhere."""
        values = np.full(len(self), fill)
        each = [getattr(manifold, name) for manifold in self.manifolds.values()]
        values[1:][self.is_direction[1:]] = np.concatenate(each)
        return values


@lru_cache(maxsize=8)
def _shared_axes(ris: Manifold, bs: Manifold, ue: Manifold, middle_hz: float) -> Axes:
    return Axes(ris, bs, ue, middle_hz)


class Resolution:
    """How finely a plan tells paths apart, where it sees the axes that are `visible`.

    Attributes:
        cells: [axes], the cells of resolution in a unit of each direction.
        span: [axes], the range that a search covers.
        is_shared: [axes], the curvatures at the surface if the plan `shares` them among all paths.
        thresholds: The nats that a group on each side, or an unpaired path (None), has to gain.
        blind_spots: The arrays with a direction that the channel depends on and the plan misses.
    """

    @staticmethod
    @lru_cache(maxsize=8)
    def of(axes: Axes, delays: DelayAxis, visible: tuple[bool, ...], shares: bool) -> "Resolution":
        """Plans that differ only in their patterns and beams share one."""
        return Resolution(axes, delays, np.array(visible), shares)

    def __init__(
        self, axes: Axes, delays: DelayAxis, visible: NDArray[np.bool_], shares: bool
    ) -> None:
        self._axes, self.visible = axes, visible
        self.is_shared = visible & (axes.owner == RIS) & ~axes.is_direction & shares
        self.n_shared = int(self.is_shared.sum())
        self.cells = axes.along_directions("cells_per_unit", 0.0)
        self.span, period = (
            axes.along_directions("span", 0.0),
            axes.along_directions("period", math.inf),
        )
        self.cells[DELAY], self.span[DELAY], period[DELAY] = 1, delays.n_cells, delays.period
        # An axis that never repeats is given a period far beyond any range.
        self.period = np.minimum(period, 1e9)
        # At an end of a few antennas all paths lie within a cell, and are yet told apart.
        least = (axes.owner >= BS) * (self.cells > 0) * visible * 8 / (self.span + 1e-30)
        self._reach = tuning.SAME_CELLS / (np.maximum(self.cells, least) + 1e-300)

        unseen = ~visible & (self.cells > 0)
        self.blind_spots = [array for array in axes.manifolds if unseen[axes.columns[array]].any()]
        self.n_visible = [int(visible[own].sum()) for own in axes.columns]
        n_cells = np.maximum(self.cells * self.span, 1)
        self.thresholds: dict[int | None, float] = {}
        for side, other in ((None, -1), (BS, UE), (UE, BS)):
            free = visible & (axes.owner != other) & ~self.is_shared
            # Akaike's nat for each further unknown, which is refined but not searched.
            further = np.count_nonzero(free & ~axes.is_direction)
            self.thresholds[side] = detection_threshold(n_cells[free]) + further

    def count_unknowns(self, structure: Structure) -> int:
        """Real unknowns. On uniform arrays: 7·U of unpaired paths, 6·(L + Lr) − 5 of a product."""
        delay, ris, bs, ue = self.n_visible
        return structure.count(2 + delay + ris - self.n_shared, bs, ue) + self.n_shared * bool(
            structure.n_paths
        )

    def coincide(self, parameters: RealArray) -> NDArray[np.bool_]:
        """[U, U, owners]: whether two paths are the same to a search on all axes of an owner."""
        return KERNELS.coincide(parameters, self._reach, self.period, self._axes.owner)

    def cells_apart(self, first: RealArray, second: RealArray) -> RealArray:
        """The furthest that two paths lie apart on any axis, in cells."""
        turns = (first - second) / self.period
        return (np.abs(turns - np.rint(turns)) * (self.period * self.cells)).max(axis=-1)

    @lazy
    def anywhere(self) -> RealArray:
        """The covariance, as `Sounding.uncertainty` has it, of a path of which nothing is known."""
        return np.diag(np.concatenate([[0.5, 0.5], self.span**2 / 12 * self.visible]))

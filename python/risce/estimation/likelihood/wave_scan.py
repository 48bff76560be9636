"""Coarse searches over the directions and curvatures of waves. They propose; `refine` decides."""

import itertools
import math
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from ...model.checks import IndexArray, RealArray
from .. import tuning
from .aperture import Aperture
from .colour import column_energy
from .delays import phasor
from .prepared import Coarse, PathSet, energy, points_per_cell
from .structure import BS, RIS, UE

if TYPE_CHECKING:
    from .geometric import GeometricPlan

_MOST_POINTS_AT_END, _MOST_POINTS_IN_ROW, _MOST_CURVATURES = 2048, 2048, 100
# Added to a factor's energy, whose mean is 1, so that a null of the training is no peak.
_LEAST_ENERGY = 1e-3


def _axis_grid(aperture: Aperture, axis: int, density: float) -> RealArray:
    """Directions along `axis`, over one period or all that a wave can reach."""
    span = min(aperture.period[axis], 2 * aperture.reach)
    cells = span * aperture.cells_per_unit[axis]
    count = min(math.ceil(density * max(cells, 4)), _MOST_POINTS_IN_ROW) if cells > 1e-3 else 1
    return (np.arange(count) - count // 2) * (span / count)


def _waves(aperture: Aperture, parameters: RealArray) -> Coarse:
    """[n, N], for parameters along the first axes."""
    return phasor((parameters @ aperture.phase.T[: parameters.shape[1]]).astype(np.float32))


def _peaks(heights: RealArray, places: RealArray, cells: RealArray, count: int) -> list[int]:
    """The highest of `heights`, each most of a cell from the others at its `places` [n, axes]."""
    if count == 1:
        return [int(heights.argmax())]
    found: list[int] = []
    for index in np.argsort(-heights)[: 8 * count].tolist():
        if len(found) == count or heights[index] < heights.max() / 3:
            break
        if not found or (np.abs(places[found] - places[index]) * cells).max(axis=1).min() > 0.8:
            found.append(index)
    return found


class _End:
    """The link factors [G, K] of plane waves from a grid of directions at one end."""

    def __init__(self, aperture: Aperture, sensing: Coarse) -> None:
        axes, density = range(aperture.n_directions), 1.5 * points_per_cell(len(sensing), 16)
        size = math.prod(len(_axis_grid(aperture, axis, density)) for axis in axes)
        density = max(density * min(_MOST_POINTS_AT_END / size, 1) ** (1 / len(axes)), 1.5)
        self.places = np.array(
            list(itertools.product(*(_axis_grid(aperture, a, density) for a in axes)))
        )
        if aperture.is_placed:
            reach = aperture.reach + 0.5 / aperture.cells_per_unit[0]
            self.places = self.places[np.linalg.norm(self.places, axis=1) <= reach]
        self.cells = aperture.cells_per_unit[: len(axes)]
        self.factors: Coarse = _waves(aperture, self.places) @ sensing.T
        self.conjugate, self.power = self.factors.conj(), np.abs(self.factors) ** 2


class _Surface:
    """Maps of weights on the elements over two directions, for one curvature after another."""

    def __init__(self, aperture: Aperture, n_slots: int, most_curvature: float) -> None:
        self.aperture, self._most_curvature = aperture, most_curvature
        n_mapped = min(aperture.n_directions, 2)
        self.grids = [
            _axis_grid(aperture, a, points_per_cell(n_slots, 16)) for a in range(n_mapped)
        ]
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
        return _waves(self.aperture, -self.curvatures)

    def peaks(self, image: Coarse, batch: slice, count: int) -> RealArray:
        """[n, axes]: the highest peaks of |⟨wave, image⟩|, among a `batch` of the curvatures."""
        images = self._flattening[batch] * image
        if self._is_lattice:
            lattice = np.zeros((len(images), math.prod(self._shape)), np.complex64)
            lattice[:, self._cell] = images
            half = lattice.reshape(-1, self._shape[1]) @ self._right
            maps = self._left @ half.reshape(len(images), self._shape[0], -1)
        else:
            maps = np.array([(self._left * each) @ self._right for each in images])
        power = maps.real**2 + maps.imag**2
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


class WaveScanner:
    """`PreparedPlan.scan` at the carrier, for a plan with positions."""

    def __init__(self, plan: "GeometricPlan") -> None:
        self._plan, self._patterns = plan, plan.patterns.astype(np.complex64)
        self._sensing = {
            BS: plan.precoder[plan.links.frame].astype(np.complex64),
            UE: plan.combiner.astype(np.complex64),
        }
        self._ends = {side: _End(plan.apertures[side], self._sensing[side]) for side in (BS, UE)}
        self._surface = _Surface(plan.apertures[RIS], plan.shape[1], 1.25 * plan.most_curvature)

    @cached_property
    def _link_weight(self) -> RealArray:
        return 1 / (self._ends[BS].power @ self._ends[UE].power.T + _LEAST_ENERGY)

    def link_peaks(self, links: Coarse, count: int) -> list[tuple[int, int]]:
        """The directions at both ends whose factor is most like `links` [K]."""
        bs, ue = self._ends.values()
        inner = (bs.conjugate * links) @ ue.conjugate.T
        heights = (inner.real**2 + inner.imag**2) * self._link_weight
        best = _peaks(heights.max(axis=1), bs.places, bs.cells, count)
        return [(index, int(heights[index].argmax())) for index in best]

    def link_factor(self, ends: tuple[int, int]) -> Coarse:
        return self._ends[BS].factors[ends[0]] * self._ends[UE].factors[ends[1]]

    def paths(self, residual: Coarse, delays: RealArray, width: int) -> tuple[RealArray, RealArray]:
        plan, leads = self._plan, []
        for delay, by_slot in zip(delays, self._at_delays(residual, delays), strict=True):
            strongest = np.linalg.eigh(by_slot.T @ by_slot.conj())[1][:, ::-1]
            # Paths at one delay mix in the singular vectors, so a wide search tries the second too.
            for direction in strongest.T[: 1 + (width > 1)]:
                for ends in self.link_peaks(direction, width):
                    link, place = self.link_factor(ends), np.zeros(plan.n_axes)
                    place[0] = delay
                    for side, index in zip((BS, UE), ends, strict=True):
                        self._put(place, side, index)
                    norm = np.array([energy(link) + _LEAST_ENERGY])
                    leads.append((place, (by_slot @ link.conj())[None], norm))
        return self._at_surface(leads, np.ones((1, 1), np.complex64), width, energy(residual))

    def hop_paths(
        self, residual: Coarse, shifts: RealArray, width: int, like: PathSet, side: int
    ) -> tuple[RealArray, RealArray]:
        plan, end, other = self._plan, self._ends[side], BS + UE - side
        responses = {
            group: each.T.astype(np.complex64) for group, each in plan.responses(like.place).items()
        }
        gain = (like.gain / np.linalg.norm(like.gain)).astype(np.complex64)
        known = gain[:, None] * (responses[other] @ self._sensing[other].T)
        norms = end.power @ (np.abs(known) ** 2).T + _LEAST_ENERGY / len(gain)
        slices = self._at_delays(residual, (shifts[:, None] + like.place[:, 0]).ravel())
        slices = slices.reshape(len(shifts), len(gain), *slices.shape[1:]) * known.conj()[:, None]
        leads = []
        for shift, by_partner in zip(shifts, slices, strict=True):
            # First the direction at the end, from the energy in all slots.
            slots = by_partner.reshape(-1, by_partner.shape[2]) @ end.conjugate.T
            for index in _peaks(
                column_energy(slots) / norms.sum(axis=1), end.places, end.cells, width
            ):
                place = np.zeros(plan.n_axes)
                place[0] = shift
                self._put(place, side, index)
                place[plan.columns[side]] -= like.place[0, plan.columns[side]]
                leads.append((place, slots[:, index].reshape(len(gain), -1), norms[index]))
        return self._at_surface(leads, responses[RIS], width, energy(residual))

    def _at_delays(self, residual: Coarse, delays: RealArray) -> Coarse:
        tones = self._plan.tones(delays[:, None]).conj().T.astype(np.complex64)
        return (tones @ residual.reshape(len(residual), -1)).reshape(-1, *residual.shape[1:])

    def _put(self, place: RealArray, side: int, index: int | IndexArray) -> None:
        direction = self._ends[side].places[index]
        place[self._plan.columns[side]][: len(direction)] = direction

    def _at_surface(
        self,
        leads: list[tuple[RealArray, Coarse, RealArray]],
        partners: Coarse,
        width: int,
        total: float,
    ) -> tuple[RealArray, RealArray]:
        """Completes `leads`, each a place, slots [u, Q] and their links' energies [u].

        The wave at the surface multiplies those of the `partners` [u, M]. Curvatures are tried
        while the slots hold much more than noise, and than the best place so far explains.
        """
        plan, cells = self._plan, self._surface.aperture.cells_per_unit
        held = [float(column_energy(slots.T) @ (1 / norm)) for _, slots, norm in leads]
        found, best = [], 0.0
        for lead in np.argsort(held)[::-1][: 2 * width]:
            if held[lead] < best:
                break
            place, slots, norm = leads[lead]
            noise = (slots.size + plan.thresholds[None]) * total / plan.n_samples
            fibres = _Fibres(self._surface.aperture, self._patterns, slots, norm, partners)
            enough = tuning.GRID_SHARE**2 * (held[lead] - noise)
            places, heights = self._candidates(fibres, enough, best, width)
            for index in _peaks(heights, places, cells, width):
                found.append((float(heights[index]), place.copy()))
                found[-1][1][plan.columns[RIS]] = places[index]
            best = max(best, float(heights.max()))
        found.sort(key=lambda pair: -pair[0])
        return np.array([pair[1] for pair in found]), np.array([pair[0] for pair in found])

    def _candidates(
        self, fibres: "_Fibres", enough: float, best: float, width: int
    ) -> tuple[RealArray, RealArray]:
        """Waves at the surface and their energies, ever more curved until one explains `enough`."""
        surface, batch = self._surface, slice(0, 4)
        image, places, heights = fibres.image(), np.zeros((0, surface.aperture.n_axes)), np.zeros(0)
        # The maps are not normalised, and under few patterns a true wave may have faded.
        count = (4 + 2 * width) * points_per_cell(len(self._patterns), 32) // 2
        while batch.start < len(surface.curvatures):
            more = surface.peaks(image, batch, count)
            places, heights = np.vstack([places, more]), np.append(heights, fibres.explained(more))
            if max(heights.max(), best) >= enough:
                return places, heights
            batch = slice(batch.stop, 3 * batch.stop)
        # No peak stands out on the grid, so the highest are climbed and compared at the top.
        highest = np.argsort(-heights)[: 2 + width]
        if heights[highest[0]] < tuning.GRID_SHARE * best:
            return places, heights
        places = fibres.climbed(places[highest], self._plan.most_curvature)
        return places, fibres.explained(places)


class _Fibres:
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

    def _factors(self, waves: Coarse) -> Coarse:
        """[…, u·Q], for `waves` […, M]."""
        each = waves[..., None, :] * self._partners
        factors = each.reshape(-1, each.shape[-1]) @ self._patterns.T
        return (factors.reshape(-1, *self._slots.shape) * self._scale).reshape(
            *waves.shape[:-1], -1
        )

    def explained(self, places: RealArray) -> RealArray:
        factors = self._factors(_waves(self._aperture, places))
        least = _LEAST_ENERGY * float(np.sum(self._scale**2))
        return np.abs(factors.conj() @ self._target) ** 2 / (column_energy(factors.T) + least)

    def climbed(self, places: RealArray, most_curvature: float) -> RealArray:
        """Two steps of Gauss and Newton. What is left counts as noise against a curvature."""
        aperture, total = self._aperture, energy(self._target)
        is_bend = np.arange(aperture.n_axes) >= aperture.n_directions
        for _ in range(2):
            blocks = self._factors(_waves(aperture, places)[:, None] * aperture.slopes)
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

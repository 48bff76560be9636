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

_MOST_POINTS_AT_END, _MOST_POINTS_IN_ROW, _MOST_CURVATURES = 2048, 2048, 256
_CURVATURES_AT_ONCE = 16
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
        """[n, axes], flattest first: just over a radian rms apart on the axes not mapped."""
        aperture, first = self.aperture, min(self.aperture.n_directions, 2)
        rms = tuning.GRID_SHARE * aperture.phase.std(axis=0) + 1e-30
        most = np.where(
            np.arange(aperture.n_axes) < aperture.n_directions, aperture.reach, self._most_curvature
        )
        steps = [range(-n, n + 1) for n in np.minimum(np.rint(most * rms), 12).astype(int)[first:]]
        lattice = np.array([(0,) * first + each for each in itertools.product(*steps)], float)
        places = lattice / rms
        if aperture.is_placed:
            # A source bends the wave one way only. The difference of two sources mostly does too.
            bends = np.linalg.eigvalsh(aperture.wavefronts(places)[1])
            low, high = bends[:, 0], bends[:, 2]
            kept = (np.minimum(-low, high) <= np.maximum(-low, high) / 3) & (-low <= most[-1] / 2)
            lattice, places = lattice[kept], places[kept]
        return places[np.argsort(np.sum(lattice**2, axis=1), kind="stable")[:_MOST_CURVATURES]]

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
        by_row = power.max(axis=2).ravel()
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
        self._surface = _Surface(plan.apertures[RIS], plan.shape[1], 1.5 * plan.most_curvature)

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
        plan, surface = self._plan, self._surface
        held = [float(column_energy(slots.T) @ (1 / norm)) for _, slots, norm in leads]
        found: list[tuple[float, RealArray]] = [(0.0, np.zeros(plan.n_axes))]
        for lead in np.argsort(held)[::-1][: 2 * width]:
            place, slots, norm = leads[lead]
            noise = (slots.size + plan.thresholds[None]) * total / plan.n_samples
            if held[lead] < tuning.GRID_SHARE * max(pair[0] for pair in found):
                break
            image = np.sum((slots.conj() @ self._patterns) * partners, axis=0).conj()
            batch = slice(0, 1)
            while True:
                places = surface.peaks(image, batch, 4 + 2 * width)
                heights = self._explained(places, slots, norm, partners)
                cells = surface.aperture.cells_per_unit
                for index in _peaks(heights, places, cells, width):
                    whole = place.copy()
                    whole[plan.columns[RIS]] = places[index]
                    found.append((float(heights[index]), whole))
                batch = slice(batch.stop, batch.stop + _CURVATURES_AT_ONCE)
                is_worth = held[lead] - noise > max(
                    2.5 * max(pair[0] for pair in found), tuning.WAVE_ACCURACY
                )
                if batch.start >= len(surface.curvatures) or not is_worth:
                    break
        found = sorted(found[1:] or found, key=lambda pair: -pair[0])
        return np.array([pair[1] for pair in found]), np.array([pair[0] for pair in found])

    def _explained(
        self, places: RealArray, slots: Coarse, norm: RealArray, partners: Coarse
    ) -> RealArray:
        waves = _waves(self._surface.aperture, places)[:, None] * partners
        factors = (waves.reshape(-1, waves.shape[2]) @ self._patterns.T).reshape(
            len(places), *slots.shape
        )
        inner = factors.reshape(len(places), -1).conj() @ slots.ravel()
        power = np.sum(factors.real**2 + factors.imag**2, axis=2) + _LEAST_ENERGY
        return np.abs(inner) ** 2 / (power @ norm)

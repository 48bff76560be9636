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
from .prepared import Coarse, PathSet, energy, points_per_cell
from .structure import BS, RIS, UE
from .wave_maps import LEAST_ENERGY, Lead, SurfaceMaps, axis_grid, waves_of

if TYPE_CHECKING:
    from .geometric import GeometricPlan

_MOST_POINTS_AT_END = 2048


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
        size = math.prod(len(axis_grid(aperture, axis, density)) for axis in axes)
        density = max(density * min(_MOST_POINTS_AT_END / size, 1) ** (1 / len(axes)), 1.5)
        self.places = np.array(
            list(itertools.product(*(axis_grid(aperture, a, density) for a in axes)))
        )
        if aperture.is_placed:
            reach = aperture.reach + 0.5 / aperture.cells_per_unit[0]
            self.places = self.places[np.linalg.norm(self.places, axis=1) <= reach]
        self.cells = aperture.cells_per_unit[: len(axes)]
        self.factors: Coarse = waves_of(aperture, self.places) @ sensing.T
        self.conjugate, self.power = self.factors.conj(), np.abs(self.factors) ** 2


class WaveScanner:
    """`PreparedPlan.scan` at the carrier, for a plan with positions."""

    def __init__(self, plan: "GeometricPlan") -> None:
        self._plan, self._patterns = plan, plan.patterns.astype(np.complex64)
        self._sensing = {
            BS: plan.precoder[plan.links.frame].astype(np.complex64),
            UE: plan.combiner.astype(np.complex64),
        }
        self._ends = {side: _End(plan.apertures[side], self._sensing[side]) for side in (BS, UE)}
        self._surface = SurfaceMaps(plan.apertures[RIS], plan.shape[1], 1.25 * plan.most_curvature)

    @cached_property
    def _link_weight(self) -> RealArray:
        return 1 / (self._ends[BS].power @ self._ends[UE].power.T + LEAST_ENERGY)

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
                    norm = np.array([energy(link) + LEAST_ENERGY])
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
        norms = end.power @ (np.abs(known) ** 2).T + LEAST_ENERGY / len(gain)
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
        for chosen in np.argsort(held)[::-1][: 2 * width]:
            if held[chosen] < best:
                break
            place, slots, norm = leads[chosen]
            noise = (slots.size + plan.thresholds[None]) * total / plan.n_samples
            lead = Lead(self._surface.aperture, self._patterns, slots, norm, partners)
            enough = tuning.GRID_SHARE**2 * (held[chosen] - noise)
            places, heights = self._candidates(lead, enough, best, width)
            for index in _peaks(heights, places, cells, width):
                found.append((float(heights[index]), place.copy()))
                found[-1][1][plan.columns[RIS]] = places[index]
            best = max(best, float(heights.max()))
        found.sort(key=lambda pair: -pair[0])
        return np.array([pair[1] for pair in found]), np.array([pair[0] for pair in found])

    def _candidates(
        self, lead: Lead, enough: float, best: float, width: int
    ) -> tuple[RealArray, RealArray]:
        """Waves at the surface and their energies, ever more curved until one explains `enough`."""
        surface, batch = self._surface, slice(0, 4)
        image, places, heights = lead.image(), np.zeros((0, surface.aperture.n_axes)), np.zeros(0)
        while batch.start < len(surface.curvatures):
            more = surface.peaks(image, batch, 4 + 2 * width)
            found = lead.explained(more)
            # Under few patterns a true wave may have faded, which only a normalised map shows.
            if not batch.start and max(found.max(), best) < enough and lead.may_fade:
                more = surface.peaks(image, batch, 4 + 2 * width, lead.pattern_images())
                found = lead.explained(more)
            places, heights = np.vstack([places, more]), np.append(heights, found)
            if max(heights.max(), best) >= enough:
                return places, heights
            batch = slice(batch.stop, 3 * batch.stop)
        # No peak stands out on the grid, so the highest are climbed and compared at the top.
        highest = np.argsort(-heights)[: 2 + width]
        if heights[highest[0]] < tuning.GRID_SHARE * best:
            return places, heights
        places = lead.climbed(places[highest], self._plan.most_curvature)
        return places, lead.explained(places)

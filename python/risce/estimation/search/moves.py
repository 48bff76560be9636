"""The steps of a search: add a part to a fit, drop one, or swap one for another.

A part is a free path, or a whole row or column of a product. Its `side` is None, `BS` or `UE`.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ...model.checks import ComplexArray, IndexArray, RealArray
from ..likelihood.fit import Fit
from ..likelihood.prepared import BS, DELAY, HIGH_SIDE_LOBE, RIS_Y, RIS_Z, UE, energy
from ..options import MAX_PATHS

MAX_FREE_PATHS = 48
# A scan for a row looks along this many of the strongest columns, and the other way round.
_MOST_PARTNERS = 4
_TWIN_CELLS = 0.4


@dataclass(frozen=True)
class Effort:
    """How many delays a scan visits, how many peaks it follows, and how many are then refined."""

    n_delays: int
    width: int
    n_tries: int


NARROW = Effort(n_delays=2, width=1, n_tries=2)
WIDE = Effort(n_delays=6, width=4, n_tries=4)
THOROUGH = Effort(n_delays=6, width=10, n_tries=10)


class Part(NamedTuple):
    side: int | None
    members: IndexArray


class Proposal(NamedTuple):
    """A part that may explain `energy`: a path at `place`, or `like` shifted by `place`."""

    energy: float
    place: RealArray
    like: Part | None


def parts_of(fit: Fit) -> list[Part]:
    index = np.arange(len(fit))
    if not fit.n_columns:
        return [Part(None, members) for members in index[:, None]]
    grid = index.reshape(-1, fit.n_columns)
    return [Part(BS, row) for row in grid] + [Part(UE, column) for column in grid.T]


def count_parts(fit: Fit) -> int:
    return len(fit) // fit.n_columns + fit.n_columns if fit.n_columns else len(fit)


def has_room(fit: Fit, side: int | None) -> bool:
    """Whether one more part stays within the limits, and leaves samples to judge the fit by."""
    n_paths, n_columns = len(fit) + 1, 0
    if side == BS:
        n_paths, n_columns = len(fit) + fit.n_columns, fit.n_columns
    elif side == UE:
        n_paths, n_columns = len(fit) + len(fit) // fit.n_columns, fit.n_columns + 1
    if n_paths > (MAX_PATHS if n_columns else MAX_FREE_PATHS):
        return False
    return fit.prepared.count_unknowns(n_paths, n_columns) <= 1.5 * fit.prepared.n_samples


def propose_paths(fit: Fit, effort: Effort) -> list[Proposal]:
    """Single paths in the residual, best first."""
    delays = fit.prepared.delays.strongest(fit.delay_profile, effort.n_delays)
    return _scan_paths(fit, fit.coarse_residual, delays, effort)


def propose_lines(fit: Fit, side: int, effort: Effort) -> list[Proposal]:
    """New rows or columns in the residual, best first."""
    row, column = divmod(int(np.abs(fit.gain).argmax()), fit.n_columns)
    grid = np.arange(len(fit)).reshape(-1, fit.n_columns)
    like = Part(side, grid[row] if side == BS else grid[:, column])
    partners = _partners(fit, like)
    axis, delay = fit.prepared.delays, fit.geometry[partners, DELAY]
    profile = axis.combed(fit.delay_profile, delay - delay[0], np.abs(fit.gain[partners]) ** 2)
    shifts = axis.strongest(profile, effort.n_delays) - delay[0]
    return _scan_lines(fit, fit.coarse_residual, like, shifts, effort)


def _partners(fit: Fit, line: Part) -> IndexArray:
    return line.members[np.argsort(-np.abs(fit.gain[line.members]))[:_MOST_PARTNERS]]


def _scan_paths(
    fit: Fit, residual: np.ndarray, delays: RealArray, effort: Effort
) -> list[Proposal]:
    places, energies = fit.prepared.scanner.paths(residual, delays, effort.width)
    return [Proposal(e, place, None) for e, place in zip(energies.tolist(), places, strict=True)]


def _scan_lines(
    fit: Fit, residual: np.ndarray, like: Part, shifts: RealArray, effort: Effort
) -> list[Proposal]:
    partners = _partners(fit, like)
    places, energies = fit.prepared.scanner.lines(
        residual, like.side, fit.geometry[partners], fit.gain[partners], shifts, effort.width
    )
    # The scan gives the line's own angle. As a shift, it is applied like the other axes.
    places[:, like.side] -= fit.geometry[partners[0], like.side]
    return [Proposal(e, place, like) for e, place in zip(energies.tolist(), places, strict=True)]


def with_part(fit: Fit, proposal: Proposal) -> Fit:
    """`fit` and the proposed part, refined together. A free path unties a product."""
    # The new gains start small, so that the others stay as they are until it is solved for.
    if proposal.like is None:
        geometry = np.concatenate([fit.geometry, proposal.place[None]])
        return fit.changed(geometry, np.append(fit.gain, 1e-6), 0)
    side, members = proposal.like
    axis = 0 if side == BS else 1
    geometry = _extended(fit, fit.geometry, fit.geometry[members] + proposal.place, axis)
    gain = _extended(fit, fit.gain, 1e-6 * fit.gain[members], axis)
    return fit.changed(geometry, gain, fit.n_columns + axis)


def _extended(fit: Fit, values: np.ndarray, line: np.ndarray, axis: int) -> np.ndarray:
    grid = values.reshape(-1, fit.n_columns, *values.shape[1:])
    added = line[:, None] if axis else line[None]
    return np.concatenate([grid, added], axis).reshape(-1, *values.shape[1:])


def without_part(fit: Fit, part: Part) -> Fit:
    kept = np.ones(len(fit), bool)
    kept[part.members] = False
    return fit.changed(fit.geometry[kept], fit.gain[kept], fit.n_columns - (part.side == UE))


def doubtful_parts(fit: Fit, least: float) -> list[Part]:
    """The parts that the fit would lose under `least` nats without, weakest first.

    That loss is about Wald's statistic of the part's gain, which the covariance gives.
    """
    covariance = fit.uncertainty[0]
    variance = covariance[:, 0, 0] + covariance[:, 1, 1]
    if variance.max() * least < 1:
        return []
    rated = [(variance[part.members].min(), part) for part in parts_of(fit)]
    rated.sort(key=lambda pair: -pair[0])
    return [part for best, part in rated if best * least > 1 and len(part.members) < len(fit)]


def twins(fit: Fit) -> list[tuple[Part, Part]]:
    """Pairs of parts, the stronger first, that differ only at the surface or only at the arrays.

    Such a pair is how a search patches up one part that it has put on a side lobe.
    """
    parts = sorted(parts_of(fit), key=lambda part: -energy(fit.gain[part.members]))
    places = fit.geometry[[part.members[0] for part in parts]]
    near = fit.prepared.cells_apart(places[:, None], places) < _TWIN_CELLS
    same_ris, same_ends = near[..., RIS_Y] & near[..., RIS_Z], near[..., BS] & near[..., UE]
    pairs = np.argwhere(np.triu(near[..., DELAY] & (same_ris | same_ends), 1))
    return [(parts[i], parts[j]) for i, j in pairs if parts[i].side == parts[j].side]


def merged(fit: Fit, kept: Part, dropped: Part) -> tuple[Fit, Part]:
    """`fit` without `dropped`, and where `kept` then is."""
    before = np.searchsorted(dropped.members, kept.members)
    return without_part(fit, dropped), Part(kept.side, kept.members - before)


def alternatives(fit: Fit, part: Part, effort: Effort) -> Iterator[Fit]:
    """Fits in which `part` lies elsewhere, at the places that explain it nearly as well."""
    prepared, members = fit.prepared, part.members
    own: ComplexArray = prepared.sounding.tensor(fit.geometry[members], fit.gain[members])
    residual = (fit.residual + own).astype(np.complex64)
    first = fit.geometry[members[np.abs(fit.gain[members]).argmax()]]
    delays = first[:1]
    if prepared.delays.side_lobe > HIGH_SIDE_LOBE:
        lobes = prepared.delays.strongest(prepared.delays.profile(residual), effort.n_delays)
        delays = np.append(delays, lobes)
    if part.side is None:
        here, proposals = first, _scan_paths(fit, residual, delays, effort)
    else:
        here = np.zeros_like(first)
        proposals = _scan_lines(fit, residual, part, delays - first[DELAY], effort)
    if not proposals:
        return
    # The grid is coarse, so a place that scores a fifth lower on it may still win.
    least = 0.8 * proposals[0].energy - 5 * fit.noise_var
    tried = [here]
    for proposal in proposals:
        if proposal.energy < least or len(tried) > effort.n_tries:
            return
        if prepared.cells_apart(proposal.place, np.array(tried)).max(axis=1).min() > 0.4:
            tried.append(proposal.place)
            geometry = fit.geometry.copy()
            geometry[members] += proposal.place - here
            yield fit.changed(geometry, fit.gain, fit.n_columns)

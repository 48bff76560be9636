"""The steps of a search: add a part to a fit, drop one, or swap one for another."""

import itertools
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ...model.checks import RealArray
from .. import tuning
from ..likelihood.colour import Fibres
from ..likelihood.fit import Fit
from ..likelihood.prepared import Coarse, PathSet, energy
from ..likelihood.structure import BS, DELAY, RIS, UE, Part, Structure
from ..options import MAX_PATHS
from ..tuning import Effort

MAX_FREE_PATHS = 48
# A scan for a path of one hop looks along this many of the strongest paths of the other.
_MOST_PARTNERS = 4
# New gains start small, so that the others stay as they are until these are solved for.
_NEW_GAIN = 1e-6


class Proposal(NamedTuple):
    """A part that may explain `energy`: a path at `place`, or `like` shifted by `place`."""

    energy: float
    place: RealArray
    like: Part | None

    @property
    def side(self) -> int | None:
        return self.like.side if self.like else None


def has_room(fit: Fit, *sides: int | None) -> bool:
    """Whether further parts stay within the limits, and leave samples to judge the fit by."""
    larger = fit.structure
    for side in sides:
        larger = larger.changed(side, 1)
    if larger.n_paths > (MAX_PATHS if larger.is_product else MAX_FREE_PATHS):
        return False
    prepared = fit.prepared
    # Where the noise is known, a first path may use all samples.
    is_free = not len(fit) and fit.observation.n_samples > prepared.n_samples
    return prepared.count_unknowns(larger) <= (2 if is_free else 1.5) * prepared.n_samples


def propose_paths(fit: Fit, effort: Effort) -> list[Proposal]:
    """Single paths in the residual, best first."""
    delays = fit.prepared.delays.strongest(fit.delay_profile, effort.n_delays)
    return _scan(fit, fit.coarse_residual, None, delays, effort)


def propose_hop_paths(fit: Fit, side: int, effort: Effort) -> list[Proposal]:
    """New paths of the hop on `side`, best first."""
    grid = fit.structure.grid
    bs_path, ue_path = divmod(int(fit.strongest_first[0]), grid.shape[1])
    like = Part(side, grid[bs_path] if side == BS else grid[:, ue_path])
    partners = _partners(fit, like)
    delay, axis = partners.place[:, DELAY], fit.prepared.delays
    shifts = axis.strongest(fit.delay_profile, effort.n_delays, delay, partners.gain) - delay[0]
    places, energies = fit.prepared.scan(fit.coarse_residual, shifts, effort.width, partners, side)
    return _proposals(places, energies, like)


def _partners(fit: Fit, part: Part) -> PathSet:
    members = part.members.tolist()
    strongest = [path for path in fit.strongest_first.tolist() if path in members][:_MOST_PARTNERS]
    return PathSet.free(fit.place.take(strongest, axis=0), fit.gain.take(strongest))


def _scan(
    fit: Fit, residual: Coarse, like: Part | None, delays: RealArray, effort: Effort
) -> list[Proposal]:
    partners, side = (_partners(fit, like), like.side) if like else (None, None)
    return _proposals(*fit.prepared.scan(residual, delays, effort.width, partners, side), like)


def _proposals(places: RealArray, energies: RealArray, like: Part | None) -> list[Proposal]:
    return [Proposal(e, places[index], like) for index, e in enumerate(energies.tolist())]


def distinct(fit: Fit, proposals: list[Proposal]) -> list[Proposal]:
    """Those proposals for a product that lie where no earlier one does, and that have room."""
    near = fit.prepared.coincide(np.array([each.place for each in proposals])).tolist()
    kept: list[Proposal] = []
    for index, proposal in enumerate(proposals):
        is_new = not any(same[RIS] or (same[BS] and same[UE]) for same in near[index][:index])
        if is_new and has_room(fit, *(each.side for each in (*kept, proposal))):
            kept.append(proposal)
    return kept


def with_part(fit: Fit, proposal: Proposal) -> Fit:
    """`fit` and the proposed part, refined together. A free path unties a product."""
    if proposal.like is not None:
        return with_hop_paths(fit, [proposal])
    place = np.concatenate([fit.place, proposal.place[None]])
    return fit.changed(PathSet.free(place, np.concatenate([fit.gain, [_NEW_GAIN]])))


def with_hop_paths(product: Fit, proposals: list[Proposal]) -> Fit:
    """`product` and the proposed paths of its hops, all refined together."""
    shape = product.structure.shape
    place, gain = product.place.reshape(*shape, -1), product.gain.reshape(shape)
    for _, shift, like in proposals:
        assert like is not None
        axis = 0 if like.side == BS else 1
        model = [divmod(int(like.members[0]), shape[1])[axis]]
        place = np.concatenate([place, place.take(model, axis) + shift], axis)
        gain = np.concatenate([gain, gain.take(model, axis) * _NEW_GAIN], axis)
    structure = Structure.of(gain.size, gain.shape[1])
    return product.changed(PathSet(place.reshape(gain.size, -1), gain.ravel(), structure))


def without_part(fit: Fit, part: Part) -> Fit:
    kept = np.ones(len(fit), bool)
    kept[part.members] = False
    smaller = fit.structure.changed(part.side, -1)
    return fit.changed(PathSet(fit.place[kept], fit.gain[kept], smaller))


def doubtful_parts(fit: Fit, least: float) -> list[Part]:
    """The parts that the fit may lose under `least` nats without, weakest first.

    That loss is about Wald's statistic of the part's gain.
    """
    covariance, colour, rated = fit.uncertainty[0], fit.colour, []
    loss = 1 / (covariance[:, 0, 0] + covariance[:, 1, 1] + 1e-300)
    safe = least * (fit.noise_var + 2 * colour.peak)
    for part in fit.structure.parts() if loss.min() < safe else ():
        members, lost = part.members, float(loss[part.members].max())
        if lost < safe and len(members) < len(fit):
            own = fit.prepared.tensor(fit.place[members], fit.gain[members]).astype(np.complex64)
            others = fit.gain.copy()
            others[members] = 0
            hosts = (Fibres(fit.fibres[mode].factors, others, mode) for mode in colour.modes)
            rated.append((fit.significance(lost, own, hosts), part))
    return [part for nats, part in sorted(rated, key=lambda pair: pair[0]) if nats < least]


def twins(fit: Fit) -> list[tuple[Part, Part]]:
    """Pairs of parts, the stronger first, that differ only at the surface or only at the arrays.

    Such a pair is how a search patches up one part that it has put on a side lobe.
    """
    if np.count_nonzero(fit.share_a_fibre) == len(fit):
        return []
    parts = sorted(fit.structure.parts(), key=lambda part: -energy(fit.gain[part.members]))
    first = [part.members[0] for part in parts]
    shared = fit.share_a_fibre[first][:, first].tolist()
    pairs = ((i, j) for i, j in itertools.combinations(range(len(parts)), 2) if shared[i][j])
    return [(parts[i], parts[j]) for i, j in pairs if parts[i].side == parts[j].side]


def merged(fit: Fit, kept: Part, dropped: Part) -> tuple[Fit, Part]:
    """`fit` without `dropped`, and where `kept` then is."""
    before = np.searchsorted(dropped.members, kept.members)
    return without_part(fit, dropped), Part(kept.side, kept.members - before)


def alternatives(fit: Fit, part: Part, effort: Effort) -> Iterator[Fit]:
    """Fits in which `part` lies elsewhere, at the places that explain it nearly as well."""
    prepared, members = fit.prepared, part.members
    own = prepared.tensor(fit.place[members], fit.gain[members])
    residual = (fit.residual + own).astype(np.complex64)
    first = fit.place[members[np.abs(fit.gain[members]).argmax()]]
    delays = first[:1]
    if prepared.delays.side_lobe > tuning.HIGH_SIDE_LOBE:
        lobes = prepared.delays.strongest(prepared.delays.profile(residual), effort.n_delays)
        delays = np.append(delays, lobes)
    if part.side is None:
        here, proposals = first, _scan(fit, residual, None, delays, effort)
    else:
        here = np.zeros_like(first)
        proposals = _scan(fit, residual, part, delays - first[DELAY], effort)
    tried = [here]
    for proposal in proposals:
        least = tuning.GRID_SHARE * proposals[0].energy - tuning.TEST_NATS * fit.residual_var
        if proposal.energy < least or len(tried) > effort.width:
            return
        apart = prepared.cells_apart(proposal.place, np.array(tried))
        if apart.max(axis=1).min() > tuning.SAME_CELLS:
            tried.append(proposal.place)
            place = fit.place.copy()
            place[members] += proposal.place - here
            yield fit.changed(fit.paths._replace(place=place))

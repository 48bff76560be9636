"""Local searches: from a fit to the best one that adding, dropping and swapping parts reach."""

import functools
import math
from collections.abc import Iterable

import numpy as np

from .. import tuning
from ..likelihood.fit import Fit
from ..likelihood.prepared import PathSet
from ..likelihood.structure import BS, UE, Structure
from ..options import MAX_HOP_PATHS, MAX_PATHS
from ..tuning import NARROW, WIDE, Effort
from . import moves, phase_noise
from .moves import Proposal

# A loop that has not settled after so many passes is circling.
MOST_PASSES = 4


def best_of(fits: Iterable[Fit]) -> Fit:
    return functools.reduce(lambda best, fit: fit if fit.lead(best) > 0 else best, fits)


def closest_of(fits: Iterable[Fit]) -> Fit:
    """The best in white noise, which is far cheaper to tell."""
    return min(fits, key=lambda fit: fit.score)


def _try_proposals(fit: Fit, scanned: Fit, proposals: list[Proposal], effort: Effort) -> Fit:
    """The closest of `fit` and of its extensions by the best proposals, which `scanned` gave."""
    if not proposals or fit.cost < tuning.NOISE_FLOOR:
        return fit
    threshold = fit.prepared.thresholds[None if proposals[0].like is None else BS]
    significant = min(threshold * scanned.residual_var, scanned.cost)
    # A wide search also tries what a coarse scan may have hit off its peak.
    significant *= tuning.GRID_SHARE if effort.width > 1 else 1
    least = tuning.GRID_SHARE * max(proposals[0].energy, significant)
    promising = [each for each in proposals[: max(effort.width, 2)] if each.energy >= least]
    if scanned is fit and proposals[0].energy < fit.model_error:
        return fit
    larger = closest_of([fit, *(moves.with_part(fit, proposal) for proposal in promising)])
    return larger if fit.cost - larger.cost >= fit.model_error else fit


def add_path(fit: Fit, effort: Effort, scanned: Fit | None = None) -> Fit:
    """`fit` with one more free path, or `fit` itself if none is significant in white noise.

    The path is sought in the residual of `scanned`: by default, the fit's own.
    """
    if not moves.has_room(fit, None):
        return fit
    scanned = fit if scanned is None else scanned
    return _try_proposals(fit, scanned, moves.propose_paths(scanned, effort), effort)


def add_part(fit: Fit, effort: Effort, scanned: Fit | None = None) -> Fit:
    """Likewise, with one more path of either hop if `fit` is a product."""
    if not fit.structure.is_product:
        return add_path(fit, effort, scanned)
    scanned = fit if scanned is None else scanned
    proposals = [
        proposal
        for side in (BS, UE)
        if moves.has_room(fit, side)
        for proposal in moves.propose_hop_paths(scanned, side, effort)
    ]
    proposals.sort(key=lambda proposal: -proposal.energy)
    if effort.is_hasty and (larger := _add_at_once(fit, proposals)) is not fit:
        return larger
    return _try_proposals(fit, scanned, proposals, effort)


def _add_at_once(fit: Fit, proposals: list[Proposal]) -> Fit:
    """`fit` with all the strong proposals, if there are several and they keep their promise."""
    least = fit.prepared.thresholds[BS] * fit.residual_var + tuning.MOST_DOUBT * fit.signal
    strong = [
        each
        for each in proposals
        if each.energy > max(least, tuning.PROMISING_SHARE * proposals[0].energy)
    ]
    if len(strong) < 2 or shares_a_beam(fit) or len(strong := moves.distinct(fit, strong)) < 2:
        return fit
    larger = moves.with_hop_paths(fit, strong)
    is_kept = fit.cost - larger.cost > tuning.GRID_SHARE * sum(each.energy for each in strong)
    # Which hop a path belongs to is a close call within a beam, and so is made one path at a time.
    is_clear = is_kept and _is_plain(larger, fit) and not shares_a_beam(larger)
    return larger if is_clear and larger.score < fit.score else fit


def worth(larger: Fit, fit: Fit) -> float:
    """The lead of a further part, which cannot be positive unless it dents the diffuse part."""
    # Enough false paths would mend a spoilt slot.
    if larger is fit or fit.cost - larger.cost < tuning.GRID_SHARE * fit.spoilt.sum():
        return -math.inf
    is_slight = fit.cost - larger.cost < tuning.LEAST_GAIN * larger.diffuse
    return min(larger.lead(fit), 0.0) if is_slight else larger.lead(fit)


def has_stray(fit: Fit) -> bool:
    """Whether a path outside the product stands out of the noise and the diffuse part."""
    larger = add_path(fit, NARROW, fit.past_fibres)
    # On a single link, the diffuse part predicts one reflection among many about as well.
    is_slight = fit.cost - larger.cost < tuning.PROMISING_SHARE * larger.diffuse
    if is_slight and fit.prepared.shape[2] == 1:
        return False
    return worth(larger, fit) > 0


def grow(
    fit: Fit, effort: Effort, most_parts: int = MAX_PATHS, patience: int = tuning.PATIENCE
) -> Fit:
    """Add parts while they are significant: the strongest, then those past the diffuse part."""

    def may_grow(fit: Fit) -> bool:
        budget = fit.observation.budget
        # On a single link the diffuse part does about as well as further paths, and much faster.
        is_ample = fit.prepared.shape[2] == 1 and budget.work > tuning.AMPLE_WORK
        return fit.structure.n_parts < most_parts and not budget.is_spent() and not is_ample

    best, n_misses, credit = fit, 0, 0.0
    while n_misses < patience and may_grow(fit):
        larger = add_part(fit, effort)
        if larger is fit:
            break
        is_plain = fit is best and _is_plain(larger, fit)
        credit += 1 if is_plain else worth(larger, fit)
        if credit > 0:
            best, n_misses, credit = larger, 0, 0.0
        elif larger.diffuse > (1 - tuning.PROMISING_SHARE) * fit.diffuse:
            n_misses += 1
        fit = larger
    # A hasty search most often ends here, so what follows had better be done on the final fit.
    best = best.converged() if effort.is_hasty else best
    while may_grow(best) and best.colour.modes:
        larger = add_part(best, effort, best.past_fibres)
        if worth(larger, best) <= 0:
            break
        best = larger
    return best


def _is_plain(larger: Fit, fit: Fit) -> bool:
    """Whether a new part is so unlike a diffuse part that the test can wait until `prune`."""
    is_strong = fit.cost - larger.cost > tuning.MOST_DOUBT * larger.signal
    if not is_strong or larger.prepared.shape[2] == 1:
        return False
    return not (twins := moves.twins(larger)) or len(twins) <= len(moves.twins(fit))


def prune(fit: Fit) -> Fit:
    """Drop the parts that the fit does as well without."""
    start = fit
    while len(fit) and not fit.observation.budget.is_spent():
        doubtful = moves.doubtful_parts(fit, fit.prepared.thresholds[None] / tuning.GRID_SHARE)
        trials = (moves.without_part(fit, part) for part in doubtful[: WIDE.width])
        smaller = next((trial for trial in trials if _is_as_good(trial, fit, start)), None)
        if smaller is None:
            break
        fit = smaller
    return fit


def _is_as_good(smaller: Fit, fit: Fit, start: Fit) -> bool:
    """A cluster of paths may be plain as a whole, though each of them could pass for diffuse."""
    is_slight = fit.colour.is_white or smaller.cost - start.cost < start.diffuse + start.misfit
    return is_slight and smaller.lead(fit) > 0


def _is_closer(fit: Fit, other: Fit) -> bool:
    """By a nat, so that a search does not circle within the tolerance of its refinements."""
    return fit.score < other.score - 1


def swap(fit: Fit, effort: Effort) -> Fit:
    """Move each part in turn to wherever it fits better."""
    for part in fit.structure.parts():
        if fit.observation.budget.is_spent():
            break
        best = closest_of([fit, *moves.alternatives(fit, part, effort)])
        fit = best if _is_closer(best, fit) else fit
    return fit


def merge(fit: Fit, effort: Effort) -> Fit:
    """Replace pairs of twins by one part each, where that fits as well."""
    while not fit.observation.budget.is_spent():
        for kept, dropped in moves.twins(fit)[: effort.width]:
            smaller, part = moves.merged(fit, kept, dropped)
            best = closest_of([smaller, *moves.alternatives(smaller, part, effort)])
            if _is_closer(best, fit):
                fit = best
                break
        else:
            break
    return fit


def improve(fit: Fit, most_parts: int = MAX_PATHS) -> Fit:
    """Swap, drop and add with a wide search, until none of them helps."""
    for _ in range(MOST_PASSES):
        start = fit
        fit = grow(prune(merge(swap(fit, WIDE), WIDE)), WIDE, most_parts)
        if fit.lead(start) < 1:
            break
    return prune(fit)


def steady(fit: Fit, most_parts: int = MAX_PATHS) -> Fit:
    """Take out phase noise, and add the parts that it hid."""
    for _ in range(MOST_PASSES):
        steadier = phase_noise.steadied(fit)
        if steadier is fit:
            break
        fit = prune(grow(steadier, NARROW, most_parts))
    return fit


def shares_a_beam(product: Fit) -> bool:
    """Whether two paths of a hop leave the BS, or reach the user, in one direction."""
    prepared, (n_bs_paths, n_ue_paths) = product.prepared, product.structure.shape
    for side, n_partners in ((BS, n_ue_paths), (UE, n_bs_paths)):
        # The cascade paths of one path of the hop share that end in any case.
        has_more = np.count_nonzero(product.near[..., side]) > len(product) * n_partners
        if has_more and prepared.visible[prepared.columns[side]].any():
            return True
    return False


def product_around(fit: Fit, anchor: int) -> Fit:
    """The product that path `anchor` spans with the paths that share one of its ends.

    The strongest path in each other direction at an end starts a path of that hop. A second in the
    same direction may belong to either hop, which `grow` can tell once these are in place.
    """
    place, gain = fit.place, fit.gain
    near = fit.near

    def hop(own: int, shared: int) -> list[int]:
        found = [anchor]
        for path in np.argsort(-np.abs(gain)):
            if near[anchor, path, shared] and not near[found, path, own].any():
                found.append(path)
        return found[:MAX_HOP_PATHS]

    bs_paths, ue_paths = hop(BS, UE), hop(UE, BS)
    at_bs, at_ue = fit.prepared.columns[BS], fit.prepared.columns[UE]
    grid = place[bs_paths, None] + place[ue_paths] - place[anchor]
    grid[..., at_bs], grid[..., at_ue] = place[bs_paths, None, at_bs], place[ue_paths, at_ue]
    gains = np.outer(gain[bs_paths], gain[ue_paths]).ravel() / gain[anchor]
    structure = Structure(len(gains), len(ue_paths))
    return fit.changed(PathSet(grid.reshape(len(gains), -1), gains, structure))

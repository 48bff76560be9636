"""The moves of a search: add a group of paths, drop one, or put one elsewhere."""

import itertools
import math
from collections.abc import Iterable, Iterator

import numpy as np

from .. import tuning
from ..fit import Fit
from ..measurement.coherent import Coherent
from ..noise.subspace import Subspace
from ..options import MAX_HOP_PATHS, MAX_PATHS
from ..sounding.kernels import Single, energy
from ..sounding.paths import BS, RIS, UE, Group, PathSet, Structure
from ..sounding.sounding import LINK
from ..tuning import NARROW, WIDE, Effort
from .grating_lobes import on_best_lobes
from .proposals import Proposal, extended, further_groups, scan

MAX_UNPAIRED_PATHS = 48
Sides = tuple[int | None, ...]


def closest_of(fits: Iterable[Fit]) -> Fit:
    """The best in white noise, which is cheap to tell, and serves among fits of one size."""
    return min(fits, key=lambda fit: fit.score)


def has_room(fit: Fit, *sides: int | None) -> bool:
    """Whether further groups stay within the limits, and leave samples to judge the fit by."""
    larger, sounding = fit.structure, fit.sounding
    for side in sides:
        larger = larger.changed(side, 1)
    if larger.n_paths > (MAX_PATHS if larger.is_product else MAX_UNPAIRED_PATHS):
        return False
    # Where the noise is known, a first path may use all samples.
    is_free = not len(fit) and fit.measurement.n_samples > sounding.n_samples
    n_samples = min(sounding.n_samples, fit.measurement.n_samples)
    return sounding.resolution.count_unknowns(larger) <= (2 if is_free else 1.5) * n_samples


def added(
    fit: Fit, effort: Effort, sides: Sides = (), is_past_diffuse: bool = False, least: float = 0.0
) -> Fit:
    """`fit` with a further group, or `fit` itself if none is significant even in white noise.

    That is a path of either hop if `fit` is a product, unless `sides` says otherwise. It has to
    promise the energy `least`. If it `is_past_diffuse`, it is sought outside the paths' subspaces.
    """
    sides = sides or ((BS, UE) if fit.structure.is_product else (None,))
    residual = fit.residual.covariance.past_subspaces if is_past_diffuse else fit.residual.tensor
    left = energy(residual) if is_past_diffuse else fit.cost
    if left < tuning.NOISE_FLOOR:
        return fit
    variance = (left + fit.measurement.floor) / fit.residual.n_left
    significant = min(fit.sounding.resolution.thresholds[sides[0]] * variance, left)
    # A wide scan also has that tried which a grid may have hit off its peak.
    least = max(least, significant * (1 if effort.width == 1 else tuning.GRID_SHARE))
    least = tuning.GRID_SHARE * max(least, 0.0 if is_past_diffuse else fit.model_error)
    sides = tuple(side for side in sides if has_room(fit, side))
    proposals = further_groups(fit, sides, effort, residual, least)
    if not proposals or proposals[0].energy < least:
        return fit
    may_hurry = effort is NARROW and not is_past_diffuse
    if may_hurry and (larger := _added_at_once(fit, proposals, significant)) is not fit:
        return larger
    least = max(least, tuning.CLOSE_SHARE * proposals[0].energy)
    promising = [each for each in proposals[: max(effort.width, 2)] if each.energy >= least]
    larger = closest_of([fit, *(fit.changed(extended(fit.paths, [each])) for each in promising)])
    return larger if fit.cost - larger.cost > fit.model_error else fit


def _added_at_once(fit: Fit, proposals: list[Proposal], significant: float) -> Fit:
    """`fit` with all strong paths of its hops, if there are several that keep their promise."""
    if not fit.structure.is_product or fit.sounding.scanner.has_side_lobes:
        return fit
    least = max(
        significant + tuning.MOST_DOUBT * fit.signal, tuning.PROMISING_SHARE * proposals[0].energy
    )
    strong = [each for each in proposals if each.energy > least]
    if len(strong) < 2 or shares_a_beam(fit):
        return fit
    near = fit.sounding.resolution.coincide(np.array([each.shift for each in strong])).tolist()
    strong = [
        each
        for index, each in enumerate(strong)
        if not any(same[RIS] or (same[BS] and same[UE]) for same in near[index][:index])
    ]
    if len(strong) < 2 or not has_room(fit, *(each.side for each in strong)):
        return fit
    larger = fit.changed(extended(fit.paths, strong))
    is_kept = fit.cost - larger.cost > tuning.GRID_SHARE * sum(each.energy for each in strong)
    # Which hop a path belongs to is a close call within a beam, and so is made one path at a time.
    is_clear = is_kept and _is_plain(larger, fit) and not shares_a_beam(larger)
    return larger if is_clear and larger.score < fit.score else fit


def shares_a_beam(product: Fit) -> bool:
    """Whether two paths of a hop leave the BS, or reach the user, in one direction."""
    n_bs_paths, n_ue_paths = product.structure.shape
    # The cascade paths of one path of the hop share that end in any case.
    return any(
        np.count_nonzero(product.near[..., side]) > len(product) * n_partners
        and product.sounding.resolution.n_visible[side]
        for side, n_partners in ((BS, n_ue_paths), (UE, n_bs_paths))
    )


def worth(larger: Fit, fit: Fit) -> float:
    """The lead of a further group, which cannot be positive unless it dents the diffuse part."""
    # Enough false paths would mend an outlier.
    if larger is fit or fit.cost - larger.cost < tuning.GRID_SHARE * fit.residual.outliers.sum():
        return -math.inf
    is_slight = fit.cost - larger.cost < tuning.LEAST_GAIN * larger.residual.diffuse
    return min(larger.lead(fit), 0.0) if is_slight else larger.lead(fit)


def _is_plain(larger: Fit, fit: Fit) -> bool:
    """Whether a new group is so unlike a diffuse part that the test can wait until `pruned`."""
    is_strong = fit.cost - larger.cost > tuning.MOST_DOUBT * larger.signal
    if not is_strong or larger.sounding.shape[LINK] == 1:
        return False
    return not (found := ghosts(larger)) or len(found) <= len(ghosts(fit))


def grown(
    fit: Fit, effort: Effort, most_groups: int = MAX_PATHS, patience: int = tuning.PATIENCE
) -> Fit:
    """Add groups while they are significant: the strongest, then those past the diffuse part."""

    def may_grow(fit: Fit) -> bool:
        budget, (_, n_slots, _) = fit.measurement.budget, fit.sounding.shape
        # With a pattern for each element, the diffuse part takes up any path that is left out.
        if budget.work > tuning.AMPLE_WORK and n_slots >= fit.sounding.plan.arrays.n_ris > 1:
            return False
        return fit.structure.n_groups < most_groups and not budget.is_spent()

    best, n_misses, credit = fit, 0, 0.0
    while n_misses < patience and may_grow(fit):
        larger = added(fit, effort)
        if larger is fit:
            break
        credit += 1 if fit is best and _is_plain(larger, fit) else worth(larger, fit)
        if credit > 0:
            best = larger = on_best_lobes(larger, is_partial=True)
            n_misses, credit = 0, 0.0
        elif larger.residual.diffuse > (1 - tuning.PROMISING_SHARE) * fit.residual.diffuse:
            n_misses += 1
        fit = larger
    best = on_best_lobes(best).converged() if effort is NARROW else on_best_lobes(best)
    while may_grow(best) and best.residual.covariance.modes:
        larger = added(best, effort, is_past_diffuse=True)
        if worth(larger, best) <= 0:
            break
        best = larger
    return best


def without(fit: Fit, group: Group) -> Fit:
    kept = np.ones(len(fit), bool)
    kept[group.members] = False
    smaller = fit.structure.changed(group.side, -1)
    return fit.changed(PathSet(fit.parameters[kept], fit.gain[kept], smaller))


def pruned(fit: Fit) -> Fit:
    """Drop the groups that the fit does as well without."""
    start = fit
    while len(fit) and not fit.measurement.budget.is_spent():
        trials = (without(fit, group) for group in _doubtful_groups(fit)[: WIDE.width])
        smaller = next((trial for trial in trials if _is_as_good(trial, fit, start)), None)
        if smaller is None:
            break
        fit = smaller
    return fit


def _is_as_good(smaller: Fit, fit: Fit, start: Fit) -> bool:
    """A cluster of paths may be plain as a whole, though each of them could pass for diffuse."""
    allowed = start.residual.diffuse + start.residual.misfit
    is_slight = fit.residual.covariance.is_white or smaller.cost - start.cost < allowed
    return is_slight and smaller.lead(fit) > 0


def _doubtful_groups(fit: Fit) -> list[Group]:
    """Those that may miss their threshold, by Wald's statistic of their gain: weakest first."""
    least, residual = fit.sounding.resolution.thresholds[None] / tuning.GRID_SHARE, fit.residual
    covariance, rated = fit.uncertainty[0], []
    loss = 1 / (covariance[:, 0, 0] + covariance[:, 1, 1] + 1e-300)
    safe = least * (residual.noise_var + 2 * residual.covariance.peak)
    for group in fit.structure.groups() if loss.min() < safe else ():
        members, lost = group.members, float(loss[group.members].max())
        if lost < safe and len(members) < len(fit):
            others = fit.gain.copy()
            others[members] = 0
            hosts = (
                Subspace(fit.solution.factors, others, mode) for mode in residual.covariance.modes
            )
            rated.append(
                (fit.significance(lost, fit.sounding.tensor(fit.paths.take(members)), hosts), group)
            )
    return [group for nats, group in sorted(rated, key=lambda pair: pair[0]) if nats < least]


def ghosts(fit: Fit) -> list[tuple[Group, Group]]:
    """Pairs of groups, the stronger first, that differ only at the surface or only at the ends.

    Such a pair is how a search patches up one group that it has put on a side lobe.
    """
    if np.count_nonzero(fit.overlap) == len(fit):
        return []
    groups = sorted(fit.structure.groups(), key=lambda group: -energy(fit.gain[group.members]))
    first = [group.members[0] for group in groups]
    shared = fit.overlap[first][:, first].tolist()
    pairs = ((i, j) for i, j in itertools.combinations(range(len(groups)), 2) if shared[i][j])
    return [(groups[i], groups[j]) for i, j in pairs if groups[i].side == groups[j].side]


def alternatives(fit: Fit, group: Group, effort: Effort) -> Iterator[Fit]:
    """Fits in which `group` lies elsewhere, where that explains it nearly as well."""
    sounding, members = fit.sounding, group.members
    residual: Single = np.add(fit.residual.tensor, sounding.tensor(fit.paths.take(members)))
    first = fit.parameters[members[np.abs(fit.gain[members]).argmax()]]
    delays, here = first[:1], first * (group.side is None)
    if sounding.delays.side_lobe > tuning.HIGH_SIDE_LOBE:
        delays = np.append(
            delays, sounding.delays.strongest(sounding.delays.profile(residual), effort.n_delays)
        )
    proposals, tried = scan(fit, residual, group, effort, delays, is_profile=False), [here]
    for proposal in proposals:
        least = tuning.GRID_SHARE * proposals[0].energy - tuning.TEST_NATS * fit.residual.variance
        if proposal.energy < least or len(tried) > effort.width:
            return
        if (
            sounding.resolution.cells_apart(proposal.shift, np.array(tried)).min()
            > tuning.SAME_CELLS
        ):
            tried.append(proposal.shift)
            parameters = fit.parameters.copy()
            parameters[members] += proposal.shift - here
            yield fit.changed(fit.paths._replace(parameters=parameters))


def relocated(fit: Fit, effort: Effort) -> Fit:
    """Move each group in turn to wherever it fits better, and merge each pair of ghosts."""
    budget = fit.measurement.budget
    for group in fit.structure.groups():
        if not budget.is_spent():
            fit = _if_closer(alternatives(fit, group, effort), fit)
    while not budget.is_spent():
        for kept, dropped in ghosts(fit)[: effort.width]:
            smaller = without(fit, dropped)
            kept = Group(kept.side, kept.members - np.searchsorted(dropped.members, kept.members))
            if (
                merged := _if_closer([smaller, *alternatives(smaller, kept, effort)], fit)
            ) is not fit:
                fit = merged
                break
        else:
            break
    return fit


def _if_closer(others: Iterable[Fit], fit: Fit) -> Fit:
    """By a nat, so that a search does not circle within the tolerance of the solver."""
    best = closest_of([fit, *others])
    return best if best.score < fit.score - 1 else fit


def climbed(fit: Fit, most_groups: int) -> Fit:
    """Move, drop and add groups with a wide scan, until none of that helps."""
    fit = grown(fit, NARROW, most_groups)
    for _ in range(tuning.MOST_PASSES):
        start = fit
        fit = grown(pruned(relocated(fit, WIDE)), WIDE, most_groups)
        if fit.lead(start) < 1:
            break
    return pruned(fit)


def steadied(fit: Fit, most_groups: int = MAX_PATHS) -> Fit:
    """Take out phase noise, and add the groups that it hid."""
    for _ in range(tuning.MOST_PASSES):
        measurement, residual = fit.measurement, fit.residual
        if not isinstance(measurement, Coherent) or not residual.misfit:
            break
        phase = measurement.phase_noise(fit.solution, residual.noise_var, residual.misfit)
        if phase is None:
            break
        steadier = fit.moved_to(measurement.turned_back(phase), tuning.TIGHT)
        fit = pruned(grown(steadier, NARROW, most_groups))
    return fit


def paired_around(fit: Fit, anchor: int) -> Fit:
    """The product that path `anchor` spans with the paths that share one of its ends.

    The strongest path in each other direction at an end starts a path of that hop. A second in the
    same direction may belong to either hop, which `grown` can tell once these are in place.
    """
    parameters, gain, near = fit.parameters, fit.gain, fit.near

    def hop(own: int, shared: int) -> list[int]:
        found = [anchor]
        for path in fit.strongest_first.tolist():
            if near[anchor, path, shared] and not near[found, path, own].any():
                found.append(path)
        return found[:MAX_HOP_PATHS]

    bs_paths, ue_paths = hop(BS, UE), hop(UE, BS)
    at_bs, at_ue = fit.sounding.axes.columns[BS], fit.sounding.axes.columns[UE]
    grid = parameters[bs_paths, None] + parameters[ue_paths] - parameters[anchor]
    grid[..., at_bs] = parameters[bs_paths, None, at_bs]
    grid[..., at_ue] = parameters[ue_paths, at_ue]
    gains = np.outer(gain[bs_paths], gain[ue_paths]).ravel() / gain[anchor]
    return fit.changed(
        PathSet(grid.reshape(len(gains), -1), gains, Structure.of(len(gains), len(ue_paths)))
    )

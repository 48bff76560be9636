"""Local searches: from a fit to the best one that adding, dropping and swapping parts reach."""

from collections.abc import Iterable

import numpy as np

from ..likelihood.fit import NOISE_FLOOR, Fit
from ..likelihood.prepared import BS, UE
from ..options import MAX_HOP_PATHS, MAX_PATHS
from . import moves, nuisance
from .moves import NARROW, WIDE, Effort, Proposal

# A score has to fall by this many nats, so that a search does not circle within its tolerance.
PROGRESS = 1.0
_SAME_BEAM_CELLS = 0.25
# A line under this share of the residual yields to a free path that explains so many times more.
_SMALL_SHARE, _STRAY_LEAD = 0.15, 2.5


def best_of(fits: Iterable[Fit]) -> Fit:
    return min(fits, key=lambda fit: fit.score)


def _try_proposals(fit: Fit, proposals: list[Proposal], effort: Effort) -> Fit:
    """The best of `fit` and of its extensions by the most promising proposals."""
    if not proposals or fit.cost < NOISE_FLOOR:
        return fit
    # Refinement gains on the grid's energy, but does not double it.
    threshold = fit.prepared.thresholds[None if proposals[0].like is None else BS]
    least = max(0.75 * proposals[0].energy, 0.6 * min(threshold * fit.noise_var, fit.cost))
    promising = [p for p in proposals[: effort.n_tries] if p.energy >= least]
    if not promising or nuisance.outweighs(fit, promising[0].energy):
        return fit
    larger = best_of([fit, *(moves.with_part(fit, proposal) for proposal in promising)])
    most = fit.prepared.most_at_surface
    return fit if moves.count_parts(larger) > most and larger.crowds[0] > most else larger


def add_path(fit: Fit, effort: Effort) -> Fit:
    """`fit` with one more free path, or `fit` itself if none is significant."""
    if not moves.has_room(fit, None):
        return fit
    return _try_proposals(fit, moves.propose_paths(fit, effort), effort)


def add_line(fit: Fit, effort: Effort) -> Fit:
    """`fit` with one more row or column, or `fit` itself if none is significant."""
    proposals = [
        proposal
        for side in (BS, UE)
        if moves.has_room(fit, side)
        for proposal in moves.propose_lines(fit, side, effort)
    ]
    proposals.sort(key=lambda proposal: -proposal.energy)
    if proposals and proposals[0].energy < _SMALL_SHARE * fit.cost:
        # Lines that only catch the side lobes of a stray path would go on for ever.
        stray = moves.propose_paths(fit, NARROW)
        if stray and stray[0].energy > _STRAY_LEAD * proposals[0].energy:
            return fit
    return _try_proposals(fit, proposals, effort)


def add_part(fit: Fit, effort: Effort) -> Fit:
    return add_line(fit, effort) if fit.n_columns else add_path(fit, effort)


def grow(fit: Fit, effort: Effort, most_parts: int = MAX_PATHS) -> Fit:
    """Add parts while they are significant."""
    while moves.count_parts(fit) < most_parts and not fit.observation.budget.is_spent():
        larger = add_part(fit, effort)
        if larger is fit:
            break
        fit = larger
    return fit


def prune(fit: Fit) -> Fit:
    """Drop the parts that the fit does as well without."""
    while len(fit) and not fit.observation.budget.is_spent():
        doubtful = moves.doubtful_parts(fit, 1.5 * fit.prepared.thresholds[None])[:4]
        trials = (moves.without_part(fit, part) for part in doubtful)
        smaller = next((trial for trial in trials if trial.score < fit.score), None)
        if smaller is None:
            break
        fit = smaller
    return fit


def swap(fit: Fit, effort: Effort) -> Fit:
    """Move each part in turn to wherever it fits better."""
    for part in moves.parts_of(fit):
        if fit.observation.budget.is_spent():
            break
        best = best_of([fit, *moves.alternatives(fit, part, effort)])
        if best.score < fit.score - PROGRESS:
            fit = best
    return fit


def merge(fit: Fit, effort: Effort) -> Fit:
    """Replace pairs of twins by one part each, where that fits as well."""
    while not fit.observation.budget.is_spent():
        for kept, dropped in moves.twins(fit)[:4]:
            smaller, part = moves.merged(fit, kept, dropped)
            best = best_of([smaller, *moves.alternatives(smaller, part, effort)])
            if best.score < fit.score - PROGRESS:
                fit = best
                break
        else:
            break
    return fit


def improve(fit: Fit, most_parts: int = MAX_PATHS) -> Fit:
    """Swap, drop and add with a wide search, until none of them helps."""
    for _ in range(4):
        start = fit
        fit = grow(prune(merge(swap(fit, WIDE), WIDE)), WIDE, most_parts)
        if fit.score > start.score - PROGRESS:
            break
    return prune(fit)


def steady(fit: Fit, most_parts: int = MAX_PATHS) -> Fit:
    """Take out phase noise, and add the parts that it hid."""
    for _ in range(4):
        steadier = nuisance.steadied(fit)
        if steadier is fit:
            break
        fit = prune(grow(steadier, NARROW, most_parts))
    return fit


def shares_a_beam(product: Fit) -> bool:
    """Whether two rows leave the BS, or two columns reach the user, at one angle."""
    prepared, geometry, n_columns = product.prepared, product.geometry, product.n_columns
    for side, lines in ((BS, geometry[::n_columns]), (UE, geometry[:n_columns])):
        near = prepared.cells_apart(lines[:, None], lines)[..., side] < _SAME_BEAM_CELLS
        if prepared.visible[side] and near.sum() > len(lines):
            return True
    return False


def product_around(fit: Fit, anchor: int) -> Fit:
    """The product that path `anchor` spans with the paths that share one of its ends.

    The strongest path at each other BS angle starts a row, and at each other user angle a column.
    A second at the same angle may belong to either, which `grow` can tell once these are in place.
    """
    geometry, gain = fit.geometry, fit.gain
    near = fit.prepared.cells_apart(geometry[:, None], geometry) < _SAME_BEAM_CELLS

    def lines(own: int, shared: int) -> list[int]:
        found = [anchor]
        for path in np.argsort(-np.abs(gain)):
            if near[anchor, path, shared] and not near[found, path, own].any():
                found.append(path)
        return found[:MAX_HOP_PATHS]

    rows, columns = lines(BS, UE), lines(UE, BS)
    grid = geometry[rows, None] + geometry[columns] - geometry[anchor]
    grid[..., BS], grid[..., UE] = geometry[rows, None, BS], geometry[columns, UE]
    gains = np.outer(gain[rows], gain[columns]) / gain[anchor]
    return fit.changed(grid.reshape(-1, grid.shape[-1]), gains.ravel(), len(columns))

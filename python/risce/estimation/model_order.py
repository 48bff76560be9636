"""Brings an estimate to the number of paths that the user gave."""

import math
import warnings
from dataclasses import replace

import numpy as np

from ..model import Estimate, InputError, Paths, Status
from ..model.paths import PATH_FIELDS
from ..model.wavefronts import WAVEFRONT_SHAPES, Wavefronts
from . import tuning
from .diffuse import Learnt
from .fit import Fit
from .options import PlanWarning
from .plan_report import kruskal_ranks, meets_kruskal
from .posterior import Posterior, likeliest_paths
from .search import moves
from .sounding.description import describe
from .sounding.paths import PathSet, Structure
from .sounding.sounding import Sounding
from .status import estimate_from

_LEAST_CHANCE = 1e-6


def check_size(sounding: Sounding, n_paths: int) -> None:
    """Refuse a plan that is too small for `n_paths`, and warn of one that may be."""
    # No way to pair two hops' paths has fewer unknowns than the squarest.
    n_ue_paths = max(n for n in range(1, math.isqrt(n_paths) + 1) if n_paths % n == 0)
    n_unknowns = sounding.resolution.count_unknowns(Structure(n_paths, n_ue_paths))
    if n_unknowns >= 2 * sounding.n_samples:
        raise InputError(
            f"the plan is too small for {n_paths} paths, with {2 * sounding.n_samples} real "
            f"measurements for {n_unknowns} unknowns: "
            "add slots, frames or tones, or give fewer paths"
        )
    warn_unless_kruskal(sounding, n_paths)


def warn_unless_kruskal(sounding: Sounding, n_paths: int) -> None:
    ranks = kruskal_ranks(sounding, Structure(n_paths))
    if not meets_kruskal(ranks, n_paths):
        warnings.warn(
            f"the plan breaks Kruskal's condition for {n_paths} paths, as the k-ranks "
            f"{' + '.join(map(str, ranks))} are under {2 * n_paths + 2}: "
            "add slots, frames or tones",
            PlanWarning,
            stacklevel=3,
        )


def with_n_paths(estimate: Estimate, learnt: Learnt, n_paths: int) -> Estimate:
    """The `estimate` of what was `learnt`, with `n_paths` in its cascade."""
    fit = learnt.found
    if len(fit) <= n_paths:
        return _padded(estimate, learnt.fit, n_paths)
    smaller = _reduced(fit, n_paths)
    fewer = estimate_from(Posterior(Learnt.nothing(smaller)))
    if estimate.status is not Status.OK:
        return replace(fewer, status=estimate.status, reason=estimate.reason)
    if smaller.cost - fit.cost <= 2 * tuning.MOST_DOUBT * smaller.signal:
        return fewer
    reason = f"the measurement holds {len(fit)} paths, not {n_paths}: leave out --paths"
    return replace(fewer, status=Status.POOR_FIT, reason=reason)


def _reduced(fit: Fit, n_paths: int) -> Fit:
    """The best fit of `n_paths` that is left of a larger one: a smaller product, or unpaired."""
    options = [fit.paths.take(fit.strongest_first[:n_paths])]
    if fit.structure.is_product:
        grid = fit.structure.grid
        power = np.abs(fit.gain[grid]) ** 2
        grid = grid[np.ix_(np.argsort(-power.sum(axis=1)), np.argsort(-power.sum(axis=0)))]
        for n_ue_paths in range(1, grid.shape[1] + 1):
            kept = grid[: n_paths // n_ue_paths, :n_ue_paths].ravel()
            if len(kept) == n_paths:
                options.append(PathSet(*fit.paths.take(kept)[:2], Structure(n_paths, n_ue_paths)))
    return moves.closest_of(map(fit.changed, options)).converged()


def _padded(estimate: Estimate, fit: Fit, n_paths: int) -> Estimate:
    """`estimate` filled up to `n_paths` with the best paths in the residual of its `fit`.

    None of them stands out of the noise, so each gain is weighed by the chance that it is a path.
    """
    found, resolution = estimate.channel.cascade, fit.sounding.resolution
    count = n_paths - len(found)
    if count <= 0 or not len(fit):
        return estimate
    paths, nats = likeliest_paths(fit, count)
    chance = np.exp(np.minimum(nats - resolution.thresholds[None], 0)) / count
    covariance = np.tile(resolution.anywhere, (count, 1, 1))
    whole, errors, wavefronts = describe(fit.sounding, paths, fit.unit, covariance)
    errors[:, 0] = np.abs(whole.gain)
    extra = replace(whole, gain=whole.gain * np.maximum(chance, _LEAST_CHANCE) / 2)

    fields = [np.append(getattr(found, name), getattr(extra, name)) for name in PATH_FIELDS]
    order = np.argsort(-np.abs(fields[0]), kind="stable")
    return replace(
        estimate,
        channel=replace(estimate.channel, cascade=Paths(found.arrays, *fields).take(order)),
        standard_errors=np.concatenate([np.asarray(estimate.standard_errors), errors])[order],
        wavefronts={
            array: _joined(estimate.wavefronts[array], more).take(order)
            for array, more in wavefronts.items()
        },
    )


def _joined(*both: Wavefronts) -> Wavefronts:
    return Wavefronts(
        *(np.concatenate([getattr(each, name) for each in both]) for name in WAVEFRONT_SHAPES)
    )

"""Brings an estimate to the number of paths that the user gave."""

from dataclasses import replace

import numpy as np

from ...model import Estimate, Paths
from ...model.paths import PATH_FIELDS
from ...model.wavefronts import WAVEFRONT_SHAPES, Wavefronts
from ..likelihood.fit import Fit
from ..likelihood.prepared import PathSet
from ..likelihood.structure import Structure
from ..tuning import WIDE
from . import local_search, moves

_LEAST_CHANCE = 1e-6


def reduced(fit: Fit, n_paths: int) -> Fit:
    """The best fit of `n_paths` that is left of a larger one: a smaller product, or free paths."""
    strongest = np.argsort(-np.abs(fit.gain))[:n_paths]
    options = [PathSet.free(fit.place[strongest], fit.gain[strongest])]
    if fit.structure.is_product:
        grid = fit.structure.grid
        power = np.abs(fit.gain[grid]) ** 2
        grid = grid[np.ix_(np.argsort(-power.sum(axis=1)), np.argsort(-power.sum(axis=0)))]
        for n_ue_paths in range(1, grid.shape[1] + 1):
            kept = grid[: n_paths // n_ue_paths, :n_ue_paths].ravel()
            if len(kept) == n_paths:
                structure = Structure(n_paths, n_ue_paths)
                options.append(PathSet(fit.place[kept], fit.gain[kept], structure))
    return local_search.closest_of(map(fit.changed, options)).converged()


def padded(estimate: Estimate, fit: Fit, n_paths: int) -> Estimate:
    """`estimate` filled up to `n_paths` with the best places in the residual of its `fit`.

    None of them stands out of the noise, so each gain is weighed by the chance that it is a path.
    """
    found, prepared = estimate.channel.cascade, fit.prepared
    count = n_paths - len(found)
    if count <= 0 or not len(fit):
        return estimate
    proposals = moves.propose_paths(fit.past_fibres, WIDE)
    places = np.array([proposal.place for proposal in proposals] or [fit.place[0]])
    places = np.resize(places, (count, places.shape[1]))
    inner, norm = fit.past_fibres.correlate(places)
    gain = inner / np.maximum(norm, _LEAST_CHANCE)
    nats = np.abs(gain * inner) / fit.noise_var
    chance = np.exp(np.minimum(nats - prepared.thresholds[None], 0)) / count
    covariance = np.tile(prepared.anywhere, (count, 1, 1))
    whole, errors, wavefronts = prepared.describe(PathSet.free(places, gain), fit.unit, covariance)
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

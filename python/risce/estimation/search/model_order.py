"""Brings an estimate to the number of paths that the user gave."""

import math
from dataclasses import replace

import numpy as np

from ...model import Channel, Estimate, Paths
from ...model.paths import PATH_FIELDS
from ..likelihood.fit import Fit
from . import local_search, moves

_LEAST_CHANCE = 1e-6


def reduced(fit: Fit, n_paths: int) -> Fit:
    """The best fit of `n_paths` that is left of a larger one: a smaller product, or free paths."""
    strongest = np.argsort(-np.abs(fit.gain))[:n_paths]
    options = [fit.changed(fit.geometry[strongest], fit.gain[strongest], 0)]
    if fit.n_columns:
        grid = np.arange(len(fit)).reshape(-1, fit.n_columns)
        power = np.abs(fit.gain[grid]) ** 2
        grid = grid[np.ix_(np.argsort(-power.sum(axis=1)), np.argsort(-power.sum(axis=0)))]
        for n_columns in range(1, fit.n_columns + 1):
            kept = grid[: n_paths // n_columns, :n_columns].ravel()
            if len(kept) == n_paths:
                options.append(fit.changed(fit.geometry[kept], fit.gain[kept], n_columns))
    return local_search.best_of(options).converged()


def padded(estimate: Estimate, fit: Fit, n_paths: int) -> Estimate:
    """`estimate` filled up to `n_paths` with the best places in the residual of its `fit`.

    None of them stands out of the noise, so each gain is weighed by the chance that it is a path.
    """
    count = n_paths - len(fit)
    if count <= 0 or not len(fit):
        return estimate
    proposals = moves.propose_paths(fit, moves.WIDE)
    places = np.array([proposal.place for proposal in proposals] or [fit.geometry[0]])
    places = np.resize(places, (count, places.shape[1]))
    inner, norm = fit.correlate(places)
    gain = inner / np.maximum(norm, _LEAST_CHANCE)
    nats = np.abs(gain * inner) / fit.noise_var
    chance = np.exp(np.minimum(nats - fit.prepared.thresholds[None], 0)) / count
    whole = replace(fit, geometry=places, gain=gain).paths()
    extra = replace(whole, gain=whole.gain * np.maximum(chance, _LEAST_CHANCE) / 2)

    # Such a path may be anywhere.
    window_s = float(np.ptp(fit.prepared.plan.delay_window_s)) if fit.prepared.visible[0] else 0.0
    anywhere = np.array([window_s, *[2 * np.pi] * 4]) * fit.prepared.visible / math.sqrt(12)
    errors = np.column_stack([np.abs(whole.gain), np.tile(anywhere, (count, 1))])
    found = estimate.channel.cascade
    fields = [np.append(getattr(found, name), getattr(extra, name)) for name in PATH_FIELDS]
    order = np.argsort(-np.abs(fields[0]), kind="stable")
    return replace(
        estimate,
        channel=Channel(Paths(found.arrays, *fields).take(order)),
        standard_errors=np.concatenate([np.asarray(estimate.standard_errors), errors])[order],
    )

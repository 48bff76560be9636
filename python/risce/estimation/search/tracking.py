"""Follows a channel from round to round, starting each fit from the last."""

import numpy as np

from ..diagnostics.status import MOST_MISFIT
from ..likelihood.fit import TIGHT, Fit, Observation
from ..likelihood.prepared import DELAY
from . import local_search
from .moves import NARROW, count_parts

# A part too weak to colour the residual is looked for once in this many rounds.
ROUNDS_PER_SCAN = 8
# A track is kept while it explains this many times what a search would find in noise.
_ALIVE = 2.0


def follow(last: Fit, observation: Observation, count: int) -> tuple[Fit, bool]:
    """`last` moved to the new round, with the parts that came and without those that went.

    `count` numbers the round. Also returns whether that explains it, as else a search has to.
    """
    start = observation.refine(last.geometry, last.gain, last.n_columns, last.rate, TIGHT)
    if not _is_as_good(start, last):
        start = local_search.best_of([start, _retimed(last, observation)])
    fit = local_search.prune(local_search.steady(start, count_parts(start)))
    has_changed = not _is_as_good(fit, last)
    if has_changed or count % ROUNDS_PER_SCAN == 0:
        # One step is taken even when time is up, so that a hurried search goes on over the rounds.
        larger = local_search.add_part(fit, NARROW)
        if larger is not fit:
            fit = local_search.grow(larger, NARROW, count_parts(larger) + 1)
    seek_stray = fit.n_columns and (has_changed or count % ROUNDS_PER_SCAN == ROUNDS_PER_SCAN // 2)
    has_stray = seek_stray and local_search.add_path(fit, NARROW) is not fit
    if fit is not start:
        fit = local_search.prune(fit).converged()
    is_alive = fit.signal > _ALIVE * fit.prepared.thresholds[None] * fit.noise_var
    return fit, is_alive and not has_stray and _is_as_good(fit, last)


def _is_as_good(fit: Fit, last: Fit) -> bool:
    """Whether the misfit is small, and not much above that of the last round."""
    return fit.misfit / fit.signal <= min(2 * last.misfit / last.signal, MOST_MISFIT)


def _retimed(last: Fit, observation: Observation) -> Fit:
    """`last` at the common delay that fits best: a receiver's timing jumps from round to round."""
    nothing, axis = observation.nothing(last.rate), observation.prepared.delays
    power = np.abs(last.gain) ** 2
    delay = last.geometry[:, DELAY] - last.geometry[power.argmax(), DELAY]
    geometry = last.geometry.copy()
    geometry[:, DELAY] = delay + axis.strongest(axis.combed(nothing.delay_profile, delay, power), 1)
    return nothing.changed(geometry, last.gain, last.n_columns, TIGHT)

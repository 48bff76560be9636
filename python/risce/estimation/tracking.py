"""Follows a channel from round to round, starting each fit from the last."""

import numpy as np

from . import search
from .fit import TIGHT, Fit, Observation
from .judge import MOST_MISFIT
from .moves import NARROW, count_parts
from .prepared import DELAY

# A part too weak to colour the residual is looked for once in this many rounds.
ROUNDS_PER_SCAN = 4


def follow(last: Fit, observation: Observation, scan: bool) -> Fit | None:
    """`last` moved to the new round, with the parts that came and without those that went.

    None if that does not explain the round, which then needs a full search.
    """
    fit = observation.refine(last.geometry, last.gain, last.n_columns, last.rate, TIGHT)
    if not _is_as_good(fit, last):
        fit = search.best_of([fit, _retimed(last, observation)])
    start = fit
    fit = search.prune(search.steady(fit, count_parts(fit)))
    if scan or not _is_as_good(fit, last):
        fit = search.grow(fit, NARROW, count_parts(fit) + 2)
        if fit.n_columns and search.add_path(fit, NARROW) is not fit:
            return None
    if fit is not start:
        fit = search.prune(fit).converged()
    is_alive = fit.score < observation.nothing(fit.rate).score
    return fit if is_alive and _is_as_good(fit, last) else None


def _is_as_good(fit: Fit, last: Fit) -> bool:
    """Whether the misfit is no more than that of the last round, which was then a full search's."""
    return fit.misfit / fit.signal <= min(2 * last.misfit / last.signal, MOST_MISFIT)


def _retimed(last: Fit, observation: Observation) -> Fit:
    """`last` at the common delay that fits best: a receiver's timing jumps from round to round."""
    nothing, axis = observation.nothing(last.rate), observation.prepared.delays
    power = np.abs(last.gain) ** 2
    delay = last.geometry[:, DELAY] - last.geometry[power.argmax(), DELAY]
    geometry = last.geometry.copy()
    geometry[:, DELAY] = delay + axis.strongest(axis.combed(nothing.delay_profile, delay, power), 1)
    return nothing.changed(geometry, last.gain, last.n_columns, TIGHT)

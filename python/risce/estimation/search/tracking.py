"""Follows a channel from round to round, starting each fit from the last."""

from .. import tuning
from ..likelihood.fit import Fit, Observation
from ..likelihood.structure import DELAY
from ..tuning import NARROW, ROUNDS_PER_SCAN, TIGHT
from . import local_search


def follow(
    last: Fit, observation: Observation, count: int, latest: Fit | None = None
) -> tuple[Fit, bool]:
    """`last` moved to the new round, with the parts that came and without those that went.

    `count` numbers the round. Also returns whether that explains it, as else a search has to.
    The paths start from `latest` instead, where rounds since were followed through learnt gains.
    """
    latest = latest or last
    start = observation.refine(latest.paths, latest.offset, TIGHT)
    if not _is_as_good(start, last):
        start = local_search.closest_of([start, retimed(latest, observation)])
    fit = local_search.prune(local_search.steady(start, start.structure.n_parts))
    has_changed, turn = not _is_as_good(fit, last), count % ROUNDS_PER_SCAN
    if has_changed or turn == 0:
        # One step is taken even when time is up, so that a hurried search goes on over the rounds.
        larger = local_search.add_part(fit, NARROW, fit if has_changed else fit.past_fibres)
        if local_search.worth(larger, fit) > 0:
            fit = local_search.grow(larger, NARROW, larger.structure.n_parts + 1)
    seeks_stray = fit.structure.is_product and (has_changed or turn == ROUNDS_PER_SCAN // 2)
    has_stray = seeks_stray and local_search.has_stray(fit)
    if fit is not start:
        fit = local_search.prune(fit).converged()
    return fit, is_alive(fit) and not has_stray and _is_as_good(fit, last)


def is_alive(fit: Fit) -> bool:
    """A track that explains little more than a search would find in noise is lost."""
    return fit.signal > 2 * fit.prepared.thresholds[None] * fit.residual_var


def _is_as_good(fit: Fit, last: Fit) -> bool:
    """Whether the misfit is not much above that of the last round, nor most of the measurement."""
    allowed = 2 * max(last.misfit, last.diffuse, last.model_error) / last.signal
    is_cut_short = last.observation.budget.ran_out
    return fit.misfit / fit.signal <= min(allowed, 2 * tuning.MOST_DOUBT if is_cut_short else 1)


def retimed(last: Fit, observation: Observation) -> Fit:
    """`last` at the common delay that fits best: a receiver's timing jumps from round to round."""
    nothing, axis = observation.nothing(last.offset), observation.prepared.delays
    delay, gain = last.place[last.strongest_first, DELAY], last.gain[last.strongest_first]
    place = last.place.copy()
    place[:, DELAY] += axis.strongest(nothing.delay_profile, 1, delay, gain) - delay[0]
    return nothing.changed(last.paths._replace(place=place), TIGHT)

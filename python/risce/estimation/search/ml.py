"""Maximum likelihood: the strategy that leads the local searches to the best fit."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from ...model import Estimate, Status
from ..diagnostics.ambiguity import contenders
from ..diagnostics.status import MOST_MISFIT, judge
from ..likelihood.fit import Fit, Observation
from ..likelihood.prepared import PreparedPlan
from ..options import EstimatorOptions
from . import carrier_offset, local_search, model_order, moves, rough, tracking
from .moves import NARROW, WIDE

# No new attempt starts after this many small refinements. It is counted, not timed, so that a
# result does not depend on the machine.
_MOST_WORK = 1500
_MOST_SEEDS = 8
# In a signal of fewer nats, a whole row or column is often too faint for the narrow search.
_FAINT = 3e4
# An attempt that has gone astray would grow without end, so the first ones stop at so many parts.
_FEW_LINES, _FEW_PATHS = 9, 12


class MaximumLikelihood:
    """The default method. With the option `track`, it remembers the last good fit."""

    def __init__(self, prepared: PreparedPlan, options: EstimatorOptions) -> None:
        self._options = options
        self._last: Fit | None = None
        self._rounds_followed = 0

    def estimate(self, observation: Observation) -> Estimate:
        fit, *rivals = self._find(observation)
        estimate, chosen = _conclude(fit, rivals, self._options.n_paths)
        if self._options.track and len(fit) and estimate.status in (Status.OK, Status.OUT_OF_TIME):
            self._last = fit
        return model_order.padded(estimate, chosen, self._options.n_paths or 0)

    def _find(self, observation: Observation) -> list[Fit]:
        """The best fit and then its rivals: from the last round's if that serves."""
        if self._last is None:
            return find_paths(observation)
        self._rounds_followed += 1
        fit, is_good = tracking.follow(self._last, observation, self._rounds_followed)
        if is_good and not observation.prepared.is_crowded:
            return [fit]
        if is_good and _is_sound(fit):
            return contenders(fit, ())
        found = find_paths(observation)
        return contenders(fit, found) if fit.score < found[0].score else found


def _conclude(fit: Fit, rivals: list[Fit], n_paths: int | None) -> tuple[Estimate, Fit]:
    """The estimate, of at most `n_paths`, and the fit whose paths it holds."""
    estimate = judge(fit, rivals)
    if estimate.status in (Status.POOR_FIT, Status.AMBIGUOUS) and rough.is_overfitted(fit):
        cautious, unexplained = rough.cautious_fit(fit, n_paths)
        predicted = max(estimate.predicted_nmse, unexplained)
        return replace(judge(cautious), status=estimate.status, predicted_nmse=predicted), cautious
    if n_paths is None or len(fit) <= n_paths:
        return estimate, fit
    smaller = model_order.reduced(fit, n_paths)
    fewer = judge(smaller)
    if estimate.status is not Status.OK:
        fewer = replace(fewer, status=estimate.status)
    return fewer, smaller


def find_paths(observation: Observation) -> list[Fit]:
    """The best fit that a full search finds, and then its rivals."""
    starts = carrier_offset.starts(observation, 3)
    fits = []
    best = steady = starts[0]
    for fit in _attempts(starts):
        fits.append(fit)
        is_better = fit.score < best.score
        if is_better:
            best, steady = fit, local_search.steady(fit)
        if observation.budget.is_spent() or observation.budget.work > _MOST_WORK:
            break
        if is_better and _is_settled(steady):
            break
    return contenders(steady, fits if steady is best else ())


def _is_sound(fit: Fit) -> bool:
    """Whether a fit under a crowded plan shows none of the signs of a patched-up side lobe."""
    return fit.misfit < 0.1 * MOST_MISFIT * fit.signal and not moves.twins(fit)


def _is_settled(fit: Fit) -> bool:
    if not fit.n_columns or fit.misfit > MOST_MISFIT * fit.signal:
        return False
    if fit.prepared.is_crowded and not _is_sound(fit):
        return False
    return local_search.add_path(fit, NARROW) is fit


def _attempts(starts: list[Fit]) -> Iterator[Fit]:
    """Fits from ever more thorough searches."""
    seed = local_search.add_path(starts[0], NARROW)
    if not len(seed):
        seed = local_search.best_of(local_search.add_path(start, WIDE) for start in starts)
    if not len(seed):
        return
    if not seed.prepared.is_crowded:
        yield _quick_product(seed)
    best = local_search.improve(_small_product(seed), _FEW_LINES)
    yield best
    free = local_search.improve(local_search.grow(seed, NARROW, _FEW_PATHS), _FEW_PATHS)
    yield free
    for anchor in np.argsort(-np.abs(free.gain))[:3]:
        product = local_search.improve(local_search.product_around(free, anchor), _FEW_LINES)
        yield product
        best = local_search.best_of([best, product])
    if seed.prepared.is_crowded:
        for other in _other_seeds(starts, seed):
            product = local_search.improve(_small_product(other), _FEW_LINES)
            yield product
            best = local_search.best_of([best, product])
    yield local_search.prune(local_search.grow(best, NARROW))
    yield local_search.prune(local_search.grow(free, NARROW))


def _quick_product(seed: Fit) -> Fit:
    """The product that grows from `seed`, which is all that an ample plan usually needs."""
    product = _grown(replace(seed, n_columns=1))
    if local_search.shares_a_beam(product) and not seed.observation.budget.is_spent():
        # Two rows in one beam can pass for columns. With the other lines in place they cannot.
        rebuilt = local_search.product_around(product, int(np.abs(product.gain).argmax()))
        return local_search.best_of([product, _grown(rebuilt)])
    return product


def _grown(product: Fit) -> Fit:
    product = local_search.grow(product, NARROW)
    if product.signal < _FAINT * product.noise_var or product.misfit:
        product = local_search.grow(product, WIDE)
    return local_search.prune(product)


def _small_product(seed: Fit) -> Fit:
    return local_search.grow(replace(seed, n_columns=1), NARROW, _FEW_LINES)


def _other_seeds(starts: list[Fit], seed: Fit) -> Iterator[Fit]:
    """Single paths at the places, away from `seed` and from each other, that explain most."""
    proposed = [(start, each) for start in starts for each in moves.propose_paths(start, WIDE)]
    tried = seed.geometry
    for start, proposal in sorted(proposed, key=lambda pair: pair[0].cost - pair[1].energy):
        if len(tried) > _MOST_SEEDS:
            return
        if seed.prepared.cells_apart(proposal.place, tried)[:, 1:].max(axis=1).min() > 0.5:
            tried = np.vstack([tried, proposal.place])
            yield moves.with_part(start, proposal)

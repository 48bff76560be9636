"""Maximum likelihood: the paths by search or tracking, then the diffuse part and the status."""

from dataclasses import replace

from ...model import Estimate, Status
from .. import tuning
from ..diagnostics.ambiguity import contenders
from ..diagnostics.status import judge
from ..diffuse import Learnt, learn
from ..likelihood.fit import Fit, Observation
from ..likelihood.prepared import PreparedPlan
from ..options import EstimatorOptions
from . import attempts, model_order, tracking
from .kept_gains import KeptGains

# A fit with any other status is no start for the next round.
_WORTH_FOLLOWING = (Status.OK, Status.IMPRECISE, Status.OUT_OF_TIME)


class MaximumLikelihood:
    """The default method. With the option `track`, it remembers the last good fit and gains."""

    def __init__(self, prepared: PreparedPlan, options: EstimatorOptions) -> None:
        self._options = options
        self._last: Fit | None = None
        self._gains: KeptGains | None = None
        self._rounds_followed, self._was_searched, self._had_rivals = 0, False, False

    def estimate(self, observation: Observation) -> Estimate:
        kept = self._gains.follow(observation) if self._gains else None
        estimate, learnt = (judge(kept), kept) if kept else self._learn(observation)
        n_paths, fit = self._options.n_paths, learnt.found
        if n_paths is None:
            return estimate
        if len(fit) <= n_paths:
            return model_order.padded(estimate, learnt.fit, n_paths)
        return _with_fewer_paths(estimate, fit, n_paths)

    def _learn(self, observation: Observation) -> tuple[Estimate, Learnt]:
        fit, *rivals = self._find(observation)
        learnt = learn(fit)
        is_doubtful = self._was_searched and _may_hide_paths(learnt)
        if is_doubtful and (larger := attempts.as_paths_alone(fit)) is not fit:
            fit, *rivals = contenders(larger, [fit, *rivals])
            learnt = learn(fit)
        estimate = judge(learnt, rivals)
        if self._options.track and len(fit) and estimate.status in _WORTH_FOLLOWING:
            self._last, self._gains = fit, KeptGains.of(learnt)
        self._had_rivals = bool(rivals)
        return estimate, learnt

    def _find(self, observation: Observation) -> list[Fit]:
        """The best fit and then its rivals: from the last round's if that serves."""
        self._was_searched = self._last is None
        if self._last is None:
            return attempts.find_paths(observation)
        self._rounds_followed += 1
        latest = self._gains.latest if self._gains else None
        fit, is_good = tracking.follow(self._last, observation, self._rounds_followed, latest)
        if is_good and not observation.prepared.has_high_side_lobes:
            return [fit]
        if is_good and (attempts.is_sound(fit) or not attempts.is_sound(self._last)):
            # Side lobes that were hopeless stay so for a while, unless the paths have changed.
            is_due = self._rounds_followed % tuning.ROUNDS_PER_SCAN == 1
            is_same = fit.structure == self._last.structure and not self._had_rivals
            return [fit] if is_same and not is_due else contenders(fit, ())
        found, self._was_searched = attempts.find_paths(observation), True
        return contenders(fit, found) if fit.lead(found[0]) > 0 else found


def _may_hide_paths(learnt: Learnt) -> bool:
    """A cluster of paths can pass for a diffuse part until nearly all of it is found.

    With a single link, the diffuse part predicts such a cluster about as well.
    """
    fit = learnt.found
    has_links = len(fit) > 0 and fit.prepared.shape[2] > 1
    is_clear = attempts.is_sound if fit.prepared.has_high_side_lobes else attempts.is_explained
    return has_links and learnt.fit.diffuse >= fit.diffuse / 2 and not is_clear(fit)


def _with_fewer_paths(whole: Estimate, fit: Fit, n_paths: int) -> Estimate:
    """The estimate that holds `n_paths` and nothing else, though `fit` has more."""
    smaller = model_order.reduced(fit, n_paths)
    fewer = judge(Learnt.nothing(smaller))
    if whole.status is not Status.OK:
        return replace(fewer, status=whole.status, reason=whole.reason)
    if smaller.cost - fit.cost <= 2 * tuning.MOST_DOUBT * smaller.signal:
        return fewer
    reason = f"the measurement holds {len(fit)} paths, not {n_paths}: leave out --paths"
    return replace(fewer, status=Status.POOR_FIT, reason=reason)

"""The default method: a measurement, its paths, its diffuse part, and the posterior of it all."""

from dataclasses import replace

from ..model import Capture, Estimate, InputError, Status, TrainingPlan
from . import model_order
from .diffuse import learn
from .direct_path import DirectLink
from .measurement.coherent import Coherent
from .method import Method
from .options import EstimatorOptions
from .posterior import Posterior
from .search import coherence
from .search.search import Stop, cut_short
from .sounding.sounding import Sounding
from .status import estimate_from, without_coherence
from .tracking import Tracker
from .without_phase import WithoutPhase

# A fit with any other status is no start for the next round.
_WORTH_FOLLOWING = (Status.OK, Status.IMPRECISE, Status.OUT_OF_TIME)
# Where nobody asked for a search without phase, it needs so many patterns. Fewer find nothing.
_FEWEST_UNASKED = 15


class MaximumLikelihood(Method):
    """With the option `track`, it remembers the last good round, also over lost slots."""

    def __init__(self, plan: TrainingPlan, options: EstimatorOptions) -> None:
        super().__init__(plan, options)
        self._tracker = Tracker()
        self._without_phase = WithoutPhase(plan, options) if options.lacks_phase else None
        self._coherent = None if options.lacks_phase else _prepared(plan, options)
        if self._coherent and options.n_paths is not None:
            model_order.check_size(self._coherent[0], options.n_paths)

    def estimate(self, capture: Capture) -> Estimate:
        options, is_whole = self.options, capture.plan is self.plan
        if capture.is_coherent and not options.lacks_phase:
            return self._with_phase(capture, options)
        try:
            if not options.lacks_phase and len(capture.plan.ris) < _FEWEST_UNASKED:
                raise InputError(f"to do without that takes {_FEWEST_UNASKED} patterns or more")
            prepared = (is_whole and self._without_phase) or WithoutPhase(capture.plan, options)
        except InputError as error:
            if options.lacks_phase:
                raise
            return without_coherence(self._with_phase(capture, options), str(error))
        self._without_phase = prepared if is_whole else self._without_phase
        estimate = prepared.estimate(capture, self._round_budget)
        if options.powers or not capture.is_coherent or self._round_budget.is_spent():
            return estimate
        # A capture that was only feared to be incoherent may have kept its phases.
        times = capture.slot_time_s if options.cfo else None
        time_s = None if times is None else times[:, 0] - times[0, 0]
        if not coherence.may_be_coherent(capture, time_s):
            return estimate
        may_turn = time_s is not None and bool(time_s.any())
        other = self._with_phase(
            capture, replace(options, direct_path=True, cfo=may_turn, track=False)
        )
        return other if coherence.is_better(capture.plan, other, estimate) else estimate

    def _with_phase(self, capture: Capture, options: EstimatorOptions) -> Estimate:
        is_prepared, budget = capture.plan is self.plan and self._coherent, self._round_budget
        sounding, direct = is_prepared or _prepared(capture.plan, options)
        times = capture.slot_time_s if options.cfo else None
        if options.cfo and (times is None or times.min() == times.max()):
            raise InputError("cfo needs slot_time_s, with the time of each slot")
        measurement = Coherent(sounding, capture.y, times, budget)
        if learnt := self._tracker.through_gains(measurement):
            estimate = estimate_from(Posterior(learnt), cut_short(measurement) or Stop.EXPLAINED)
        else:
            fit, rivals, stop = self._tracker.find(measurement)
            learnt = learn(fit)
            estimate = estimate_from(Posterior(learnt, rivals), stop)
            if options.track and len(fit) and estimate.status in _WORTH_FOLLOWING:
                self._tracker.remember(learnt, bool(rivals))
        if capture.plan is not self.plan and estimate.status is Status.POOR_FIT:
            reason = f"{estimate.reason} (lost patterns and frames are not counted)"
            estimate = replace(estimate, reason=reason)
        if options.n_paths is not None:
            estimate = model_order.with_n_paths(estimate, learnt, options.n_paths)
        return (
            direct.added_to(estimate, direct.static_of(capture, estimate), budget)
            if direct
            else estimate
        )


def _prepared(plan: TrainingPlan, options: EstimatorOptions) -> tuple[Sounding, DirectLink | None]:
    sounding = Sounding(plan, options.direct_path, options.calibration)
    return sounding, DirectLink(plan, options.calibration) if options.direct_path else None

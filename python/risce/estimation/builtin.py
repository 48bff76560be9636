"""The built-in methods, as subclasses of `Method`."""

import math
import warnings
from collections.abc import Callable
from dataclasses import replace
from typing import Any

from ..model import Capture, Estimate, InputError, Status, TrainingPlan
from .likelihood.fit import Observation
from .likelihood.plans import prepare
from .likelihood.prepared import PreparedPlan
from .likelihood.structure import Structure
from .likelihood.uniform import UniformPlan
from .method import Method
from .options import EstimatorOptions, PlanWarning
from .paper import AlsMethod, SompMethod, VandermondeMethod
from .phaseless import Phaseless
from .plan_report import kruskal_ranks, meets_kruskal
from .search import ml
from .search.direct_path import DirectLink

_FEWEST_UNASKED = 15


class _BuiltIn(Method):
    _search: Callable[[Any, EstimatorOptions], Any]

    def __init__(self, plan: TrainingPlan, options: EstimatorOptions) -> None:
        super().__init__(plan, options)
        # The paper's methods stay as published, whatever the geometry.
        model = prepare if isinstance(self, MaximumLikelihood) else UniformPlan
        self._prepared = model(plan, options.direct_path, options.calibration)
        self._direct = (
            DirectLink(plan, options.calibration)
            if options.direct_path and not options.lacks_phase
            else None
        )
        self._phaseless = Phaseless(plan, options) if options.lacks_phase else None
        self._method = type(self)._search(self._prepared, options)
        if options.n_paths is not None and not options.lacks_phase:
            _check_size(self._prepared, options.n_paths)

    def estimate(self, capture: Capture) -> Estimate:
        if capture.plan is not self.plan:
            return self._anew(capture, self.options)
        if self._phaseless:
            return self._phaseless.estimate(capture, self._round_budget, self._anew)
        if not capture.is_coherent:
            return self._without_coherence(capture)
        return self._with_phase(capture)

    def _anew(self, capture: Capture, options: EstimatorOptions) -> Estimate:
        return self._sibling(capture.plan, options).estimate(capture)

    def _sibling(self, plan: TrainingPlan, options: EstimatorOptions) -> "_BuiltIn":
        other = type(self)(plan, options)
        other._round_budget = self._round_budget
        return other

    def _without_coherence(self, capture: Capture) -> Estimate:
        try:
            # Nobody asked for this search, which under fewer patterns is slow and finds nothing.
            if len(self.plan.ris) < _FEWEST_UNASKED:
                raise InputError(f"to do without that takes {_FEWEST_UNASKED} patterns or more")
            other = self._sibling(self.plan, replace(self.options, incoherent=True))
        except InputError as error:
            estimate = self._with_phase(capture)
            status = Status.POOR_FIT if estimate.status is Status.OK else estimate.status
            reason = f"the patterns were not measured coherently, and {error}"
            return replace(estimate, status=status, reason=reason, expected_loss_db=math.nan)
        return other.estimate(capture)

    def _with_phase(self, capture: Capture) -> Estimate:
        times, budget = capture.slot_time_s if self.options.cfo else None, self._round_budget
        if self.options.cfo and (times is None or times.min() == times.max()):
            raise InputError("cfo needs slot_time_s, with the time of each slot")
        observation = Observation(self._prepared, capture.y, times, budget)
        estimate: Estimate = self._method.estimate(observation)
        return self._direct.added_to(estimate, capture, budget) if self._direct else estimate


class MaximumLikelihood(_BuiltIn):
    _search = ml.MaximumLikelihood


class Als(_BuiltIn):
    _search = AlsMethod


class Vandermonde(_BuiltIn):
    _search = VandermondeMethod


class Somp(_BuiltIn):
    _search = SompMethod


def _check_size(prepared: PreparedPlan, n_paths: int) -> None:
    # No way to pair two hops' paths has fewer unknowns than the squarest.
    n_ue_paths = max(n for n in range(1, math.isqrt(n_paths) + 1) if n_paths % n == 0)
    n_unknowns = prepared.count_unknowns(Structure(n_paths, n_ue_paths))
    if n_unknowns >= 2 * prepared.n_samples:
        raise InputError(
            f"the plan is too small for {n_paths} paths, with {2 * prepared.n_samples} real "
            f"measurements for {n_unknowns} unknowns: "
            "add slots, frames or tones, or give fewer paths"
        )
    warn_unless_kruskal(prepared, n_paths)


def warn_unless_kruskal(prepared: PreparedPlan, n_paths: int) -> None:
    ranks = kruskal_ranks(prepared, Structure(n_paths))
    if not meets_kruskal(ranks, n_paths):
        warnings.warn(
            f"the plan breaks Kruskal's condition for {n_paths} paths, as the k-ranks "
            f"{' + '.join(map(str, ranks))} are under {2 * n_paths + 2}: "
            "add slots, frames or tones",
            PlanWarning,
            stacklevel=3,
        )

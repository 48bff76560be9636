"""The estimator: a prepared plan and one of the methods."""

import math
import time
import warnings
from collections.abc import Callable
from dataclasses import replace
from typing import Any, Protocol

from numpy.typing import ArrayLike

from ..model import Capture, Estimate, InputError, Status, TrainingPlan, checks
from .budget import Budget
from .likelihood.fit import Observation
from .likelihood.kernels import KERNELS
from .likelihood.plans import prepare
from .likelihood.prepared import PreparedPlan
from .likelihood.structure import Structure
from .likelihood.uniform import UniformPlan
from .lost_slots import blanked, without_lost
from .options import EstimatorOptions, PlanWarning
from .paper import AlsMethod, SompMethod, VandermondeMethod
from .phaseless import Phaseless
from .plan_report import kruskal_ranks, meets_kruskal
from .search.direct_path import DirectLink
from .search.ml import MaximumLikelihood


class Method(Protocol):
    """Estimates the cascade. It is built once for a plan, and refuses one that is too small."""

    def estimate(self, observation: Observation) -> Estimate: ...


_METHODS: dict[str, Callable[[Any, EstimatorOptions], Method]] = {
    "ml": MaximumLikelihood,
    "als": AlsMethod,
    "vandermonde": VandermondeMethod,
    "somp": SompMethod,
}
_DEFAULTS = EstimatorOptions()
_FEWEST_UNASKED = 15


class Estimator:
    """Estimates channels from rounds of training under one plan, which it prepares once.

    It serves one thread at a time.

    Args:
        plan: The patterns, beams and tones of every round.
        options: The method, and what it allows for.

    Example:
        >>> rng, plan = np.random.default_rng(0), design_training()
        >>> channel = draw_paper_scene(rng).channel()
        >>> estimator = Estimator(plan, EstimatorOptions(track=True))
        >>> for _ in range(2):
        ...     print(estimator.estimate(simulate_capture(channel, plan, 10, rng).y).status)
        ok
        ok
    """

    def __init__(self, plan: TrainingPlan, options: EstimatorOptions = _DEFAULTS) -> None:
        self.plan, self.options = plan, options
        # The paper's methods stay as published, whatever the geometry.
        model = prepare if options.method == "ml" else UniformPlan
        self._prepared = model(plan, options.direct_path, options.calibration)
        self._direct = (
            DirectLink(plan, options.calibration)
            if options.direct_path and not options.lacks_phase
            else None
        )
        self._budget = Budget()
        self._phaseless = Phaseless(plan, options) if options.lacks_phase else None
        self.reset()
        if options.n_paths is not None and not options.lacks_phase:
            _check_size(self._prepared, options.n_paths)

    def reset(self) -> None:
        """Forget the last round, so that tracking starts anew."""
        self._method = _METHODS[self.options.method](self._prepared, self.options)

    def estimate(
        self,
        y: ArrayLike,
        slot_time_s: ArrayLike | None = None,
        lost: ArrayLike | None = None,
        is_coherent: bool = True,
        progress: Callable[[float], None] | None = None,
    ) -> Estimate:
        """The channel behind `y` [Q, T, Ns, P]. The option `cfo` needs `slot_time_s` [Q, T].

        Where `lost` [Q, T] is true, `y` is not used, and nor is the rest of that pattern or frame.
        Unless it `is_coherent`, it is estimated as with the option `incoherent`.
        `progress` is told the share that a search has done of the most that it may.
        """
        mask = None if lost is None else checks.array("lost", lost, bool, self.plan.shape[:2])
        y = y if mask is None else blanked(y, mask)
        capture = Capture(y, self.plan, slot_time_s, is_coherent=is_coherent)  # type: ignore[arg-type]
        deadline = time.perf_counter() + (self.options.time_budget_s or math.inf)
        self._budget = Budget(deadline, progress=progress)
        if mask is not None and mask.any():
            capture = without_lost(capture, mask)
            return Estimator(capture.plan, self.options)._estimate(capture, self._budget)
        return self._estimate(capture, self._budget)

    def cancel(self) -> None:
        """From any thread, make the running `estimate` return soon, with its best so far."""
        self._budget.cancelled.set()

    def _estimate(self, capture: Capture, budget: Budget) -> Estimate:
        def coherent(capture: Capture, options: EstimatorOptions) -> Estimate:
            return Estimator(capture.plan, options)._estimate(capture, budget)

        if self._phaseless:
            estimate = self._phaseless.estimate(capture, budget, coherent)
        elif not capture.is_coherent:
            estimate = self._without_coherence(capture, budget)
        else:
            estimate = self._with_phase(capture, budget)
        plan = self.plan
        loudest = plan.ris[KERNELS.row_energies(capture.y).argmax()]
        return checks.amended(
            estimate,
            tone_hz=plan.tone_hz,
            best_pattern=loudest,
            geometry=plan.geometry,
            ris_states=plan.ris_states,
        )

    def _without_coherence(self, capture: Capture, budget: Budget) -> Estimate:
        try:
            # Nobody asked for this search, which under fewer patterns is slow and finds nothing.
            if len(self.plan.ris) < _FEWEST_UNASKED:
                raise InputError(f"to do without that takes {_FEWEST_UNASKED} patterns or more")
            estimator = Estimator(self.plan, replace(self.options, incoherent=True))
        except InputError as error:
            estimate = self._with_phase(capture, budget)
            status = Status.POOR_FIT if estimate.status is Status.OK else estimate.status
            reason = f"the patterns were not measured coherently, and {error}"
            return replace(estimate, status=status, reason=reason, expected_loss_db=math.nan)
        return estimator._estimate(capture, budget)

    def _with_phase(self, capture: Capture, budget: Budget) -> Estimate:
        times = capture.slot_time_s if self.options.cfo else None
        if self.options.cfo and (times is None or times.min() == times.max()):
            raise InputError("cfo needs slot_time_s, with the time of each slot")
        observation = Observation(self._prepared, capture.y, times, budget)
        estimate = self._method.estimate(observation)
        return self._direct.added_to(estimate, capture, budget) if self._direct else estimate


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


def estimate_channel(
    capture: Capture,
    options: EstimatorOptions = _DEFAULTS,
    progress: Callable[[float], None] | None = None,
) -> Estimate:
    """The channel behind one capture. For many under one plan, an `Estimator` is faster.

    Args:
        capture: One round of training, with or without phase.
        options: The method, and what it allows for.
        progress: Is told, now and then, the share that a search has done of the most that it may.

    Example:
        >>> rng = np.random.default_rng(0)
        >>> capture = simulate_capture(draw_paper_scene(rng).channel(), design_training(), 10, rng)
        >>> estimate = estimate_channel(capture)
        >>> print(estimate.status, len(estimate.channel.cascade))
        ok 9
    """
    if not capture.has_phase:
        options = replace(options, powers=True)
    estimator = Estimator(capture.plan, options)
    return estimator.estimate(
        capture.y, capture.slot_time_s, is_coherent=capture.is_coherent, progress=progress
    )

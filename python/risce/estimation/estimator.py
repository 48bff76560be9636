"""The estimator: what surrounds any method."""

import math
import time
from collections.abc import Callable
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from ..model import Capture, Estimate, TrainingPlan, checks
from .budget import Budget
from .lost_slots import blanked, without_lost
from .method import build_method, run_method
from .options import EstimatorOptions

_DEFAULTS = EstimatorOptions()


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
        self.plan = checks.instance("plan", plan, TrainingPlan)
        self.options = checks.instance("options", options, EstimatorOptions)
        self._budget = Budget()
        self.reset()

    def reset(self) -> None:
        """Forget the last round, so that tracking starts anew."""
        self._method = build_method(self.plan, self.options)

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
        if mask is not None and mask.any():
            capture = without_lost(capture, mask)
        return self._estimate(capture, progress)

    def cancel(self) -> None:
        """From any thread, make the running `estimate` return soon, with its best so far."""
        self._budget.cancelled.set()

    def _estimate(self, capture: Capture, progress: Callable[[float], None] | None) -> Estimate:
        deadline = time.perf_counter() + (self.options.time_budget_s or math.inf)
        self._budget = Budget(deadline, progress=progress)
        if self.options.powers:
            capture = replace(capture, y=np.abs(capture.y), has_phase=False)
        plan, rows = capture.plan, capture.y.reshape(len(capture.y), -1).view(float)
        return checks.amended(
            run_method(self._method, self.options, capture, self._budget),
            tone_hz=plan.tone_hz,
            best_pattern=plan.ris[np.einsum("qn,qn->q", rows, rows).argmax()],
            geometry=plan.geometry,
            ris_states=plan.ris_states,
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
    if not checks.instance("capture", capture, Capture).has_phase:
        options = replace(options, powers=True)
    return Estimator(capture.plan, options)._estimate(capture, progress)

"""From a capture without phase, or without coherence between patterns, to an estimate."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from ...model import (
    Calibration,
    Capture,
    Channel,
    Estimate,
    InputError,
    Paths,
    Status,
    TrainingPlan,
)
from ...model.checks import ComplexArray
from ..budget import Budget
from ..options import EstimatorOptions
from .coherence import distance, may_be_coherent
from .description import described
from .repeats import Repeats
from .retrieval import FEWEST_PATTERNS, Retrieval
from .verdict import judged

MOST_ELEMENTS = 1 << 14

Coherent = Callable[[Capture, EstimatorOptions], Estimate]


class Phaseless:
    """The estimator for the options `powers` and `incoherent`, prepared once for a plan."""

    def __init__(self, plan: TrainingPlan, options: EstimatorOptions) -> None:
        n_patterns, n_pairs = len(plan.ris), plan.arrays.n_bs * plan.arrays.n_ue
        if n_patterns < FEWEST_PATTERNS:
            raise InputError(
                f"an estimate without phase needs {FEWEST_PATTERNS} patterns or more, "
                f"not {n_patterns}"
            )
        if max(plan.arrays.n_ris, n_pairs) > MOST_ELEMENTS:
            raise InputError(
                f"an estimate without phase takes up to {MOST_ELEMENTS} elements and as many pairs "
                f"of antennas, not {plan.arrays.n_ris} and {n_pairs}"
            )
        if (plan.ris == plan.ris[0]).all():
            raise InputError(
                f"all {n_patterns} patterns are the same: an estimate needs them to vary"
            )
        self._options, self._hardware = options, _at_mid_band(options.calibration, plan)
        self._repeats = Repeats(_through(plan, self._hardware), FEWEST_PATTERNS)
        self._patterns = plan.ris[self._repeats.kept]
        self._retrieval = Retrieval(self._repeats.plan, options.n_paths)

    def estimate(self, capture: Capture, budget: Budget, coherent: Coherent) -> Estimate:
        """`coherent` estimates from a capture with phases, in case that this one has kept them."""
        options, estimate = self._options, self._without_phase(capture.y, budget)
        if options.powers or not capture.is_coherent or budget.is_spent():
            return estimate
        times = capture.slot_time_s if options.cfo else None
        time_s = None if times is None else times[:, 0] - times[0, 0]
        if not may_be_coherent(capture.plan, capture.y, time_s):
            return estimate
        may_turn = time_s is not None and bool(time_s.any())
        as_measured = replace(options, incoherent=False, direct_path=True, cfo=may_turn)
        other = coherent(capture, as_measured)
        # Phases double the real measurements, so a fit with twice the error has not gained by them.
        # One that has taken a step in phase for further paths predicts other patterns wrongly.
        tolerated = 2 * estimate.predicted_nmse
        if not other.predicted_nmse < min(tolerated, 0.5):
            return estimate
        return other if distance(capture.plan, estimate, other) < 2 * tolerated else estimate

    def _without_phase(self, measured: ComplexArray, budget: Budget) -> Estimate:
        repeats, plan, powers = self._repeats, self._repeats.plan, self._options.powers
        empty = Channel(Paths.empty(plan.arrays))
        nothing = Estimate(empty, Status.NO_PATHS, predicted_nmse=1.0, has_phase=False)
        peak = float(np.abs(measured).max()) or 1.0
        y: np.ndarray = measured / peak
        y = repeats.magnitudes(y) if powers else repeats.aligned(y, self._retrieval.aligner)
        spread = float(np.sqrt(np.abs(y).var(axis=1).mean()))
        if spread < 1e-9:
            reason = "the readings do not change with the pattern: check that the surface switches"
            return replace(nothing, reason=reason)
        if powers:
            result = self._retrieval.from_magnitudes(np.abs(y) / spread, budget)
        else:
            result = self._retrieval.from_incoherent(y.astype(complex) / spread, budget)
        status, nmse, loss_db, reason = judged(result, self._patterns, budget.ran_out)
        size = peak * spread
        noise_var = result.noise_var * size * size / repeats.noise_gain
        if status == Status.NO_PATHS:
            return replace(nothing, noise_var=noise_var, reason=reason)
        channel, wavefronts = described(plan, self._retrieval, result, size)
        return Estimate(
            replace(channel, calibration=self._hardware),
            status,
            noise_var,
            nmse,
            reason=reason,
            expected_loss_db=loss_db,
            wavefronts=wavefronts,
            has_phase=False,
            floor_power=result.floor * size * size * repeats.beam_gain,
        )


def _at_mid_band(hardware: Calibration | None, plan: TrainingPlan) -> Calibration | None:
    """How the states turn with frequency is left to the gains, which each tone has of its own."""
    if hardware is None:
        return None
    hardware.check_fits(plan.arrays)
    if hardware.states is None:
        return hardware
    middle = plan.tone_hz.mean(keepdims=True)
    response = hardware.reflection(hardware.states, middle)
    return replace(hardware, knot_hz=middle, state_response=response)


def _through(plan: TrainingPlan, hardware: Calibration | None) -> TrainingPlan:
    """The plan that ideal hardware would need, to measure the same."""
    if hardware is None:
        return plan
    ris, bs, ue = (
        np.ones(1) if gain is None else gain
        for gain in (hardware.ris_gain, hardware.bs_gain, hardware.ue_gain)
    )
    return replace(
        plan,
        ris=hardware.on_surface(hardware.reflection(plan.ris, [0.0])[0], plan.ris_shape) * ris,
        precoder=plan.precoder * bs,
        combiner=plan.combiner * np.outer(ue, hardware.chains(plan.shape[2])).conj(),
    )

"""From a capture without phase, or without coherence between patterns, to an estimate."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from ...model import Calibration, Capture, Channel, Estimate, InputError, Paths, TrainingPlan
from ...model.checks import ComplexArray
from ..budget import Budget
from ..options import EstimatorOptions
from .alignment import Aligner
from .aperture import Aperture
from .coherence import may_be_coherent
from .readings import Readings
from .single import SingleLink
from .terms import as_channel
from .verdict import Figures, chance_against, judged, nothing

_FEWEST_PATTERNS = 8
# Coherence is used unless it predicts this many times the error. It also tells the phases.
_BENEFIT_OF_COHERENCE = 1.5

Coherent = Callable[[Capture, EstimatorOptions], Estimate]


class Phaseless:
    """The estimator for the options `powers` and `incoherent`, prepared once for a plan."""

    def __init__(self, plan: TrainingPlan, options: EstimatorOptions) -> None:
        if len(plan.ris) < _FEWEST_PATTERNS:
            raise InputError(
                f"an estimate without phase needs {_FEWEST_PATTERNS} patterns or more, "
                f"not {len(plan.ris)}"
            )
        if plan.arrays.n_bs * plan.arrays.n_ue > 1:
            raise InputError("an estimate without phase needs one antenna at each end")
        self._plan, self._options = plan, options
        self._hardware = _at_mid_band(options.calibration, plan)
        self._effective = _through(plan, self._hardware)
        self._aligner = Aligner(plan)
        self._surface = Aperture.of_surface(plan, self._effective.ris)
        self._single = SingleLink(self._surface, self._aligner)

    def estimate(self, capture: Capture, budget: Budget, coherent: Coherent) -> Estimate:
        """`coherent` estimates from a capture with phases."""
        options = self._options
        magnitude = np.abs(capture.y)
        if not np.ptp(magnitude, axis=0).max() > 1e-9 * magnitude.max():
            reason = "the readings do not change with the pattern: check that the surface switches"
            return nothing(Channel(Paths.empty(self._plan.arrays)), np.nan, reason)
        estimate = self._of_single_link(capture.y, budget)
        may_turn = options.cfo and capture.slot_time_s is not None
        if options.powers or budget.is_spent():
            return estimate
        if not (may_turn or may_be_coherent(self._surface, capture.y)):
            return estimate
        as_measured = replace(options, incoherent=False, direct_path=True, cfo=may_turn)
        other = coherent(capture, as_measured)
        is_better = other.predicted_nmse < min(_BENEFIT_OF_COHERENCE * estimate.predicted_nmse, 0.5)
        return other if is_better else estimate

    def _of_single_link(self, measured: ComplexArray, budget: Budget) -> Estimate:
        plan, powers = self._effective, self._options.powers
        beams = (plan.combiner[:, 0].conj() * plan.precoder).ravel()
        peak, energy = np.abs(measured).max(), np.sum(np.abs(beams) ** 2)
        y = measured.reshape(len(measured), len(beams), -1).transpose(1, 2, 0) / peak
        y = np.sqrt(np.sum(np.abs(y) ** 2, axis=0) / energy) if powers else _over_frames(y, beams)
        size = float(np.abs(y).std(axis=1).mean()) + 1e-12

        def go_on() -> bool:
            return not budget.is_spent()

        if powers:
            found = self._single.from_magnitudes(Readings.of(np.abs(y) / size), go_on)
        else:
            found = self._single.from_incoherent(y / size, go_on)
        size *= peak
        waves, diffuse = (part * self._surface.scale for part in (found.waves, found.diffuse))
        channel = as_channel(plan, self._aligner, waves, found.gain * size, diffuse * size)
        # Frames that add in phase lower the noise, and so does a combiner's gain under 1.
        per_antenna = (energy / len(beams) if powers else energy) / np.mean(
            np.abs(plan.combiner) ** 2
        )
        noise_var = found.noise_var * size**2 * per_antenna
        figures = Figures(found.error, found.signal, noise_var, chance_against(found.evidence))
        channel = replace(channel, calibration=self._hardware)
        return judged(channel, figures, len(plan.ris), budget.ran_out)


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
        ris=hardware.reflection(plan.ris, [0.0])[0] * ris,
        precoder=plan.precoder * bs,
        combiner=plan.combiner * np.outer(ue, hardware.chains(plan.shape[2])).conj(),
    )


def _over_frames(y: ComplexArray, beams: ComplexArray) -> ComplexArray:
    """One measurement [P, Q] from those [T, P, Q] of all frames, through the gains `beams` [T].

    What is left of a burst's carrier offset turns its frames, so that is undone first.
    """
    y = y * beams.conj()[:, None, None]
    turn = np.zeros(y.shape[2])
    for lag in sorted({1, len(y) // 2} - {0}):
        left = np.sum(y[lag:] * y[:-lag].conj(), axis=(0, 1)) * np.exp(-1j * lag * turn)
        turn += np.angle(left) / lag
    frame = np.arange(len(y)) - (len(y) - 1) / 2
    back = np.exp(-1j * np.outer(frame, turn))[:, None]
    return np.sum(y * back, axis=0) / np.sum(np.abs(beams) ** 2)

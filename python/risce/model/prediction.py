"""What an estimate expects of a measurement that was not made."""

import math
import warnings
from dataclasses import replace

import numpy as np

from . import checks
from .checks import InputError
from .estimate import Estimate
from .geometry import differing_positions
from .training import Capture, TrainingPlan

# As many as one array of a file may have.
MAX_PREDICTED_ENTRIES = 1 << 25


def predict_capture(estimate: Estimate, plan: TrainingPlan) -> Capture:
    """The capture that `estimate` expects under `plan`, without noise and with the direct path.

    Args:
        estimate: All of its channel counts, the calibration included. If it was made from powers,
            only the magnitudes of the prediction mean anything, and they include its `floor_power`.
        plan: Any patterns, beams and tones for the same arrays. If it and the estimate name
            different carriers, each tone keeps its absolute frequency.

    Example:
        >>> import numpy as np
        >>> from gnuradio import risce
        >>> channel = risce.draw_paper_scene(np.random.default_rng(0)).channel()
        >>> predict_capture(risce.Estimate(channel), risce.design_training(seed=1)).y.shape
        (16, 16, 2, 16)
    """
    channel = checks.instance("estimate", estimate, Estimate).channel
    if checks.instance("plan", plan, TrainingPlan).arrays != channel.arrays:
        raise InputError(f"the plan has {plan.arrays}, but the estimate has {channel.arrays}")
    if math.prod(plan.shape) > MAX_PREDICTED_ENTRIES:
        raise InputError(
            f"y would have shape {list(plan.shape)}, past the limit of {MAX_PREDICTED_ENTRIES} "
            "entries: predict for a part of the plan at a time"
        )
    seen = plan
    if plan.geometry is not None and estimate.geometry is not None:
        for name in differing_positions(estimate.geometry, plan.geometry):
            warnings.warn(
                f"the plan has other {name} than the estimate, whose own are used: "
                "give the elements in the same order",
                stacklevel=2,
            )
        shift_hz = plan.geometry.carrier_hz - estimate.geometry.carrier_hz
        seen = replace(plan, tone_hz=plan.tone_hz + shift_hz) if shift_hz else plan
    y = seen.observe(channel)
    if estimate.floor_power:
        y = np.hypot(np.abs(y), math.sqrt(estimate.floor_power)) * np.exp(1j * np.angle(y))
    return Capture(y, plan)

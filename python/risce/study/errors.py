"""The error in each parameter of the paths, once estimated paths are paired with true ones."""

import numpy as np
from scipy.optimize import linear_sum_assignment

from ..model import Arrays, Paths, TrainingPlan
from ..model.arrays import tone_response, wrap
from ..model.checks import ComplexArray
from ..model.paths import PATH_FIELDS
from ..model.training import tone_grid_hz


def parameters_of(arrays: Arrays) -> list[str]:
    """The fields of a path, without the angles along which `arrays` have a single element."""
    sizes = dict(zip(PATH_FIELDS[2:], (*arrays.ris_shape, arrays.n_bs, arrays.n_ue), strict=True))
    return [name for name in PATH_FIELDS if sizes.get(name) != 1]


def parameter_mse(estimate: Paths, truth: Paths, plan: TrainingPlan) -> dict[str, float]:
    """The mean over the true paths of each parameter's squared error.

    Paths are paired one to one so that their responses agree best. A true path left
    without a partner counts as guessed: no gain, angles of 0 and the middle of the delay window.
    Angles, and delays that the tones cannot tell apart, are compared with their nearest alias.
    """

    def across_tones(paths: Paths) -> ComplexArray:
        return tone_response(plan.tone_hz, paths.delay_s) / np.sqrt(len(plan.tone_hz))

    likeness = sum(
        np.abs(response(truth).conj().T @ response(estimate)) ** 2
        for response in (Paths.ris_steering, Paths.bs_steering, Paths.ue_steering, across_tones)
    )
    true_index, found_index = linear_sum_assignment(likeness, maximize=True)
    result = {}
    for name in parameters_of(truth.arrays):
        wanted = getattr(truth, name)
        found = np.full_like(wanted, np.mean(plan.delay_window_s) if name == "delay_s" else 0)
        found[true_index] = getattr(estimate, name)[found_index]
        error = found - wanted
        if name not in ("gain", "delay_s"):
            error = wrap(error)
        elif name == "delay_s" and len(plan.tone_hz) > 1:
            radians_per_s = 2 * np.pi * tone_grid_hz(plan.tone_hz)
            error = wrap(error * radians_per_s) / radians_per_s
        result[name] = float(np.mean(np.abs(error) ** 2))
    return result

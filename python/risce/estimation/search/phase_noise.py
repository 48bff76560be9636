"""A phase that wanders from slot to slot. On a strong direct path it can outweigh the cascade."""

import math

import numpy as np

from ...model.checks import ComplexArray, RealArray
from .. import tuning
from ..likelihood.fit import Fit


def steadied(fit: Fit) -> Fit:
    """`fit` on its observation without the phase noise, or `fit` itself if there is none to see."""
    if not is_dominant(fit):
        return fit
    inner, power = _along_model(fit)
    phase = np.angle(power + inner)
    # Slots of little power say little of their phase, so that is drawn towards 0.
    variance = np.average(phase**2, weights=power)
    phase *= variance * power / (variance * power + fit.noise_var / 2)
    return fit.observation.turned_by(-phase).refine(fit.paths, fit.offset, tuning.TIGHT)


def is_dominant(fit: Fit) -> bool:
    """Whether a phase for each slot explains most of the misfit, and an amplitude far less."""
    if not len(fit) or not fit.misfit:
        return False
    inner, power = _along_model(fit)
    along = inner / np.sqrt(power)
    phase, amplitude = float(np.sum(along.imag**2)), float(np.sum(along.real**2))
    noise = along.size * fit.noise_var / 2
    if phase - amplitude < max(fit.misfit / 2, noise * tuning.TEST_NATS / math.sqrt(along.size)):
        return False
    # Any other cause splits its energy evenly, with a degree of freedom for each pattern or frame.
    share = max(amplitude - noise, 1e-9 * phase) / (phase + amplitude - 2 * noise)
    return (
        share < 0.5 and -max(along.shape) / 2 * math.log(4 * share * (1 - share)) > tuning.TEST_NATS
    )


def _along_model(fit: Fit) -> tuple[ComplexArray, RealArray]:
    """⟨model, residual⟩ and ‖model‖² in each slot and frame. The model includes what is static."""
    model = fit.observation.turned_back(fit.offset) - fit.residual
    by_frame = fit.prepared.links.sum_by_frame
    inner = by_frame(np.einsum("pqk,pqk->qk", model.conj(), fit.residual))
    return inner, by_frame(np.sum(model.real**2 + model.imag**2, axis=0)) + 1e-300

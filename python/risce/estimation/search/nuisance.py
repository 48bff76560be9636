"""What real links leave in a residual that is no path: Doppler, phase noise and spoilt slots.

Enough false paths would fit any of these, and ruin the prediction for other patterns and beams.
So a part is added only where it explains more than they do.
"""

import math

import numpy as np

from ...model.checks import ComplexArray, RealArray
from ..likelihood.fit import TIGHT, Fit

# Doppler and phase noise are taken to leave under this share of the signal.
_MOST_NUISANCE = 0.03
# A weak part also has to explain this share of the misfit, whatever the cause of that is.
_LEAST_BITE = 0.05
_STRONGEST_PATHS = 9
_FEWEST_SLOTS = 12


def outweighs(fit: Fit, energy: float) -> bool:
    """Whether a part that would explain `energy` of the residual is better left out."""
    if not len(fit):
        return False
    if energy < 0.7 * fit.cost and energy < _in_two_slots(fit):
        return True
    is_weak = energy < _MOST_NUISANCE * fit.signal
    # Phase noise on a strong direct path can be stronger than a cascade path.
    if not (is_weak or fit.prepared.direct_path) or energy > 0.7 * (fit.misfit or math.inf):
        return False
    if is_weak and (energy < _LEAST_BITE * fit.misfit or energy < _doppler(fit)):
        return True
    return energy < _phase_noise(fit)


def steadied(fit: Fit) -> Fit:
    """`fit` on its observation without the phase noise, or `fit` itself if there is none to see."""
    if not len(fit) or not fit.misfit or _phase_noise(fit) < 0.5 * fit.misfit:
        return fit
    inner, power = _along_model(fit)
    phase = np.angle(power + inner)
    # Slots of little power say little of their phase, so that is drawn towards 0.
    variance = np.average(phase**2, weights=power)
    phase *= variance * power / (variance * power + fit.noise_var / 2)
    steady = fit.observation.turned_by(-phase)
    return steady.refine(fit.geometry, fit.gain, fit.n_columns, fit.rate, TIGHT)


def _in_two_slots(fit: Fit) -> float:
    """Most of the energy of the two worst slots, if they hold more than a path would put there."""
    parts = fit.coarse_residual.view(np.float32)
    by_slot = fit.prepared.links.sum_by_frame(np.einsum("pqk,pqk->qk", parts, parts), 2).ravel()
    if by_slot.size < _FEWEST_SLOTS:
        return 0.0
    by_slot.sort()
    median = by_slot[by_slot.size // 2]
    excess = by_slot[by_slot.size // 2 :] - median
    # The mean of a standard normal variable's positive part is 0.4.
    of_noise = 0.4 * by_slot.size * median * math.sqrt(by_slot.size / fit.residual.size)
    worst = float(excess[-2:].sum())
    stands_out = worst > max(0.85 * (excess.sum() - of_noise), 2 * median)
    return 0.7 * worst if stands_out else 0.0


def _doppler(fit: Fit) -> float:
    """The energy that a steady turn of each path's phase, over slots or frames, explains."""
    strongest = np.argsort(-np.abs(fit.gain))[:_STRONGEST_PATHS]
    slot, link, tone = fit.prepared.sounding.factors(fit.geometry[strongest])
    slot = slot * fit.gain[strongest, None]
    # One small product for each slot, which a BLAS does without its threads.
    at_delay = (tone.conj() @ fit.residual.transpose(1, 0, 2)).transpose(1, 0, 2)
    inner = at_delay * slot.conj()[..., None] * link.conj()[:, None]
    slot_power, link_power = np.abs(slot) ** 2, np.abs(link) ** 2
    explained = []
    for along, power, other, time in (
        (inner.sum(axis=2), slot_power, link_power, np.arange(slot.shape[1])),
        (inner.sum(axis=1), link_power, slot_power, fit.prepared.links.frame),
    ):
        ramp = time - (power @ time / (power.sum(axis=1) + 1e-300))[:, None]
        norm = np.sum(power * ramp**2, axis=1) * other.sum(axis=1) + 1e-300
        explained.append(np.sum(np.sum(along.imag * ramp, axis=1) ** 2 / norm))
    return float(max(explained)) - len(strongest) * fit.noise_var


def _phase_noise(fit: Fit) -> float:
    """The energy that a phase for each slot explains, if an amplitude would explain far less."""
    inner, power = _along_model(fit)
    along = inner / np.sqrt(power)
    noise = along.size * fit.noise_var / 2
    phase, amplitude = float(np.sum(along.imag**2)), float(np.sum(along.real**2))
    if phase - noise < 6 * (amplitude - noise):
        return 0.0
    return phase - amplitude - 4 * math.sqrt(along.size) * fit.noise_var


def _along_model(fit: Fit) -> tuple[ComplexArray, RealArray]:
    """⟨model, residual⟩ and ‖model‖² in each slot and frame. The model includes what is static."""
    model = fit.observation.turned_back(fit.rate) - fit.residual
    by_frame = fit.prepared.links.sum_by_frame
    inner = by_frame(np.einsum("pqk,pqk->qk", model.conj(), fit.residual))
    return inner, by_frame(np.sum(model.real**2 + model.imag**2, axis=0)) + 1e-300

"""What each state of a surface reflects on each tone, by least squares over captures."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ...model import Calibration, Capture, Channel
from ...model.checks import ComplexArray
from ...model.surface import nearest_state
from ..detection import most_noise
from ..fit import Fit

MAX_STATES = 16


def fit_states(fitted: Sequence[tuple[Capture, Fit]], gains: Calibration) -> Calibration | None:
    """The states' responses, if they differ from the patterns' entries by more than noise.

    The fits are those of the captures through `gains`. What they cannot tell stays as it is named.
    """
    states = named_states([capture for capture, _ in fitted])
    if states is None:
        return None
    knot_hz = np.unique(np.concatenate([capture.plan.tone_hz for capture, _ in fitted]))
    # Beforehand, a state may be off by about its own size.
    prior = np.eye(len(states)) / np.mean(np.abs(states) ** 2)
    gram = np.tile(prior.astype(complex), (len(knot_hz), 1, 1))
    right = np.zeros((len(knot_hz), len(states), 1), complex)
    for capture, fit in fitted:
        y, by_state = _equations(capture, fit, gains, states)
        knot = np.searchsorted(knot_hz, capture.plan.tone_hz)
        np.add.at(gram, knot, by_state.conj() @ by_state.swapaxes(1, 2))
        np.add.at(right, knot, by_state.conj() @ (y - states @ by_state)[..., None])
    error = np.linalg.solve(gram, right)
    if np.vdot(error, right).real < most_noise(error.size):
        return None
    return Calibration(states=states, knot_hz=knot_hz, state_response=states + error[..., 0])


def named_states(captures: Sequence[Capture]) -> ComplexArray | None:
    """The patterns' distinct entries, in the hardware's order where a capture has that."""
    if not captures:
        return None
    named = captures[0].plan.ris_states
    used = np.unique(np.concatenate([np.unique(each.plan.ris.round(6)) for each in captures]))
    if named is not None and np.abs(named[nearest_state(used, named)] - used).max() < 1e-5:
        used = named
    return used if 1 < len(used) <= MAX_STATES else None


def _equations(
    capture: Capture, fit: Fit, gains: Calibration, states: ComplexArray
) -> tuple[ComplexArray, ComplexArray]:
    """The tensor [P, N], and what the elements in each state add to it [P, S, N], in noises."""
    plan, sounding = capture.plan, fit.sounding
    channel: Channel = replace(fit.channel(), calibration=gains)
    state, tensors = nearest_state(plan.ris, states), [capture.y]
    for index in range(len(states)):
        chosen = (state == index).astype(complex)
        tensors.append(
            replace(plan, ris=chosen, ris_states=None).observe(channel)
            if chosen.any()
            else 0 * capture.y
        )
    whitened = np.stack([sounding.to_links(each) for each in tensors], axis=1)
    whitened -= sounding.direct_path * whitened.mean(axis=2, keepdims=True)
    whitened /= fit.measurement.scale * math.sqrt(fit.residual.variance)
    whitened = whitened.reshape(*whitened.shape[:2], -1)
    return whitened[:, 0], whitened[:, 1:]

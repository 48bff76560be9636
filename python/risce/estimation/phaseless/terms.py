"""Turns a solution for one antenna at each end into a channel."""

import numpy as np

from ...model import Channel, Paths, TrainingPlan
from ...model.arrays import ris_steering, tone_response
from ...model.checks import ComplexArray, RealArray
from ...model.terms import Terms
from .alignment import Aligner

_MOST_DIFFUSE_TERMS = 16


def as_channel(
    plan: TrainingPlan,
    aligner: Aligner,
    waves: ComplexArray,
    gain: ComplexArray,
    diffuse: ComplexArray,
) -> Channel:
    """The `waves` [U, M] with `gain` [P, 1 + U] after the constant's, and `diffuse` [P, M].

    Delays count from that of the strongest wave.
    """
    order = np.argsort(-np.sum(np.abs(gain[:, 1:]) ** 2, axis=0))
    left, values, right = np.linalg.svd(diffuse, full_matrices=False)
    count = min(int(np.sum(values > 1e-2 * values[0])), _MOST_DIFFUSE_TERMS)
    ris = np.vstack([waves[order], right[:count]]).T
    response = np.hstack([gain[:, 1 + order], (left * values)[:, :count], gain[:, :1]])
    response = response * tone_response(plan.tone_hz, -aligner.delays(response[:, :1]))
    # Without its delay a response varies slowly, so that it holds between the tones too.
    delay_s = aligner.delays(response)
    envelope = response * tone_response(plan.tone_hz, -delay_s)
    knot_hz, first = np.unique(plan.tone_hz, return_index=True)
    ends = np.ones((1, len(delay_s)), complex)
    terms = Terms(ris, ends, ends, delay_s, knot_hz, envelope[first])

    n, mean, none = len(waves), envelope.mean(axis=0), np.zeros(len(waves))
    steps = _phase_steps(waves[order].reshape(n, *plan.ris_shape))
    share = np.sum(ris_steering(plan.ris_shape, *steps).conj() * ris[:, :n], axis=0)
    cascade = Paths(plan.arrays, mean[:n] * share, delay_s[:n], *steps, none, none)
    direct = Paths(plan.arrays.without_ris(), mean[-1:], delay_s[-1:], *[none[:1]] * 4)
    return Channel(cascade.strongest_first(), direct, terms)


def _phase_steps(waves: ComplexArray) -> tuple[RealArray, RealArray]:
    """Those of the plane waves nearest to `waves` [U, My, Mz]."""
    along_y = waves[:, 1:] * waves[:, :-1].conj()
    along_z = waves[:, :, 1:] * waves[:, :, :-1].conj()
    return np.angle(along_y.sum(axis=(1, 2))), np.angle(along_z.sum(axis=(1, 2)))

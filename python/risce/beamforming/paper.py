"""The paper's design: one path a stream, then the SVD, then its hybrid factorisation."""

import numpy as np

from ..model import Weights
from ..model.checks import ComplexArray
from ..model.linalg import stacked_qr
from . import analog
from .problem import Problem, Subspaces
from .selection import strongest_set
from .waves import kernels

MAX_STEPS = 100
TOLERANCE = 1e-6


def _focus(problem: Problem) -> ComplexArray:
    """Maximise Σ_i log(1 + ρ·|gain_i·vᵀa_RIS,i|²/(Ns·σ²)) over the strongest set, for |v| = 1.

    This is the rate of a link on one tone, in which each of these paths has a stream to itself.
    """
    chosen, n_paths = strongest_set(problem), len(problem.reach)
    streams = np.zeros((len(chosen), n_paths), complex)
    streams[np.arange(len(chosen)), chosen] = 1
    one_tone = np.ones((1, n_paths), complex)
    link = kernels.Link(streams, streams, one_tone, problem.options.n_streams, problem.snr, False)
    start = problem.beams(streams.sum(axis=0, keepdims=True))
    patterns, _ = kernels.climb_phases(link, problem.surface, start, MAX_STEPS, TOLERANCE)
    return patterns[0]


def design_pattern(problem: Problem) -> ComplexArray:
    """The paper's pattern, each element in the state that reaches furthest in its direction."""
    pattern, states = _focus(problem), problem.states
    if states is None:
        return pattern
    return states[(pattern.conj()[:, None] * states).real.argmax(axis=1)]


def design_weights(problem: Problem, ris: ComplexArray) -> Weights:
    """The hybrid weights closest to the fully digital ones."""
    within, combiner, precoder = _digital(problem, ris)
    stages = analog.factorise(problem, within, combiner, precoder)
    precoder = stages.bs.basis.conj().T @ within.bs @ precoder
    precoder /= np.maximum(np.linalg.norm(precoder, axis=(1, 2), keepdims=True), 1e-100)
    # The rate depends only on the combiner's span, and an orthonormal one keeps the noise white.
    combiner = stages.ue.basis.conj().T @ within.ue @ combiner
    combiner, _ = stacked_qr(combiner)
    f_bb, w_bb = analog.HEADROOM * stages.bs.to_basis @ precoder, stages.ue.to_basis @ combiner
    return Weights(ris, stages.bs.rf, f_bb, stages.ue.rf, w_bb, problem.tone_hz)


def design_stages(problem: Problem, ris: ComplexArray) -> analog.Stages:
    """The analog stages of `design_weights`."""
    return analog.factorise(problem, *_digital(problem, ris))


def _digital(problem: Problem, ris: ComplexArray) -> tuple[Subspaces, ComplexArray, ComplexArray]:
    """The span of the paths, and the fully digital combiner and precoder within it."""
    gain = problem.surface.gains(ris)
    within = problem.subspaces(np.abs(gain), tolerance=1e-6, n_spare=len(gain))
    modes = problem.modes(gain, within)
    return within, modes.ue, modes.bs * np.sqrt(modes.power[:, None])

"""Weights that climb the true wideband rate."""

from typing import NamedTuple

import numpy as np

from ..model import Weights
from ..model.checks import ComplexArray, RealArray
from ..model.weights import unchecked_weights
from . import analog, paper, search
from .problem import Problem

TARGET_TONES = 32
# They take an SVD as large as the number of paths, on every tone.
MOST_PATHS_FOR_PAPERS_STAGES = 16


class Design(NamedTuple):
    """Weights and, where designing them gave it, each stream's SINR [K, Ns]."""

    weights: Weights
    sinr: RealArray | None = None


def design(problem: Problem, previous: ComplexArray | None, with_rivals: bool) -> Design:
    """Search for the pattern as if the arrays were digital, then fit the analog stages to it."""
    if stages := analog.steer_at_paths(problem):
        ris = search.best_pattern(problem, stages.subspaces, previous, with_rivals)
        return _with_baseband(problem, ris, stages)
    if previous is not None and not with_rivals and not problem.has_paths:
        # A pattern that only follows the channel keeps serving the same directions.
        return _with_baseband(problem, *_refined(problem, previous, _fit_stages(problem, previous)))
    # Squared, since the surface will favour the strong paths.
    digital = problem.subspaces(np.square(problem.reach), tolerance=1e-3, n_spare=2)
    ris = search.best_pattern(problem, digital, previous, with_rivals)
    found = _refined(problem, ris, _fit_stages(problem, ris))
    if previous is None and problem.has_paths:
        # These analog stages lose some rate, so the paper's design could still be ahead.
        ris = paper.design_pattern(problem)
        is_small = len(problem.reach) <= MOST_PATHS_FOR_PAPERS_STAGES
        stages = (paper.design_stages if is_small else _fit_stages)(problem, ris)
        rivals = found, (ris, stages), _refined(problem, ris, stages)
        found = max(rivals, key=lambda rival: _rate(problem, *rival))
    return _with_baseband(problem, *found)


def design_weights(problem: Problem, ris: ComplexArray) -> Design:
    """The weights for a given pattern."""
    return _with_baseband(problem, ris, analog.steer_at_paths(problem) or _fit_stages(problem, ris))


def _fit_stages(problem: Problem, ris: ComplexArray) -> analog.Stages:
    gain = problem.surface.gains(ris)
    within = problem.subspaces(np.abs(gain), tolerance=0.01, n_spare=6)
    modes = problem.modes(gain, within, TARGET_TONES)
    # A stream that loses a small share ε of its power loses ε·snr/(1 + snr) of rate.
    weight = np.sqrt(modes.snr / (1 + modes.snr))[:, None]
    return analog.factorise(problem, within, modes.ue * weight, modes.bs * weight)


def _refined(
    problem: Problem, ris: ComplexArray, stages: analog.Stages
) -> tuple[ComplexArray, analog.Stages]:
    return search.refine(problem, stages.subspaces, ris), stages


def _rate(problem: Problem, ris: ComplexArray, stages: analog.Stages) -> float:
    return problem.link(stages.subspaces).rate(problem.surface.gains(ris))[0]


def _with_baseband(problem: Problem, ris: ComplexArray, stages: analog.Stages) -> Design:
    """The SVD of the channel between the RF chains is the best baseband for these stages."""
    w_bb, f_bb, received = problem.link(stages.subspaces).baseband(
        problem.surface.gains(ris), stages.ue.to_basis, stages.bs.to_basis * analog.HEADROOM
    )
    shape = (len(received), -1, problem.options.n_streams)
    f_bb, w_bb = f_bb.reshape(shape), w_bb.reshape(shape)
    weights = unchecked_weights(ris, stages.bs.rf, f_bb, stages.ue.rf, w_bb, problem.tone_hz)
    return Design(weights, problem.snr * received)

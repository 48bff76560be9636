"""Weights that climb the true wideband rate."""

import numpy as np

from ..model import Weights
from ..model.checks import ComplexArray
from . import analog, search
from .problem import Problem

TARGET_TONES = 32


def design(problem: Problem, previous: ComplexArray | None) -> Weights:
    """Search for the pattern as if the arrays were digital, then fit the analog stages to it."""
    ris = search.best_pattern(problem, previous)
    stages = _analog_stages(problem, ris)
    if not _is_exact(problem):
        ris = search.refine(problem, stages.subspaces, ris)
    return _with_baseband(problem, ris, stages)


def design_weights(problem: Problem, ris: ComplexArray) -> Weights:
    """The weights for a given pattern."""
    return _with_baseband(problem, ris, _analog_stages(problem, ris))


def _is_exact(problem: Problem) -> bool:
    return problem.has_chain_per_direction and not problem.options.analog_bits


def _analog_stages(problem: Problem, ris: ComplexArray) -> analog.Stages:
    if _is_exact(problem):
        return analog.steer_at_paths(problem)
    gain = problem.surface.gains(ris)
    within = problem.subspaces(np.abs(gain), tolerance=0.01, n_spare=6)
    modes = problem.modes(gain, within, TARGET_TONES)
    # A stream that loses a small share ε of its power loses ε·snr/(1 + snr) of rate.
    weight = np.sqrt(modes.snr / (1 + modes.snr))[:, None]
    return analog.factorise(problem, within, modes.ue * weight, modes.bs * weight)


def _with_baseband(problem: Problem, ris: ComplexArray, stages: analog.Stages) -> Weights:
    """The SVD of the channel between the RF chains is the best baseband for these stages."""
    modes = problem.modes(problem.surface.gains(ris), stages.subspaces)
    return stages.weights(problem, ris, modes.ue, modes.bs * np.sqrt(modes.power[:, None]))

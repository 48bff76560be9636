"""The search for the surface's pattern: many short climbs, of which the best go on."""

from typing import Any

import numpy as np

from ..model.checks import ComplexArray, RealArray
from . import paper
from .problem import GOLDEN, Problem, Subspaces
from .selection import promising_shares
from .waves import kernels

SCOUT_TONES = 8
SCOUT_STEPS = 3
CLIMB_TONES = 32
CLIMB_STEPS = 40
FOLLOW_STEPS = 6
N_SETS = 5
N_RIVAL_SETS = 2
N_FINALISTS = 2
# Real rays leave more maxima of nearly one height, which a few steps cannot rank.
TERMS_FINALISTS = 4
N_TURNS = 8
N_SINGLE_TRIALS = 4
TOLERANCE = 1e-4
# Real rays have a line of sight, and near its beam the rate rises slowly for many steps.
TERMS_TOLERANCE = 1e-5


def best_pattern(
    problem: Problem, within: Subspaces, previous: ComplexArray | None, with_rivals: bool
) -> ComplexArray:
    """The pattern with the highest rate found, with the ends confined to subspaces.

    While the `previous` pattern beats fresh beams at the most promising paths, it is only refined.
    Without rivals it always is.
    """
    if previous is not None and not with_rivals:
        return refine(problem, within, previous)
    if previous is not None:
        link = problem.link(within, CLIMB_TONES)
        rivals = np.concatenate([previous[None], _fresh_beams(problem.outline, N_RIVAL_SETS)])
        if not _climb(problem, link, rivals, 0)[1].argmax():
            return _climb(problem, link, previous[None], FOLLOW_STEPS)[0][0]
    patterns = _search(problem.outline, within)
    if problem.has_paths:
        return _unless_the_papers_is_better(problem, within, patterns[0])
    link = problem.link(within, CLIMB_TONES)
    return _climb(problem, link, _best(*_climb(problem, link, patterns, 0), 1), CLIMB_STEPS)[0][0]


def refine(problem: Problem, within: Subspaces, pattern: ComplexArray) -> ComplexArray:
    """Climb on from `pattern` for a few steps."""
    return _climb(problem, problem.link(within, CLIMB_TONES), pattern[None], FOLLOW_STEPS)[0][0]


def _fresh_beams(problem: Problem, n_sets: int) -> ComplexArray:
    shares = promising_shares(problem, n_sets)
    if problem.coherence is not None:
        # The best pattern in the limit of a strong direct path.
        shares = np.concatenate([[np.abs(problem.coherence) * problem.reach], shares])
    return problem.beams(shares)


def _search(problem: Problem, within: Subspaces) -> ComplexArray:
    """The finalists [S, M], best first."""
    scout, link = problem.link(within, SCOUT_TONES), problem.link(within, CLIMB_TONES)
    scouted = _climb_phases(problem, scout, _fresh_beams(problem, N_SETS), SCOUT_STEPS)
    patterns = _best(*scouted, N_FINALISTS if problem.has_paths else TERMS_FINALISTS)
    patterns, rates = _climb_phases(problem, link, patterns, CLIMB_STEPS)
    if problem.states is not None:
        # How well a pattern fits the states depends on its common phase.
        turns = np.exp(2j * np.pi * GOLDEN * np.arange(N_TURNS))
        turned = (_best(patterns, rates)[:, None] * turns[:, None]).reshape(-1, patterns.shape[1])
        patterns = _best(*_climb(problem, link, turned, SCOUT_STEPS))
        patterns, rates = _climb(problem, link, patterns, CLIMB_STEPS)
    return _best(patterns, rates)


def _unless_the_papers_is_better(
    problem: Problem, within: Subspaces, pattern: ComplexArray
) -> ComplexArray:
    """A sample of tones can mislead, so all tones judge."""
    rivals = np.array([pattern, paper.design_pattern(problem)])
    whole_band = problem.link(within)
    patterns, rates = _climb(problem, whole_band, rivals, 0)
    if rates.argmax():
        patterns, _ = _climb(problem, whole_band, patterns[1:], CLIMB_STEPS)
    return patterns[0]


def _climb(
    problem: Problem, link: Any, starts: ComplexArray, max_steps: int
) -> tuple[ComplexArray, RealArray]:
    """From each of `starts` [S, M], a pattern that the surface can take, and its rate."""
    states = problem.states
    if states is None:
        return _climb_phases(problem, link, starts, max_steps)
    return kernels.climb_states(link, problem.surface, starts, states, max_steps, N_SINGLE_TRIALS)


def _climb_phases(
    problem: Problem, link: Any, starts: ComplexArray, max_steps: int
) -> tuple[ComplexArray, RealArray]:
    tolerance = TOLERANCE if problem.has_paths else TERMS_TOLERANCE
    return kernels.climb_phases(link, problem.surface, starts, max_steps, tolerance)


def _best(patterns: ComplexArray, rates: RealArray, count: int = N_FINALISTS) -> ComplexArray:
    return patterns[(-rates).argsort(kind="stable")[:count]]

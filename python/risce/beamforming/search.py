"""The search for the surface's pattern: many short climbs, of which the best go on."""

import numpy as np

from ..model.checks import ComplexArray, IndexArray, RealArray
from . import paper
from .problem import GOLDEN, Problem, Subspaces, kernels
from .selection import strongest_sets

SCOUT_TONES = 8
CLIMB_TONES = 32
N_SETS = 6
SCOUT_STEPS = 4
N_FINAL = 2
TOLERANCE = 1e-4


def best_pattern(problem: Problem, previous: ComplexArray | None) -> ComplexArray:
    """The pattern with the highest rate found."""
    within = problem.subspaces(problem.reach, tolerance=0.03, n_spare=2)
    sets = strongest_sets(problem)
    starts = problem.beams(_shares(problem, sets))
    starts[0] = paper.focus_on(problem, sets[-1][0])
    if previous is not None:
        starts = np.concatenate([starts, previous[None]])
    scout = problem.link(within, SCOUT_TONES)
    starts = _best(
        *kernels.climb_phases(scout, problem.surface, starts, SCOUT_STEPS, TOLERANCE), N_FINAL
    )
    link = problem.link(within, CLIMB_TONES)
    best = _best(*kernels.climb_phases(link, problem.surface, starts, 40, TOLERANCE), 1)
    states = problem.options.surface_states
    if states is None:
        return best[0]
    starts = best * np.exp(2j * np.pi * GOLDEN * np.arange(16))[:, None]
    return _best(*kernels.climb_states(link, problem.surface, starts, states, 40, 4), 1)[0]


def refine(problem: Problem, within: Subspaces, pattern: ComplexArray) -> ComplexArray:
    """Climb on from `pattern`, with the ends confined to subspaces."""
    link, states = problem.link(within, CLIMB_TONES), problem.options.surface_states
    if states is None:
        return kernels.climb_phases(link, problem.surface, pattern[None], 10, TOLERANCE)[0][0]
    return kernels.climb_states(link, problem.surface, pattern[None], states, 10, 4)[0][0]


def _shares(problem: Problem, sets: list[IndexArray]) -> ComplexArray:
    chosen = [*sets[-1][:N_SETS], *(smaller[0] for smaller in sets[:-1])]
    shares = np.zeros((len(chosen), len(problem.reach)), complex)
    for row, paths in zip(shares, chosen, strict=True):
        row[paths] = 1
    return shares


def _best(patterns: ComplexArray, rates: RealArray, count: int) -> ComplexArray:
    return patterns[np.argsort(-rates, kind="stable")[:count]]

"""Maximum likelihood: the strategy that leads the local searches to the best fit."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from ..model import Estimate
from . import search
from .fit import Fit, Observation
from .judge import judge
from .moves import NARROW, WIDE
from .options import EstimatorOptions
from .prepared import PreparedPlan
from .whiteness import structured_energy


class MaximumLikelihood:
    def __init__(self, prepared: PreparedPlan, options: EstimatorOptions) -> None:
        self._options = options

    def estimate(self, observation: Observation) -> Estimate:
        return judge(find_paths(observation.nothing()))


def is_settled(fit: Fit) -> bool:
    return not structured_energy(fit) and search.add_path(fit, NARROW) is fit


def find_paths(nothing: Fit) -> Fit:
    best = nothing
    for fit in _attempts(nothing):
        if fit.score < best.score:
            best = fit
            if fit.n_columns and is_settled(fit):
                break
        if nothing.observation.out_of_time():
            break
    return best.converged()


def _attempts(nothing: Fit) -> Iterator[Fit]:
    seed = search.add_path(nothing, NARROW)
    if seed is nothing:
        seed = search.add_path(nothing, WIDE)
    if seed is nothing:
        return
    product = search.prune(search.grow(replace(seed, n_columns=1), NARROW))
    yield product
    yield search.improve(product)
    free = search.improve(search.grow(seed, NARROW))
    yield free
    for anchor in np.argsort(-np.abs(free.gain))[:4]:
        yield search.improve(search.product_around(free, anchor))

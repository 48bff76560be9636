"""The paths that pass the surface by, from what the cascade leaves of the mean over the slots."""

from dataclasses import replace

import numpy as np

from ...model import Capture, Channel, Estimate, TrainingPlan
from ..budget import Budget
from ..likelihood.fit import Observation
from ..likelihood.prepared import PreparedPlan
from ..options import MAX_HOP_PATHS
from . import local_search
from .moves import NARROW


class DirectLink:
    """Fits free paths to the static term. The cascade's estimate never depends on that fit."""

    def __init__(self, plan: TrainingPlan) -> None:
        bare = replace(plan, ris=np.ones((1, 1), complex), ris_shape=(1, 1), geometry=None)
        self._prepared = PreparedPlan(bare)
        mean = plan.ris.mean(axis=0, keepdims=True)
        self._mean_plan = replace(plan, ris=mean) if mean.any() else None

    def added_to(self, estimate: Estimate, capture: Capture, budget: Budget) -> Estimate:
        """`estimate` with the direct paths, if any stand out of the noise."""
        y, cascade = capture.y, estimate.channel.cascade
        if estimate.cfo_hz and capture.slot_time_s is not None:
            y = y * np.exp(-2j * np.pi * estimate.cfo_hz * capture.slot_time_s)[..., None, None]
        static = y.mean(axis=0, keepdims=True)
        if self._mean_plan:
            static -= self._mean_plan.observe(Channel(cascade))
        noise_var = estimate.noise_var / len(y)
        observation = Observation(self._prepared, static, None, budget, noise_var)
        # The strongest path is sought even once the time is up.
        fit = local_search.add_path(observation.nothing(), NARROW)
        if not len(fit):
            return estimate
        fit = local_search.prune(local_search.grow(fit, NARROW, MAX_HOP_PATHS)).converged()
        direct = fit.paths(delay_slack=0.5).strongest_first()
        return replace(estimate, channel=Channel(cascade, direct))

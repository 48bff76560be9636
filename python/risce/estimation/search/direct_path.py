"""What passes the surface by, from what the cascade leaves of the mean over the slots."""

from dataclasses import replace

import numpy as np

from ...model import Calibration, Capture, Estimate, Terms, TrainingPlan
from .. import tuning
from ..budget import Budget
from ..diffuse.band import link_terms
from ..likelihood.detection import most_noise
from ..likelihood.fit import Fit, Observation
from ..likelihood.plans import prepare
from ..options import MAX_HOP_PATHS
from . import local_search


class DirectLink:
    """Fits free paths to the static term. The cascade's estimate never depends on that fit."""

    def __init__(self, plan: TrainingPlan, calibration: Calibration | None) -> None:
        geometry = plan.geometry and replace(plan.geometry, ris_positions_m=None)
        bare = replace(plan, ris=np.ones((1, 1), complex), ris_shape=(1, 1), geometry=geometry)
        self._prepared, self._plan = prepare(bare, calibration=_of_ends(calibration)), plan
        self._known = calibration

    def added_to(self, estimate: Estimate, capture: Capture, budget: Budget) -> Estimate:
        """`estimate` with the static term, if that stands out of the noise."""
        y, channel = capture.y, estimate.channel
        if estimate.cfo_hz and capture.slot_time_s is not None:
            y = y * np.exp(-2j * np.pi * estimate.cfo_hz * capture.slot_time_s)[..., None, None]
        static = y.mean(axis=0, keepdims=True)
        if self._known is not None:
            static -= self._plan.observe(channel).mean(axis=0, keepdims=True)
        elif (mean := self._plan.ris.mean(axis=0, keepdims=True)).any():
            static -= replace(self._plan, ris=mean).observe(channel)
        prepared = self._prepared
        if channel.calibration is not None and channel.calibration is not self._known:
            prepared = prepare(prepared.plan, calibration=_of_ends(channel.calibration))
        # The cascade's work is done, and this search has its own allowance.
        budget = replace(budget, progress=None, work=0.0)
        fit = _search(Observation(prepared, static, None, budget, estimate.noise_var / len(y)))
        found, rest = fit.channel(), _rest(fit)
        direct = found.cascade.strongest_first() if len(fit) else None
        if found.terms is None and rest is None and channel.terms is None:
            return replace(estimate, channel=replace(channel, direct=direct))
        terms = channel.as_terms()
        for more in (found.as_terms(), rest):
            if more is not None and len(more):
                passing = replace(more, ris=terms.ris[:, :0], envelope=more.envelope * more.ris)
                terms = terms.joined(passing)
        return replace(estimate, channel=replace(channel, direct=direct, terms=terms))


def _of_ends(calibration: Calibration | None) -> Calibration | None:
    return calibration and Calibration(
        None, calibration.bs_gain, calibration.ue_gain, calibration.chain_gain
    )


def _search(observation: Observation) -> Fit:
    # The strongest path is sought even once the time is up.
    fit = local_search.add_path(observation.nothing(), tuning.NARROW)
    if not len(fit):
        return fit
    return local_search.prune(local_search.grow(fit, tuning.NARROW, MAX_HOP_PATHS)).converged()


def _rest(fit: Fit) -> Terms | None:
    """What the paths leave, as it was measured, if that is more than noise."""
    count, observation = fit.prepared.n_samples, fit.observation
    noise = observation.floor / (observation.n_samples - count) * count
    if fit.cost < noise * most_noise(count) / count:
        return None
    weight = fit.unit * (1 - noise / fit.cost)
    return link_terms(fit.prepared, fit.prepared.plan.ris, weight * fit.residual.transpose(0, 2, 1))

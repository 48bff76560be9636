"""What passes the surface by, from what the cascade leaves of the mean over the slots."""

from dataclasses import replace

import numpy as np

from ..model import Calibration, Capture, Estimate, Terms, TrainingPlan
from ..model.checks import ComplexArray
from . import tuning
from .budget import Budget
from .detection import most_noise
from .diffuse.band import link_terms
from .fit import Fit
from .measurement.coherent import Coherent
from .options import MAX_HOP_PATHS
from .search import moves
from .sounding.sounding import Sounding


class DirectLink:
    """Fits unpaired paths to the static term. The cascade's estimate never depends on that fit."""

    def __init__(self, plan: TrainingPlan, calibration: Calibration | None) -> None:
        geometry = plan.geometry and replace(plan.geometry, ris_positions_m=None)
        bare = replace(plan, ris=np.ones((1, 1), complex), ris_shape=(1, 1), geometry=geometry)
        self._sounding, self._plan = Sounding(bare, calibration=_of_ends(calibration)), plan
        self._known = calibration

    def static_of(self, capture: Capture, estimate: Estimate) -> ComplexArray:
        """The mean [1, T, Ns, P] of `capture` over its patterns, without the carrier offset."""
        y = capture.y
        if estimate.cfo_hz and capture.slot_time_s is not None:
            y = y * np.exp(-2j * np.pi * estimate.cfo_hz * capture.slot_time_s)[..., None, None]
        return y.mean(axis=0, keepdims=True)

    def added_to(self, estimate: Estimate, static: ComplexArray, budget: Budget) -> Estimate:
        """`estimate` with what its cascade leaves of the mean `static`, unless that is noise."""
        channel = estimate.channel
        if self._known is not None:
            static = static - self._plan.observe(channel).mean(axis=0, keepdims=True)
        elif (mean := self._plan.ris.mean(axis=0, keepdims=True)).any():
            static = static - replace(self._plan, ris=mean).observe(channel)
        sounding = self._sounding
        if channel.calibration is not None and channel.calibration is not self._known:
            sounding = Sounding(sounding.plan, calibration=_of_ends(channel.calibration))
        # The cascade's work is done, and this search has its own allowance.
        budget = replace(budget, progress=None, work=0.0)
        fit = _search(
            Coherent(sounding, static, None, budget, estimate.noise_var / len(self._plan.ris))
        )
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


def _search(measurement: Coherent) -> Fit:
    # The strongest path is sought even once the time is up.
    fit = moves.added(Fit.nothing(measurement), tuning.NARROW)
    if not len(fit):
        return fit
    return moves.pruned(moves.grown(fit, tuning.NARROW, MAX_HOP_PATHS)).converged()


def _rest(fit: Fit) -> Terms | None:
    """What the paths leave, as it was measured, if that is more than noise."""
    count, measurement = fit.sounding.n_samples, fit.measurement
    noise = measurement.floor / (measurement.n_samples - count) * count
    if fit.cost < noise * most_noise(count) / count:
        return None
    weight = fit.unit * (1 - noise / fit.cost)
    return link_terms(
        fit.sounding, fit.sounding.plan.ris, weight * fit.residual.tensor.transpose(0, 2, 1)
    )

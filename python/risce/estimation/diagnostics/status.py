"""Turns a fit into an estimate: its noise variance, standard errors, predicted NMSE and status."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ...model import Channel, Estimate, Paths, Status, nmse
from ...model.checks import ComplexArray, RealArray
from ..likelihood.fit import Fit, Observation
from ..likelihood.prepared import DELAY
from .ambiguity import MOST_DOUBT, error_from_rivals, fits_anything

# An estimate whose predicted NMSE is above this is not `ok`.
MOST_NMSE = 0.1
# A residual may hold this share of the signal's energy beside its noise: no model is exact.
MOST_MISFIT = 0.02
# The same, of a single slot.
_MOST_SLOT_ERROR = 0.2


def judge(fit: Fit, rivals: Sequence[Fit] = ()) -> Estimate:
    """The estimate from a fit at a maximum of the likelihood, and from the `rivals` at others."""
    observation = fit.observation
    noise_var = fit.noise_var * observation.scale * observation.scale
    cfo_hz = fit.rate / (2 * np.pi * observation.duration_s)
    if not len(fit):
        status = Status.POOR_FIT if fit.misfit else Status.NO_PATHS
        status = Status.OUT_OF_TIME if observation.budget.ran_out else status
        empty = Channel(Paths.empty(fit.prepared.plan.arrays))
        return Estimate(empty, status, noise_var, 1.0, np.zeros((0, 6)), cfo_hz)
    doubt = error_from_rivals(fit, rivals)
    # An error in the offset turns the slots apart: by 1/√12 of it, over a round of length 1.
    predicted = fit.uncertainty[1] + fit.misfit / fit.signal + fit.rate_variance / 12 + doubt
    channel, errors = _describe(fit, fit)
    return Estimate(channel, _status(fit, doubt, predicted), noise_var, predicted, errors, cfo_hz)


def judge_paths(observation: Observation, geometry: RealArray, gain: ComplexArray) -> Estimate:
    """The estimate from paths that another method found, which it keeps exactly as they are.

    They are judged by the nearest maximum of the likelihood, and by their distance from it.
    """
    given = observation.fit_of(geometry, gain)
    if not gain.any():
        return judge(observation.nothing())
    best = given.changed(geometry, np.where(gain == 0, 1e-9, gain), 0).converged()
    judged = judge(best)
    channel, errors = _describe(given, best)
    distance = nmse(channel.cascade, judged.channel.cascade, observation.prepared.plan.tone_hz)
    predicted = judged.predicted_nmse + distance
    imprecise = judged.status == Status.OK and predicted > MOST_NMSE
    status = Status.IMPRECISE if imprecise else judged.status
    return replace(
        judged, channel=channel, status=status, predicted_nmse=predicted, standard_errors=errors
    )


def _status(fit: Fit, doubt: float, predicted_nmse: float) -> Status:
    prepared = fit.prepared
    if fit.observation.budget.ran_out:
        return Status.OUT_OF_TIME
    if fit.misfit > MOST_MISFIT * fit.signal or _has_bad_slot(fit):
        return Status.POOR_FIT
    if prepared.is_blind or prepared.delays.is_aliased or doubt > MOST_DOUBT or fits_anything(fit):
        return Status.AMBIGUOUS
    # A path just too weak to be found would add this much.
    unseen = prepared.thresholds[None] * fit.noise_var / fit.signal
    return Status.OK if predicted_nmse + unseen <= MOST_NMSE else Status.IMPRECISE


def _has_bad_slot(fit: Fit) -> bool:
    """Whether some slot is far off the fit, as after lost samples or a burst of interference."""
    excess = fit.spread.outliers(fit.misfit)
    if excess is None:
        return False
    by_link = np.sum(np.abs(fit.prepared.sounding.tensor(fit.geometry, fit.gain)) ** 2, axis=0)
    own = fit.prepared.links.sum_by_frame(by_link)
    return bool(np.any(excess > _MOST_SLOT_ERROR * np.maximum(own, 0.01 * own.mean())))


def _describe(fit: Fit, best: Fit) -> tuple[Channel, RealArray]:
    """The paths of `fit`, strongest first, and the standard errors [U, 6] of those of `best`."""
    order = np.argsort(-np.abs(fit.gain), kind="stable")
    covariance = np.minimum(best.uncertainty[0][order], 1e12)
    delay_error = np.sqrt(np.abs(covariance[:, 2 + DELAY, 2 + DELAY]))
    paths = fit.paths(order, delay_slack=np.minimum(4 * delay_error, 0.5))
    return Channel(paths), fit.prepared.standard_errors(covariance, paths)

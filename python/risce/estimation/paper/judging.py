"""The status of paths that one of the paper's methods found, which stay exactly as they are."""

from dataclasses import replace

import numpy as np

from ...model import Channel, Estimate, Status, nmse
from .. import tuning
from ..diffuse import Learnt, learn
from ..fit import Fit
from ..measurement.coherent import Coherent
from ..posterior import Posterior, loss_db
from ..search.search import search
from ..sounding.description import describe
from ..sounding.paths import PathSet
from ..status import estimate_from


def judged(measurement: Coherent, paths: PathSet) -> Estimate:
    """Judges `paths` by the nearest maximum of the likelihood, and by their distance from it."""
    nothing, sounding = Fit.nothing(measurement), measurement.sounding
    if not paths.gain.any():
        return estimate_from(Posterior(Learnt.nothing(nothing)))
    best = nothing.changed(
        paths._replace(gain=np.where(paths.gain == 0, 1e-9, paths.gain))
    ).converged()
    estimate = estimate_from(Posterior(Learnt.nothing(best)))
    order = np.argsort(-np.abs(paths.gain), kind="stable")
    covariance = np.minimum(best.uncertainty[0][order] * best.residual.variance, 1e12)
    found, errors, _ = describe(sounding, paths.take(order), best.unit, covariance)
    channel, nearest = replace(estimate.channel, cascade=found), estimate.channel
    estimate = replace(estimate, channel=channel, standard_errors=errors)
    if estimate.status is Status.OK and best.residual.misfit > 2 * tuning.MOST_DOUBT * best.signal:
        reason = "the paths leave more than noise: use the method ml, which allows for that"
        estimate = replace(estimate, status=Status.POOR_FIT, reason=reason)
    error = estimate.predicted_nmse + nmse(channel, nearest, sounding.plan.tone_hz)
    estimate = _with_error(estimate, error, Status.IMPRECISE)
    return _contested(estimate, measurement) if estimate.status is Status.OK else estimate


def _contested(estimate: Estimate, measurement: Coherent) -> Estimate:
    """`estimate`, marked as ambiguous unless a search of the likelihood finds the same channel.

    With few frames, a side lobe fits the measurement almost as well as the path itself. The
    residual cannot show that, but a rival fit does.
    """
    fit, rivals, stop = search(measurement)
    rival = estimate_from(Posterior(learn(fit), rivals), stop)
    paths_alone = Channel(rival.channel.cascade, calibration=estimate.channel.calibration)
    distance = nmse(paths_alone, estimate.channel, measurement.sounding.plan.tone_hz)
    estimate = _with_error(estimate, max(estimate.predicted_nmse, distance), Status.AMBIGUOUS)
    if rival.status is not Status.AMBIGUOUS:
        return estimate
    expected_db = max(estimate.expected_loss_db, rival.expected_loss_db)
    return replace(estimate, status=rival.status, reason=rival.reason, expected_loss_db=expected_db)


def _with_error(estimate: Estimate, predicted_nmse: float, otherwise: Status) -> Estimate:
    expected_db = max(estimate.expected_loss_db, loss_db(predicted_nmse))
    estimate = replace(estimate, predicted_nmse=predicted_nmse, expected_loss_db=expected_db)
    if estimate.status is not Status.OK or predicted_nmse <= tuning.MOST_NMSE:
        return estimate
    reason = "other paths fit the measurement better: use the method ml, or more training"
    return replace(estimate, status=otherwise, reason=reason)

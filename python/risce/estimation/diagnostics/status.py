"""Turns what was learnt into an estimate: its errors, its status and the reason for it."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ...model import Estimate, Status, nmse
from .. import tuning
from ..diffuse import Learnt
from ..likelihood.colour import LINK, SLOT, column_energy
from ..likelihood.fit import Fit, Observation
from ..likelihood.prepared import PathSet, energy
from ..likelihood.structure import BS, RIS, UE
from ..search import moves, phase_noise
from .ambiguity import FEWEST_SLOTS, error_from_rivals

BLIND_SPOTS = {
    RIS: "the patterns cannot tell a direction at the surface: use more, and more varied, patterns",
    BS: "the beams cannot tell a direction at the BS: use more, and more varied, precoders",
    UE: "the beams cannot tell a direction at the user: use more, and more varied, combiners",
}
CONFUSED_DELAYS = "the tones confuse delays: spread them unevenly, or narrow delay_range_s"
_MORE_TRAINING = "raise the power, or train with more patterns, frames or tones"


def judge(learnt: Learnt, rivals: Sequence[Fit] = ()) -> Estimate:
    """The estimate from a maximum of the likelihood, and from the `rivals` at others."""
    fit, observation = learnt.fit, learnt.fit.observation
    doubt = error_from_rivals(learnt.found, rivals)
    predicted = 1.0
    if learnt.has_signal:
        # An error in the offset turns the slots apart: by 1/√12 of it, over a round of length 1.
        predicted = learnt.nmse + fit.refined.offset_variance / 12 + doubt
    status, reason = _verdict(learnt, doubt, predicted)
    channel, (_, errors, wavefronts) = learnt.describe()
    return Estimate(
        channel,
        status,
        learnt.noise_var * observation.scale * observation.scale,
        predicted,
        errors,
        fit.offset / (2 * np.pi * observation.duration_s),
        reason,
        expected_loss_db(_harmful_error(learnt, status, predicted)),
        wavefronts=wavefronts,
    )


def expected_loss_db(error: float) -> float:
    """Weights gather the share of the channel that is known, and next to none of the rest."""
    return -10 * math.log10(1 - min(error, 0.99))


def judge_paths(observation: Observation, paths: PathSet) -> Estimate:
    """The estimate from paths that another method found, which it keeps exactly as they are.

    They are judged by the nearest maximum of the likelihood, and by their distance from it.
    """
    if not paths.gain.any():
        return judge(Learnt.nothing(observation.nothing()))
    given = observation.fit_of(paths)
    best = given.changed(paths._replace(gain=np.where(paths.gain == 0, 1e-9, paths.gain)))
    best = best.converged()
    judged, order = judge(Learnt.nothing(best)), np.argsort(-np.abs(paths.gain), kind="stable")
    found, errors, _ = given.described(best.uncertainty[0] * best.residual_var, order)
    distance = nmse(found, judged.channel.cascade, observation.prepared.plan.tone_hz)
    judged = replace(judged, channel=replace(judged.channel, cascade=found), standard_errors=errors)
    if judged.status is Status.OK and best.misfit > 2 * tuning.MOST_DOUBT * best.signal:
        reason = "the paths leave more than noise: use the method ml, which allows for that"
        judged = replace(judged, status=Status.POOR_FIT, reason=reason)
    return with_error(judged, judged.predicted_nmse + distance, Status.IMPRECISE)


def with_error(estimate: Estimate, predicted_nmse: float, otherwise: Status) -> Estimate:
    """The `estimate` of one of the paper's methods, with a larger predicted error."""
    loss_db = max(estimate.expected_loss_db, expected_loss_db(predicted_nmse))
    estimate = replace(estimate, predicted_nmse=predicted_nmse, expected_loss_db=loss_db)
    if estimate.status is not Status.OK or predicted_nmse <= tuning.MOST_NMSE:
        return estimate
    reason = "other paths fit the measurement better: use the method ml, or more training"
    return replace(estimate, status=otherwise, reason=reason)


def _verdict(learnt: Learnt, doubt: float, predicted: float) -> tuple[Status, str]:
    fit, prepared = learnt.found, learnt.found.prepared
    if fit.observation.budget.ran_out:
        return Status.OUT_OF_TIME, "the search was cut short: allow it more time, or track"
    if not learnt.has_signal and not fit.misfit and fit.colour.is_white:
        return Status.NO_PATHS, f"nothing stands out of the noise: {_MORE_TRAINING}"
    if cause := _known_cause(learnt):
        return Status.POOR_FIT, cause
    if learnt.unexplained > learnt.signal or not learnt.has_signal:
        return Status.POOR_FIT, (
            "most of the measurement does not follow the patterns: check their order, "
            "ris_shape and delay_range_s, or try --cfo or --incoherent"
        )
    if prepared.blind_spots:
        return Status.AMBIGUOUS, BLIND_SPOTS[prepared.blind_spots[0]]
    if prepared.delays.is_aliased:
        return Status.AMBIGUOUS, CONFUSED_DELAYS
    if prepared.shape[SLOT] < min(FEWEST_SLOTS, prepared.plan.arrays.n_ris):
        return Status.AMBIGUOUS, "so few patterns would fit any channel: use more of them"
    if doubt > tuning.MOST_DOUBT + learnt.unexplained / learnt.signal:
        return Status.AMBIGUOUS, "other paths fit as well: train with more frames or patterns"
    if prepared.has_high_side_lobes and _is_patched(fit):
        return Status.AMBIGUOUS, "so little training would fit other paths too: add frames or tones"
    # A path just too weak to be found would add this much.
    unseen = prepared.thresholds[None] * learnt.noise_var / learnt.signal
    if predicted + unseen <= tuning.MOST_NMSE:
        return Status.OK, "the estimate explains the measurement, and should predict other patterns"
    if 2 * learnt.unexplained / learnt.signal < predicted + unseen:
        return Status.IMPRECISE, f"the noise is strong: {_MORE_TRAINING}"
    cure = "" if prepared.plan.geometry else "give the carrier and positions, "
    return Status.IMPRECISE, (
        "much of the channel is diffuse, from clutter or errors of the hardware: "
        f"{cure}use more patterns, or calibrate"
    )


def _is_patched(fit: Fit) -> bool:
    """Whether the paths look like those that patch up a side lobe, where samples are too few."""
    prepared, arrays = fit.prepared, fit.prepared.plan.arrays
    is_unpaired = len(fit) > 1 and not fit.structure.is_product
    # Their searches alone could have explained as many samples as there are.
    if is_unpaired and fit.penalty > prepared.n_samples > prepared.lengths[SLOT]:
        return True
    if prepared.shape[LINK] > min(FEWEST_SLOTS, arrays.n_bs * arrays.n_ue - 1):
        return False
    return is_unpaired or LINK in fit.colour.modes or bool(moves.twins(fit))


def _known_cause(learnt: Learnt) -> str:
    """What has spoilt the measurement, where its residual tells."""
    fit = learnt.found
    if _has_static_term(learnt):
        return "a part of the signal is the same under all patterns: try --direct-path"
    if not len(fit):
        return ""
    if fit.diffuse > tuning.MOST_NMSE * fit.signal and phase_noise.is_dominant(fit):
        return "the phase moves from slot to slot: try --cfo, or --incoherent"
    if fit.spoilt.any():
        slot = np.unravel_index(fit.spoilt.argmax(), fit.spoilt.shape)
        return (
            f"pattern {slot[0]} in frame {slot[1]} is far off the rest: "
            "look for lost samples, interference or a pattern that was not set"
        )
    return ""


def _has_static_term(learnt: Learnt) -> bool:
    """Whether a mean over the slots spoils the fit, in the residual or in the paths."""
    fit, prepared = learnt.found, learnt.found.prepared
    n_slots = prepared.shape[SLOT]
    if prepared.direct_path or learnt.unexplained < tuning.MOST_DOUBT * learnt.signal:
        return False
    left = energy(fit.residual.sum(axis=1)) / n_slots
    if (
        n_slots >= FEWEST_SLOTS
        and left > max(fit.diffuse, fit.cost * min(2 * tuning.TEST_NATS / n_slots, 1)) / 2
    ):
        return True
    # False paths can take up most of it. The patterns' own mean passes a share of true ones.
    static, chance = (
        energy(each.sum(axis=-2)) / n_slots for each in (fit.observation.tensor, prepared.patterns)
    )
    return (
        learnt.unexplained > tuning.MOST_NMSE / 2 * learnt.signal
        and static > tuning.TEST_NATS * chance
    )


def _harmful_error(learnt: Learnt, status: Status, predicted: float) -> float:
    """The share of the channel that weights will miss."""
    if status in (Status.OK, Status.IMPRECISE) and learnt.unexplained < learnt.signal / 2:
        # Only an error that lies along the strongest path turns the beams away from it.
        return predicted * _share_along_beam(learnt.fit)
    # Paths that explain about as much as they leave may well be false, and then steer anywhere.
    if learnt.unexplained >= learnt.signal / 2:
        return max(predicted, min(learnt.unexplained / learnt.signal, 1.0))
    return max(predicted, 0.5) if status is Status.AMBIGUOUS else predicted


def _share_along_beam(fit: Fit) -> float:
    """The diffuse part in the strongest fibre over the slots, over the paths' share there."""
    if not fit.diffuse or SLOT not in fit.fibres or fit.prepared.shape[2] > 1:
        return 1.0
    fibres = fit.fibres[SLOT]
    along = column_energy(fibres.coordinates(fit.coarse_residual))[-1]
    return min(float(along / fit.diffuse * fibres.strength.sum() / fibres.strength[-1]), 1.0)

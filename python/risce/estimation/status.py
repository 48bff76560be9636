"""The posterior in words: an estimate, with its status and the reason for it."""

import math
from dataclasses import replace

import numpy as np

from ..model import Channel, Estimate, Paths, Status
from . import tuning
from .diffuse import Learnt
from .measurement.coherent import Coherent
from .posterior import FEWEST_SLOTS, Posterior, Unseen
from .search.search import Stop
from .sounding.kernels import energy
from .sounding.paths import BS, RIS, UE
from .sounding.sounding import SLOT

BLIND_SPOTS = {
    RIS: "the patterns cannot tell a direction at the surface: use more, and more varied, patterns",
    BS: "the beams cannot tell a direction at the BS: use more, and more varied, precoders",
    UE: "the beams cannot tell a direction at the user: use more, and more varied, combiners",
}
UNSEEN = {
    Unseen.DELAY: "the tones confuse delays: spread them unevenly, or narrow delay_range_s",
    Unseen.PATTERNS: "so few patterns would fit any channel: use more of them",
    Unseen.SIDE_LOBES: "so little training would fit other paths too: add frames or tones",
}
_CUT_SHORT = {
    Stop.TIME_LIMIT: "the search was cut short: allow it more time",
    Stop.WORK_LIMIT: "the search reached its limit of work, and may have missed paths: "
    "use fewer patterns, frames or tones, or a narrower delay_range_s",
}
_OR = ", raise the power, and check that readings and elements are in the right order"
_MORE_TRAINING = "raise the power, or train with more patterns, frames or tones"


def estimate_from(posterior: Posterior, stop: Stop = Stop.EXPLAINED) -> Estimate:
    """All that a user is told of `posterior`, at which a search ended for the reason `stop`."""
    fit, measurement = posterior.fit, posterior.fit.measurement
    status, reason = _verdict(posterior, stop)
    channel, (_, errors, wavefronts) = posterior.describe()
    if status is Status.NO_PATHS:
        channel, errors, wavefronts = Channel(Paths.empty(channel.arrays)), errors[:0], {}
    return Estimate(
        channel,
        status,
        posterior.learnt.noise_var * measurement.scale * measurement.scale,
        posterior.predicted_nmse,
        errors,
        measurement.cfo_hz(fit.nuisance) if isinstance(measurement, Coherent) else 0.0,
        reason,
        posterior.expected_loss_db,
        wavefronts=wavefronts,
        has_phase=measurement.has_phase,
    )


def without_coherence(estimate: Estimate, cause: str) -> Estimate:
    """The `estimate` of a capture that had to be taken for coherent, though it was not."""
    status = Status.POOR_FIT if estimate.status is Status.OK else estimate.status
    reason = f"the patterns were not measured coherently, and {cause}"
    return replace(estimate, status=status, reason=reason, expected_loss_db=math.nan)


def _verdict(posterior: Posterior, stop: Stop) -> tuple[Status, str]:
    learnt, sounding = posterior.learnt, posterior.fit.sounding
    if stop in _CUT_SHORT:
        return Status.OUT_OF_TIME, _CUT_SHORT[stop] + ", or track" * sounding.has_phase
    more = f"measure more than these {sounding.shape[SLOT]} different patterns"
    if learnt.evidence < -tuning.SURE_NATS / 2:
        return (
            Status.NO_PATHS,
            f"nothing that follows the pattern stands out of the noise: {more}{_OR}",
        )
    # False paths would be all error.
    if posterior.false_alarm > tuning.MOST_NMSE:
        return Status.AMBIGUOUS, f"chance might fit as well: {more}{_OR}"
    if not learnt.has_signal and not learnt.found.residual.structure:
        return Status.NO_PATHS, f"nothing stands out of the noise: {_MORE_TRAINING}"
    if cause := _known_cause(learnt):
        return Status.POOR_FIT, cause
    if learnt.unexplained > learnt.signal and not sounding.has_phase:
        return Status.AMBIGUOUS, f"most of the readings do not follow the patterns: {more}{_OR}"
    if learnt.unexplained > learnt.signal or not learnt.has_signal:
        return Status.POOR_FIT, (
            "most of the measurement does not follow the patterns: check their order, "
            "ris_shape and delay_range_s, or try --cfo or --incoherent"
        )
    if posterior.unseen is Unseen.DIRECTION:
        return Status.AMBIGUOUS, BLIND_SPOTS[sounding.resolution.blind_spots[0]]
    if posterior.unseen is Unseen.FRESH_PATTERNS:
        return Status.IMPRECISE, (
            "each pattern resembles the one before, so the predicted error holds only for patterns "
            "like them: measure random ones, as from `risce plan`"
        )
    if posterior.unseen:
        return Status.AMBIGUOUS, UNSEEN[posterior.unseen]
    if posterior.is_ambiguous:
        return Status.AMBIGUOUS, "other paths fit as well: train with more frames or patterns"
    error = posterior.predicted_nmse + posterior.weakest_visible
    if error <= tuning.MOST_NMSE:
        return Status.OK, "the estimate explains the measurement, and should predict other patterns"
    if not sounding.has_phase:
        return Status.IMPRECISE, (
            f"{posterior.predicted_nmse:.0%} of the channel's power is not known, which costs "
            f"weights about {posterior.expected_loss_db:.1f} dB: if that is too much, {more}"
        )
    if 2 * learnt.unexplained / learnt.signal < error:
        return Status.IMPRECISE, f"the noise is strong: {_MORE_TRAINING}"
    cure = "" if sounding.plan.geometry else "give the carrier and positions, "
    return Status.IMPRECISE, (
        "much of the channel is diffuse, from clutter or errors of the hardware: "
        f"{cure}use more patterns, or calibrate"
    )


def _known_cause(learnt: Learnt) -> str:
    """What has corrupted the measurement, where its residual tells."""
    fit, measurement, residual = learnt.found, learnt.found.measurement, learnt.found.residual
    if _has_static_term(learnt):
        return "a part of the signal is the same under all patterns: try --direct-path"
    if not len(fit) or not isinstance(measurement, Coherent):
        return ""
    is_rough = residual.diffuse > tuning.MOST_NMSE * fit.signal
    if (
        is_rough
        and measurement.phase_noise(fit.solution, residual.noise_var, residual.misfit) is not None
    ):
        return "the phase moves from slot to slot: try --cfo, or --incoherent"
    if residual.outliers.any():
        slot, frame = np.unravel_index(residual.outliers.argmax(), residual.outliers.shape)
        return (
            f"pattern {slot} in frame {frame} is far off the rest: "
            "look for lost samples, interference or a pattern that was not set"
        )
    return ""


def _has_static_term(learnt: Learnt) -> bool:
    """Whether a mean over the slots spoils the fit, in the residual or in the paths."""
    fit, sounding = learnt.found, learnt.found.sounding
    n_slots = sounding.shape[SLOT]
    if sounding.direct_path or learnt.unexplained < tuning.MOST_DOUBT * learnt.signal:
        return False
    left = energy(fit.residual.tensor.sum(axis=1)) / n_slots
    by_chance = max(fit.residual.diffuse, fit.cost * min(2 * tuning.TEST_NATS / n_slots, 1)) / 2
    if n_slots >= FEWEST_SLOTS and left > by_chance:
        return True
    # False paths can take up most of it. The patterns' own mean passes a share of true ones.
    both = fit.measurement.varying(fit.nuisance), sounding.patterns
    static, chance = (energy(each.sum(axis=-2)) / n_slots for each in both)
    is_rough = learnt.unexplained > tuning.MOST_NMSE / 2 * learnt.signal
    return is_rough and static > tuning.TEST_NATS * chance

"""How far an estimate without phase can be trusted."""

import math

import numpy as np

from ...model import Status
from ...model.checks import ComplexArray
from ..tuning import MOST_NMSE
from .aperture import power
from .noise import noise_edge
from .retrieval import Retrieved
from .tuning import SURE_NATS

_CHECK = "and check that readings are in the patterns' order, and elements in the surface's"


def are_alike(patterns: ComplexArray) -> bool:
    """Whether most of `patterns` [Q, M] share over half their power with the one before.

    Those of a search by single elements do, and then predict each other whatever the channel.
    """
    swing = patterns - patterns.mean()
    energy = np.sum(power(swing), axis=1)
    shared = np.sum(swing[1:] * swing[:-1].conj(), axis=1).real
    return bool(np.mean(shared > np.sqrt(energy[1:] * energy[:-1] / 2)) > 0.5)


def judged(
    result: Retrieved, patterns: ComplexArray, cut_short: bool
) -> tuple[Status, float, float, str]:
    """The status, the predicted NMSE, the expected loss in dB, and the reason."""
    found, noise_var, n_patterns = result.found, result.noise_var, result.mean.shape[1]
    missed = max(float(np.mean(power(result.residual))) - noise_var, 0)
    # The search saw every pattern when it chose the waves, which flatters their prediction.
    error = missed / (1 - min(found.spent, 0.75)) ** 2
    # Fitted noise stays in the estimate, and the difference above is only known so closely.
    error += noise_var * (found.spent / len(result.mean) + math.sqrt(2 / result.mean.size))
    signal = float(result.mean.var(axis=1).mean()) + 1e-30
    # The chance that the waves are false: even at half the sure evidence, and 2% at all of it.
    doubt = 0.5 - 0.5 * math.tanh(4 * found.evidence / SURE_NATS - 2)
    nmse = (error + doubt * signal) / (error + signal)

    # Perfect weights would also gather what was missed, as far as that is alike on all tones.
    # Weights for false waves are no better than a random pattern.
    at_random_db = 10 * math.log10(patterns.shape[1])
    by_tone = result.residual.reshape(len(result.residual), -1)
    energy = np.linalg.svd(by_tone, compute_uv=False) ** 2 - noise_edge(by_tone.shape, noise_var)
    gathered = error * (energy[0] / energy[energy > 0].sum() if energy[0] > 0 else 1)
    loss_db = min(10 * math.log10(1 + gathered / signal), at_random_db)
    loss_db += doubt * (at_random_db - loss_db)

    more = f"measure more than these {n_patterns} different patterns"
    if cut_short:
        status, reason = Status.OUT_OF_TIME, "the search was cut short: give it more time"
    elif found.evidence < -SURE_NATS / 2:  # Above this, a doubtful wave is still worth a try.
        status = Status.NO_PATHS
        reason = f"nothing that follows the pattern stands out of the noise: {more}, {_CHECK}"
    elif doubt > MOST_NMSE:  # False waves would be all error.
        status, reason = Status.AMBIGUOUS, f"chance might fit as well: {more}, {_CHECK}"
    elif are_alike(patterns):
        status, loss_db = Status.IMPRECISE, math.nan
        reason = (
            "each pattern resembles the one before, so the predicted error holds only for patterns "
            "like them: measure random ones, as from `risce plan`"
        )
    elif nmse > MOST_NMSE:
        status = Status.IMPRECISE
        reason = (
            f"{nmse:.0%} of the channel's power is not known, which costs weights about "
            f"{loss_db:.1f} dB: if that is too much, {more}"
        )
    else:
        status, reason = Status.OK, "the fit predicts each pattern's readings from the others'"
    return status, nmse, loss_db, reason

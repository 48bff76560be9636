"""How far an estimate without phase can be trusted."""

import math
from typing import NamedTuple

from ...model import Channel, Estimate, Paths, Status

# Above this predicted error an estimate is not `ok`. Above the next, it explains nothing.
_MOST_NMSE, _NO_BETTER_THAN_NOTHING = 0.1, 0.9
_MOST_DOUBT = 0.1


class Figures(NamedTuple):
    """In the units of the capture squared: the `error` to expect on a new pattern if the right
    waves were found, and the power of the fit's part that varies with the pattern. `doubt` is the
    chance that they were not found."""

    error: float
    signal: float
    noise_var: float
    doubt: float


def chance_against(evidence: float) -> float:
    """The probability that a fit is false, from its `evidence` in nats."""
    return 0.5 - 0.5 * math.tanh(evidence / 2)


def nothing(channel: Channel, noise_var: float, reason: str) -> Estimate:
    return Estimate(
        Channel(Paths.empty(channel.arrays)), Status.NO_PATHS, noise_var, 1.0, reason=reason
    )


def judged(channel: Channel, figures: Figures, n_patterns: int, cut_short: bool) -> Estimate:
    share = figures.error / (figures.error + figures.signal)
    predicted = share + figures.doubt * (1 - share)
    # Weights follow the part of the channel that is known, so they miss the rest of its power.
    # False waves give a pattern no better than a random one.
    at_random_db = 10 * math.log10(channel.arrays.n_ris)
    loss_db = min(-10 * math.log10(max(1 - share, 1e-9)), at_random_db)
    loss_db += figures.doubt * (at_random_db - loss_db)
    more = f"measure more than {n_patterns} patterns"
    if cut_short:
        status, reason = Status.OUT_OF_TIME, "the search was cut short: give it more time"
    elif predicted > _NO_BETTER_THAN_NOTHING:
        reason = f"nothing that follows the pattern stands out of the noise: {more}, and check "
        return nothing(channel, figures.noise_var, reason + "their order and the elements' order")
    elif figures.doubt > _MOST_DOUBT:
        status, reason = Status.AMBIGUOUS, f"other directions would fit about as well: {more}"
    elif predicted > _MOST_NMSE:
        status = Status.IMPRECISE
        reason = f"{predicted:.0%} of the channel's power is not known: {more} to learn it"
    else:
        status, reason = Status.OK, "the fit predicts each pattern from the others"
    return Estimate(
        channel, status, figures.noise_var, predicted, reason=reason, expected_loss_db=loss_db
    )

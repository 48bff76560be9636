"""The search: from one start after another, climb to the best fit near it, until one will do."""

import enum
import math
from typing import NamedTuple

from .. import tuning
from ..fit import Fit
from ..measurement.base import Measurement
from ..measurement.coherent import Coherent
from ..measurement.phaseless import Phaseless
from ..options import MAX_PATHS
from ..sounding.sounding import LINK
from ..tuning import NARROW
from . import moves
from .race import climbs_without_phase
from .rivals import contenders
from .starts import climbs_with_phase


class Stop(enum.Enum):
    """Why a search ended."""

    # What the paths leave is noise, or diffuse.
    EXPLAINED = enum.auto()
    # The best fit was climbed to its top, and no further start did better within `AMPLE_WORK`.
    NO_BETTER = enum.auto()
    # These two cut a climb short, so paths may be missing.
    WORK_LIMIT = enum.auto()
    TIME_LIMIT = enum.auto()


class Found(NamedTuple):
    """The best fit, others that come near to it, and why the search ended."""

    fit: Fit
    rivals: list[Fit]
    stop: Stop


def search(measurement: Measurement, most_paths: int = MAX_PATHS) -> Found:
    """The best fit from nothing. `most_paths` only limits a search without phase."""
    budget = measurement.budget
    fits: list[Fit] = []
    ample, stop = budget.work + tuning.AMPLE_WORK, Stop.NO_BETTER
    best = steady = Fit.nothing(measurement)
    if isinstance(measurement, Phaseless):
        climbs = climbs_without_phase(measurement, most_paths)
    else:
        assert isinstance(measurement, Coherent)
        climbs = climbs_with_phase(measurement, lambda: best)
    n_confirmed = 0
    for fit in climbs:
        lead = fit.lead(best) if fits else math.inf
        fits.append(fit)
        n_confirmed = 0 if lead >= tuning.LOOSE else n_confirmed + (lead > -tuning.LOOSE)
        if lead > 1:
            best, steady = fit, moves.steadied(fit)
        if budget.is_spent() or budget.work > ample:
            break
        if lead > -tuning.LOOSE and _is_settled(steady, n_confirmed, is_first=len(fits) == 1):
            stop = Stop.EXPLAINED
            break
    if not measurement.has_phase:
        return Found(best, [], cut_short(measurement) or stop)
    fit, *rivals = contenders(steady, fits if steady is best else ())
    return Found(fit, rivals, cut_short(measurement) or stop)


def cut_short(measurement: Measurement) -> Stop | None:
    budget = measurement.budget
    return Stop.TIME_LIMIT if budget.ran_out else Stop.WORK_LIMIT if budget.is_overworked else None


def is_explained(fit: Fit) -> bool:
    """Whether next to nothing is left but noise, and what the model of a path leaves out."""
    return fit.residual.structure - 4 * fit.model_error < tuning.NEGLIGIBLE * fit.signal


def is_sound(fit: Fit) -> bool:
    """Whether a fit shows none of the signs of a group on a side lobe that others patch up."""
    has_lobe = LINK in fit.residual.covariance.modes and not fit.model_error
    return is_explained(fit) and not has_lobe and not moves.ghosts(fit)


def misses_a_path(fit: Fit) -> bool:
    """Whether a path outside the product stands out of the noise and the diffuse part."""
    # On a single link, the diffuse part predicts one reflection among many about as well.
    share = tuning.PROMISING_SHARE if fit.sounding.shape[LINK] == 1 else tuning.LEAST_GAIN
    # A path that has been tied to another's beam shows within the subspace of its own.
    for is_past_diffuse in (True, False)[: 1 + (LINK in fit.residual.covariance.modes)]:
        least = share * fit.residual.diffuse / 2
        larger = moves.added(fit, NARROW, (None,), is_past_diffuse, least)
        if (
            fit.cost - larger.cost > share * larger.residual.diffuse
            and moves.worth(larger, fit) > 0
        ):
            return True
    return False


def _is_settled(fit: Fit, n_confirmed: int, is_first: bool) -> bool:
    """Whether further starts are unlikely to beat `fit`, at which `n_confirmed` more have ended."""
    residual, signal = fit.residual, fit.signal
    if not fit.measurement.has_phase:
        is_close = n_confirmed > 0 or residual.diffuse < tuning.MOST_NMSE * signal
        return is_close and fit.evidence > tuning.SURE_NATS
    if not fit.structure.is_product or n_confirmed >= tuning.MOST_PASSES:
        return n_confirmed > 0 and is_explained(fit)
    is_suspect = fit.sounding.scanner.has_side_lobes or (is_first and _is_suspect(fit))
    if is_suspect and not is_sound(fit):
        return False
    is_modelled = residual.unmodelled < 2 * tuning.MOST_DOUBT * signal and residual.diffuse < signal
    return is_modelled and not (residual.structure and misses_a_path(fit))


def _is_suspect(product: Fit) -> bool:
    """Whether a path may have gone to the wrong hop, which the next starts would mend."""
    has_beams = product.sounding.shape[LINK] > 1
    return has_beams and (moves.shares_a_beam(product) or bool(moves.ghosts(product)))

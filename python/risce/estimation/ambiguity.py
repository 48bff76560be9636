"""Whether other paths would explain a measurement as well as a fit does."""

import math
from collections.abc import Sequence

from ..model import nmse
from . import moves
from .fit import Fit

# A fit is ambiguous once its rivals add this much to the NMSE that has to be expected.
MOST_DOUBT = 0.01
# A rival this many nats behind has no weight.
_HOPELESS = 12.0


def contenders(fit: Fit, earlier: Sequence[Fit]) -> list[Fit]:
    """The maxima of the likelihood that come near to `fit`, and that one itself: best first."""
    found = list(earlier)
    if fit.prepared.is_crowded:
        for part in moves.parts_of(fit):
            if not fit.observation.out_of_time():
                found += moves.alternatives(fit, part, moves.WIDE)
    near = [other for other in found if other is not fit and other.score < fit.score + _HOPELESS]
    return sorted((each.converged() for each in [fit, *near]), key=lambda each: each.score)


def error_from_rivals(fit: Fit, rivals: Sequence[Fit]) -> float:
    """The NMSE of `fit` if the worst rival is the truth, times the chance that it is."""
    errors = [0.0]
    for rival in rivals:
        if len(rival) and rival.score < fit.score + _HOPELESS:
            chance = 1 / (1 + math.exp(rival.score - fit.score))
            errors.append(chance * nmse(fit.paths(), rival.paths(), fit.prepared.plan.tone_hz))
    return max(errors)


def fits_anything(fit: Fit) -> bool:
    """Whether so many paths differ only at the surface, or only at the arrays, that they would fit
    any slots or frames: those of a round that is shifted against its patterns, for instance.
    """
    _, n_slots, n_links = fit.prepared.shape
    limits = (n_slots, n_links)
    return any(n > 1 and crowd > max(n / 4, 1) for n, crowd in zip(limits, fit.crowds, strict=True))

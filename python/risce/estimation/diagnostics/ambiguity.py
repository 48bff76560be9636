"""Whether other paths would explain a measurement as well as a fit does."""

import math
from collections.abc import Iterator, Sequence

import numpy as np

from ...model import nmse
from ..likelihood.fit import Fit
from ..likelihood.prepared import BS, UE
from ..search import moves

# A fit is ambiguous once its rivals add this much to the NMSE that has to be expected.
MOST_DOUBT = 0.01
# A rival this many nats behind has no weight.
_HOPELESS = 12.0
_MOST_PASSES = 4
# Under fewer patterns, even a single path fits nearly anything.
# Ray-traced channels have up to 8.
_MOST_WEAK_IN_CROWD = 12
_FEWEST_SLOTS = 4


def contenders(fit: Fit, earlier: Sequence[Fit]) -> list[Fit]:
    """The maxima of the likelihood that come near to `fit`, and that one itself: best first."""
    found = [other for other in earlier if other is not fit]
    best = fit.converged()
    for _ in range(_MOST_PASSES if fit.prepared.is_crowded else 1):
        start = best
        if fit.prepared.is_crowded:
            found += _alternatives(start)
        found = [other.converged() for other in found if other.score < start.score + _HOPELESS]
        best, *found = sorted([start, *found], key=lambda other: _improbability(other, start))
        if _improbability(best, start) > start.score - 0.1:
            break
    return [best, *found]


def _alternatives(fit: Fit) -> Iterator[Fit]:
    for part in moves.parts_of(fit):
        if not fit.observation.budget.is_spent():
            yield from moves.alternatives(fit, part, moves.THOROUGH)


def _improbability(fit: Fit, reference: Fit) -> float:
    """The score, less the logarithm of how much wider the peak is than that of `reference`.

    Of two peaks of one height, the wider holds more of the posterior.
    """
    if (
        fit is reference
        or not len(fit)
        or (len(fit), fit.n_columns) != (len(reference), reference.n_columns)
    ):
        return fit.score
    return fit.score - _log_width(fit) + _log_width(reference)


def _log_width(fit: Fit) -> float:
    """Along the angles at the two arrays, where few frames leave near ties."""
    variance = np.clip(np.einsum("uii->ui", fit.uncertainty[0])[:, 2:], 1e-30, 10)
    of_rows = variance[:: fit.n_columns or 1, BS]
    return 0.5 * float(np.log(of_rows).sum() + np.log(variance[: fit.n_columns or None, UE]).sum())


def error_from_rivals(fit: Fit, rivals: Sequence[Fit]) -> float:
    """The NMSE of `fit` if the worst rival is the truth, times the chance that it is."""
    errors = [0.0]
    for rival in rivals:
        if len(rival) and rival.score < fit.score + _HOPELESS:
            chance = 1 / (1 + math.exp(min(_improbability(rival, fit) - fit.score, 50)))
            errors.append(chance * nmse(fit.paths(), rival.paths(), fit.prepared.plan.tone_hz))
    return max(errors)


def fits_anything(fit: Fit) -> bool:
    """Whether so many paths differ only at the surface, or only at the arrays, that they would fit
    any slots or frames: those of a round that is shifted against its patterns, for instance.
    """
    _, n_slots, n_links = fit.prepared.shape
    if n_slots < _FEWEST_SLOTS and math.isfinite(fit.prepared.most_at_surface):
        return True
    # Weak paths count too where there are very many: together they mend a spoilt slot.
    most = max(n_slots / 4, _MOST_WEAK_IN_CROWD)
    if len(fit) > most and fit.crowds_of(fit.geometry)[0] > most:
        return True
    limits = (n_slots, n_links)
    return any(n > 1 and crowd > max(n / 4, 1) for n, crowd in zip(limits, fit.crowds, strict=True))

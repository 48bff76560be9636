"""Whether other paths would explain a measurement as well as a fit does."""

import math
from collections.abc import Iterator, Sequence

import numpy as np

from ...model import nmse
from .. import tuning
from ..likelihood.fit import Fit
from ..likelihood.structure import BS, UE
from ..search import local_search, moves

# Under fewer patterns, even a single path fits nearly anything.
FEWEST_SLOTS = 4


def contenders(fit: Fit, earlier: Sequence[Fit]) -> list[Fit]:
    """The maxima of the likelihood that come near to `fit`, and that one itself: best first."""
    found = [other for other in earlier if other is not fit]
    best, has_side_lobes = fit.converged(), fit.prepared.has_high_side_lobes
    for _ in range(local_search.MOST_PASSES if has_side_lobes else 1):
        start = best
        if has_side_lobes:
            found += _alternatives(start)
        found = [other.converged() for other in found if _has_hope(other, start)]
        if not found:
            break
        best, *found = sorted([start, *found], key=lambda other: _improbability(other, start))
        if _improbability(best, start) > -tuning.TIGHT:
            break
    return [best, *found]


def _has_hope(rival: Fit, fit: Fit) -> bool:
    return fit.lead(rival) < tuning.HOPELESS_NATS


def _alternatives(fit: Fit) -> Iterator[Fit]:
    for part in fit.structure.parts():
        if not fit.observation.budget.is_spent():
            yield from moves.alternatives(fit, part, tuning.THOROUGH)


def _improbability(fit: Fit, reference: Fit) -> float:
    """The nats behind `reference`, less the logarithm of how much wider the peak is.

    Of two peaks of one height, the wider holds more of the posterior.
    """
    if fit is reference or not len(fit) or fit.structure != reference.structure:
        return reference.lead(fit)
    return reference.lead(fit) - _log_width(fit) + _log_width(reference)


def _log_width(fit: Fit) -> float:
    """Along the axes at the two ends, where few frames leave near ties."""
    variance = np.einsum("uii->ui", fit.uncertainty[0])[:, 2:] * fit.noise_var
    logs, grid, columns = (
        np.log(np.clip(variance, 1e-30, 10)),
        fit.structure.grid,
        fit.prepared.columns,
    )
    at_ue = grid[0] if fit.structure.is_product else grid[:, 0]
    return 0.5 * float(logs[grid[:, 0], columns[BS]].sum() + logs[at_ue, columns[UE]].sum())


def error_from_rivals(fit: Fit, rivals: Sequence[Fit]) -> float:
    """The NMSE of `fit` if the worst rival is the truth, times the chance that it is."""
    errors = [0.0]
    for rival in rivals:
        if len(rival) and _has_hope(rival, fit):
            chance = 1 / (1 + math.exp(min(_improbability(rival, fit), 50)))
            errors.append(chance * nmse(fit.channel(), rival.channel(), fit.prepared.plan.tone_hz))
    return max(errors)

"""The other maxima of the likelihood that come near to a fit, and how likely each is."""

from collections.abc import Iterable

import numpy as np

from .. import tuning
from ..fit import Fit
from ..sounding.paths import BS, UE
from . import moves


def contenders(fit: Fit, earlier: Iterable[Fit]) -> list[Fit]:
    """`fit`, and those among `earlier` ones and on its side lobes that come near it: best first."""
    found, best = [other for other in earlier if other is not fit], fit.converged()
    has_side_lobes = len(fit) and fit.sounding.scanner.has_side_lobes
    for _ in range(tuning.MOST_PASSES if has_side_lobes else 1):
        start = best
        for group in start.structure.groups() if has_side_lobes else ():
            if not fit.measurement.budget.is_spent():
                found += moves.alternatives(start, group, tuning.THOROUGH)
        found = [other.converged() for other in found if start.lead(other) < tuning.SURE_NATS]
        best, *found = sorted([start, *found], key=lambda other: nats_behind(other, start))
        if nats_behind(best, start) > -tuning.TIGHT:
            break
    return [best, *found]


def nats_behind(fit: Fit, reference: Fit) -> float:
    """The lead of `reference`, less the logarithm of how much wider the peak of `fit` is.

    Of two peaks of one height, the wider holds more of the posterior.
    """
    if fit is reference or not len(fit) or fit.structure != reference.structure:
        return reference.lead(fit)
    return reference.lead(fit) - _log_width(fit) + _log_width(reference)


def _log_width(fit: Fit) -> float:
    """Along the axes at the two ends, where few frames leave near ties."""
    variance = np.einsum("uii->ui", fit.uncertainty[0])[:, 2:] * fit.residual.noise_var
    logs, grid = np.log(np.clip(variance, 1e-30, 10)), fit.structure.grid
    at_ue, columns = grid[0] if fit.structure.is_product else grid[:, 0], fit.sounding.axes.columns
    return 0.5 * float(logs[grid[:, 0], columns[BS]].sum() + logs[at_ue, columns[UE]].sum())

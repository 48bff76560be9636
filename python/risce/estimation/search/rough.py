"""A cautious fit, for measurements that the model fits only roughly.

Under few patterns, the errors of a real surface are fitted best by a crowd of large, false paths
that have pushed the true one aside. Here the clear paths are fitted alone, and then held still.
"""

import numpy as np

from ..likelihood.fit import Fit
from . import local_search, moves
from .moves import NARROW, WIDE

_MOST_CLEAR_PATHS, _MOST_SMALL_PATHS = 9, 12
# Against the mean energy of a path at unit gain, which is 1. It keeps gains small where the
# training is nearly blind.
_RIDGE = 0.5
_LEAST_MISFIT = 3e-4
_MOST_LINKS = 4


def is_overfitted(fit: Fit) -> bool:
    """Whether paths crowd at the surface, and still leave a misfit."""
    # Several links hold the paths in place, and a true crowd is then likelier than a false one.
    if (
        fit.prepared.shape[2] > _MOST_LINKS
        or not len(fit)
        or fit.misfit < _LEAST_MISFIT * fit.signal
    ):
        return False
    return fit.crowds[0] > max(0.55 * fit.prepared.most_at_surface, 1)


def cautious_fit(overfitted: Fit, n_paths: int | None) -> tuple[Fit, float]:
    """A fit of up to `n_paths` to the same observation, and the share that its clear paths miss."""
    clear = _clear_paths(
        overfitted.observation.nothing(overfitted.rate), n_paths or _MOST_CLEAR_PATHS
    )
    count = _MOST_SMALL_PATHS if n_paths is None else n_paths - len(clear)
    return _with_small_paths(clear, overfitted.noise_var, count), clear.misfit / clear.signal


def _clear_paths(nothing: Fit, most_paths: int) -> Fit:
    """Free paths, up to the first that differs from another only at the surface."""
    fit = local_search.add_path(nothing, WIDE)
    while 0 < len(fit) < most_paths:
        larger = local_search.add_path(fit, NARROW)
        if larger is fit or larger.crowds[0] > 1:
            break
        fit = larger
    return fit.converged()


def _with_small_paths(fit: Fit, noise_var: float, count: int) -> Fit:
    """`fit` and, by matching pursuit with shrunk gains, paths for the rest of the signal."""
    least = fit.prepared.thresholds[None] * noise_var
    for _ in range(count):
        proposals = moves.propose_paths(fit, WIDE)
        if not proposals or proposals[0].energy < least:
            break
        places = np.array([proposal.place for proposal in proposals])
        inner, norm = fit.correlate(places)
        best = np.argmax(np.abs(inner) ** 2 / (norm + _RIDGE))
        geometry = np.vstack([fit.geometry, places[best]])
        gain = np.append(fit.gain, inner[best] / (norm[best] + _RIDGE))
        fit = fit.observation.fit_of(geometry, gain, fit.rate)
    return fit

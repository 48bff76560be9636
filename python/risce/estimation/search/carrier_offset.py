"""The carrier offsets from which a search starts."""

import numpy as np

from ...model.checks import RealArray
from ..likelihood.fit import OFFSET_GRID, Fit, Observation
from ..likelihood.prepared import energy
from . import moves

_NEWTON_STEPS = 4


def starts(observation: Observation, count: int) -> list[Fit]:
    """Fits without paths, at the `count` offsets where one path would leave least. Best first."""
    if observation.time is None:
        return [observation.nothing()]
    rates = OFFSET_GRID.tolist()
    if observation.prepared.direct_path:
        rates.append(_stillest_rate(observation, observation.time))
    rates.sort(key=lambda rate: _left_by_one_path(observation.nothing(rate)))
    return [observation.nothing(rate) for rate in rates[:count]]


def _left_by_one_path(nothing: Fit) -> float:
    proposals = moves.propose_paths(nothing, moves.NARROW)
    return nothing.cost - (proposals[0].energy if proposals else 0.0)


def _stillest_rate(observation: Observation, time: RealArray) -> float:
    """The offset at which most is static. Off it, a strong direct path would bury the cascade."""
    rate = min(OFFSET_GRID.tolist(), key=lambda rate: energy(observation.varying_part(rate)))
    for _ in range(_NEWTON_STEPS):
        turned = observation.turned_back(rate)
        slope = -1j * turned * time
        slope -= slope.mean(axis=1, keepdims=True)
        rate -= float(np.sum(slope.conj() * turned).real) / (energy(slope) or 1.0)
    return rate

"""The carrier offsets from which a search starts."""

import numpy as np

from ...model.checks import RealArray
from ..likelihood.fit import OFFSET_GRID, Fit, Observation
from ..likelihood.prepared import energy
from ..tuning import NARROW
from . import moves

_NEWTON_STEPS = 4


def starts(observation: Observation, count: int) -> list[Fit]:
    """Fits without paths, at the `count` offsets where one path would leave least. Best first."""
    if observation.time is None:
        return [observation.nothing()]
    offsets = OFFSET_GRID.tolist()
    if observation.prepared.direct_path:
        offsets.append(_stillest_offset(observation, observation.time))
    offsets.sort(key=lambda offset: _left_by_one_path(observation.nothing(offset)))
    return [observation.nothing(offset) for offset in offsets[:count]]


def _left_by_one_path(nothing: Fit) -> float:
    proposals = moves.propose_paths(nothing, NARROW)
    return nothing.cost - (proposals[0].energy if proposals else 0.0)


def _stillest_offset(observation: Observation, time: RealArray) -> float:
    """The offset at which most is static. Off it, a strong direct path would bury the cascade."""
    offset = min(OFFSET_GRID.tolist(), key=lambda offset: energy(observation.varying_part(offset)))
    for _ in range(_NEWTON_STEPS):
        turned = observation.turned_back(offset)
        slope = -1j * turned * time
        slope -= slope.mean(axis=1, keepdims=True)
        offset -= float(np.sum(slope.conj() * turned).real) / (energy(slope) or 1.0)
    return offset

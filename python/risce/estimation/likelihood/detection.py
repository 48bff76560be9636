"""How much a part has to explain before it counts as more than noise."""

import math

import numpy as np

from ...model.checks import RealArray
from ..tuning import FALSE_ALARM_FURTHER


def detection_threshold(n_cells: RealArray) -> float:
    """The nats that noise gains, with chance `FALSE_ALARM_FURTHER`, at the best place of a search.

    Over d axes of nᵢ cells, a χ² field has about Πnᵢ · t^(d/2) · e^(−t) peaks above t.
    """
    base = math.log(n_cells.prod() / FALSE_ALARM_FURTHER)
    half_axes, level = np.count_nonzero(n_cells > 1) / 2, base
    for _ in range(3):
        level = base + half_axes * math.log(level)
    return level

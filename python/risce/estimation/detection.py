"""How much a path has to explain before it counts as more than noise."""

import math
from typing import Any

import numpy as np

from ..model.checks import RealArray
from .tuning import FALSE_ALARM_FURTHER, TEST_NATS


def detection_threshold(n_cells: RealArray) -> float:
    """The nats that noise gains, with chance `FALSE_ALARM_FURTHER`, at the best point of a search.

    Over d axes of nᵢ cells, a χ² field has about Πnᵢ · t^(d/2) · e^(−t) peaks above t.
    """
    base = math.log(n_cells.prod() / FALSE_ALARM_FURTHER)
    half_axes, level = np.count_nonzero(n_cells > 1) / 2, base
    for _ in range(3):
        level = base + half_axes * math.log(level)
    return level


def chi_square_margin(degrees: Any, level: float) -> Any:
    """A χ² passes its mean by this with a chance of under exp(−level) (Laurent and Massart)."""
    return 2 * (degrees * level) ** 0.5 + 2 * level


def most_noise(n_samples: int) -> float:
    """The energy that so many complex samples of unit noise pass with the chance of any test."""
    return n_samples + float(chi_square_margin(2 * n_samples, TEST_NATS)) / 2

"""What all panels share."""

import math

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from numpy.typing import ArrayLike

from ..model.checks import RealArray
from .snapshot import Snapshot

# From Okabe and Ito's palette, which colour-blind readers can tell apart.
BLUE, ORANGE, GREEN, PURPLE, GREY = "#0072b2", "#d55e00", "#009e73", "#cc79a7", "#777777"
RANGE_DB = 40


class Panel:
    """Axes that are set up once, and `artists` whose data `show` replaces."""

    def __init__(self, axes: Axes, title: str, x_label: str, y_label: str) -> None:
        axes.set(xlabel=x_label, ylabel=y_label, autoscale_on=False)
        axes.set_title(title, loc="left", fontweight="bold")
        self.axes = axes
        self.artists: list[Artist] = []

    def show(self, snapshot: Snapshot) -> None:
        raise NotImplementedError


def decibels(power: ArrayLike) -> RealArray:
    return 10 * np.log10(np.maximum(power, 1e-300))


def mark_in_pi(axis: Axis) -> None:
    axis.set_ticks(np.pi * np.linspace(-1, 1, 5), ["−π", "−π/2", "0", "π/2", "π"])


def steady_limits(
    limits: tuple[float, float], values: ArrayLike, least_span: float
) -> tuple[float, float]:
    """Limits that hold `values`. The old ones stay while they serve: new ones cost a redraw."""
    finite = np.asarray(values, float)[np.isfinite(values)]
    if not len(finite):
        return limits
    low, high = finite.min(), finite.max()
    span = max(high - low, least_span)
    if limits[0] < low and high < limits[1] and span <= limits[1] - limits[0] < 3 * span:
        return limits
    step, middle = 10 ** math.floor(math.log10(span / 2)), (low + high) / 2
    return (
        step * math.floor((middle - 0.6 * span) / step),
        step * math.ceil((middle + 0.6 * span) / step),
    )

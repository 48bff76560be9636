"""What all panels share."""

import math

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.patches import Polygon
from matplotlib.text import Text
from numpy.typing import ArrayLike

from ..model.checks import RealArray
from .snapshot import Snapshot

# From Okabe and Ito's palette, which colour-blind readers can tell apart.
BLUE, ORANGE, GREEN, PURPLE, GREY = "#0072b2", "#d55e00", "#009e73", "#cc79a7", "#777777"
LILAC = "#d5d2ea"
RANGE_DB, SHADED_RANGE_DB = 40, 25


class Panel:
    """Axes that are set up once, and `artists` whose data `show` replaces."""

    def __init__(self, axes: Axes, title: str, x_label: str, y_label: str) -> None:
        axes.set(xlabel=x_label, ylabel=y_label, autoscale_on=False)
        axes.set_title(title, loc="left", fontweight="bold")
        self.axes = axes
        self.artists: list[Artist] = []
        self._note: Text | None = None

    def show(self, snapshot: Snapshot) -> None:
        raise NotImplementedError

    def note(self, text: str) -> None:
        """Set the few words in the upper left corner."""
        if self._note is None:
            box = {"facecolor": "white", "alpha": 0.7, "lw": 0, "pad": 1}
            style = {"va": "top", "size": 7, "bbox": box, "zorder": 2.5, "in_layout": False}
            self._note = self.axes.text(0.02, 0.98, "", transform=self.axes.transAxes, **style)
            self.artists.append(self._note)
        self._note.set_text(text)

    def mark_in_degrees(self) -> None:
        for axis in (self.axes.xaxis, self.axes.yaxis):
            low, high = axis.get_view_interval()
            axis.set_ticks(np.linspace(low, high, 5))


class Shading:
    """A power over the panel's plane within `extent`, or grid lines if there is no `scale`."""

    def __init__(
        self, panel: Panel, extent: tuple[float, ...], scale: str, is_diffuse: bool = False
    ) -> None:
        axes = panel.axes
        self._image = axes.imshow(
            [[np.nan]],
            cmap="Purples" if is_diffuse else "Greys",
            vmin=-SHADED_RANGE_DB,
            vmax=10,  # The peak stays light, for the markers to show on it.
            origin="lower",
            extent=extent,
            aspect="auto",
            interpolation="nearest",
        )
        panel.artists.append(self._image)
        axes.set(xlim=extent[:2], ylim=extent[2:])
        if scale:
            axes.figure.colorbar(self._image, ax=axes, label=scale).ax.set_ylim(-SHADED_RANGE_DB, 0)
        else:
            axes.grid()

    def show(self, power: RealArray | None) -> None:
        self._image.set_visible(power is not None)
        if power is not None:
            self._image.set_data(decibels(power))


class Area:
    """The diffuse part, as the area under a curve."""

    def __init__(self, panel: Panel) -> None:
        self._polygon = panel.axes.add_artist(Polygon([[0, 0]], color=LILAC, lw=0))
        panel.artists.append(self._polygon)

    def show(self, x: RealArray, y: RealArray) -> None:
        self._polygon.set_visible(len(x) > 0)
        if len(x):
            floor = self._polygon.axes.get_ylim()[0]
            outline = np.r_[x[0], x, x[-1]], np.r_[floor, np.maximum(y, floor), floor]
            self._polygon.set_xy(np.column_stack(outline))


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

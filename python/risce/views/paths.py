"""The paths that were found, beside the true ones."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.ticker import EngFormatter, MaxNLocator

from ..model import Channel, Paths
from ..model.arrays import wrap
from ..model.checks import RealArray
from .panel import BLUE, ORANGE, RANGE_DB, Panel, decibels, mark_in_pi, steady_limits
from .snapshot import Snapshot


class Kind(NamedTuple):
    """One kind of marker, and the paths that it stands for."""

    label: str
    marker: str
    colour: str
    is_true: bool
    is_direct: bool

    def paths(self, snapshot: Snapshot) -> Paths:
        channel: Channel | None = snapshot.truth if self.is_true else snapshot.found
        paths = channel and (channel.direct if self.is_direct else channel.cascade)
        return paths or Paths.empty(snapshot.arrays)


KINDS = (
    Kind("true path", "o", BLUE, True, False),
    Kind("found path", "x", ORANGE, False, False),
    Kind("true direct path", "s", BLUE, True, True),
    Kind("found direct path", "+", ORANGE, False, True),
)


def legend_entries(snapshot: Snapshot) -> list[Line2D]:
    return [
        Line2D([], [], ls="", marker=k.marker, color=k.colour, fillstyle="none", label=k.label)
        for k in KINDS
        if len(k.paths(snapshot))
    ]


def power_db(paths: Paths) -> RealArray:
    """Each path's power with the surface focused on it, which direct paths can be compared with."""
    return decibels(np.abs(paths.gain) ** 2 * paths.arrays.n_ris)


class Markers:
    """A marker for each path at `position(paths)`. Its size shows the path's power."""

    def __init__(
        self,
        panel: Panel,
        position: Callable[[Paths], tuple[RealArray, RealArray]],
        direct: bool = True,
    ) -> None:
        self._position = position
        self._scatters = {}
        for kind in KINDS if direct else KINDS[:2]:
            hollow = {"facecolors": "none", "edgecolors": kind.colour}
            style = hollow if kind.is_true else {"color": kind.colour}
            self._scatters[kind] = panel.axes.scatter([], [], marker=kind.marker, lw=1.3, **style)
        panel.artists += self._scatters.values()

    def show(self, snapshot: Snapshot) -> RealArray:
        """Place the markers, and return their positions [markers, 2]."""
        shown = {kind: kind.paths(snapshot) for kind in self._scatters}
        strongest_db = max(power_db(paths).max(initial=-3000) for paths in shown.values())
        for kind, paths in shown.items():
            height = np.clip(1 + (power_db(paths) - strongest_db) / RANGE_DB, 0, 1)
            self._scatters[kind].set_offsets(np.column_stack(self._position(paths)))
            self._scatters[kind].set_sizes((3 + 8 * height) ** 2 * (1 if kind.is_true else 0.4))
        return np.concatenate([scatter.get_offsets() for scatter in self._scatters.values()])


class Directions(Panel):
    """Where each path leaves the base station and reaches the user."""

    def __init__(self, axes: Axes) -> None:
        super().__init__(axes, "Paths at the two ends", "Base station (rad)", "User (rad)")
        axes.set(xlim=(-3.4, 3.4), ylim=(-3.4, 3.4))
        mark_in_pi(axes.xaxis)
        mark_in_pi(axes.yaxis)
        axes.grid()
        self._markers = Markers(self, lambda paths: (wrap(paths.bs), wrap(paths.ue)))

    def show(self, snapshot: Snapshot) -> None:
        self._markers.show(snapshot)


class Delays(Panel):
    """The power delay profile."""

    def __init__(self, axes: Axes) -> None:
        super().__init__(axes, "Paths in delay", "Delay", "Power when focused on (dB)")
        axes.set(xlim=(0, 2e-7), ylim=(-RANGE_DB, 0))
        axes.xaxis.set(major_formatter=EngFormatter("s"), major_locator=MaxNLocator(4))
        axes.grid()
        self._markers = Markers(self, lambda paths: (paths.delay_s, power_db(paths)))

    def show(self, snapshot: Snapshot) -> None:
        delay_s, level_db = self._markers.show(snapshot).T
        level_db = level_db[level_db > level_db.max(initial=-np.inf) - 2 * RANGE_DB]
        self.axes.set_xlim(steady_limits(self.axes.get_xlim(), delay_s, 2e-8))
        self.axes.set_ylim(steady_limits(self.axes.get_ylim(), level_db, 20))

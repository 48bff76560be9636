"""The markers of the paths that were found, and of the true ones."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from matplotlib.artist import Artist
from matplotlib.collections import LineCollection
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from ..model import Estimate, Paths
from ..model.bearing import Bearing
from ..model.checks import RealArray
from .panel import BLUE, LILAC, ORANGE, RANGE_DB, Panel, decibels
from .snapshot import Snapshot


class Kind(NamedTuple):
    """One kind of marker, and the paths that it stands for."""

    label: str
    marker: str
    colour: str
    is_true: bool
    is_direct: bool

    def estimate(self, snapshot: Snapshot) -> Estimate | None:
        return snapshot.truth if self.is_true else snapshot.found

    def paths(self, snapshot: Snapshot) -> Paths:
        channel = (estimate := self.estimate(snapshot)) and estimate.channel
        paths = channel and (channel.direct if self.is_direct else channel.cascade)
        return paths or Paths.empty(snapshot.arrays)

    def bearings(self, snapshot: Snapshot, end: str) -> Sequence[Bearing | None]:
        location = snapshot.true_location if self.is_true else snapshot.found_location
        count = len(self.paths(snapshot))
        if not count:
            return ()
        return getattr(location, end)[-count:] if self.is_direct else getattr(location, end)[:count]


KINDS = (
    Kind("true path", "o", BLUE, True, False),
    Kind("found path", "x", ORANGE, False, False),
    Kind("true direct path", "s", BLUE, True, True),
    Kind("found direct path", "+", ORANGE, False, True),
)
FOUND = KINDS[1]


def legend_entries(snapshot: Snapshot, direct: bool) -> list[Artist]:
    entries: list[Artist] = [
        Line2D([], [], ls="", marker=k.marker, color=k.colour, fillstyle="none", label=k.label)
        for k in (KINDS if direct else KINDS[:2])
        if len(k.paths(snapshot))
    ]
    if snapshot.diffuse is not None:
        entries.append(Patch(color=LILAC, label="diffuse part"))
    return entries


def power_db(paths: Paths) -> RealArray:
    """Each path's power with the surface focused on it, which direct paths can be compared with."""
    return decibels(np.abs(paths.gain) ** 2 * paths.arrays.n_ris)


class Markers:
    """A marker for each path at `position(kind, snapshot)`. Its size shows the path's power."""

    def __init__(
        self,
        panel: Panel,
        position: Callable[[Kind, Snapshot], tuple[RealArray, RealArray]],
        direct: bool = True,
    ) -> None:
        self._position = position
        self._scatters = {}
        for kind in KINDS if direct else KINDS[:2]:
            hollow = {"facecolors": "none", "edgecolors": kind.colour}
            style = hollow if kind.is_true else {"color": kind.colour}
            self._scatters[kind] = panel.axes.scatter(
                [], [], marker=kind.marker, lw=1.3, zorder=3, **style
            )
        panel.artists += self._scatters.values()

    def show(self, snapshot: Snapshot) -> RealArray:
        """Place the markers, and return their positions [markers, 2]."""
        shown = {kind: kind.paths(snapshot) for kind in self._scatters}
        strongest_db = max(power_db(paths).max(initial=-3000) for paths in shown.values())
        for kind, paths in shown.items():
            height = np.clip(1 + (power_db(paths) - strongest_db) / RANGE_DB, 0, 1)
            self._scatters[kind].set_offsets(np.column_stack(self._position(kind, snapshot)))
            self._scatters[kind].set_sizes((3 + 8 * height) ** 2 * (1 if kind.is_true else 0.4))
        return np.concatenate([scatter.get_offsets() for scatter in self._scatters.values()])


class Doubts:
    """On axes of azimuth and elevation: two standard errors each way, and the other answers."""

    def __init__(self, panel: Panel) -> None:
        self._bars = panel.axes.add_collection(LineCollection([], color=ORANGE, lw=0.8), False)
        (self._others,) = panel.axes.plot([], [], "D", color=ORANGE, fillstyle="none", ms=5)
        panel.artists += [self._bars, self._others]

    def show(self, bearings: Sequence[Bearing | None]) -> None:
        known = [bearing for bearing in bearings if bearing]
        errors = np.nan_to_num([[b.azimuth_error_deg, b.elevation_error_deg] for b in known])
        self._bars.set_segments(
            [
                (middle - 2 * error * axis, middle + 2 * error * axis)
                for middle, error in zip(angles(known), errors, strict=True)
                for axis in np.eye(2)
            ]
        )
        self._others.set_data(angles([b for each in known for b in each.alternatives]).T)


def angles(bearings: Sequence[Bearing | None]) -> RealArray:
    """Azimuth and elevation [n, 2] in degrees. One that a line of elements cannot tell is 0."""
    x, y, z = np.reshape([b.unit if b else [np.nan] * 3 for b in bearings], (-1, 3)).T
    return np.degrees(np.column_stack([np.arctan2(y, x), np.arctan2(z, np.hypot(x, y))]))

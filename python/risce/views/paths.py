"""The paths that were found, beside the true ones."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import EngFormatter, MaxNLocator

from ..model.checks import RealArray
from .beams import End
from .markers import Kind, Markers, power_db
from .panel import RANGE_DB, Area, Panel, decibels, steady_limits
from .snapshot import Snapshot

_DIFFUSE_RANGE_DB = 15


class Directions(Panel):
    """Where each path leaves the base station and reaches the user, if both are lines."""

    def __init__(self, axes: Axes, bs: End, ue: End) -> None:
        super().__init__(
            axes, "Paths at the two ends", f"Base station ({bs.unit})", f"User ({ue.unit})"
        )
        axes.set_xlim(1.08 * bs.mark(axes.xaxis))
        axes.set_ylim(1.08 * ue.mark(axes.yaxis))
        axes.grid()
        self._markers = Markers(self, lambda *shown: (bs.along(*shown), ue.along(*shown)))

    def show(self, snapshot: Snapshot) -> None:
        self._markers.show(snapshot)


class Delays(Panel):
    """The power delay profile, of the paths and of the diffuse part."""

    def __init__(self, axes: Axes) -> None:
        super().__init__(axes, "Paths in delay", "Delay", "Power when focused on (dB)")
        axes.set(xlim=(0, 2e-7), ylim=(-RANGE_DB, 0))
        axes.xaxis.set(major_formatter=EngFormatter("s"), major_locator=MaxNLocator(4))
        axes.grid()
        self._diffuse = Area(self)
        self._markers = Markers(self, _delay_and_power)

    def show(self, snapshot: Snapshot) -> None:
        delay_s, level_db = self._markers.show(snapshot).T
        level_db = level_db[level_db > level_db.max(initial=-np.inf) - 2 * RANGE_DB]
        diffuse, spread_s, profile_db = snapshot.diffuse, np.zeros(0), np.zeros(0)
        if diffuse is not None and len(spread_s := diffuse.delay_s):
            profile_db = decibels(diffuse.profile * snapshot.arrays.n_ris)
            is_strong = profile_db > profile_db.max() - _DIFFUSE_RANGE_DB
            delay_s = np.append(delay_s, spread_s[is_strong])
            level_db = np.append(level_db, profile_db[is_strong])
        self.axes.set_xlim(steady_limits(self.axes.get_xlim(), delay_s, 2e-8))
        self.axes.set_ylim(steady_limits(self.axes.get_ylim(), level_db, 20))
        self._diffuse.show(spread_s, profile_db)
        self.note(f"diffuse: {decibels(diffuse.share):.0f} dB of the cascade" if diffuse else "")


def _delay_and_power(kind: Kind, snapshot: Snapshot) -> tuple[RealArray, RealArray]:
    paths = kind.paths(snapshot)
    return paths.delay_s, power_db(paths)

"""All panels in one figure."""

import math
from collections.abc import Callable
from functools import partial

import matplotlib
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from . import beams, paths
from .beams import EndBeams
from .panel import Panel
from .paths import Delays, Directions
from .snapshot import Snapshot
from .surface import SurfaceBeam, SurfacePhases
from .trends import Trend

PANEL_INCHES = (3.5, 2.9)
STYLE = {
    "font.size": 9,
    "axes.titlesize": 9,
    "axes.axisbelow": True,
    "grid.color": "#e6e6e6",
    "xtick.labelsize": 8,
    "ytick.labelsize": 8,
}


class Board:
    """The panels for the paths and, as asked, for `weights` and the trends of NMSE and rate."""

    def __init__(self, weights: bool = True, nmse: bool = True, rate: bool = True) -> None:
        makers: list[Callable[[Axes], Panel]] = [
            Directions,
            Delays,
            partial(SurfaceBeam, beam=weights),
        ]
        if weights:
            makers += [SurfacePhases, partial(EndBeams, end="bs"), partial(EndBeams, end="ue")]
        makers += [partial(Trend, figure="nmse_db")] * nmse + [partial(Trend, figure="rate")] * rate
        n_rows = math.ceil(len(makers) / 4)
        n_columns = math.ceil(len(makers) / n_rows)
        size = (PANEL_INCHES[0] * n_columns, PANEL_INCHES[1] * n_rows + 0.5)
        with matplotlib.rc_context(STYLE):
            self.figure = Figure(size, layout="constrained")
            self._panels = [
                make(self.figure.add_subplot(n_rows, n_columns, number))
                for number, make in enumerate(makers, 1)
            ]
            # It also keeps a row free for the legend.
            self._title = self.figure.suptitle(" ", x=0.005, ha="left", parse_math=False)
        self._legend_labels: list[str] = []

    @property
    def artists(self) -> list[Artist]:
        """What changes from round to round, in the order of drawing."""
        return [artist for panel in self._panels for artist in panel.artists]

    def show(self, snapshot: Snapshot, title: str = " ") -> bool:
        """Set the data. Return whether anything besides `artists` has to be drawn anew."""
        before = self._backdrop()
        self._title.set_text(title)
        with matplotlib.rc_context(STYLE):
            for panel in self._panels:
                panel.show(snapshot)
            entries = paths.legend_entries(snapshot) + beams.legend_entries(snapshot)
            labels = [str(entry.get_label()) for entry in entries]
            if not set(labels) <= set(self._legend_labels):
                self._legend_labels = labels
                self.figure.legends.clear()
                self.figure.legend(handles=entries, ncol=len(entries), frameon=False, borderpad=0)
        return self._backdrop() != before

    def _backdrop(self) -> list[object]:
        axes = [panel.axes for panel in self._panels]
        frames = [(each.get_xlim(), each.get_ylim(), each.get_legend()) for each in axes]
        return [*frames, self._legend_labels, self._title.get_text()]

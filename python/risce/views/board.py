"""The panels that a snapshot has anything for, in one figure."""

from collections.abc import Iterator
from typing import Any

import matplotlib
import numpy as np
from matplotlib.artist import Artist

from ..model.location import layout_of
from . import beams, markers
from .beams import EndBeams, EndMap, EndPaths
from .fit import ByPattern, MeasuredAgainstPredicted, Response
from .front import SurfaceErrors, SurfacePhases
from .page import STYLE, lay_out, new_figure
from .panel import Panel
from .paths import Delays, Directions
from .snapshot import Snapshot
from .surface import SurfaceLine, SurfaceMap, UserMap
from .trends import Trend

# A panel's class, and its arguments after the axes.
Choice = tuple[Any, ...]


class Board:
    """If `live`, it keeps room for the weights and the trends, which are yet to come."""

    def __init__(self, live: bool = False) -> None:
        self.figure = new_figure()
        self._live = live
        self._layout: object = None
        self._panels: list[Panel] = []
        self._legend_labels: list[str] = []

    @property
    def artists(self) -> list[Artist]:
        """What changes from round to round, in the order of drawing."""
        return [artist for panel in self._panels for artist in panel.artists]

    def show(self, snapshot: Snapshot, title: str = "") -> bool:
        """Set the data. Return whether anything besides `artists` has to be drawn anew."""
        before, choices = self._backdrop(), list(_choices(snapshot, self._live))
        with matplotlib.rc_context(STYLE):
            if (layout := (choices, title, snapshot.arrays, snapshot.geometry)) != self._layout:
                self._layout, self._legend_labels = layout, []
                places = lay_out(self.figure, len(choices), title)
                self._panels = [
                    make(axes, *rest) for axes, (make, *rest) in zip(places, choices, strict=True)
                ]
                self.figure.supxlabel(" ")  # It keeps a row free for the legend.
            for panel in self._panels:
                panel.show(snapshot)
            self._update_legend(snapshot)
        return self._backdrop() != before

    def _update_legend(self, snapshot: Snapshot) -> None:
        kinds = set(map(type, self._panels))
        has_direct = not kinds.isdisjoint((Delays, Directions, EndBeams, EndMap, EndPaths))
        entries = markers.legend_entries(snapshot, has_direct)
        entries += beams.legend_entries(snapshot) if EndBeams in kinds else []
        labels = [str(entry.get_label()) for entry in entries]
        if not set(labels) <= set(self._legend_labels):
            self._legend_labels = labels
            self.figure.legends.clear()
            self.figure.legend(
                handles=entries, ncol=len(entries), loc="lower center", frameon=False, borderpad=0
            )

    def _backdrop(self) -> list[object]:
        axes = [panel.axes for panel in self._panels]
        frames = [(each, each.get_xlim(), each.get_ylim(), each.get_legend()) for each in axes]
        return [*frames, self._legend_labels]


def _choices(snapshot: Snapshot, live: bool) -> Iterator[Choice]:
    arrays, geometry, found = snapshot.arrays, snapshot.geometry, snapshot.found
    has_weights = live or snapshot.weights is not None
    has_paths = live or any(len(kind.paths(snapshot)) for kind in markers.KINDS)
    has_band = found is None or found.tone_hz is None or np.ptp(found.tone_hz) > 0
    has_diffuse = not live and snapshot.diffuse is not None
    ends = [beams.End.of(name, arrays, geometry) for name in ("bs", "ue")]
    ends = [end for end in ends if end.n_antennas > 1]
    is_pair_of_lines = len(ends) == 2 and not any(end.is_plane for end in ends)

    if snapshot.capture is not None and found is not None:
        yield from ((MeasuredAgainstPredicted,), (ByPattern,))
    if not ends and has_band and (live or Response.has_curves(snapshot)):
        yield (Response,)
    if has_paths and is_pair_of_lines:
        yield Directions, *ends
    if (has_paths or has_diffuse) and has_band:
        yield (Delays,)
    layout = layout_of(geometry, "ris")
    is_line = layout.rank == 1 if layout else 1 in arrays.ris_shape
    if is_line:
        yield SurfaceLine, arrays, geometry, has_weights
    else:
        if has_weights or not has_diffuse:
            yield SurfaceMap, arrays, geometry, "beam" if has_weights else ""
        if has_diffuse:
            yield SurfaceMap, arrays, geometry, "diffuse"
    has_user = live or (snapshot.found_location and snapshot.found_location.user)
    if snapshot.bs_place_m is not None and has_user:
        yield UserMap, layout, has_weights
    if has_weights or (not ends and has_paths):
        yield SurfacePhases, arrays, geometry, has_weights
    if not live and SurfaceErrors.gains(snapshot) is not None:
        yield SurfaceErrors, arrays, geometry
    for end in ends:
        if end.is_plane and (has_weights or has_paths):
            yield EndMap, end, has_weights
        elif has_weights:
            yield EndBeams, end
        elif has_paths and not is_pair_of_lines:
            yield EndPaths, end
    for figure in ("nmse_db", "rate"):
        if live or (getattr(snapshot, figure) and np.size(snapshot.rounds) > 1):
            yield Trend, figure

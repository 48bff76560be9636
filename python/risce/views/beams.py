"""The paths and the beams at the base station and at the user."""

from typing import NamedTuple

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.lines import Line2D

from ..model import Arrays, Geometry, Weights
from ..model.arrays import steering, wrap
from ..model.checks import ComplexArray, RealArray
from ..model.layout import Layout
from ..model.location import layout_of
from .fields import power_over_sphere, sphere_limits
from .markers import FOUND, Doubts, Kind, Markers, angles, power_db
from .panel import (
    GREEN,
    GREY,
    PURPLE,
    RANGE_DB,
    Panel,
    Shading,
    decibels,
    mark_in_pi,
    steady_limits,
)
from .snapshot import Snapshot

# Colour and dashes of the first streams. Further streams are not drawn.
STREAM_STYLES = ((GREEN, "-"), (PURPLE, "--"), (GREY, "-."), ("black", ":"))


class End(NamedTuple):
    """The array ``bs`` or ``ue``. Along a line, directions are degrees from broadside if it has a
    `layout`, and otherwise phase steps.
    """

    name: str
    n_antennas: int
    layout: Layout | None

    @classmethod
    def of(cls, name: str, arrays: Arrays, geometry: Geometry | None) -> "End":
        return cls(name, getattr(arrays, f"n_{name}"), layout_of(geometry, name))

    @property
    def owner(self) -> str:
        return {"bs": "base station", "ue": "user"}[self.name]

    @property
    def is_plane(self) -> bool:
        return self.layout is not None and self.layout.rank > 1

    @property
    def unit(self) -> str:
        return "° from broadside" if self.layout else "rad"

    @property
    def label(self) -> str:
        return f"{'Direction' if self.layout else 'Phase step'} ({self.unit})"

    def mark(self, axis: Axis) -> RealArray:
        """Set the ticks, and return the limits."""
        if self.layout is None:
            mark_in_pi(axis)
            return np.array([-np.pi, np.pi])
        axis.set_ticks(range(-90, 91, 45))
        return np.array([-90.0, 90.0])

    def along(self, kind: Kind, snapshot: Snapshot) -> RealArray:
        if self.layout is None:
            return wrap(getattr(kind.paths(snapshot), self.name))
        axis = self.layout.axes[0]
        sines = [b.unit @ axis if b else np.nan for b in kind.bearings(snapshot, self.name)]
        return np.degrees(np.arcsin(np.clip(sines, -1, 1)))

    def responses(self, along: RealArray) -> ComplexArray:
        """[N, X] of unit norm, which weights that serve these directions equal."""
        if self.layout is None:
            return steering(self.n_antennas, along)
        turns = self.layout.centred_m @ self.layout.axes[0] / self.layout.wavelength_m
        phase = 2 * np.pi * np.outer(turns, np.sin(np.radians(along)))
        return np.exp((-1j if self.name == "bs" else 1j) * phase) / np.sqrt(self.n_antennas)

    def stages(self, weights: Weights) -> tuple[ComplexArray, ComplexArray]:
        return (weights.f_rf, weights.f_bb) if self.name == "bs" else (weights.w_rf, weights.w_bb)


def array_gain(rf: ComplexArray, baseband: ComplexArray, responses: ComplexArray) -> RealArray:
    """The mean over tones of N·|responsesᴴ·rf·baseband[k]|², as [Ns, X]. One antenna gives 1."""
    by_chain = responses.conj().T @ rf
    by_stream = baseband.transpose(2, 1, 0)
    covariance = by_stream @ by_stream.conj().transpose(0, 2, 1) / len(baseband)
    return len(rf) * ((by_chain @ covariance) * by_chain.conj()).sum(axis=2).real


def legend_entries(snapshot: Snapshot) -> list[Artist]:
    n_streams = 0 if snapshot.weights is None else snapshot.weights.f_bb.shape[2]
    return [
        Line2D([], [], color=colour, ls=dashes, label=f"stream {number}")
        for number, (colour, dashes) in enumerate(STREAM_STYLES[:n_streams], 1)
    ]


class EndPaths(Panel):
    """The paths' powers by their direction at a line of antennas."""

    def __init__(self, axes: Axes, end: End) -> None:
        super().__init__(axes, f"Paths at the {end.owner}", end.label, "Power when focused on (dB)")
        axes.set_xlim(end.mark(axes.xaxis))
        axes.grid()
        self._markers = Markers(self, lambda k, s: (end.along(k, s), power_db(k.paths(s))))

    def show(self, snapshot: Snapshot) -> None:
        level_db = self._markers.show(snapshot)[:, 1]
        level_db = level_db[level_db > level_db.max(initial=-np.inf) - 2 * RANGE_DB]
        self.axes.set_ylim(steady_limits(self.axes.get_ylim(), level_db, 20))


class EndBeams(Panel):
    """Each stream's beam at a line of antennas, under the paths' directions."""

    def __init__(self, axes: Axes, end: End) -> None:
        super().__init__(axes, f"{end.owner.capitalize()}'s beams", end.label, "Gain (dB)")
        limits, top_db = end.mark(axes.xaxis), decibels(end.n_antennas) + 5
        axes.set(xlim=limits, ylim=(top_db - RANGE_DB, top_db))
        axes.grid()
        self._end, self._along = (
            end,
            np.linspace(limits[0], limits[1], min(max(12 * end.n_antennas, 96), 2048) + 1),
        )
        self._responses = end.responses(self._along)
        self._lines = [axes.plot([], [], color=c, ls=ls, lw=1)[0] for c, ls in STREAM_STYLES]
        self.artists += self._lines
        self._markers = Markers(
            self, lambda k, s: (end.along(k, s), np.full(len(k.paths(s)), top_db - 2.5))
        )

    def show(self, snapshot: Snapshot) -> None:
        self._markers.show(snapshot)
        for line in self._lines:
            line.set_data([], [])
        if snapshot.weights is not None:
            gains = array_gain(*self._end.stages(snapshot.weights), self._responses)
            for line, gain in zip(self._lines, gains, strict=False):
                line.set_data(self._along, decibels(gain))


class EndMap(Panel):
    """The paths by azimuth and elevation at a planar array, over the beams of all streams."""

    def __init__(self, axes: Axes, end: End, beams: bool) -> None:
        title = f"{end.owner.capitalize()}'s beams" if beams else f"Paths at the {end.owner}"
        super().__init__(axes, title, "Azimuth (°)", "Elevation (°)")
        assert end.layout is not None
        self._end, self._layout = end, end.layout
        self._shading = Shading(self, sphere_limits(end.layout), "dB of a full beam" * beams)
        self.mark_in_degrees()
        self._doubts = Doubts(self)
        self._markers = Markers(self, lambda k, s: tuple(angles(k.bearings(s, end.name)).T))

    def show(self, snapshot: Snapshot) -> None:
        self._markers.show(snapshot)
        bearings = FOUND.bearings(snapshot, self._end.name)
        self._doubts.show(bearings)
        if bearings and (first := bearings[int(np.abs(FOUND.paths(snapshot).gain).argmax())]):
            self.note("strongest: " + first.figures.replace(", ", ",\n"))
        else:
            self.note("")
        if snapshot.weights is None:
            self._shading.show(None)
            return
        rf, baseband = self._end.stages(snapshot.weights)
        columns = np.hstack(list(baseband))
        values, vectors = np.linalg.eigh(columns @ columns.conj().T)
        modes = rf @ vectors * np.sqrt(np.maximum(values, 0))
        power = power_over_sphere(modes if self._end.name == "bs" else modes.conj(), self._layout)
        self._shading.show(power / max(len(rf) * np.sum(np.abs(modes) ** 2), 1e-300))

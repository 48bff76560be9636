"""The surface's beam, with the paths and the diffuse part as the surface sees them."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.axis import Axis

from ..model import Arrays, Geometry
from ..model.arrays import wrap
from ..model.checks import ComplexArray, RealArray
from ..model.layout import Layout
from ..model.location import layout_of, surface_directions
from .fields import cell_centres, power_over, power_over_sphere, sphere_limits, widest_axes
from .markers import FOUND, Doubts, Kind, Markers, angles, power_db
from .panel import BLUE, GREY, ORANGE, RANGE_DB, Area, Panel, Shading, decibels, mark_in_pi
from .snapshot import Snapshot


class Chart:
    """Two coordinates, in which each element's phase is linear.

    They are phase steps along y and z. With positions they are the sums of both hops' direction
    cosines, up to the first grating lobe.
    """

    def __init__(self, arrays: Arrays, geometry: Geometry | None) -> None:
        self._layout = layout = layout_of(geometry, "ris")
        if layout is None:
            order = [1, 0] if arrays.ris_shape[0] == 1 else [0, 1]
            self._axes = np.eye(3)[1:][order]
            self.phases = np.indices(arrays.ris_shape).reshape(2, -1).T[:, order].astype(float)
            self.reach = np.full(2, np.pi)
        else:
            self._axes = np.eye(3)[widest_axes(layout.centred_m)]
            if layout.rank == 1:
                self._axes = np.outer([1, 0], layout.axes[0])
            self.phases = 2 * np.pi / layout.wavelength_m * layout.centred_m @ self._axes.T
            lobes = np.abs(layout.aliases(np.zeros(3), 4)[1:] @ self._axes.T)
            on_axis = (lobes[:, ::-1] < 1e-3) & (lobes > 1e-3)
            self.reach = np.where(on_axis, lobes, 4).min(axis=0, initial=4) / 2
        self.cells = list(map(cell_centres, self.reach, self.phases.T))
        names = ["xyz"[index] for index in np.abs(self._axes).argmax(axis=1)]
        self.labels = [f"Sum of sines along {n}" if layout else f"Along {n} (rad)" for n in names]

    def mark(self, axis: Axis) -> None:
        if self._layout is None:
            mark_in_pi(axis)

    def position(self, kind: Kind, snapshot: Snapshot) -> tuple[RealArray, RealArray]:
        paths, estimate = kind.paths(snapshot), kind.estimate(snapshot)
        directions = np.column_stack([np.zeros(len(paths)), paths.ris_y, paths.ris_z])
        if self._layout is not None and estimate is not None:
            directions = surface_directions(snapshot.placed(estimate))
        a, b = (wrap(directions @ self._axes.T * np.pi / self.reach) * self.reach / np.pi).T
        return a, b

    def beam(self, snapshot: Snapshot) -> RealArray | None:
        """Of the pattern as [A, B], at the focus of the strongest path. A full focus gives 1."""
        if snapshot.weights is None:
            return None
        pattern = _as_reflected(snapshot.weights.ris, snapshot)
        found, strength = snapshot.found, np.abs(FOUND.paths(snapshot).gain)
        if self._layout and found and len(strength) and "ris" in found.wavefronts:
            front, layout = found.wavefronts["ris"].take([strength.argmax()]), self._layout
            tilt = self.phases @ self._axes @ front.direction[0]
            phase = 2 * np.pi / layout.wavelength_m * front.lengths_m(layout.centred_m)[:, 0]
            pattern = pattern * np.exp(-1j * (phase + tilt))
        return power_over(pattern[:, None], self.phases, *self.cells) / len(pattern) ** 2

    def diffuse(self, snapshot: Snapshot) -> RealArray | None:
        """[A, B], on the scale of `power_db`."""
        if snapshot.diffuse is None:
            return None
        return power_over(snapshot.diffuse.modes.conj(), self.phases, *self.cells)


class SurfaceMap(Panel):
    """The cascade's paths at the surface, `over` its ``beam``, the ``diffuse`` part or nothing."""

    def __init__(self, axes: Axes, arrays: Arrays, geometry: Geometry | None, over: str) -> None:
        title, scale = {
            "beam": ("RIS beam and paths", "Gain (dB of a full focus)"),
            "diffuse": ("Diffuse part and paths at the RIS", "dB of its peak"),
            "": ("Paths at the RIS", ""),
        }[over]
        self._chart, self._over = Chart(arrays, geometry), over
        super().__init__(axes, title, *self._chart.labels)
        a, b = self._chart.reach
        self._shading = Shading(self, (-a, a, -b, b), scale, is_diffuse=over == "diffuse")
        axes.set(xlim=(-1.08 * a, 1.08 * a), ylim=(-1.08 * b, 1.08 * b))
        self._chart.mark(axes.xaxis)
        self._chart.mark(axes.yaxis)
        self._markers = Markers(self, self._chart.position, direct=False)

    def show(self, snapshot: Snapshot) -> None:
        self._markers.show(snapshot)
        self.note(_lack(snapshot))
        power = self._chart.beam(snapshot) if self._over == "beam" else None
        if self._over == "diffuse" and (power := self._chart.diffuse(snapshot)) is not None:
            power /= power.max()
            assert snapshot.diffuse is not None
            self.note(f"{decibels(snapshot.diffuse.share):.0f} dB of the cascade")
        self._shading.show(None if power is None else power.T)


class SurfaceLine(Panel):
    """The same for one line of elements: the paths by power, the diffuse part and the beam."""

    def __init__(self, axes: Axes, arrays: Arrays, geometry: Geometry | None, beam: bool) -> None:
        self._chart = chart = Chart(arrays, geometry)
        chart.cells[1] = np.zeros(1)
        title = "RIS beam and paths" if beam else "Paths at the RIS"
        unit = "dB of the strongest path" + ",\nand of a full focus" * beam
        super().__init__(axes, title, chart.labels[0], unit)
        axes.set(xlim=(-chart.reach[0], chart.reach[0]), ylim=(-RANGE_DB, 5))
        chart.mark(axes.xaxis)
        axes.grid()
        self._diffuse, (self._beam,) = Area(self), axes.plot([], [], color=GREY, lw=1)
        self.artists.append(self._beam)
        self._top_db = 0.0
        self._markers = Markers(self, self._position, direct=False)

    def _position(self, kind: Kind, snapshot: Snapshot) -> tuple[RealArray, RealArray]:
        return self._chart.position(kind, snapshot)[0], power_db(
            kind.paths(snapshot)
        ) - self._top_db

    def show(self, snapshot: Snapshot) -> None:
        self.note(_lack(snapshot))
        along, none = self._chart.cells[0], np.zeros(0)
        beam, diffuse = self._chart.beam(snapshot), self._chart.diffuse(snapshot)
        diffuse_db = none if diffuse is None else decibels(diffuse[:, 0])
        levels_db = [*power_db(FOUND.paths(snapshot)), *diffuse_db]
        self._top_db = max(levels_db, default=0.0)
        self._markers.show(snapshot)
        self._diffuse.show(along[: len(diffuse_db)], diffuse_db - self._top_db)
        self._beam.set_data((none, none) if beam is None else (along, decibels(beam[:, 0])))


class UserMap(Panel):
    """The user as the surface sees it, over the beam that the base station's wave makes."""

    def __init__(self, axes: Axes, layout: Layout, beam: bool) -> None:
        super().__init__(axes, "The user, from the RIS", "Azimuth (°)", "Elevation (°)")
        self._layout = layout
        self._shading = Shading(self, sphere_limits(layout), "Gain (dB of a full focus)" * beam)
        self.mark_in_degrees()
        self._doubts = Doubts(self)
        (self._true,) = axes.plot([], [], "o", color=BLUE, fillstyle="none", ms=11)
        (self._found,) = axes.plot([], [], "x", color=ORANGE, ms=7, mew=1.3)
        (self._station,) = axes.plot([], [], "^", color="black", ms=6)
        self._name = axes.annotate(
            "base station", (0, 0), (0, 6), textcoords="offset points", ha="center", size=7
        )
        self.artists += [self._true, self._found, self._station, self._name]

    def show(self, snapshot: Snapshot) -> None:
        locations = snapshot.found_location, snapshot.true_location
        found, truth = (each.user if each else None for each in locations)
        self._found.set_data(angles([found]).T)
        self._true.set_data(angles([truth]).T)
        self._doubts.show([found])
        others = "\n◇ could be the user too" if found and found.alternatives else ""
        self.note(found.figures.replace(", ", ",\n") + others if found else "")
        layout = self._layout
        x, y, z = place_m = np.asarray(snapshot.bs_place_m) - layout.centre_m
        self._name.xy = tuple(np.degrees([np.arctan2(y, x), np.arctan2(z, np.hypot(x, y))]))
        self._station.set_data(np.reshape(self._name.xy, (2, 1)))
        if snapshot.weights is None:
            self._shading.show(None)
            return
        length_m = np.linalg.norm(layout.centred_m - place_m, axis=1)
        if found and np.isfinite(found.range_m):
            length_m += np.linalg.norm(layout.centred_m - found.range_m * found.unit, axis=1)
            length_m += layout.centred_m @ found.unit
        lit = _as_reflected(snapshot.weights.ris, snapshot)
        lit = lit * np.exp(-2j * np.pi / layout.wavelength_m * length_m)
        self._shading.show(power_over_sphere(lit[:, None], layout) / len(lit) ** 2)


def _lack(snapshot: Snapshot) -> str:
    return "no path was found" if snapshot.found and not len(FOUND.paths(snapshot)) else ""


def _as_reflected(pattern: ComplexArray, snapshot: Snapshot) -> ComplexArray:
    """A pattern that was made for known errors of the elements forms its beam only with them."""
    hardware = snapshot.found.channel.calibration if snapshot.found else None
    if hardware is None or hardware.ris_gain is None:
        return pattern
    return pattern * hardware.ris_gain / np.abs(hardware.ris_gain).mean()

"""The surface: its elements' phases, and the beam that they form."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from ..model.arrays import steering, wrap
from ..model.checks import ComplexArray, RealArray
from .panel import Panel, decibels, mark_in_pi
from .paths import Markers
from .snapshot import Snapshot

BEAM_RANGE_DB = 25


def surface_beam(ris: ComplexArray, shape: tuple[int, int]) -> RealArray:
    """|vᵀa_RIS|²/M at the centres of even cells over [−π, π]², as [y, z]. A full focus gives 1."""

    def responses(n_elements: int) -> ComplexArray:
        n_cells = min(max(96, 4 * n_elements), 512)
        return steering(n_elements, np.pi * ((2 * np.arange(n_cells) + 1) / n_cells - 1))

    field = responses(shape[0]).T @ ris.reshape(shape) @ responses(shape[1])
    return np.abs(field) ** 2 / len(ris)


class SurfaceBeam(Panel):
    """The cascade paths as the surface sees them, over its beam pattern."""

    def __init__(self, axes: Axes, beam: bool) -> None:
        title = "RIS beam and paths" if beam else "Paths at the RIS"
        super().__init__(axes, title, "Along y (rad)", "Along z (rad)")
        self._image = axes.imshow(
            [[np.nan]],
            cmap="Greys",
            vmin=-BEAM_RANGE_DB,
            vmax=10,  # Full gain stays grey, for the markers to show on it.
            origin="lower",
            extent=(-np.pi, np.pi, -np.pi, np.pi),
            aspect="auto",
            interpolation="nearest",
        )
        self.artists.append(self._image)
        axes.set(xlim=(-3.4, 3.4), ylim=(-3.4, 3.4))
        mark_in_pi(axes.xaxis)
        mark_in_pi(axes.yaxis)
        if beam:
            scale = axes.figure.colorbar(self._image, ax=axes, label="Gain (dB of a full focus)")
            scale.ax.set_ylim(-BEAM_RANGE_DB, 0)
        else:
            axes.grid()
        self._markers = Markers(self, lambda p: (wrap(p.ris_y), wrap(p.ris_z)), direct=False)

    def show(self, snapshot: Snapshot) -> None:
        self._markers.show(snapshot)
        self._image.set_visible(snapshot.weights is not None)
        if snapshot.weights is not None:
            beam = surface_beam(snapshot.weights.ris, snapshot.arrays.ris_shape)
            self._image.set_data(decibels(beam.T))


class SurfacePhases(Panel):
    """The phase of each element."""

    def __init__(self, axes: Axes) -> None:
        super().__init__(axes, "RIS phases", "Element along y", "Element along z")
        self._image = axes.imshow(
            [[np.nan]],
            cmap="twilight",
            vmin=-np.pi,
            vmax=np.pi,
            origin="lower",
            aspect="auto",
            interpolation="nearest",
        )
        self.artists.append(self._image)
        for axis in (axes.xaxis, axes.yaxis):
            axis.set_major_locator(MaxNLocator(5, integer=True, min_n_ticks=1))
        mark_in_pi(axes.figure.colorbar(self._image, ax=axes).ax.yaxis)

    def show(self, snapshot: Snapshot) -> None:
        n_y, n_z = snapshot.arrays.ris_shape
        self._image.set_extent((-0.5, n_y - 0.5, -0.5, n_z - 0.5))
        self.axes.set(xlim=(-0.5, n_y - 0.5), ylim=(-0.5, n_z - 0.5))
        self._image.set_visible(snapshot.weights is not None)
        if snapshot.weights is not None:
            self._image.set_data(np.angle(snapshot.weights.ris).reshape(n_y, n_z).T)

"""A value for each element, on the surface as it is seen from the front."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from ..model import Arrays, Estimate, Geometry
from ..model.checks import ComplexArray, RealArray
from .fields import widest_axes
from .panel import Panel
from .snapshot import Snapshot

PHASE_COLOURS = {"cmap": "twilight", "vmin": -180, "vmax": 180}
_MOST_TONES = 32


class Front:
    """With +y to the right and z up: in centimetres if there are positions, and else by number.

    `places` [M, 2] are the elements' coordinates on the axes.
    """

    def __init__(
        self, axes: Axes, shape: tuple[int, int], geometry: Geometry | None, **colours: object
    ) -> None:
        positions_m = geometry.ris_positions_m if geometry else None
        if positions_m is None:
            self.places = np.indices(shape).reshape(2, -1).T.astype(float)
            axes.set(xlabel="Element along y", ylabel="Element along z")
            for axis in (axes.xaxis, axes.yaxis):
                axis.set_major_locator(MaxNLocator(5, integer=True, min_n_ticks=1))
        else:
            across, up = widest_axes(positions_m)
            self.places = (100 * positions_m[:, [across, up]]).round(6)
            axes.set(xlabel=f"{'xyz'[across]} (cm)", ylabel=f"{'xyz'[up]} (cm)")
        ys, zs = (np.unique(each) for each in self.places.T)
        size = np.ptp(self.places, axis=0).max() or 1.0
        gaps = [
            np.diff(each) if len(each) > 1 else np.array([size / len(self.places)])
            for each in (ys, zs)
        ]
        self._cells = np.searchsorted(zs, self.places[:, 1]), np.searchsorted(ys, self.places[:, 0])
        n_cells = len(set(zip(*self._cells, strict=True)))
        is_even = all(np.ptp(each) < 0.1 * each.mean() for each in gaps)
        self._grid = None
        if is_even and len(ys) * len(zs) <= 4 * n_cells:
            margins = [each.mean() / 2 for each in gaps]
            self._grid = np.full((len(zs), len(ys)), np.nan)
        else:
            margins = [size / np.sqrt(n_cells)] * 2
        limits = [
            (v[0] - margin, v[-1] + margin) for v, margin in zip((ys, zs), margins, strict=True)
        ]
        if self._grid is None:
            area, values = 9000 / max(n_cells, 64), np.zeros(len(self.places))
            self.artist = axes.scatter(*self.places.T, area, values, "s", lw=0, **colours)
        else:
            style = {"origin": "lower", "interpolation": "nearest", **colours}
            self.artist = axes.imshow(self._grid, extent=(*limits[0], *limits[1]), **style)
        is_to_scale = positions_m is not None and min(len(ys), len(zs)) > 1
        axes.set(xlim=limits[0], ylim=limits[1], aspect="equal" if is_to_scale else "auto")

    def show(self, values: RealArray) -> None:
        if self._grid is None:
            self.artist.set_array(values)
        else:
            self._grid[self._cells] = values
            self.artist.set_data(self._grid)


class SurfacePhases(Panel):
    """The phase of each element: the `pattern`'s, or else that with which the channel meets it."""

    def __init__(
        self, axes: Axes, arrays: Arrays, geometry: Geometry | None, pattern: bool
    ) -> None:
        title = "RIS phases, from the front" if pattern else "Channel's phase, from the front"
        super().__init__(axes, title, "", "")
        self._front = Front(axes, arrays.ris_shape, geometry, **PHASE_COLOURS)
        self._shows_pattern = pattern
        self.artists.append(self._front.artist)
        axes.figure.colorbar(self._front.artist, ax=axes, ticks=range(-180, 181, 90), format="%d°")

    def show(self, snapshot: Snapshot) -> None:
        if self._shows_pattern:
            values = snapshot.weights.ris if snapshot.weights else None
        else:
            estimate = snapshot.found or snapshot.truth
            values = _main_response(estimate) if estimate else None
        self._front.artist.set_visible(values is not None)
        if values is not None:
            self._front.show(np.angle(values, deg=True))


class SurfaceErrors(Panel):
    """The errors of the elements' phases that an estimate holds, learnt or from a calibration."""

    def __init__(self, axes: Axes, arrays: Arrays, geometry: Geometry | None) -> None:
        super().__init__(axes, "Elements' errors, from the front", "", "")
        self._front = Front(axes, arrays.ris_shape, geometry, cmap="RdBu_r", vmin=-1, vmax=1)
        self.artists.append(self._front.artist)
        axes.figure.colorbar(self._front.artist, ax=axes, label="Phase (°)")

    @staticmethod
    def gains(snapshot: Snapshot) -> ComplexArray | None:
        hardware = snapshot.found.channel.calibration if snapshot.found else None
        return hardware.ris_gain if hardware else None

    def show(self, snapshot: Snapshot) -> None:
        gains = self.gains(snapshot)
        assert gains is not None
        reach = np.abs(phase_deg := np.angle(gains, deg=True)).max(initial=1)
        self._front.artist.set_clim(-reach, reach)
        self._front.show(phase_deg)


def _main_response(estimate: Estimate) -> ComplexArray | None:
    """The response [M] of the elements that holds most of the cascade's power over the band."""
    tone_hz = np.zeros(1) if estimate.tone_hz is None else estimate.tone_hz
    ris, bs, ue, tone = estimate.channel.factors(
        tone_hz[:: -(-len(tone_hz) // _MOST_TONES)]
    ).cascade()
    by_tone = (tone * ue[0] * bs[0].conj()) @ ris.T
    if not by_tone.any():
        return None
    return np.linalg.eigh(by_tone @ by_tone.conj().T)[1][:, -1].conj() @ by_tone

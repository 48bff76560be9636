"""The beam patterns of the base station and the user."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.lines import Line2D

from ..model import Paths
from ..model.arrays import steering, wrap
from ..model.checks import ComplexArray, RealArray
from .panel import GREEN, GREY, PURPLE, RANGE_DB, Panel, decibels, mark_in_pi
from .paths import Markers
from .snapshot import Snapshot

# Colour and dashes of the first streams. Further streams are not drawn.
STREAM_STYLES = ((GREEN, "-"), (PURPLE, "--"), (GREY, "-."), ("black", ":"))


def array_gain(rf: ComplexArray, baseband: ComplexArray, phase_step: RealArray) -> RealArray:
    """The mean over tones of N·|a(N, x)ᴴ·rf·baseband[k]|², as [Ns, X]. One antenna gives 1."""
    by_chain = steering(len(rf), phase_step).conj().T @ rf
    by_stream = baseband.transpose(2, 1, 0)
    covariance = by_stream @ by_stream.conj().transpose(0, 2, 1) / len(baseband)
    return len(rf) * ((by_chain @ covariance) * by_chain.conj()).sum(axis=2).real


def legend_entries(snapshot: Snapshot) -> list[Line2D]:
    n_streams = 0 if snapshot.weights is None else snapshot.weights.f_bb.shape[2]
    return [
        Line2D([], [], color=colour, ls=dashes, label=f"stream {number}")
        for number, (colour, dashes) in enumerate(STREAM_STYLES[:n_streams], 1)
    ]


class EndBeams(Panel):
    """Each stream's beam at the `end` ``bs`` or ``ue``, under the paths' directions."""

    def __init__(self, axes: Axes, end: str) -> None:
        title = {"bs": "Base station's beams", "ue": "User's beams"}[end]
        super().__init__(axes, title, "Phase step (rad)", "Gain (dB)")
        self._end = end
        axes.set_xlim(-np.pi, np.pi)
        mark_in_pi(axes.xaxis)
        axes.grid()
        self._lines = [axes.plot([], [], color=c, ls=ls, lw=1)[0] for c, ls in STREAM_STYLES]
        self.artists += self._lines
        self._markers = Markers(self, self._along_top)

    def _along_top(self, paths: Paths) -> tuple[RealArray, RealArray]:
        return wrap(getattr(paths, self._end)), np.full(len(paths), self.axes.get_ylim()[1] - 2.5)

    def show(self, snapshot: Snapshot) -> None:
        n_antennas, weights = getattr(snapshot.arrays, f"n_{self._end}"), snapshot.weights
        top_db = decibels(n_antennas) + 5
        self.axes.set_ylim(top_db - RANGE_DB, top_db)
        self._markers.show(snapshot)
        for line in self._lines:
            line.set_data([], [])
        if weights is not None:
            phase_step = np.linspace(-np.pi, np.pi, min(8 * n_antennas, 2048) + 1)
            stages = {"bs": (weights.f_rf, weights.f_bb), "ue": (weights.w_rf, weights.w_bb)}
            gains = array_gain(*stages[self._end], phase_step)
            for line, gain in zip(self._lines, gains, strict=False):
                line.set_data(phase_step, decibels(gain))

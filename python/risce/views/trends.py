"""A figure of merit over the rounds."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from .panel import BLUE, GREY, ORANGE, Panel, steady_limits
from .snapshot import Snapshot

# The first curve is what the link did; the others are there to compare it with.
CURVE_STYLES = ((ORANGE, "-", 3), (BLUE, "--", 2.5), (GREY, "-", 2))
FEW_ROUNDS = 30


class Trend(Panel):
    """The curves of the snapshot's field `figure`, which is ``nmse_db`` or ``rate``."""

    def __init__(self, axes: Axes, figure: str) -> None:
        title, unit = {"nmse_db": ("NMSE", "dB"), "rate": ("Rate", "bit/s/Hz")}[figure]
        super().__init__(axes, title, "Round", unit)
        self._figure = figure
        self._labels: list[str] = []
        axes.xaxis.set_major_locator(MaxNLocator(5, integer=True, min_n_ticks=1))
        axes.grid()
        self._lines = [
            axes.plot([], [], color=colour, ls=dashes, zorder=order, lw=1.3, ms=4)[0]
            for colour, dashes, order in CURVE_STYLES
        ]
        self.artists += self._lines[::-1]

    def show(self, snapshot: Snapshot) -> None:
        curves, rounds = getattr(snapshot, self._figure), np.asarray(snapshot.rounds)
        if not curves:
            return
        for line, values in zip(self._lines, curves.values(), strict=False):
            line.set(data=(rounds, values), marker="o" if len(rounds) <= FEW_ROUNDS else "")
        values = np.concatenate(list(curves.values()))
        self.axes.set_xlabel("Round, from the newest" if rounds[0] < 0 else "Round")
        self.axes.set_xlim(rounds[0] - 0.5, rounds[-1] + 0.5)
        self.axes.set_ylim(steady_limits(self.axes.get_ylim(), values, 5))
        if list(curves) != self._labels:
            self._labels = list(curves)
            # Beside the title, where no curve can run under it.
            self.axes.legend(
                self._lines[: len(curves)],
                self._labels,
                loc="lower right",
                bbox_to_anchor=(1, 1),
                ncol=len(curves),
                frameon=False,
                borderpad=0,
                columnspacing=0.7,
                handlelength=1.2,
                handletextpad=0.3,
                fontsize="small",
            )

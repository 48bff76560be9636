"""Keeps the newest of a link's messages, for a Qt widget to show."""

import math
import threading
from collections import defaultdict
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..link import LinkConfig
from ..model import Estimate, InputError, checks
from ..model.location import checked_place
from ..model.words import counted
from ..views.snapshot import Snapshot
from ._support.base import checked_config
from ._support.fields import Pmt
from ._support.wording import loss_clause, reason_clause
from ._support.worker import WorkerBlock
from .protocol import EstimateMessage, ScoreMessage, WeightsMessage

_MOST_ROUNDS = 100_000
_TRUTHS_KEPT = 16


class dashboard(WorkerBlock):
    """Shows ``estimate`` and ``weights``, with curves of the NMSE and the rate.

    Nothing is drawn, and Qt is not imported, until `qwidget` is called. Its result goes into any Qt
    layout.

    Args:
        config: The link.
        simulated: If true, ``truth`` and ``score`` must be connected too. Otherwise the curves are
            the predicted NMSE, and the rate that follows from the predicted SINR.
        n_rounds_shown: The length of the curves.
        bs_place_m: As for `locate`. A panel then shows where the user is.

    Example:
        >>> block = dashboard(LinkConfig(), simulated=False)
    """

    def __init__(
        self,
        config: LinkConfig,
        *,
        simulated: bool = True,
        n_rounds_shown: int = 200,
        bs_place_m: ArrayLike | None = None,
    ) -> None:
        super().__init__(n_feeds=4 if simulated else 2)
        self._arrays, self._simulated = checked_config(config).arrays, bool(simulated)
        self._n_rounds_shown = checks.whole("n_rounds_shown", n_rounds_shown, 2, _MOST_ROUNDS)
        self._geometry, self._bs_place_m = config.plan.geometry, None
        if bs_place_m is not None:
            checked_place(bs_place_m, self._geometry)
            self._bs_place_m = np.array(bs_place_m, float)
        self._lock = threading.Lock()
        self._found: EstimateMessage | None = None
        self._used: WeightsMessage | None = None
        self._truths: dict[int, Estimate] = {}
        self._curves: defaultdict[str, dict[int, float]] = defaultdict(dict)
        self._n_changes = 0
        self._widget: Any = None
        self._listen("estimate", self._on_estimate)
        self._listen("weights", self._on_weights)
        self._listen("truth", self._on_truth)
        self._listen("score", self._on_score)

    def qwidget(self) -> Any:
        """The QWidget, to be put in a layout. A QApplication must exist."""
        from ._support.dashboard_widget import DashboardWidget

        if self._widget is None:
            self._widget = DashboardWidget(self._news)
        return self._widget

    def _on_estimate(self, message: Pmt) -> None:
        found = self._checked(message)
        predicted = found.estimate.predicted_nmse
        predicted_db = 10 * math.log10(predicted) if predicted > 0 else math.nan
        with self._lock:
            self._found = found
            self._note(found.round, predicted_nmse_db=predicted_db)

    def _on_weights(self, message: Pmt) -> None:
        used = WeightsMessage.from_pmt(message)
        used.weights.check_fits(self._arrays)
        sinr_db = np.array([np.nan]) if used.sinr_db is None else used.sinr_db
        with self._lock:
            self._used = used
            self._note(used.round, predicted=np.log2(1 + 10 ** (sinr_db / 10)).sum())

    def _on_truth(self, message: Pmt) -> None:
        truth = self._checked(message)
        with self._lock:
            _keep(self._truths, truth.round, truth.estimate, _TRUTHS_KEPT)
            self._n_changes += 1

    def _on_score(self, message: Pmt) -> None:
        score = ScoreMessage.from_pmt(message)
        rates = {"perfect": score.rate_perfect_csi, "random": score.rate_random_ris}
        with self._lock:
            self._note(score.round, nmse_db=score.nmse_db, reached=score.rate, **rates)

    def _checked(self, message: Pmt) -> EstimateMessage:
        given = EstimateMessage.from_pmt(message)
        if (arrays := given.estimate.channel.arrays) != self._arrays:
            raise InputError(f"it is for {arrays}, but the link has {self._arrays}")
        return given

    def _note(self, number: int, **figures: float) -> None:
        for name, value in figures.items():
            _keep(self._curves[name], number, value, self._n_rounds_shown)
        self._n_changes += 1

    def _news(self, n_seen: int | None) -> tuple[int, Snapshot, str] | None:
        """The count of changes, what to draw and a status; None if the count is `n_seen`."""
        with self._lock:
            if self._n_changes == n_seen:
                return None
            found, used = self._found, self._used
            newest, n_known = found.round if found else 0, len(self._curves["predicted_nmse_db"])
            # The axis grows in a few steps, as each one costs a redraw.
            ago = range(1 - min(1 << max(n_known, 8).bit_length(), self._n_rounds_shown), 1)

            def curve(name: str) -> list[float]:
                values = self._curves[name]
                return [values.get(newest + offset, math.nan) for offset in ago]

            nmse_db = {"measured": curve("nmse_db")} if self._simulated else {}
            nmse_db["predicted"] = curve("predicted_nmse_db")
            rates = ("reached", "perfect", "random") if self._simulated else ("predicted",)
            snapshot = Snapshot(
                self._arrays,
                found.estimate if found else None,
                self._truths.get(newest),
                used.weights if used else None,
                ago,
                nmse_db,
                {name: curve(name) for name in rates},
                self._geometry,
                self._bs_place_m,
            )
            return self._n_changes, snapshot, _status(found, used)


def _keep(by_round: dict[int, Any], number: int, value: Any, most: int) -> None:
    by_round.pop(number, None)  # A link that starts again uses its round numbers again.
    by_round[number] = value
    if len(by_round) > most:
        del by_round[next(iter(by_round))]


def _status(found: EstimateMessage | None, used: WeightsMessage | None) -> str:
    if found is None:
        return "Waiting for the first estimate"
    estimate = found.estimate
    paths = counted(len(estimate.channel.cascade), "path")
    line = f"Round {found.round}: {paths}, {estimate.status}"
    line += f"{loss_clause(estimate)}, in {1e3 * found.compute_s:.1f} ms{reason_clause(estimate)}"
    line += "" if line.endswith(".") else "."
    if used is not None:
        line += f"  Weights {used.state}"
        if used.state == "held":
            line += f" from round {used.source_round}"
        if used.sinr_db is not None:
            line += ", predicted SINR " + ", ".join(f"{sinr:.0f} dB" for sinr in used.sinr_db)
    return line

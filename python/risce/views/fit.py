"""What was measured, beside what the estimate predicts."""

from functools import lru_cache

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import EngFormatter, MaxNLocator

from ..model import Capture, Estimate
from ..model.checks import ComplexArray, RealArray
from ..model.prediction import predict_capture
from .panel import BLUE, GREEN, GREY, ORANGE, RANGE_DB, Panel, decibels, steady_limits
from .snapshot import Snapshot

_MOST_POINTS = 4000
_MOST_TONES = 256


@lru_cache(maxsize=1)
def _predicted(estimate: Estimate, capture: Capture) -> ComplexArray:
    y = predict_capture(estimate, capture.plan).y
    if capture.slot_time_s is None:
        return y
    return y * np.exp(2j * np.pi * estimate.cfo_hz * capture.slot_time_s)[..., None, None]


def _limits(panel: Panel, *levels_db: RealArray) -> tuple[float, float]:
    """A deep fade must not squeeze the rest."""
    levels = np.concatenate(levels_db, axis=None)
    levels = levels[levels > levels.max() - 1.5 * RANGE_DB]
    return steady_limits(panel.axes.get_ylim(), levels, 3)


def _is_scalar(snapshot: Snapshot) -> bool:
    return snapshot.arrays.n_bs == snapshot.arrays.n_ue == 1


def _beams_power(capture: Capture) -> float:
    """What the training's pilots and gains add to a channel's power, with one antenna each."""
    plan = capture.plan
    return float(np.mean(np.abs(plan.combiner * plan.precoder[..., None]) ** 2))


class MeasuredAgainstPredicted(Panel):
    """Each reading's power. A perfect fit lies on the diagonal."""

    def __init__(self, axes: Axes) -> None:
        super().__init__(axes, "Measured against predicted", "Predicted (dB)", "Measured (dB)")
        axes.grid()
        self._diagonal = axes.plot([], [], color=GREY, lw=0.8)[0]
        self._points = axes.plot([], [], ".", color=BLUE, mew=0, rasterized=True)[0]
        self.artists += [self._diagonal, self._points]

    def show(self, snapshot: Snapshot) -> None:
        found, capture = snapshot.found, snapshot.capture
        assert found is not None
        assert capture is not None
        measured, predicted = capture.y, _predicted(found, capture)
        count = min(measured.size, _MOST_POINTS)
        chosen = np.random.default_rng(0).choice(measured.size, count, replace=False)
        x, y = (decibels(np.abs(each.ravel()[chosen]) ** 2) for each in (predicted, measured))
        limits = _limits(self, x, y)
        self._points.set(data=(x, y), ms=6 if count < 500 else 3, alpha=0.8 if count < 500 else 0.4)
        self._diagonal.set_data(limits, limits)
        self.axes.set(xlim=limits, ylim=limits)
        what = "residual"
        if not (found.has_phase and capture.has_phase):
            measured, predicted, what = (
                np.abs(measured),
                np.abs(predicted),
                "in magnitude, residual",
            )
        varying = np.sum(np.abs(measured - measured.mean(axis=0)) ** 2)
        if varying:
            share_db = decibels(np.sum(np.abs(measured - predicted) ** 2) / varying)
            self.note(f"{what} {share_db:.1f} dB\nof what the patterns change")


class ByPattern(Panel):
    """Each pattern's mean power, and with one antenna at each end that of the designed one."""

    def __init__(self, axes: Axes) -> None:
        super().__init__(axes, "Power by pattern", "Patterns, by measured power", "Mean power (dB)")
        axes.xaxis.set_major_locator(MaxNLocator(5, integer=True))
        axes.grid()

    def show(self, snapshot: Snapshot) -> None:
        found, capture, weights, axes = (
            snapshot.found,
            snapshot.capture,
            snapshot.weights,
            self.axes,
        )
        assert found is not None
        assert capture is not None
        measured, predicted = (
            decibels(np.mean(np.abs(y) ** 2, axis=(1, 2, 3)))
            for y in (capture.y, _predicted(found, capture))
        )
        for line in [*axes.lines]:
            line.remove()
        order, levels = measured.argsort(), [measured, predicted]
        axes.plot(predicted[order], ".", color=ORANGE, ms=4, label="predicted")
        axes.plot(measured[order], color=BLUE, label="measured")
        if weights is not None and _is_scalar(snapshot):
            power = np.abs(found.channel.response(weights.ris, capture.plan.tone_hz)) ** 2
            levels.append(level := decibels(power.mean() * _beams_power(capture)))
            label = f"designed: {level - measured.max():+.1f} dB on the best"
            axes.axhline(level, color=GREEN, label=label)
        axes.set(xlim=(-1, len(order)), ylim=_limits(self, *levels))
        axes.legend(loc="best", framealpha=0.7)


class Response(Panel):
    """The link's gain over frequency, for one antenna at each end."""

    def __init__(self, axes: Axes) -> None:
        super().__init__(axes, "Response", "Offset from the carrier", "Gain (dB)")
        axes.xaxis.set(major_formatter=EngFormatter("Hz"), major_locator=MaxNLocator(4))
        axes.grid()
        self._lines = {
            label: axes.plot([], [], style, color=colour, ms=4, lw=1.3, label=label)[0]
            for label, style, colour in (
                ("designed pattern", "-", GREEN),
                ("best in training", "-", ORANGE),
                ("measured", ".", BLUE),
            )
        }
        self.artists += self._lines.values()
        self._labels: list[str] = []

    @staticmethod
    def has_curves(snapshot: Snapshot) -> bool:
        return bool(_curves(snapshot))

    def show(self, snapshot: Snapshot) -> None:
        curves = _curves(snapshot)
        for label, line in self._lines.items():
            line.set_data(curves.get(label, ([], [])))
        if not curves:
            return
        tones, levels = zip(*curves.values(), strict=True)
        self.axes.set_xlim(min(map(np.min, tones)), max(map(np.max, tones)))
        self.axes.set_ylim(_limits(self, *levels))
        if list(curves) != self._labels:
            self._labels = list(curves)
            self.axes.legend(handles=[self._lines[label] for label in curves], framealpha=0.7)


def _curves(snapshot: Snapshot) -> dict[str, tuple[RealArray, RealArray]]:
    """The tones and the gains in dB, by their labels."""
    found, weights, capture = snapshot.found, snapshot.weights, snapshot.capture
    if found is None:
        return {}
    known = [each.tone_hz for each in (found, capture and capture.plan, weights) if each]
    band = next((tones for tones in known if tones is not None), None)
    if band is None or not np.ptp(band):
        return {}
    tone_hz, curves, best = np.linspace(band.min(), band.max(), _MOST_TONES), {}, found.best_pattern
    if capture is not None:
        power = np.mean(np.abs(capture.y) ** 2, axis=(1, 2)) / _beams_power(capture)
        best = capture.plan.ris[loudest := power.sum(axis=1).argmax()]
        curves["measured"] = capture.plan.tone_hz, decibels(power[loudest])
    for label, pattern in (
        ("best in training", best),
        ("designed pattern", weights.ris if weights else None),
    ):
        if pattern is not None and (gain := found.channel.response(pattern, tone_hz).ravel()).any():
            curves[label] = tone_hz, decibels(np.abs(gain) ** 2)
    return dict(reversed(curves.items()))

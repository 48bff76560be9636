"""The window of ``risce demo --gui``: the dashboard, the constellations and the controls."""

import argparse
import math
import os
import sys
import threading
from collections.abc import Callable, Sequence
from typing import Any

from gnuradio import blocks, gr, qtgui
from PyQt5 import QtCore, QtWidgets, sip

from ..blocks import dashboard
from ..blocks._support.signals import deferred_signals
from ..blocks.loop import ClosedLoop
from ..estimation import METHODS
from ..model import InputError, Room
from ..model.location import layout_of

_POLL_MS = 50
_N_POINTS = 512
_wrap: Any = sip.wrapinstance  # PyQt's stub for it refuses every class.


def show(loop: ClosedLoop, args: argparse.Namespace, stop: threading.Event) -> None:
    """Run `loop` until the window closes, `stop` is set, or a signal ends the program."""
    _check_display()
    app = QtWidgets.QApplication.instance() or QtWidgets.QApplication(["risce"])
    window = Window(loop, args)
    window.show()
    # Python runs signal handlers only when Qt calls into it, and PyQt aborts on an exception there.
    with deferred_signals() as caught:

        def poll() -> None:
            if caught or stop.is_set():
                app.quit()

        timer = QtCore.QTimer()
        timer.timeout.connect(poll)
        timer.start(_POLL_MS)
        try:
            loop.start()
            app.exec_()
        finally:
            timer.stop()
            window.hide()
            loop.stop()
            loop.wait()


def _check_display() -> None:
    """Qt would abort."""
    names = ("DISPLAY", "WAYLAND_DISPLAY", "QT_QPA_PLATFORM")
    if sys.platform == "linux" and not any(map(os.environ.get, names)):
        raise InputError(
            "--gui needs a display, but DISPLAY is not set: use ssh -X, or leave it out"
        )


class Window(QtWidgets.QWidget):
    """Adds its sinks to `loop`, which must not be running yet."""

    def __init__(self, loop: ClosedLoop, args: argparse.Namespace) -> None:
        super().__init__()
        self.setWindowTitle("gr-risce")
        scene = loop.channel.scene
        is_placed = layout_of(loop.config.geometry, "ris") is not None
        place_m = scene.bs_place_m if is_placed and isinstance(scene, Room) else None
        self._plots = dashboard(loop.config, bs_place_m=place_m)
        layout = QtWidgets.QVBoxLayout(self)
        layout.addWidget(self._plots.qwidget(), 2)
        loop.msg_connect(loop.terminal, "estimate", self._plots, "estimate")
        loop.msg_connect(loop.terminal, "weights", self._plots, "weights")
        loop.msg_connect(loop.channel, "truth", self._plots, "truth")
        loop.msg_connect(loop.judge, "score", self._plots, "score")

        n_streams = loop.config.n_streams
        split = blocks.deinterleave(gr.sizeof_gr_complex)
        self._sinks = [_constellation(stream) for stream in range(n_streams)]
        loop.connect(loop.terminal, split)
        below = QtWidgets.QHBoxLayout()
        below.addWidget(Controls(loop, args), 1)
        for stream, sink in enumerate(self._sinks):
            loop.connect((split, stream), sink)
            below.addWidget(_wrap(sink.qwidget(), QtWidgets.QWidget), 1)

        layout.addLayout(below, 1)
        if screen := self.screen():
            room = screen.availableSize()
            self.resize(min(1400, room.width() - 20), min(900, room.height() - 40))


def _constellation(stream: int) -> Any:
    sink = qtgui.const_sink_c(_N_POINTS, f"Stream {stream + 1}", 1)
    sink.set_update_time(0.2)
    sink.set_x_axis(-1.5, 1.5)
    sink.set_y_axis(-1.5, 1.5)
    sink.disable_legend()
    return sink


class Controls(QtWidgets.QGroupBox):
    """Calls the blocks' setters. A setting that a block refuses is undone, with its reason."""

    def __init__(self, loop: ClosedLoop, args: argparse.Namespace) -> None:
        super().__init__("Controls")
        self._form = QtWidgets.QFormLayout(self)
        channel, beamformer = loop.channel, loop.terminal.beamformer
        self._slider(
            "Training SNR", "dB", round(channel.snr_db(), 1), (-30, 40), 1, channel.set_snr_db
        )
        self._slider("User's speed", "m/s", args.speed, (0, 10), 0.1, channel.set_speed_m_s)
        methods = list(dict.fromkeys([*METHODS, args.method]))
        method = self._choice("Estimator", methods, args.method, loop.terminal.estimator.set_method)
        method.setToolTip("vandermonde needs a demo started with --tone-layout adjacent")
        bits = {str(n or "any phase"): n for n in sorted({0, 1, 2, 3, args.ris_bits})}
        first = str(args.ris_bits or "any phase")
        self._choice("RIS bits", list(bits), first, lambda n: beamformer.set_ris_bits(bits[n]))
        uses = ("optimised", "random")
        self._choice("RIS", uses, uses[0], lambda use: beamformer.set_random_ris(use == "random"))
        blocked = QtWidgets.QCheckBox("Block the strongest path")
        blocked.toggled.connect(channel.set_blocked)
        self._form.addRow("", blocked)
        self._refusal = QtWidgets.QLabel()
        self._refusal.setWordWrap(True)
        self._refusal.setTextFormat(QtCore.Qt.TextFormat.PlainText)
        self._refusal.setStyleSheet("color: #d55e00")
        self._form.addRow(self._refusal)

    def _slider(
        self,
        name: str,
        unit: str,
        value: float,
        limits: tuple[float, float],
        step: float,
        setter: Callable[[float], None],
    ) -> None:
        slider = QtWidgets.QSlider(QtCore.Qt.Orientation.Horizontal)
        slider.setAccessibleName(name)
        low, high = min(limits[0], value), max(limits[1], value)
        slider.setRange(math.floor(low / step), math.ceil(high / step))
        slider.setValue(round(value / step))
        shown = QtWidgets.QLabel(f"{value:g} {unit}")
        shown.setMinimumWidth(60)

        def moved(position: int) -> None:
            if self._try(setter, position * step):
                shown.setText(f"{position * step:g} {unit}")

        slider.valueChanged.connect(moved)
        row = QtWidgets.QHBoxLayout()
        row.addWidget(slider)
        row.addWidget(shown)
        self._form.addRow(name, row)

    def _choice(
        self, name: str, choices: Sequence[str], current: str, setter: Callable[[str], None]
    ) -> QtWidgets.QComboBox:
        box = QtWidgets.QComboBox()
        box.setAccessibleName(name)
        box.addItems(choices)
        box.setCurrentText(current)

        def picked(choice: str) -> None:
            nonlocal current
            if choice != current and self._try(setter, choice):
                current = choice
            box.setCurrentText(current)

        box.currentTextChanged.connect(picked)
        self._form.addRow(name, box)
        return box

    def _try(self, setter: Callable[[Any], None], value: Any) -> bool:
        try:
            setter(value)
        except InputError as error:
            self._refusal.setText(str(error))
            return False
        self._refusal.clear()
        return True

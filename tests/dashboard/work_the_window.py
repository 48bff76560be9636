"""Runs ``risce demo --gui``, works each control, waits for its effect, and closes the window."""

import sys

import numpy as np
from gnuradio.risce.blocks import dashboard
from gnuradio.risce.cli.main import main
from PyQt5 import QtCore, QtGui, QtWidgets

app = QtWidgets.QApplication([])


def user():
    """Yields each condition that must come true before the next step."""
    (window,) = (widget for widget in app.topLevelWidgets() if widget.isVisible())
    controls = {child.accessibleName(): child for child in window.findChildren(QtWidgets.QWidget)}
    labels = window.findChildren(QtWidgets.QLabel)
    (plots,) = (value for value in vars(window).values() if isinstance(value, dashboard))

    def shown():
        return plots._news(None)[1]

    def latest(curve):
        return np.array(curve)[np.isfinite(curve)][-1]

    def says(text):
        return any(text in label.text() for label in labels)

    def has_found_markers():
        image = plots.qwidget().grab().toImage().convertToFormat(QtGui.QImage.Format_RGB32)
        pixels = np.frombuffer(image.bits().asstring(image.byteCount()), np.uint32)
        return np.count_nonzero(pixels == 0xFFD55E00) > 50

    yield (
        lambda: (
            says("9 paths, ok")
            and has_found_markers()
            and np.isfinite(shown().rate["reached"]).any()
        )
    )
    best = latest(shown().rate["reached"])
    controls["RIS bits"].setCurrentText("1")
    yield lambda: np.allclose(shown().weights.ris ** 2, 1)
    controls["RIS"].setCurrentText("random")
    yield lambda: latest(shown().rate["reached"]) < best - 8
    controls["Training SNR"].setValue(30)
    yield lambda: latest(shown().nmse_db["measured"]) < -50
    controls["Estimator"].setCurrentText("vandermonde")
    yield lambda: says("evenly spaced tones") and controls["Estimator"].currentText() == "ml"
    controls["Estimator"].setCurrentText("somp")
    yield lambda: latest(shown().nmse_db["measured"]) > -30
    controls["Estimator"].setCurrentText("ml")
    at_rest = shown().truth.channel.cascade
    controls["User's speed"].setValue(50)
    yield lambda: np.abs(shown().truth.channel.cascade.ue - at_rest.ue).max() > 1e-3
    window.findChild(QtWidgets.QCheckBox).click()
    yield lambda: np.abs(shown().truth.channel.cascade.gain / at_rest.gain).min() < 0.1
    print("all controls work", file=sys.stderr)
    window.close()


def advance():
    global awaited
    if awaited():
        awaited = next(steps, lambda: False)


steps, awaited = user(), lambda: True
timer = QtCore.QTimer(interval=20, timeout=advance)
timer.start()
sys.exit(main(["demo", "--gui"]))

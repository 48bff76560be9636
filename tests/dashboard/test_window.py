"""The window runs offscreen, in a process of its own, so that Qt stays out of the other tests."""

import json
import os
import signal
import subprocess
import sys
from pathlib import Path

import pytest

RISCE = [sys.executable, "-m", "gnuradio.risce"]
OFFSCREEN = {**os.environ, "QT_QPA_PLATFORM": "offscreen"}


def run(command, env):
    return subprocess.run(command, env=env, capture_output=True, text=True, timeout=120)


def test_every_control_acts_on_the_link_and_closing_ends_it():
    done = run([sys.executable, Path(__file__).with_name("work_the_window.py")], OFFSCREEN)
    assert done.returncode == 0, done.stderr
    assert "all controls work" in done.stderr


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_a_signal_ends_the_window_and_the_process_that_draws(number):
    with subprocess.Popen(
        [*RISCE, "demo", "--gui", "--json"],
        env=OFFSCREEN,
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        text=True,
        # A shell's background job would pass on an ignored SIGINT.
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    ) as demo:
        try:
            assert json.loads(demo.stdout.readline())["round"] == 0
            demo.send_signal(number)
            # The drawing process shares these pipes, so they close only once it has ended too.
            _, errors = demo.communicate(timeout=30)
        finally:
            demo.kill()
    assert demo.returncode == 128 + number
    assert "Traceback" not in errors


def test_without_a_display_one_line_says_so():
    unset = ("DISPLAY", "WAYLAND_DISPLAY", "QT_QPA_PLATFORM")
    done = run([*RISCE, "demo", "--gui"], {k: v for k, v in os.environ.items() if k not in unset})
    assert done.returncode == 1
    (line,) = done.stderr.splitlines()
    assert "needs a display" in line


def test_a_headless_run_imports_neither_qt_nor_matplotlib():
    code = (
        "import sys; from gnuradio import risce; from gnuradio.risce.cli.main import main; "
        "risce.dashboard(risce.LinkConfig()); main(['demo', '--rounds', '1']); print(*sys.modules)"
    )
    done = run([sys.executable, "-c", code], os.environ)
    loaded = done.stdout.splitlines()[-1].split()
    assert "gnuradio.risce.blocks.dashboard" in loaded
    assert not [
        name for name in loaded if name.startswith(("PyQt", "gnuradio.qtgui", "matplotlib"))
    ]


def test_the_example_runs_and_ends_on_a_signal(root, tmp_path):
    env = {**OFFSCREEN, "HOME": str(tmp_path), "GRC_BLOCKS_PATH": str(root / "grc")}
    run(["grcc", "-o", tmp_path, root / "examples" / "dashboard.grc"], env).check_returncode()
    code = """
import signal, dashboard
from PyQt5 import Qt

class Watched(dashboard.dashboard):
    def __init__(self):
        super().__init__()
        self.set_ris_bits(1)
        self.watch = Qt.QTimer(interval=50, timeout=self.look)
        self.watch.start()

    def look(self):
        status, picture = self.plots.qwidget().findChildren(Qt.QLabel)
        if "Weights fresh" in status.text() and picture.pixmap():
            self.watch.stop()
            print(status.text())
            status.setText("a long reason " * 30)
            print("wraps:", status.heightForWidth(780) > 2 * status.fontMetrics().lineSpacing())
            signal.raise_signal(signal.SIGTERM)

dashboard.main(Watched)
"""
    done = run([sys.executable, "-c", f"import sys; sys.path.append({str(tmp_path)!r}){code}"], env)
    assert done.returncode == 0, done.stderr
    assert "9 paths, ok" in done.stdout
    assert "wraps: True" in done.stdout

import os
import subprocess
import sys
import termios
import time
from threading import Event

import numpy as np
import pytest
from gnuradio.risce import OpenSourceRis, OpenSourceRisEmulator, RisSetting, SurfaceError
from gnuradio.risce.hardware.terminal import Terminal

PATTERNS = np.random.default_rng(0).choice([1, -1], (40, 256))
FIRST, SECOND = map(RisSetting, PATTERNS[:2])
PATTERN_REPLY = b"#0X" + b"0" * 64 + b"\n"


def test_each_pattern_is_latched_once_before_apply_returns():
    latched = []
    with (
        OpenSourceRisEmulator(on_latch=latched.append) as board,
        OpenSourceRis(board.port, timeout_s=10) as surface,
    ):
        for pattern in PATTERNS:
            surface.apply(RisSetting(pattern))
            assert np.array_equal(board.pattern, pattern)
    assert np.array_equal(latched, PATTERNS)


def test_the_line_is_115200_8n1(board):
    with OpenSourceRis(board.port), open(board.port, "rb", 0, opener=no_control) as port:
        _, _, flags, _, _, speed, _ = termios.tcgetattr(port)
    assert speed == termios.B115200
    assert flags & (termios.CSIZE | termios.PARENB | termios.CSTOPB) == termios.CS8


def test_low_latency_is_asked_for_at_every_opening(board, monkeypatch):
    asked = []
    monkeypatch.setattr("serial.Serial.set_low_latency_mode", lambda _, on: asked.append(on))
    surface = OpenSourceRis(board.port, timeout_s=10)
    for _ in range(2):
        with surface:
            surface.apply(FIRST)
    assert asked == [True, True]


def test_the_drivers_import_without_termios():
    code = (
        "import sys; sys.modules['termios'] = None\n"
        "from gnuradio import risce\n"
        "from gnuradio.risce.cli import beamform, emulate, import_, plan\n"
        "try: risce.OpenSourceRisEmulator().open()\n"
        "except risce.InputError as error: print(error)"
    )
    assert "pseudo-terminal" in subprocess.check_output([sys.executable, "-c", code], text=True)


def no_control(path, flags):
    return os.open(path, flags | os.O_NOCTTY)


def test_half_a_command_left_by_another_program_is_discarded(board):
    with open(board.port, "wb", 0, opener=no_control) as port:
        port.write(b"!0x" + b"F" * 64)
    with OpenSourceRis(board.port, retries=0, timeout_s=10):
        assert (board.pattern == 1).all()


@pytest.mark.parametrize(
    ("fault", "cause"),
    [("silent", "no answer within 0.2 s"), ("slow", "timeout_s"), ("unplugged", "no such port")],
)
def test_a_fault_is_reported_and_recovered_from(board, fault, cause):
    with OpenSourceRis(board.port, timeout_s=0.2) as surface:
        board.set_fault(fault)
        with pytest.raises(SurfaceError, match=f"{board.port}: .*{cause}.*attempt 3 of 3"):
            surface.apply(FIRST)
        board.set_fault(None)
        surface.retries = 50
        surface.apply(SECOND)
        assert np.array_equal(board.pattern, SECOND.ris)


def test_a_replug_between_patterns_goes_unnoticed(board):
    with OpenSourceRis(board.port) as surface:
        board.set_fault("unplugged")
        board.set_fault(None)
        surface.apply(FIRST)
        assert np.array_equal(board.pattern, FIRST.ris)


def test_a_restart_is_logged(board, caplog):
    with OpenSourceRis(board.port) as surface, open(board.port, "wb", 0, opener=no_control) as port:
        port.write(b"!Reset\n")
        surface.apply(FIRST)
    assert "has restarted" in caplog.text


@pytest.mark.parametrize("fault", ["silent", "unplugged"])
def test_another_thread_cuts_a_wait_short(board, background, fault):
    stop = Event()
    with OpenSourceRis(board.port, timeout_s=60) as surface:
        board.set_fault(fault)
        applying = background(surface.apply, FIRST, stop)
        assert not stop.wait(0.1) and not applying.done()
        stop.set()
        with pytest.raises(SurfaceError, match="told to stop"):
            applying.result(timeout=10)


def test_a_port_in_use_is_refused(board):
    with OpenSourceRis(board.port), pytest.raises(SurfaceError, match="in use"):
        OpenSourceRis(board.port, retries=0).open()


def test_a_file_is_no_port(tmp_path):
    (tmp_path / "notes").touch()
    with pytest.raises(SurfaceError, match="not a working serial port"):
        OpenSourceRis(tmp_path / "notes", retries=0).open()


def test_a_failed_open_releases_the_port(board):
    board.set_fault("silent")
    first = OpenSourceRis(board.port, timeout_s=0.05, retries=0)
    with pytest.raises(SurfaceError, match="no answer"):
        first.open()
    board.set_fault(None)
    with OpenSourceRis(board.port) as second:
        second.apply(FIRST)


class ScriptedBoard(Terminal):
    """A board whose replies the test releases one by one."""

    def expect(self, ending):
        heard, deadline = b"", time.monotonic() + 10
        while not heard.endswith(ending):
            assert time.monotonic() < deadline, heard
            heard += self.read(0.1)

    def stays_quiet(self):
        return not self.read(0.2)


@pytest.fixture
def scripted(tmp_path, background):
    board = ScriptedBoard(tmp_path / "port")
    surface = OpenSourceRis(tmp_path / "port", timeout_s=10, retries=0)
    opening = background(surface.open)
    board.expect(b"?Pattern\n")
    board.write(PATTERN_REPLY)
    opening.result()

    def abandon(setting):
        stop = Event()
        applying = background(surface.apply, setting, stop)
        board.expect(surface.encode(setting))
        stop.set()
        assert isinstance(applying.exception(), SurfaceError)

    yield board, surface, abandon
    board.close()
    surface.close()


@pytest.mark.parametrize("late", [b"#OK\n", PATTERN_REPLY + b"#OK\n"])
def test_late_replies_are_not_taken_for_the_next_patterns(scripted, background, late):
    board, surface, abandon = scripted
    abandon(FIRST)
    applying = background(surface.apply, SECOND)
    board.expect(b"?Vext\n")
    board.write(late)
    assert board.stays_quiet() and not applying.done()
    board.write(b"#09.14 V\n")
    board.expect(surface.encode(SECOND))
    board.write(b"\xff\x00#O")
    assert board.stays_quiet() and not applying.done()
    board.write(b"K\n")
    applying.result()


def test_apply_never_returns_on_a_wrong_pattern_whatever_the_faults():
    rng = np.random.default_rng(2)
    outcomes = []
    with OpenSourceRisEmulator(latch_delay_s=5e-3, slow_delay_s=0.05) as board:
        surface = OpenSourceRis(board.port, timeout_s=0.04, retries=1)
        for pattern in PATTERNS:
            board.set_fault(rng.choice([None, None, "slow", "slow", "silent", "unplugged"]))
            try:
                surface.apply(RisSetting(pattern))
            except SurfaceError:
                outcomes.append("failed")
            else:
                outcomes.append("right" if np.array_equal(board.pattern, pattern) else "wrong")
        surface.close()
    assert set(outcomes) == {"right", "failed"}

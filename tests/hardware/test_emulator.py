import time
from pathlib import Path

import numpy as np
import pytest
import serial
from gnuradio.risce import (
    InputError,
    OpenSourceRis,
    OpenSourceRisEmulator,
    RisSetting,
    SurfaceError,
)
from gnuradio.risce.hardware.firmware import Firmware

LEFT_HALF = b"!0x" + b"FF00" * 16 + b"\n"
ALL_ON = b"!0x" + b"F" * 64 + b"\n"


@pytest.fixture
def port(board):
    with serial.Serial(board.port, 115200, timeout=10) as opened:
        yield opened


def ask(port, command, until=b"\n"):
    port.write(command)
    return port.read_until(until)


def test_it_speaks_the_boards_protocol(board, port):
    all_off = b"#0X" + b"0" * 64 + b"\n"
    assert ask(port, b"\n?Pattern\n") == all_off
    assert ask(port, LEFT_HALF.lower()) == b"#OK\n"
    assert np.array_equal(board.pattern, np.repeat([-1, 1], 128))
    assert ask(port, b"?pattern\n") == b"#0X" + b"FF00" * 16 + b"\n"
    assert ask(port, b"?Vext\n") == b"#09.00 V\n"
    assert ask(port, b"?SerialNo\n") == b"#SerNo:   0\n"
    assert ask(port, b"!Reset\n", b"#READY!\n").startswith(b"\nOpen Source RIS\n")
    assert ask(port, b"?Pattern\n") == all_off


@pytest.mark.parametrize(
    "command",
    [
        ALL_ON[:-1] + b"\r\n",
        ALL_ON[:-2] + b"\n",
        ALL_ON[:-1] + b"F\n",
        ALL_ON[:-2] + b"G\n",
        ALL_ON[1:],
        ALL_ON[:20] + ALL_ON,
        b"!" + b"F" * 500 + b"\n",
        b"?What\n",
        b"\xff\xfe\n",
    ],
)
def test_a_bad_command_gets_no_reply_and_changes_nothing(board, port, command):
    assert ask(port, command + b"?Vext\n") == b"#09.00 V\n"
    assert (board.pattern == 1).all()


def test_a_pipelined_command_is_lost(board, port):
    assert ask(port, LEFT_HALF + ALL_ON) == b"#OK\n"
    assert ask(port, b"?Pattern\n") == b"#0X" + b"FF00" * 16 + b"\n"


def test_a_command_may_arrive_byte_by_byte():
    firmware = Firmware()
    for byte in ALL_ON:
        firmware.receive(bytes([byte]))
    assert firmware.execute() == b"#OK\n"


def test_a_pattern_takes_the_latch_delay():
    with OpenSourceRisEmulator(latch_delay_s=0.1) as board, OpenSourceRis(board.port) as surface:
        started = time.monotonic()
        surface.apply(RisSetting(np.ones(256)))
        assert time.monotonic() - started >= 0.1


def test_a_replugged_board_is_all_off_and_says_so():
    latched = []
    with OpenSourceRisEmulator((0.5, 0.6j), (16, 1), on_latch=latched.append) as board:
        with OpenSourceRis(board.port, (0.5, 0.6j), (16, 1)) as surface:
            surface.apply(RisSetting(np.full(16, 0.6j)))
        board.set_fault("unplugged")
        assert not Path(board.port).is_symlink()
        board.set_fault(None)
        assert np.array_equal(latched, [[0.6j] * 16, [0.5] * 16])
    assert not Path(board.port).is_symlink()


def test_the_callback_can_start_a_fault():
    board = OpenSourceRisEmulator(on_latch=lambda _: board.set_fault("silent"))
    with board, OpenSourceRis(board.port, retries=0) as surface:
        surface.apply(RisSetting(np.ones(256)))
        with pytest.raises(SurfaceError, match="no answer"):
            surface.apply(RisSetting(np.ones(256)))


def test_the_link_replaces_only_a_dead_emulators(tmp_path):
    link = tmp_path / "ris"
    link.symlink_to("/dev/pts/gone")
    with OpenSourceRisEmulator(link=link):
        assert link.is_char_device()
        with pytest.raises(InputError, match="File exists"):
            OpenSourceRisEmulator(link=link).open()
    link.write_text("precious")
    with pytest.raises(InputError, match="File exists"):
        OpenSourceRisEmulator(link=link).open()
    assert link.read_text() == "precious"

"""The driver of the OpenSourceRIS board (github.com/mheinri/OpenSourceRIS), over USB serial."""

import errno
import logging
import os
import re
import select
import time
from collections.abc import Iterator
from typing import Any

from numpy.typing import ArrayLike

from ..model.checks import InputError
from .driver import RisDriver, RisSetting, missing_package
from .layout import SIDE, BoardLayout

try:
    from termios import error as _TerminalError
except ImportError:  # Windows, where pyserial raises OSError alone.
    _TerminalError = OSError  # type: ignore[assignment, misc]

_log = logging.getLogger(__name__)

_BAUD = 115200
_BUFFER_BYTES = 4096
_SHORT_SLEEP_S = 1e-3
_ACKNOWLEDGEMENT = re.compile(rb"#OK\n")

# "#OK" does not say which pattern it is for. But replies come in order, so once a later query is
# answered no "#OK" is still on its way. Two queries take turns, as in the alternating-bit
# protocol, so that a late answer to the previous query proves nothing either.
_QUERIES = (
    (b"?Pattern\n", re.compile(rb"#0X[0-9A-F]{64}\n")),
    (b"?Vext\n", re.compile(rb"#[ 0-9.]+ V\n")),
)
_DISCARD_PARTIAL_COMMAND = b"\r\n"

_WHY_NOT_OPENED = {
    errno.ENOENT: "no such port; plug the board in, or correct the name",
    errno.EACCES: "permission denied; join the port's group (often dialout) and log in again",
    errno.EAGAIN: "the port is in use; close the other program",
    errno.EBUSY: "the port is in use; close the other program",
}


class OpenSourceRis(RisDriver):
    """A 16×16, 1-bit board on a serial port. It has no beams, and ignores a setting's.

    Seen from the front, element m = my·Mz + mz is in column my from the left and row mz from the
    top.

    Args:
        port: The serial device, such as ``/dev/ttyUSB0``.
        states: The reflection coefficients (off, on). A pattern is refused if an entry is farther
            from both than 1% of the distance between them.
        ris_shape: (16, 1) switches whole columns, (1, 16) whole rows, and other divisors of 16
            blocks.
        timeout_s: The longest wait for each attempt.
        retries: How many attempts may follow the first.

    Example:
        >>> with OpenSourceRisEmulator() as board, OpenSourceRis(board.port) as surface:
        ...     surface.apply(RisSetting(np.repeat([-1, 1], 128)))
    """

    def __init__(
        self,
        port: str | os.PathLike[str],
        states: ArrayLike = (1, -1),
        ris_shape: tuple[int, int] = (SIDE, SIDE),
        *,
        timeout_s: float = 0.5,
        retries: int = 2,
    ) -> None:
        if not isinstance(port, str | os.PathLike) or not os.fspath(port):
            raise InputError(f"port must name a serial device such as /dev/ttyUSB0, not {port!r}")
        super().__init__(f"OpenSourceRIS on {os.fspath(port)}", timeout_s, retries)
        self._layout = BoardLayout(states, ris_shape)
        self._serial = _unopened_port(os.fspath(port), self.timeout_s)
        self._in_step = False
        self._n_answered_queries = 0

    def encode(self, setting: RisSetting) -> bytes:
        return f"!0x{self._layout.digits(setting.ris)}\n".encode()

    def connect(self, waits: Iterator[float]) -> None:
        if not self._serial.is_open:
            self._open_port()
        if not self._in_step:
            query, answer = _QUERIES[self._n_answered_queries % 2]
            self._exchange(_DISCARD_PARTIAL_COMMAND + query, answer, waits)
            self._n_answered_queries += 1

    def send(self, message: bytes, waits: Iterator[float]) -> None:
        self._exchange(message, _ACKNOWLEDGEMENT, waits)

    def close(self) -> None:
        self._in_step = False
        self._serial.close()

    def _open_port(self) -> None:
        try:
            self._serial.open()
        except (OSError, _TerminalError) as error:
            cause = _WHY_NOT_OPENED.get(getattr(error, "errno", 0))
            raise OSError(cause or f"not a working serial port: {error}") from error
        # The board's FT231X otherwise holds a short reply back for up to 16 ms. Only Linux has
        # this mode, and not for every kind of port.
        try:
            self._serial.set_low_latency_mode(True)
        except (AttributeError, NotImplementedError, ValueError) as error:
            _log.info("%s has no low-latency mode, so it may switch slowly: %s", self.name, error)

    def _exchange(self, command: bytes, reply: re.Pattern[bytes], waits: Iterator[float]) -> None:
        self._in_step = False
        received = self._transfer(command, 0)
        try:
            while not reply.search(received):
                received = received[-_BUFFER_BYTES:] + self._transfer(b"", next(waits))
        finally:
            if b"#READY!" in received:
                _log.warning("%s has restarted, which turned all elements off", self.name)
        self._in_step = True

    def _transfer(self, command: bytes, wait_s: float) -> bytes:
        """Write `command`, and return what arrives within `wait_s`."""
        try:
            if command:
                self._serial.write(command)
            if os.name == "posix":
                select.select([self._serial], [], [], wait_s)
            else:  # Windows can wait for sockets alone.
                time.sleep(min(wait_s, _SHORT_SLEEP_S))
            return bytes(self._serial.read(_BUFFER_BYTES))
        except OSError as error:
            # While a dead port is held, the board comes back under another name.
            self.close()
            raise OSError(f"the connection was lost; check the cable ({error})") from error


def _unopened_port(port: str, write_timeout_s: float) -> Any:
    try:
        import serial
    except ImportError:
        raise missing_package("OpenSourceRis", "pyserial") from None
    # The firmware sends only while RTS is asserted, as pyserial leaves it without flow control.
    device = serial.Serial(baudrate=_BAUD, timeout=0, write_timeout=write_timeout_s, exclusive=True)
    device.port = port
    return device

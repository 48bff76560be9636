"""An OpenSourceRIS without the board: its firmware's behaviour on a pseudo-terminal."""

import os
import tempfile
import threading
import time
import uuid
from collections.abc import Callable
from pathlib import Path

from numpy.typing import ArrayLike

from ..model import checks
from ..model.checks import ComplexArray
from .driver import POLL_S
from .firmware import Firmware
from .layout import SIDE, BoardLayout
from .terminal import Terminal

FAULTS = ("silent", "slow", "unplugged")
LATCH_DELAY_S = 6.3e-3
SLOW_DELAY_S = 1.0


class OpenSourceRisEmulator:
    """A board that answers at `port` between `open` and `close`, from a thread of its own.

    Any thread may read `pattern`, which is what the board shows, or call `set_fault`.

    Args:
        states: The reflection coefficients (off, on).
        ris_shape: As for `OpenSourceRis`.
        link: Where to make `port`, a symbolic link that stays the same across an unplug.
        latch_delay_s: The time that a pattern takes.
        slow_delay_s: How much longer it takes under the fault ``slow``.
        on_latch: Gets the pattern in the emulator's thread before each acknowledgement, and when a
            reset or a replug turns all elements off.

    Example:
        >>> with OpenSourceRisEmulator(ris_shape=(2, 1)) as board:
        ...     with OpenSourceRis(board.port, ris_shape=(2, 1)) as surface:
        ...         surface.apply(RisSetting([1, -1]))
        ...     board.pattern.real.tolist()
        [1.0, -1.0]
    """

    def __init__(
        self,
        states: ArrayLike = (1, -1),
        ris_shape: tuple[int, int] = (SIDE, SIDE),
        *,
        link: str | os.PathLike[str] | None = None,
        latch_delay_s: float = LATCH_DELAY_S,
        slow_delay_s: float = SLOW_DELAY_S,
        on_latch: Callable[[ComplexArray], object] | None = None,
    ) -> None:
        self._layout = BoardLayout(states, ris_shape)
        self._latch_delay_s = checks.real("latch_delay_s", latch_delay_s, least=0)
        self._slow_delay_s = checks.real("slow_delay_s", slow_delay_s, least=0)
        self._on_latch = on_latch
        name = link or Path(tempfile.gettempdir(), f"risce-ris-{uuid.uuid4().hex[:12]}")
        self.port = str(Path(name).absolute())
        self._firmware = Firmware()
        self._terminal: Terminal | None = None
        self._due_s = 0.0
        self._thread: threading.Thread | None = None
        self._running = False
        self._changed = threading.Condition()
        self._fault: str | None = None
        self._wanted_fault: str | None = None

    @property
    def pattern(self) -> ComplexArray:
        """The latched pattern [M]. Any thread may read it."""
        return self._layout.pattern(self._firmware.digits)

    def set_fault(self, fault: str | None) -> None:
        """Misbehave from now on, or with None behave again. Any thread may call this.

        A "silent" board hears nothing, a "slow" one takes `slow_delay_s` more for a pattern, and an
        "unplugged" one loses its port and comes back with all elements off. Called from
        `on_latch`, it takes effect after that pattern's acknowledgement is written.
        """
        with self._changed:
            self._wanted_fault = None if fault is None else checks.one_of("fault", fault, FAULTS)
            if threading.current_thread() is not self._thread:
                self._changed.wait_for(
                    lambda: self._fault == self._wanted_fault or not self._running
                )

    def open(self) -> None:
        """Create the port and start answering."""
        if self._running:
            return
        self._firmware = Firmware()
        self._terminal = Terminal(Path(self.port))
        self._fault, self._running = None, True
        self._thread = threading.Thread(target=self._run, name="ris-emulator", daemon=True)
        self._thread.start()
        self.set_fault(self._wanted_fault)

    def close(self) -> None:
        """Stop answering and remove the port."""
        self._running = False
        if self._thread:
            self._thread.join()

    def __enter__(self) -> "OpenSourceRisEmulator":
        self.open()
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()

    def _run(self) -> None:
        try:
            while self._running:
                self._adopt_fault()
                if self._terminal:
                    self._serve(self._terminal)
                else:
                    time.sleep(POLL_S)
        finally:
            self._unplug()
            with self._changed:
                self._running = False
                self._changed.notify_all()

    def _adopt_fault(self) -> None:
        fault = self._wanted_fault
        if fault == "unplugged":
            self._unplug()
        elif not self._terminal:
            self._firmware = Firmware()
            self._firmware.receive(b"!Reset\n")
            self._terminal = Terminal(Path(self.port))
            self._execute(self._terminal)
        with self._changed:
            self._fault = fault
            self._changed.notify_all()

    def _unplug(self) -> None:
        if self._terminal:
            self._terminal.close()
            self._terminal = None

    def _serve(self, terminal: Terminal) -> None:
        if self._firmware.pending:
            # A busy board loses what it is sent.
            terminal.read(min(POLL_S, max(0, self._due_s - time.monotonic())))
            if time.monotonic() >= self._due_s:
                self._execute(terminal)
        elif (data := terminal.read(POLL_S)) and self._fault != "silent":
            self._firmware.receive(data)
            self._due_s = time.monotonic() + self._duration_s()

    def _duration_s(self) -> float:
        if not self._firmware.is_switching:
            return 0.0
        return self._latch_delay_s + (self._slow_delay_s if self._fault == "slow" else 0.0)

    def _execute(self, terminal: Terminal) -> None:
        switched = self._firmware.is_switching
        reply = self._firmware.execute()
        if switched and self._on_latch:
            self._on_latch(self.pattern)
        terminal.write(reply)

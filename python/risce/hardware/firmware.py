"""How the OpenSourceRIS firmware treats the bytes it receives, apart from timing."""

import re
import string

from .layout import ALL_OFF

_COMMAND = re.compile(r"!0X[0-9A-F]{64}|!RESET|\?PATTERN|\?VEXT|\?SERIALNO")
_ACCEPTED = frozenset(string.ascii_uppercase + string.digits + "-=")
_BUFFER_LENGTH = 128
_BANNER = (
    "\nOpen Source RIS\nFirmware version: 1.1\nSerial no.:   0\n"
    "Row count: 16\nColumn count: 16\n\n#READY!\n"
)


class Firmware:
    """Collects one command at a time in `pending`, and holds the latched pattern in `digits`."""

    def __init__(self) -> None:
        self.digits = ALL_OFF
        self.pending: str | None = None
        self._line = ""

    @property
    def is_switching(self) -> bool:
        """Whether the pending command latches a pattern, as opposed to asking something."""
        return self.pending is not None and self.pending.startswith("!")

    def receive(self, data: bytes) -> None:
        """Take `data`. Bad commands vanish, and so does all that arrives while one is pending."""
        for char in data.upper().decode("latin-1"):
            if self.pending:
                return
            if not self._line:
                self._line = char if char in "!?" else ""
            elif char in _ACCEPTED and len(self._line) <= _BUFFER_LENGTH:
                self._line += char
            else:
                if char == "\n" and _COMMAND.fullmatch(self._line):
                    self.pending = self._line
                self._line = ""

    def execute(self) -> bytes:
        """Carry out the pending command, and return the reply."""
        command, self.pending = self.pending or "", None
        if command == "!RESET":
            self.digits = ALL_OFF
        elif command.startswith("!0X"):
            self.digits = command.removeprefix("!0X")
            return b"#OK\n"
        replies = {
            "!RESET": _BANNER,
            "?PATTERN": f"#0X{self.digits}\n",
            "?VEXT": "#09.00 V\n",
            "?SERIALNO": "#SerNo:   0\n",
        }
        return replies[command].encode()

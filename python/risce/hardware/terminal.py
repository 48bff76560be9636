"""The board's end of a serial cable: a pseudo-terminal under a stable name."""

import contextlib
import os
import select
from pathlib import Path

from ..model.checks import InputError


class Terminal:
    """A new pseudo-terminal that programs open through the symbolic link `link`."""

    def __init__(self, link: Path) -> None:
        try:
            import tty
        except ImportError:
            raise InputError(
                "the emulated board needs a pseudo-terminal, which this system does not have"
            ) from None
        # A killed emulator leaves its link dangling. Look before the terminal's number is reused.
        if link.is_symlink() and not link.exists() and link.readlink().is_relative_to("/dev/pts"):
            link.unlink()
        # Holding the user's end too keeps the terminal alive, and raw, between users.
        self._board_end, self._user_end = os.openpty()
        tty.setraw(self._user_end)
        os.set_blocking(self._board_end, False)
        self._link = link
        try:
            link.symlink_to(os.ttyname(self._user_end))
        except OSError as error:
            self._hang_up()
            raise InputError(
                f"cannot make the link {link}: {error.strerror}; choose another path"
            ) from None

    def read(self, wait_s: float) -> bytes:
        """What arrives within `wait_s`, if anything."""
        if select.select([self._board_end], [], [], wait_s)[0]:
            with contextlib.suppress(BlockingIOError):
                return os.read(self._board_end, 4096)
        return b""

    def write(self, data: bytes) -> None:
        """Send `data`, or lose it if nobody has been reading."""
        with contextlib.suppress(BlockingIOError):
            os.write(self._board_end, data)

    def close(self) -> None:
        """Pull the cable: the name goes, and whoever has the port open gets an error."""
        self._link.unlink(missing_ok=True)
        self._hang_up()

    def _hang_up(self) -> None:
        os.close(self._board_end)
        os.close(self._user_end)

"""Draws a `Board` in a process of its own.

Matplotlib holds the GIL while it draws, and every Python block of a flowgraph would wait for it.
"""

import os
import socket
import subprocess
import sys
import weakref
from importlib.util import find_spec
from multiprocessing.connection import Connection
from typing import NamedTuple

from .snapshot import Snapshot

_NICENESS = 5


class Size(NamedTuple):
    """A picture's size in pixels, and how many of them make an inch."""

    width: int
    height: int
    dpi: float


class Painter:
    """Turns snapshots into pictures, one at a time. Its process ends with it."""

    def __init__(self) -> None:
        if find_spec("matplotlib") is None:
            raise ModuleNotFoundError("the plots need Matplotlib", name="matplotlib")
        self._socket, theirs = socket.socketpair()
        with theirs:
            process = subprocess.Popen(
                [sys.executable, "-m", f"{__package__}.drawing_process", str(theirs.fileno())],
                stdin=subprocess.DEVNULL,
                pass_fds=[theirs.fileno()],
                cwd="/",  # With -m, a script in the user's folder would hide a module of its name.
                env={
                    **os.environ,
                    "PYTHONPATH": os.pathsep.join(map(os.path.abspath, sys.path)),
                    "OPENBLAS_NUM_THREADS": "1",
                },
                start_new_session=True,  # Ctrl-C is for the flowgraph's process alone.
            )
        if hasattr(os, "setpriority"):
            os.setpriority(os.PRIO_PROCESS, process.pid, os.nice(0) + _NICENESS)
        self._requests = Connection(os.dup(self._socket.fileno()))
        self.close = weakref.finalize(self, _end, process, self._socket, self._requests)

    def paint(self, snapshot: Snapshot, size: Size) -> bytes:
        """Rows of RGBA pixels from the top. The wait does not hold the GIL.

        Raises `ConnectionError` if the process has ended.
        """
        self._requests.send((snapshot, size))
        pixels, n_bytes = b"", 4 * size.width * size.height
        while len(pixels) < n_bytes:
            if not (part := self._socket.recv(n_bytes - len(pixels), socket.MSG_WAITALL)):
                raise ConnectionError("the process that draws the plots has ended")
            pixels += part
        return pixels


def _end(process: subprocess.Popen, *channels: socket.socket | Connection) -> None:
    process.kill()
    process.wait()
    for channel in channels:
        channel.close()

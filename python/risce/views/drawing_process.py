"""The `Painter`'s process. It keeps the axes as a picture, and draws only the data anew."""

import socket
import sys
from contextlib import suppress
from multiprocessing.connection import Connection
from typing import Any

from matplotlib.backends.backend_agg import FigureCanvasAgg

from .board import Board
from .painter import Size
from .snapshot import Snapshot


class CachedCanvas:
    def __init__(self) -> None:
        self._board = Board(live=True)
        self._canvas = FigureCanvasAgg(self._board.figure)
        self._size: Size | None = None
        self._backdrop: Any = None

    def paint(self, snapshot: Snapshot, size: Size) -> memoryview:
        figure = self._board.figure
        if self._board.show(snapshot) or size != self._size:
            self._size, figure.dpi = size, size.dpi
            # Matplotlib rounds down to whole pixels.
            figure.set_size_inches((size.width + 0.1) / size.dpi, (size.height + 0.1) / size.dpi)
            for artist in self._board.artists:
                artist.set_animated(True)
            self._canvas.draw()
            self._backdrop = self._canvas.copy_from_bbox(figure.bbox)
        self._canvas.restore_region(self._backdrop)
        for artist in self._board.artists:
            figure.draw_artist(artist)
        return self._canvas.buffer_rgba()


def serve(link: socket.socket) -> None:
    """Answer each request with its picture, until the other end closes."""
    canvas, requests = CachedCanvas(), Connection(link.dup().detach())
    with suppress(EOFError, ConnectionError):
        while True:
            link.sendall(canvas.paint(*requests.recv()))


if __name__ == "__main__":
    serve(socket.socket(fileno=int(sys.argv[1])))

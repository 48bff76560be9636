"""The dashboard's widget. A timer asks for the newest state, and another process draws it."""

import html
import threading
from collections.abc import Callable

from PyQt5 import QtCore, QtGui, QtWidgets

from ...views.painter import Painter, Size
from ...views.snapshot import Snapshot

News = Callable[[int | None], tuple[int, Snapshot, str] | None]

_PERIOD_MS = 200
# The text shrinks with a small window, so that the panels keep this much room.
_LEAST_INCHES = (13.0, 5.0)
_MOST_DPI = 100


class DashboardWidget(QtWidgets.QWidget):
    """Shows what `news(count)` returns: a new count, a snapshot and a status, or None."""

    def __init__(self, news: News) -> None:
        super().__init__()
        self._news, self._painter = news, Painter()
        self._n_seen: int | None = None
        self._size: Size | None = None
        self._thread: threading.Thread | None = None
        self._painted: tuple[bytes, Size] | OSError | None = None

        self._picture = QtWidgets.QLabel("Drawing…")
        self._picture.setAlignment(QtCore.Qt.AlignmentFlag.AlignCenter)
        self._picture.setScaledContents(True)
        self._picture.setMinimumSize(780, 300)
        self._picture.setSizePolicy(QtWidgets.QSizePolicy.Ignored, QtWidgets.QSizePolicy.Ignored)
        self._status = QtWidgets.QLabel()
        self._status.setTextFormat(QtCore.Qt.TextFormat.PlainText)
        self._status.setSizePolicy(QtWidgets.QSizePolicy.Ignored, QtWidgets.QSizePolicy.Minimum)
        self._status.setWordWrap(True)
        # Room for a reason, so that the picture keeps its size when one comes and goes.
        self._status.setMinimumHeight(2 * self._status.fontMetrics().lineSpacing())
        layout = QtWidgets.QVBoxLayout(self)
        layout.setContentsMargins(0, 0, 0, 0)
        layout.addWidget(self._status)
        layout.addWidget(self._picture, stretch=1)
        self.setSizePolicy(QtWidgets.QSizePolicy.Expanding, QtWidgets.QSizePolicy.Expanding)
        self._timer = QtCore.QTimer(self)
        self._timer.timeout.connect(self._refresh)
        self._timer.start(_PERIOD_MS)

    def sizeHint(self) -> QtCore.QSize:
        return QtCore.QSize(1300, 560)

    def _refresh(self) -> None:
        if self._thread and self._thread.is_alive():
            return
        painted, self._painted = self._painted, None
        if isinstance(painted, OSError):
            self._status.setText(f"The plots have stopped, but the link goes on: {painted}")
            self._timer.stop()
            return
        if painted:
            self._present(*painted)
        size = self._wanted_size()
        if self.isVisible() and (news := self._news(self._n_seen if size == self._size else None)):
            self._size, (self._n_seen, snapshot, status) = size, news
            self._status.setText(status)
            self._status.setToolTip(f"<p>{html.escape(status)}</p>")
            self._thread = threading.Thread(target=self._paint, args=(snapshot, size), daemon=True)
            self._thread.start()

    def _wanted_size(self) -> Size:
        scale = self.devicePixelRatioF()
        width, height = self._picture.width() * scale, self._picture.height() * scale
        dpi = min(width / _LEAST_INCHES[0], height / _LEAST_INCHES[1], _MOST_DPI * scale)
        return Size(round(width), round(height), dpi)

    def _paint(self, snapshot: Snapshot, size: Size) -> None:
        try:
            self._painted = self._painter.paint(snapshot, size), size
        except OSError as error:
            self._painted = error

    def _present(self, pixels: bytes, size: Size) -> None:
        image = QtGui.QImage(pixels, size.width, size.height, QtGui.QImage.Format_RGBX8888)
        self._picture.setPixmap(QtGui.QPixmap.fromImage(image))

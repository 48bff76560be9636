"""What the commands say on standard error."""

import shutil
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

_PATIENCE_S = 1.0


def one_line(message: object) -> str:
    """`message` without the control characters that a file's name or a library's text may hold."""
    text = str(message)
    return text if text.isprintable() else "".join(c if c.isprintable() else " " for c in text)


def say(message: object) -> None:
    print(f"risce: {one_line(message)}", file=sys.stderr, flush=True)


class _Log:
    """Takes what would redraw a terminal's line, and says it as a line of its own."""

    def write(self, text: str) -> None:
        if text.strip():
            say(text.strip())


def progress_bar(done: int, total: int, unit: str) -> Any:
    """A bar on a terminal. A log gets a plain line at the start, now and then, and at the end."""
    from tqdm import tqdm

    look: dict[str, Any] = {}
    if not sys.stderr.isatty():
        look = {"file": _Log(), "bar_format": "{n}/{total}{unit} after {elapsed}{postfix}"}
    interval_s = 30.0 if look else 0.1
    pace = {"mininterval": interval_s, "maxinterval": interval_s, "miniters": 1, "smoothing": 0}
    return tqdm(initial=done, total=total, unit=f" {unit}", **pace, **look)


class Progress:
    """A bar on a terminal, which appears once the work has taken a second."""

    def __init__(self, title: str) -> None:
        self._title, self._start = title, time.monotonic()
        self._bar: Any = None

    def show(self, share: float) -> None:
        """`share` of the work is done."""
        if time.monotonic() - self._start < _PATIENCE_S or not sys.stderr.isatty():
            return
        if self._bar is None:
            from tqdm import tqdm

            layout = "{desc} {percentage:3.0f}%|{bar}|"
            # A terminal that does not know its size would get no bar.
            size = {"ncols": min(shutil.get_terminal_size().columns or 80, 80) - 1, "nrows": 24}
            self._bar = tqdm(
                desc=self._title,
                total=1,
                initial=share,
                leave=False,
                bar_format=layout,
                miniters=0,
                **size,
            )
        self._bar.update(max(share - self._bar.n, 0))

    def clear(self) -> None:
        """Make way for a line of text."""
        if self._bar is not None:
            self._bar.close()
            self._bar = None


@contextmanager
def terminal_progress(title: str) -> Iterator[Progress]:
    progress = Progress(title)
    try:
        yield progress
    finally:
        progress.clear()

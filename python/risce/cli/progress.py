"""A progress bar on standard error."""

import sys
import time
from datetime import timedelta

_WIDTH = 24
# A log gets a line now and then, where a terminal's one line is redrawn.
_REDRAW_S, _LOG_S = 0.1, 30.0


class ProgressBar:
    """Counts `unit`s within a ``with`` block, and prints `hint` if Ctrl-C ends it."""

    def __init__(self, unit: str, hint: str) -> None:
        self._unit, self._hint = unit, hint
        self._on_terminal = sys.stderr.isatty()
        self._started_s = self._drawn_s = time.monotonic()
        self._done_before: int | None = None

    def __enter__(self) -> "ProgressBar":
        return self

    def __exit__(self, kind: type[BaseException] | None, *_: object) -> None:
        if self._on_terminal and self._done_before is not None:
            print(file=sys.stderr)
        if kind is KeyboardInterrupt:
            print(f"Finished {self._unit} are saved: {self._hint}.", file=sys.stderr)

    def show(self, done: int, total: int) -> None:
        now_s = time.monotonic()
        if self._done_before is None:
            self._done_before, self._started_s = done, now_s
        elif done < total and now_s - self._drawn_s < (_REDRAW_S if self._on_terminal else _LOG_S):
            return
        self._drawn_s = now_s
        line = f"[{'#' * (_WIDTH * done // total):<{_WIDTH}}] {done}/{total} {self._unit}"
        if self._done_before < done < total:
            left_s = (now_s - self._started_s) * (total - done) / (done - self._done_before)
            line += f", {timedelta(seconds=round(left_s))} left"
        print(f"\r{line}\x1b[K" if self._on_terminal else f"{line}\n", end="", file=sys.stderr)
        sys.stderr.flush()

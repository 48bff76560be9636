"""A block that computes on messages, in a thread of its own."""

import threading
import time
from collections import deque
from collections.abc import Callable

import pmt

from .base import Block
from .fields import Pmt

_MOST_WAITING = 4
_LONG_BACKLOG = 64
_PATIENCE_S, _POLL_S = 5.0, 0.01


class WorkerBlock(Block):
    """Runs jobs in order. If `live`, a new job replaces the one that waits; otherwise none is lost.

    The block finishes once `n_feeds` connections have finished and all their messages are done.
    """

    def __init__(self, live: bool = False, n_feeds: int = 1) -> None:
        super().__init__()
        self._live, self._n_feeds, self._n_feeds_done = bool(live), n_feeds, 0
        self._jobs: deque[tuple[str, Callable[[], None]]] = deque()
        self._changed = threading.Condition()
        self._busy = self._stopping = self._is_behind = False
        self._thread: threading.Thread | None = None

    def start(self) -> bool:
        self._stopping, self._n_feeds_done = False, 0
        self._thread = threading.Thread(target=self._work, name=self.name(), daemon=True)
        self._thread.start()
        return super().start()

    def stop(self) -> bool:
        with self._changed:
            self._stopping = True
            self._changed.notify_all()
        if self._thread is not None:
            self._thread.join()
        return super().stop()

    def _submit(self, what: str, job: Callable[[], None]) -> None:
        """Queue `job`. `what` names its input in the log."""
        self._warn_of_backlog()
        with self._changed:
            if self._live and self._jobs:
                self._drop(self._jobs.pop()[0], "a newer one came before its turn")
            self._changed.wait_for(lambda: len(self._jobs) < _MOST_WAITING)
            self._jobs.append((what, job))
            self._changed.notify_all()

    def _run_here(self, what: str, job: Callable[[], None]) -> None:
        """As `_submit`, for a brief job, which a change of threads would delay noticeably."""
        self._warn_of_backlog()
        if self._live and any(map(self._n_queued, self._handlers)):
            self._drop(what, "a newer one came before its turn")
            return
        with self._dropping(what):
            job()

    def _warn_of_backlog(self) -> None:
        if not (self._live or self._is_behind) and any(
            self._n_queued(port) > _LONG_BACKLOG for port in self._handlers
        ):
            self._is_behind = True
            self.logger.warn("messages come faster than they are done: with radios, set live")

    def _work(self) -> None:
        while True:
            with self._changed:
                self._busy = False
                self._changed.notify_all()
                self._changed.wait_for(lambda: self._jobs or self._stopping)
                if not self._jobs:
                    return
                (what, job), self._busy = self._jobs.popleft(), True
            with self._dropping(what):
                job()

    def _lacks_a_feed(self) -> bool:
        """Whether the one connection that has not finished seems never to have been made."""
        unheard = [p for p in self._handlers if p not in self._heard and not self._n_queued(p)]
        if self._n_feeds_done != self._n_feeds - 1 or len(self._handlers) < 2 or len(unheard) != 1:
            return False
        for _ in range(round(_PATIENCE_S / _POLL_S)):
            if self._n_queued(unheard[0]) or self._n_queued("system"):
                return False
            time.sleep(_POLL_S)
        self.logger.warn(f"nothing came to the port {unheard[0]}: is it connected?")
        return True

    def _n_queued(self, port: str) -> int:
        return self.nmsgs(pmt.intern(port))

    def _on_neighbour_done(self, message: Pmt) -> None:
        self._n_feeds_done += 1
        if self._n_feeds_done < self._n_feeds and not self._lacks_a_feed():
            return
        # GNU Radio serves ports in no fixed order, and tells the next block before it calls stop().
        for port, handler in self._handlers.items():
            while self._n_queued(port):
                handler(self.delete_head_nowait(pmt.intern(port)))
        with self._changed:
            self._changed.wait_for(lambda: not self._jobs and not self._busy)
        self.system_handler(message)

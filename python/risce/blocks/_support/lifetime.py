"""Keeps Python from freeing what a flowgraph's threads still call into.

GNU Radio's C++ side points to a Python block without owning it. So a block that no variable holds
is freed under the scheduler, and so is every block when Python exits. A flowgraph that is let go
stops itself while it holds the GIL, for which its Python blocks then wait for ever.

Here a block belongs to each graph that connects it, for as long as that graph lives. A flowgraph
that holds one of these blocks is stopped before it is freed, and before Python exits.
"""

import atexit
import sys
import threading
import weakref
from contextlib import suppress
from functools import partial
from types import FrameType
from typing import Any

from gnuradio import gr

_PARTS = "_risce_parts"
_running: set[Any] = set()
_flowgraphs: "weakref.WeakSet[gr.top_block]" = weakref.WeakSet()


def on_start(block: object) -> None:
    _running.add(block)


def on_stop(block: object) -> None:
    _running.discard(block)


def adopt(part: object) -> None:
    """Call from ``to_basic_block``, the only sign that a block gets of being connected."""
    frame: FrameType | None = sys._getframe(2)
    while frame is not None and frame.f_globals.get("__name__") == gr.hier_block2.__module__:
        owner = frame.f_locals.get("self")
        if isinstance(owner, gr.hier_block2):
            if owner is not part:
                _parts_of(owner)[id(part)] = part
            return
        frame = frame.f_back


def _parts_of(owner: gr.hier_block2) -> dict[int, object]:
    if _PARTS not in vars(owner):
        vars(owner)[_PARTS] = {}
        if isinstance(owner, gr.top_block):
            _flowgraphs.add(owner)
            weakref.finalize(owner, _let_go, owner._impl).atexit = False
            owner.stop = partial(_stop, weakref.ref(owner))
        elif not hasattr(type(owner), "to_basic_block"):
            _pass_upwards(owner)
    return vars(owner)[_PARTS]


def _pass_upwards(owner: gr.hier_block2) -> None:
    """A user's hierarchical block now keeps ours alive, so it must be kept in its turn."""

    def to_basic_block() -> Any:
        adopt(owner)
        return owner._impl.to_basic_block()

    owner.to_basic_block = to_basic_block


def _stop(flowgraph: "weakref.ref[gr.top_block]", *args: Any, **kwargs: Any) -> Any:
    if (owner := flowgraph()) is None:
        return None
    _announce_stop(owner)
    return type(owner).stop(owner, *args, **kwargs)


def _announce_stop(owner: object) -> None:
    """GNU Radio tells a block of a stop only once it has handled every message that waits."""
    for part in list(vars(owner).get(_PARTS, {}).values()):
        if isinstance(part, gr.hier_block2):
            _announce_stop(part)
        elif part in _running:
            part._on_stop_requested()


def _end(flowgraph: Any) -> None:
    gr.top_block_stop_unlocked(flowgraph)
    gr.top_block_wait_unlocked(flowgraph)


def _let_go(flowgraph: Any) -> None:
    # The collector may run on a block's own thread, or under a lock that a block needs.
    if _running or threading.get_ident() != threading.main_thread().ident:
        with suppress(RuntimeError):  # Python is exiting, and starts no thread.
            threading.Thread(target=_end, args=(flowgraph,), daemon=False).start()
            return
    _end(flowgraph)


@atexit.register
def _end_all() -> None:
    for flowgraph in list(_flowgraphs):
        _announce_stop(flowgraph)
        _end(flowgraph._impl)

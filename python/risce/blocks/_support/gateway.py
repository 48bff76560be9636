"""Makes the scheduler's calls into Python cheap.

For each call from one of its threads, GNU Radio has Python build and free a thread state, and for
each buffer it defines a class, which only the garbage collector frees. Together these cost more
than the work on a burst.
"""

import ctypes
import threading
from typing import Any

import numpy as np

from .fields import memory_in

_ensure = ctypes.PYFUNCTYPE(ctypes.c_int)(("PyGILState_Ensure", ctypes.pythonapi))
_release = ctypes.PYFUNCTYPE(None, ctypes.c_int)(("PyGILState_Release", ctypes.pythonapi))
_kept = threading.local()


def keep_thread_state() -> None:
    """Call on a block's own thread, as ``start`` is. Only a count goes up: the GIL is not kept."""
    if not hasattr(_kept, "token"):
        _kept.token = _ensure()


def free_thread_state() -> None:
    if hasattr(_kept, "token"):
        _release(vars(_kept).pop("token"))


def items_in(capsule: Any, item: np.dtype, count: int) -> np.ndarray:
    """The `count` items of the buffer that the scheduler gives in `capsule`, in place."""
    return np.ndarray(count, item, memory_in(capsule, count * item.itemsize))

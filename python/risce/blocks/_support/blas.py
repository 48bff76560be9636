"""Keeps BLAS to one thread while any block runs.

The matrices are small, so BLAS's own threads would only spin against the scheduler's. The limit
holds for the whole process, and ends with the last block.
"""

import threading

from threadpoolctl import threadpool_limits

_lock = threading.Lock()
_holders: set[int] = set()
_limits: list[threadpool_limits] = []


def hold(block: object) -> None:
    with _lock:
        if not _limits:
            _limits.append(threadpool_limits(1, "blas"))
        _holders.add(id(block))


def release(block: object) -> None:
    with _lock:
        _holders.discard(id(block))
        if _limits and not _holders:
            _limits.pop().restore_original_limits()

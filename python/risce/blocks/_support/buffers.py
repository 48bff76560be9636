"""Large stream buffers: a call into Python costs as much as copying thousands of samples."""

import threading
from typing import Any
from weakref import WeakSet

BUFFER_SAMPLES = 1 << 17

_lock = threading.Lock()
_groups: "WeakSet[LargeBuffers]" = WeakSet()


class LargeBuffers:
    """Enlarges the output buffers of the blocks that are added, for as long as it lives."""

    def __init__(self) -> None:
        self._outputs: list[tuple[Any, int]] = []
        with _lock:
            _groups.add(self)

    def add(self, block: Any, item_samples: int = 1, n_ports: int = 1) -> None:
        for port in range(n_ports):
            block.set_min_output_buffer(port, max(BUFFER_SAMPLES // item_samples, 4))
            self._outputs.append((block, port))


def keep_large() -> None:
    """Call once buffers are made. GNU Radio then notes each one's size as its maximum, which at
    the next start overrides the minimum and gives the default size, with a warning.
    """
    with _lock:
        for group in _groups:
            for block, port in group._outputs:
                block.set_max_output_buffer(port, -1)

"""A block that puts out whole bursts, however the scheduler cuts its buffers."""

from collections import deque
from collections.abc import Sequence
from functools import lru_cache
from itertools import repeat
from typing import Any

import numpy as np
import pmt

from ...link.waveform.symbols import copy_items
from .base import Block
from .buffers import LargeBuffers, keep_large
from .fields import Pmt
from .gateway import items_in

Tag = tuple[int, str, Pmt]
Buffers = Sequence[np.ndarray]
_symbol = lru_cache(pmt.intern)


def vectors(n_ports: int, length: int = 1) -> list[Any]:
    """A signature of `n_ports` complex ports, each with items of `length` values."""
    return [np.complex64 if length == 1 else (np.complex64, length)] * n_ports


class StreamBlock(Block):
    """Subclasses read their input in `_take`, and queue what goes out with `_emit`."""

    def __init__(self, inputs: Sequence[Any] = (), outputs: Sequence[Any] = ()) -> None:
        super().__init__(inputs, outputs)
        self._items = [[np.dtype(item) for item in ports] for ports in (inputs, outputs)]
        self._buffers = LargeBuffers()
        if outputs:
            self._buffers.add(self.gateway, int(np.prod(np.dtype(outputs[0]).shape)), len(outputs))
        self._outbox: deque[tuple[np.ndarray, Sequence[Tag]]] = deque()
        self._n_sent = 0

    def start(self) -> bool:
        keep_large()
        self._outbox.clear()
        self._n_sent = 0
        return super().start()

    def forecast(self, noutput_items: int, ninputs: int) -> list[int]:
        return [0 if self._outbox else 1] * ninputs

    def handle_general_work(
        self, n_wanted: int, n_given: list[int], inputs: list[Any], outputs: list[Any]
    ) -> int:
        """In place of the gateway's own, which is slow to make arrays of the buffers."""
        return self.general_work(
            list(map(items_in, inputs, self._items[0], n_given)),
            list(map(items_in, outputs, self._items[1], repeat(n_wanted))),
        )

    def general_work(self, input_items: Buffers, output_items: Buffers) -> int:
        if not self._outbox:
            self._take(input_items)
        return self._send(output_items)

    def _take(self, inputs: Buffers) -> None:
        """Consume what can be used of `inputs`. Called only while nothing waits to go out."""
        raise NotImplementedError

    def _tags(self, count: int) -> list[Tag]:
        """The tags on the next `count` items of input 0, by their place among them."""
        first = self.nitems_read(0)
        tags = [
            (tag.offset - first, pmt.symbol_to_string(tag.key), tag.value)
            for tag in self.get_tags_in_range(0, first, first + count)
            if pmt.is_symbol(tag.key)
        ]
        return sorted(tags, key=lambda tag: tag[0])

    def _emit(self, items: np.ndarray, tags: Sequence[Tag] = ()) -> None:
        """Queue `items` [ports, n, ...], with `tags` for port 0 at their places among the n."""
        self._outbox.append((items, tags))

    def _send(self, outputs: Buffers) -> int:
        produced = 0
        while self._outbox and produced < len(outputs[0]):
            items, tags = self._outbox[0]
            first = self._n_sent
            count = min(items.shape[1] - first, len(outputs[0]) - produced)
            for output, port_items in zip(outputs, items, strict=True):
                copy_items(output[produced : produced + count], port_items[first : first + count])
            for place, key, value in tags:
                if first <= place < first + count:
                    self._add_tag(produced + place - first, key, value)
            produced += count
            self._n_sent += count
            if self._n_sent == items.shape[1]:
                self._outbox.popleft()
                self._n_sent = 0
        return produced

    def _add_tag(self, place: int, key: str, value: Pmt) -> None:
        self.add_item_tag(0, self.nitems_written(0) + place, _symbol(key), value)

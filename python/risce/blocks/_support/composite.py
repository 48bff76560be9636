"""A block made of other blocks."""

from contextlib import suppress
from typing import Any

from gnuradio import gr

from . import lifetime
from .buffers import LargeBuffers


class Composite(gr.hier_block2):
    """Each of `inputs` and `outputs` is (ports, complex values in an item)."""

    def __init__(self, inputs: tuple[int, int], outputs: tuple[int, int]) -> None:
        signatures = [
            gr.io_signature(n, n, size * gr.sizeof_gr_complex) for n, size in (inputs, outputs)
        ]
        super().__init__(type(self).__name__, *signatures)
        self._buffers = LargeBuffers()
        self._passed: list[tuple[Any, str, Any, str]] = []

    def __del__(self) -> None:
        # A message connection to its own port keeps a block alive in C++, with all buffers inside.
        # Those are shared memory segments, of which a machine has only a few thousand.
        if not vars(self).get("_passed"):
            return
        for connection in self._passed:
            # GNU Radio removes the connection, and then fails to find a subscription for it.
            with suppress(RuntimeError):
                self.primitive_msg_disconnect(*connection)
        self.disconnect_all()

    def to_basic_block(self) -> Any:
        lifetime.adopt(self)
        return self._impl.to_basic_block()

    def n_dropped(self) -> int:
        """How many messages, tags, bursts and rounds the blocks inside have dropped."""
        parts = [part for part in vars(self).values() if hasattr(type(part), "n_dropped")]
        return sum(part.n_dropped() for part in parts)

    def _connect_chains(self, n_chains: int, *parts: Any) -> None:
        for chain in range(n_chains):
            self.connect(*((part, chain) for part in parts))

    def _pass_in(self, port: str, *parts: Any) -> None:
        """An input port of this block, which leads to the port of that name on each of `parts`."""
        self.message_port_register_hier_in(port)
        for part in parts:
            self._pass(self, port, part, port)

    def _pass_out(self, port: str, *parts: Any) -> None:
        self.message_port_register_hier_out(port)
        for part in parts:
            self._pass(part, port, self, port)

    def _pass(self, source: Any, source_port: str, sink: Any, sink_port: str) -> None:
        """A message connection from or to this block itself."""
        self.msg_connect(source, source_port, sink, sink_port)
        self._passed.append(
            (source.to_basic_block(), source_port, sink.to_basic_block(), sink_port)
        )

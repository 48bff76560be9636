"""What all blocks share: bad input is logged, counted and dropped, and never ends a thread."""

import sys
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from functools import partialmethod
from typing import Any

import pmt
from gnuradio import gr

from ...link import LinkConfig
from ...model import InputError, checks
from . import blas, lifetime
from .fields import Pmt
from .gateway import free_thread_state, keep_thread_state

_ALWAYS_LOGGED = 16


def checked_config(config: Any) -> LinkConfig:
    return checks.instance("config", config, LinkConfig)


class _StderrLogger:
    """Stands in for the logger that a Python block has only from GNU Radio 3.10.5 on."""

    def __init__(self, name: str) -> None:
        self._name = name

    def _write(self, level: str, text: str) -> None:
        sys.stderr.write(f"{self._name} :{level}: {text}\n")

    info = partialmethod(_write, "info")
    warn = partialmethod(_write, "warning")
    error = partialmethod(_write, "error")


class Block(gr.basic_block):
    """A block that places its own tags."""

    def __init__(self, inputs: Sequence[Any] = (), outputs: Sequence[Any] = ()) -> None:
        super().__init__(
            type(self).__name__.strip("_"), list(inputs) or None, list(outputs) or None
        )
        if not hasattr(self.gateway, "logger"):
            self.logger = _StderrLogger(self.name())
        self.set_tag_propagation_policy(gr.TPP_DONT)
        self._n_dropped = 0
        self._heard: set[str] = set()
        self._handlers: dict[str, Callable[[Pmt], object]] = {}
        self._listen("system", self._on_neighbour_done, register=False)

    def to_basic_block(self) -> Any:
        lifetime.adopt(self)
        return self.gateway.to_basic_block()

    def start(self) -> bool:
        lifetime.on_start(self)
        blas.hold(self)
        keep_thread_state()
        return True

    def stop(self) -> bool:
        free_thread_state()
        blas.release(self)
        lifetime.on_stop(self)
        return True

    def n_dropped(self) -> int:
        """How many messages, tags, bursts and rounds this block has dropped."""
        return self._n_dropped

    def _drop(self, what: object, cause: object) -> None:
        self._n_dropped += 1
        count = self._n_dropped
        # A flood must not fill the log, so later drops are logged at each power of two.
        if count <= _ALWAYS_LOGGED or count.bit_count() == 1:
            self.logger.warn(f"dropped {what}: {cause} ({count} so far)")

    @contextmanager
    def _dropping(self, what: object) -> Iterator[None]:
        """An exception would end the block's thread, and its neighbours would wait for ever."""
        try:
            yield
        except InputError as error:
            self._drop(what, error)
        except Exception as error:
            self._drop(what, repr(error))

    def _listen(self, port: str, handler: Callable[[Pmt], object], register: bool = True) -> None:
        def guarded(message: Pmt) -> None:
            self._heard.add(port)
            with self._dropping(f"a message on {port}"):
                handler(message)

        # GNU Radio calls a handler as the block's attribute of that name.
        guarded.__name__ = f"_handle_{port}"
        setattr(self, guarded.__name__, guarded)
        if register:
            self.message_port_register_in(pmt.intern(port))
            self._handlers[port] = guarded
        self.set_msg_handler(pmt.intern(port), guarded)

    def _offer(self, *ports: str) -> None:
        for port in ports:
            self.message_port_register_out(pmt.intern(port))

    def _publish(self, port: str, message: Pmt) -> None:
        self.message_port_pub(pmt.intern(port), message)

    def _on_stop_requested(self) -> None:
        """The flowgraph's ``stop()`` was called. Runs on the caller's thread, before `stop`."""

    def _on_neighbour_done(self, message: Pmt) -> None:
        """A block that sends messages here has finished. A stream block ends with its stream."""

"""Sends the user's messages to a base station in another process."""

import time
import weakref
from functools import partial
from typing import Any

import pmt

from ..hardware.driver import POLL_S, missing_package
from ..model import InputError, checks
from ._support.fields import Pmt
from ._support.worker import WorkerBlock

# A peer that started first tries to connect ten times a second.
_PATIENCE_S = 1.0
_LINGER_MS = 200


class feedback_sink(WorkerBlock):
    """Sends each message on ``in`` to gr-zeromq's PULL Message Source.

    gr-zeromq's own PUSH sink waits for a peer for ever, and its flowgraph then cannot be stopped.
    This one drops and counts a message that nobody takes.

    Args:
        address: What to bind, such as ``tcp://127.0.0.1:5759``. ZeroMQ is not authenticated here.

    Example:
        >>> block = feedback_sink("tcp://127.0.0.1:*")
    """

    def __init__(self, address: str = "tcp://127.0.0.1:5759") -> None:
        super().__init__()
        try:
            import zmq
        except ImportError:
            raise missing_package("feedback_sink", "pyzmq") from None
        self._zmq, self._address = zmq, checks.instance("address", address, str)
        self._socket: Any = zmq.Context.instance().socket(zmq.PUSH)
        weakref.finalize(self, self._socket.close, _LINGER_MS)
        try:
            self._socket.bind(address)
        except zmq.ZMQError as error:
            raise InputError(f"cannot bind {address!r}: {zmq.strerror(error.errno)}") from None
        self._is_patient, self._is_cancelled = True, False
        self._listen("in", lambda message: self._submit("a message", partial(self._push, message)))

    def start(self) -> bool:
        self._is_patient, self._is_cancelled = True, False
        return super().start()

    def _on_stop_requested(self) -> None:
        self._is_cancelled = True

    def _push(self, message: Pmt) -> None:
        deadline = time.monotonic() + _PATIENCE_S * self._is_patient
        while not self._is_cancelled and time.monotonic() < deadline:
            if self._socket.poll(1000 * POLL_S, self._zmq.POLLOUT):
                break
        try:
            self._socket.send(pmt.serialize_str(message), self._zmq.DONTWAIT)
        except self._zmq.Again:
            self._is_patient = False
            raise InputError(f"nobody listens at {self._address}") from None
        self._is_patient = True

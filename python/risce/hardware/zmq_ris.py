"""JSON over ZeroMQ to a laboratory's own controller: the driver, and a server to start from."""

import json
import re
import uuid
from collections.abc import Callable, Iterator
from threading import Event
from typing import Any

import numpy as np

from ..model.checks import InputError
from .driver import POLL_S, RisDriver, RisSetting, SurfaceError, missing_package

DEFAULT_ADDRESS = "tcp://127.0.0.1:5757"

_VERSION = 1
_MAX_ENTRIES = 1 << 20
_MAX_MESSAGE_BYTES = 64 * _MAX_ENTRIES
_ADDRESS = re.compile(r"ipc://.+|tcp://[\w.-]+:(?P<port>\d{1,5})")


class ZmqRis(RisDriver):
    """A controller that answers JSON requests on a ZeroMQ REP or ROUTER socket at `address`.

    Args:
        address: What the controller binds, by ``tcp://`` or ``ipc://``. It is not authenticated.
        timeout_s: The longest wait for each attempt.
        retries: How many attempts may follow the first.

    Example:
        >>> surface = ZmqRis("tcp://127.0.0.1:5757", timeout_s=2)  # `serve_settings` answers it.
    """

    def __init__(
        self, address: str = DEFAULT_ADDRESS, *, timeout_s: float = 0.5, retries: int = 2
    ) -> None:
        match = _ADDRESS.fullmatch(address) if isinstance(address, str) else None
        if not match or not 0 < int(match["port"] or 1) < 1 << 16:
            raise InputError(f"address must be tcp://HOST:PORT or ipc://PATH, not {address!r}")
        super().__init__(f"RIS controller at {address}", timeout_s, retries)
        self._address = address
        self._zmq = _import_zmq()
        self._socket: Any = None

    def encode(self, setting: RisSetting) -> dict[str, Any]:
        arrays = {name: value for name, value in vars(setting).items() if value is not None}
        if sum(value.size for value in arrays.values()) > _MAX_ENTRIES:
            raise InputError(f"a setting may hold {_MAX_ENTRIES} numbers at most: use fewer frames")
        request: dict[str, Any] = {"version": _VERSION, "id": uuid.uuid4().hex}
        for name, value in arrays.items():
            request[name] = {"real": value.real.tolist(), "imag": value.imag.tolist()}
        return request

    def connect(self, waits: Iterator[float]) -> None:
        if self._socket is None:
            self._open_socket()
        while not self._socket.poll(1000 * next(waits), self._zmq.POLLOUT):
            pass

    def send(self, message: dict[str, Any], waits: Iterator[float]) -> None:
        try:
            # The empty frame is the envelope that a REP socket expects.
            self._socket.send_multipart([b"", json.dumps(message).encode()], self._zmq.NOBLOCK)
        except self._zmq.Again:
            raise ConnectionError("the connection was lost") from None
        reply = self._await_reply(message["id"], waits)
        # MATLAB users may well send 1 for true.
        if reply.get("ok") != 1:
            cause = " ".join(str(reply.get("error", 'its reply lacks "ok": true')).split())
            raise SurfaceError(f"{self.name} refused the setting: {cause}")

    def close(self) -> None:
        if self._socket is not None:
            self._socket.close()
            self._socket = None

    def _open_socket(self) -> None:
        # The usual cure for a lost reply, a new REQ socket, lets an abandoned request overtake a
        # later one at the server. One DEALER keeps them in order, and reconnects by itself.
        self._socket = _new_socket(self._zmq, self._zmq.DEALER)
        # Queue nothing for an absent server, which would replay stale settings when it starts.
        self._socket.immediate = True
        try:
            self._socket.connect(self._address)
        except self._zmq.ZMQError as error:
            self.close()
            raise SurfaceError(f"{self.name}: the address cannot be used: {error}") from error

    def _await_reply(self, request_id: str, waits: Iterator[float]) -> dict[str, Any]:
        while True:
            if not self._socket.poll(1000 * next(waits)):
                continue
            text = self._socket.recv_multipart()[-1]
            reply = _json_object(text)
            if "id" not in reply:
                raise SurfaceError(f'{self.name}: {text[:60]!r} is not a JSON object with an "id"')
            if reply["id"] == request_id:
                return reply


def serve_settings(
    apply: Callable[[RisSetting], object],
    address: str = DEFAULT_ADDRESS,
    *,
    stop: Event | None = None,
    on_ready: Callable[[str], object] | None = None,
) -> None:
    """Answer a `ZmqRis` until `stop` is set.

    Args:
        apply: Gets each new `RisSetting`, and returns once the hardware shows it. If it raises, the
            driver gets the message.
        address: What to bind. It is not authenticated.
        stop: A `threading.Event` that ends the server.
        on_ready: Gets the bound address, which tells the port chosen for ``tcp://127.0.0.1:*``.

    Example:
        >>> import queue, threading
        >>> stop, bound, shown = threading.Event(), queue.Queue(), []
        >>> def serve():
        ...     serve_settings(shown.append, "tcp://127.0.0.1:*", stop=stop, on_ready=bound.put)
        >>> threading.Thread(target=serve, daemon=True).start()
        >>> with ZmqRis(bound.get(timeout=10)) as surface:
        ...     surface.apply(RisSetting([1, -1]))
        >>> stop.set()
        >>> shown[0].ris.real.tolist()
        [1.0, -1.0]
    """
    zmq = _import_zmq()
    with _new_socket(zmq, zmq.REP) as socket:
        try:
            socket.bind(address)
        except zmq.ZMQError as error:
            raise InputError(f"cannot listen at {address}: {error}") from None
        if on_ready:
            on_ready(socket.last_endpoint.decode())
        reply: dict[str, Any] = {"id": None}
        while not (stop and stop.is_set()):
            if socket.poll(1000 * POLL_S):
                request = _json_object(socket.recv_multipart()[-1])
                # A retry must not disturb the hardware: the burst may be on the air by now.
                if reply["id"] is None or reply["id"] != request.get("id"):
                    reply = _answer(request, apply)
                socket.send_json(reply)


def _answer(request: dict[str, Any], apply: Callable[[RisSetting], object]) -> dict[str, Any]:
    try:
        if request.get("version") != _VERSION:
            raise InputError(f'a request must be a JSON object with "version": {_VERSION}')
        arrays = {
            name: np.array(request[name]["real"]) + 1j * np.array(request[name]["imag"])
            for name in ("ris", "precoder", "combiner")
            if name in request
        }
        apply(RisSetting(**arrays))
    except Exception as error:
        return {"id": request.get("id"), "ok": False, "error": f"{type(error).__name__}: {error}"}
    return {"id": request.get("id"), "ok": True}


def _json_object(text: bytes) -> dict[str, Any]:
    """The object in `text`, or an empty one if it holds anything else."""
    try:
        value = json.loads(text)
    except (ValueError, RecursionError):
        return {}
    return value if isinstance(value, dict) else {}


def _new_socket(zmq: Any, kind: int) -> Any:
    socket = zmq.Context.instance().socket(kind)
    socket.linger = 0
    socket.maxmsgsize = _MAX_MESSAGE_BYTES
    return socket


def _import_zmq() -> Any:
    try:
        import zmq
    except ImportError:
        raise missing_package("ZmqRis", "pyzmq") from None
    return zmq

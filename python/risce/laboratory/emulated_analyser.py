"""A network analyser without the analyser: enough SCPI on loopback for scikit-rf's ZNA driver."""

import re
import socket
import socketserver
import threading
from collections.abc import Callable
from contextlib import suppress

import numpy as np

from ..hardware.driver import POLL_S
from ..model.checks import ComplexArray, RealArray

_LONGEST_COMMAND = 4096


class EmulatedAnalyser:
    """Answers at the VISA `address` inside a ``with`` block, from threads of its own.

    A triggered sweep takes S21 from `sweep()`, on the evenly spaced `frequency_hz`. As on a real
    analyser, a trace is empty until the next sweep, and keeps its data until the one after.
    """

    def __init__(self, frequency_hz: RealArray, sweep: Callable[[], ComplexArray]) -> None:
        self._sweep, self._empty = sweep, np.zeros(len(frequency_hz), complex)
        self.traces: dict[str, str] = {"Trc1": "S11"}
        self._data: dict[str, ComplexArray] = {}
        self.settings = {
            "*IDN": "gr-risce,ZNA26-2Port,emulated,0",
            "*OPC": "1",
            "INST:NSEL": "1",
            "FORM": "ASC,0",
            "INIT1:CONT": "0",
            "CALC1:PAR:SEL": "'Trc1'",
            "SENS1:SWE:TYPE": "LIN",
            "SENS1:SWE:POIN": str(len(frequency_hz)),
            "SENS1:FREQ:STAR": f"{frequency_hz[0]:.0f}",
            "SENS1:FREQ:STOP": f"{frequency_hz[-1]:.0f}",
        }

    def __enter__(self) -> "EmulatedAnalyser":
        self._server = socketserver.ThreadingTCPServer(("127.0.0.1", 0), self._serve)  # type: ignore[arg-type]
        self._server.daemon_threads = True
        self.address = f"TCPIP::127.0.0.1::{self._server.server_address[1]}::SOCKET"
        threading.Thread(target=self._server.serve_forever, args=(POLL_S,), daemon=True).start()
        return self

    def __exit__(self, *exception: object) -> None:
        self._server.shutdown()
        self._server.server_close()

    def answer(self, command: str) -> str | bytes | None:
        """Carry out `command`. One that is not known gets no reply, as SCPI has it."""
        header, _, argument = command.partition(" ")
        names = re.findall(r"\w+", argument)
        if header == "CALC1:PAR:SDEF" and len(names) == 2:
            self.traces[names[0]] = names[1]
        elif header == "CALC1:PAR:DEL" and names:
            self.traces.pop(names[0], None)
            self._data.pop(names[0], None)
        elif header == "CALC1:PAR:CAT?":
            return "'" + ",".join(f"{name},{kind}" for name, kind in self.traces.items()) + "'"
        elif header == "INIT1:IMM":
            values = self._sweep()
            self._data = {n: values for n, kind in self.traces.items() if kind in ("S21", "S12")}
        elif header == "CALC1:DATA?":
            selected = re.findall(r"\w+", self.settings["CALC1:PAR:SEL"])[0]
            return self._formatted(self._data.get(selected, self._empty))
        elif header.endswith("?"):
            return self.settings.get(header[:-1])
        elif header in self.settings:
            self.settings[header] = argument
        return None

    def _formatted(self, values: ComplexArray) -> str | bytes:
        parts = np.column_stack([values.real, values.imag]).ravel()
        if self.settings["FORM"] != "REAL,64":
            return ",".join(map(str, parts.tolist()))
        block = parts.astype("<f8").tobytes()
        return f"#9{len(block):09d}".encode() + block

    def _serve(self, link: socket.socket, *_: object) -> None:
        link.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        with link.makefile("rb") as commands, suppress(ConnectionError):
            while command := commands.readline(_LONGEST_COMMAND):
                reply = self.answer(command.decode("latin-1").strip())
                if reply is not None:
                    link.sendall((reply.encode() if isinstance(reply, str) else reply) + b"\n")
                elif hasattr(socket, "TCP_QUICKACK"):
                    # The client holds its next command back until this one is acknowledged.
                    link.setsockopt(socket.IPPROTO_TCP, socket.TCP_QUICKACK, 1)

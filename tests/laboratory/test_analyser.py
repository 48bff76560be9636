"""Each of scikit-rf's drivers gives a fresh sweep, against as much of its dialect as it uses."""

import socket
import struct
import threading

import numpy as np
import pytest
from gnuradio.risce.hardware.terminal import Terminal
from gnuradio.risce.laboratory.analyser import Analyser
from gnuradio.risce.laboratory.emulated_analyser import EmulatedAnalyser
from gnuradio.risce.laboratory.instruments import InstrumentError

HZ = np.array([5.5e9, 5.55e9, 5.6e9])
# Each dialect's further settings, and its commands that stand for those of a ZNA.
DIALECTS = {
    "Rohde&Schwarz,ZVA24-4Port,1,3": ({}, {}),
    "Keysight Technologies,N5227B,1,A.10": (
        {"SYST:ACT:CHAN": "1", "DISP:WIND:CAT": '"1"', "SYST:CAP:HARD:PORT:COUN": "2"}
        | {"SENS1:SWE:MODE": "HOLD", "SENS1:SWE:TIME": "0.1"}
        | {"SENS1:AVER:STATE": "0", "SENS1:AVER:MODE": "SWE"},
        {
            "CALC1:PAR:EXT": "CALC1:PAR:SDEF",
            "CALC1:PAR:CAT:EXT?": "CALC1:PAR:CAT?",
            "SENS1:SWE:MODE SING": "INIT1:IMM",
        },
    ),
    "Keysight Technologies,N9917A,1,A.12": (
        {"CALC:PAR:COUN": "1", "DISP:WIND:SPL": "D1", "CALC:PAR1:DEF": "S11", "INIT:CONT": "0"},
        {
            "SENS:": "SENS1:",
            **{f"CALC:PAR{n}:DEF S": f"CALC1:PAR:SDEF {n},S" for n in range(1, 5)},
            **{f"CALC:PAR{n}:SEL": f"CALC1:PAR:SEL {n}" for n in range(1, 5)},
            "CALC:DATA:SDATA?": "CALC1:DATA?",
            "INIT:": "INIT:",
            "INIT": "INIT1:IMM",
        },
    ),
    "CMT, C4220, 1, 20": (
        {"SERV:CHAN:COUN": "16", "SERV:CHAN:ACT": "1", "SERV:CHAN1:TRAC:ACT": "1"}
        | {"SENS1:FREQ:DATA": ",".join(map(str, HZ))},
        {
            "CALC1:PAR1:DEF": "CALC1:PAR:SDEF Trc1",
            "TRIG:SING": "INIT1:IMM",
            "CALC1:SEL:DATA:SDAT?": "CALC1:DATA?",
        },
    ),
}


class Dialect(EmulatedAnalyser):
    def __init__(self, identity):
        self.n_sweeps = 0
        super().__init__(HZ, self.count)
        settings, self.words = DIALECTS.get(identity, ({}, {}))
        self.settings |= settings | {"*IDN": identity}

    def count(self):
        self.n_sweeps += 1
        return self.n_sweeps * np.array([1, 2j, -3])

    def answer(self, command):
        start = next((start for start in self.words if command.startswith(start)), "")
        reply = super().answer(self.words.get(start, "") + command.removeprefix(start))
        is_keysight = isinstance(reply, str) and "Keysight" in self.settings["*IDN"]
        return reply.replace("'", '"') if is_keysight else reply


@pytest.mark.parametrize("identity", DIALECTS)
def test_each_reading_is_a_fresh_sweep(identity):
    with Dialect(identity) as vna, Analyser(vna.address, None, "S21", None, 20) as analyser:
        for n in (1, 2):
            reading = analyser(None)
            assert reading.values.tolist() == [n, 2j * n, -3 * n]
            assert reading.frequency_hz.tolist() == HZ.tolist()


def test_a_nanovna_sweeps_the_band(tmp_path):
    port, done = Terminal(tmp_path / "port"), threading.Event()
    n_points = 101
    points = (struct.pack("<6ih6x", 100, 0, 7, 0, 0, n, n) for n in range(n_points))

    def serve():
        heard = b""
        while not done.is_set() and not heard.endswith(bytes([0x18, 0x30, n_points])):
            heard += port.read(0.02)
        port.write(b"".join(points))

    threading.Thread(target=serve).start()
    try:
        with Analyser(f"ASRL{tmp_path}/port::INSTR", "nanovna", "S21", (2e9, 3e9), 20) as analyser:
            reading = analyser(None)
    finally:
        done.set()
        port.close()
    np.testing.assert_allclose(reading.values, 0.01j * np.arange(n_points))
    np.testing.assert_allclose(reading.frequency_hz, np.linspace(2e9, 3e9, n_points))


@pytest.mark.parametrize(
    ("settings", "cause"),
    [
        ({"*IDN": "ACME,X1,0,0"}, "no driver is known for 'ACME,X1"),
        ({"SENS1:SWE:TYPE": "LOG"}, "linear sweep"),
    ],
)
def test_an_analyser_that_would_be_misread_is_refused(settings, cause):
    with Dialect("Rohde&Schwarz,ZNA26-2Port,1,1") as vna:
        vna.settings |= settings
        with pytest.raises(InstrumentError, match=cause):
            Analyser(vna.address, None, "S21", None, 20).__enter__()


def test_an_analyser_that_hangs_up_or_never_answers_does_not_hang_us():
    with socket.create_server(("127.0.0.1", 0)) as server:
        address = f"TCPIP::127.0.0.1::{server.getsockname()[1]}::SOCKET"
        with pytest.raises(InstrumentError, match=r"within 0\.2 s|Timeout"):
            Analyser(address, None, "S21", None, 0.2).__enter__()

    class HangsUp(Dialect):
        def answer(self, command):
            if command == "INIT1:IMM":
                raise ConnectionError
            return super().answer(command)

    with (
        HangsUp("Rohde&Schwarz,ZNA26-2Port,1,1") as vna,
        Analyser(vna.address, None, "S21", None, 2) as analyser,
        pytest.raises(InstrumentError, match="the analyser at TCPIP"),
    ):
        analyser(None)

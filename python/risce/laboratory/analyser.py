"""A network analyser at a VISA address, through scikit-rf's drivers."""

import importlib
import re
import threading
from collections.abc import Callable, Sequence
from concurrent.futures import Future, wait
from contextlib import suppress
from typing import Any, TypeVar

from ..model import InputError
from ..model.checks import ComplexArray
from .instruments import InstrumentError
from .reading import Reading
from .touchstone import ports

# Each driver's place in skrf.vi.vna, and what its instruments answer to *IDN?.
DRIVERS = {
    "fieldfox": ("keysight.FieldFox", r"(Keysight|Agilent).*, ?N99"),
    "pna": ("keysight.PNA", r"(Keysight|Agilent).*, ?(N52|E83|E508|P50|P93|M98)"),
    "zna": ("rohde_schwarz.ZNA", r", ?ZN"),
    "zva": ("rohde_schwarz.ZVA", r", ?ZV[ABT]"),
    "cobalt": ("cmt.cobalt.Cobalt", r"^CMT,"),
    "nanovna": ("nanovna.NanoVNAv2", None),
}
NANOVNA_TONES = 101
_TRACE = "RISCE"
_CLOSING_S = 2.0
_Result = TypeVar("_Result")


class Analyser:
    """Takes one fresh sweep for each reading, as the analyser is set up and calibrated.

    Args:
        address: Such as ``TCPIP::192.0.2.7::INSTR``.
        driver: One of `DRIVERS`. Without it, the analyser is asked what it is.
        parameter: Such as ``S21``.
        band_hz: The sweep of a NanoVNA, which has none of its own.
        timeout_s: The longest that a sweep may take.
        library: PyVISA's backend: ``@py``, or ``@ivi`` for a vendor's VISA.
    """

    def __init__(
        self,
        address: str,
        driver: str | None,
        parameter: str,
        band_hz: Sequence[float] | None,
        timeout_s: float,
        library: str = "@py",
    ) -> None:
        for package in ("skrf", "pyvisa", *["pyvisa_py"] * (library == "@py")):
            importlib.import_module(package)
        if driver == "nanovna" and band_hz is None:
            raise InputError("a NanoVNA needs its sweep from --band-hz")
        self._address, self._driver, self._library = address, driver, library
        self._parameter, self._band_hz, self._timeout_s = parameter, band_hz, timeout_s
        self._vna: Any = None
        self._has_trace = self._is_sound = False

    def __enter__(self) -> "Analyser":
        try:
            self._guarded(self._open, self._timeout_s)
        except BaseException:
            self.__exit__()
            raise
        return self

    def __exit__(self, *exception: object) -> None:
        if self._has_trace and self._is_sound:
            with suppress(InstrumentError):
                self._guarded(lambda: self._vna.ch1.delete_measurement(_TRACE), _CLOSING_S)
        if self._vna is not None:
            # The drivers have no close of their own. This also ends a call that still waits.
            with suppress(Exception):
                self._vna._resource.close()

    def __call__(self, pattern: ComplexArray) -> Reading:
        return self._guarded(self._sweep, self._timeout_s)

    def _open(self) -> None:
        self._driver = self._driver or self._identify()
        module, _, name = DRIVERS[self._driver][0].rpartition(".")
        kind = getattr(importlib.import_module(f"skrf.vi.vna.{module}"), name)
        self._vna = vna = kind(self._address, self._library)
        vna.timeout = 1e3 * self._timeout_s
        if self._driver == "nanovna" and self._band_hz:
            from skrf import Frequency

            vna.frequency = Frequency(*self._band_hz, NANOVNA_TONES, unit="Hz")
        if self._driver in ("pna", "zna", "zva"):
            # These drivers work out the frequencies from the sweep's two ends.
            if vna.ch1.sweep_type.name != "LINEAR":
                raise InputError("channel 1 must have a linear sweep of frequency")
            if _TRACE in vna.ch1.measurement_names:  # Left by a run that was cut short.
                vna.ch1.delete_measurement(_TRACE)
            vna.ch1.create_measurement(_TRACE, self._parameter)
            self._has_trace = True

    def _identify(self) -> str:
        import pyvisa

        settings: dict[str, Any] = {"read_termination": "\n", "write_termination": "\n"}
        manager = pyvisa.ResourceManager(self._library)
        with manager.open_resource(
            self._address, timeout=1e3 * self._timeout_s, **settings
        ) as link:
            identity = link.query("*IDN?").strip()  # type: ignore[attr-defined]
        for name, (_, answer) in DRIVERS.items():
            if answer and re.search(answer, identity):
                return name
        raise InputError(
            f"no driver is known for {identity!r:.80}: try one with --driver, or read it yourself "
            "with --command or --function"
        )

    def _sweep(self) -> Reading:
        vna, (receiver, sender) = self._vna, ports(self._parameter)
        # An average would otherwise reach back to the patterns before.
        if self._driver == "fieldfox":
            vna.write("SENS:AVER:CLE")
            network = vna.get_snp_network()
            return Reading(network.s[:, receiver - 1, sender - 1], network.f, self._parameter)
        if self._driver != "nanovna":
            vna.ch1.clear_averaging()
        # `get_sdata` of a PNA, ZNA or ZVA sweeps before it makes its trace, which is then stale.
        network = (
            vna.ch1.get_measurement(_TRACE) if self._has_trace else vna.get_sdata(receiver, sender)
        )
        return Reading(network.s[:, 0, 0], network.f, self._parameter)

    def _guarded(self, call: Callable[[], _Result], timeout_s: float) -> _Result:
        """The drivers connect without a time-out, and PyVISA-py spins on a closed socket."""
        result: Future[_Result] = Future()

        def work() -> None:
            try:
                result.set_result(call())
            except Exception as error:
                result.set_exception(error)

        self._is_sound = False
        threading.Thread(target=work, name="analyser", daemon=True).start()
        name = f"the analyser at {self._address}"
        if not wait([result], timeout_s).done:
            raise InstrumentError(
                f"{name} gave no answer within {timeout_s:g} s: check it, or raise --timeout-s"
            )
        if error := result.exception():
            raise InstrumentError(f"{name}: {str(error) or type(error).__name__}") from error
        self._is_sound = True
        return result.result()

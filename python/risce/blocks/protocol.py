"""Every tag and message of the module. docs/blocks.md lists their keys.

Each has ``to_pmt``, and a ``from_pmt`` that raises `InputError` and ignores unknown keys.
"""

import math
from dataclasses import dataclass

import numpy as np
import pmt
from numpy.typing import NDArray

from ..files.geometry import geometry_values
from ..link import LinkConfig
from ..link.waveform.burst import Burst
from ..model import Geometry, InputError, checks
from ..model.checks import ComplexArray, IndexArray, RealArray
from ._support.fields import (
    Fields,
    Pmt,
    from_vector,
    open_message,
    reshaped,
    to_dict,
    to_pdu,
    to_vector,
)
from ._support.results import EstimateMessage as EstimateMessage
from ._support.results import ScoreMessage as ScoreMessage
from ._support.results import WeightsMessage as WeightsMessage
from ._support.results import read_geometry

# The module's tags stand on a burst's first item, on port 0.
BURST_TAG = "risce_burst"
RIS_TAG = "risce_ris"
BEAMS_TAG = "risce_beams"
# gr-uhd's tags.
RX_TIME_TAG = "rx_time"
RX_FREQ_TAG = "rx_freq"
TX_TIME_TAG = "tx_time"
TX_START_TAG = "tx_sob"
TX_END_TAG = "tx_eob"


@dataclass(frozen=True)
class RadioTime:
    """gr-uhd's time: whole seconds apart from their fraction, which one double cannot resolve."""

    seconds: int
    fraction_s: float

    def after(self, duration_s: float) -> "RadioTime":
        carry, fraction_s = divmod(self.fraction_s + duration_s, 1.0)
        return RadioTime(self.seconds + int(carry), fraction_s)

    def since(self, earlier: "RadioTime") -> float:
        return self.seconds - earlier.seconds + (self.fraction_s - earlier.fraction_s)

    def to_pmt(self) -> Pmt:
        return pmt.make_tuple(pmt.from_uint64(self.seconds), pmt.from_double(self.fraction_s))

    @classmethod
    def from_pmt(cls, value: Pmt) -> "RadioTime":
        if not pmt.is_tuple(value) or pmt.length(value) != 2:
            raise InputError("a time must be a tuple of whole seconds and their fraction")
        parts = Fields(to_dict(seconds=pmt.tuple_ref(value, 0), fraction=pmt.tuple_ref(value, 1)))
        return cls(
            checks.whole("seconds", parts.whole("seconds"), 0, 1 << 34),
            checks.real("the fraction of a second", parts.real("fraction"), 0, 1),
        )


@dataclass(frozen=True)
class BurstTag:
    """A receiver adds the burst's start on its own clock, and the offsets that it took out.

    Unless `is_coherent`, the burst has another timing or phase than the one before in its round.
    A burst that `is_lost` never came: its items are 0, and only say that its round is over.
    """

    burst: Burst
    time_s: float | None = None
    cfo_hz: float | None = None
    clock_ppm: float | None = None
    is_coherent: bool = True
    is_lost: bool = False

    def to_pmt(self) -> Pmt:
        value = to_dict(
            **vars(self.burst),
            time_s=self.time_s,
            cfo_hz=self.cfo_hz,
            clock_ppm=self.clock_ppm or None,
            incoherent=None if self.is_coherent else 1,
            lost=1 if self.is_lost else None,
        )
        if len(_made) > _MOST_REMEMBERED:
            _made.clear()
        _made[id(value)] = value, self
        return value

    @classmethod
    def from_pmt(cls, value: Pmt) -> "BurstTag":
        if made := _made.get(id(value)):
            return made[1]
        entries = Fields(value)
        time_s, cfo_hz, clock_ppm = (
            checks.real(key, entries.real(key)) if key in entries else None
            for key in ("time_s", "cfo_hz", "clock_ppm")
        )
        is_coherent, is_lost = not _flag(entries, "incoherent"), _flag(entries, "lost")
        return cls(_burst(entries), time_s, cfo_hz, clock_ppm, is_coherent, is_lost)


# Reading a tag costs more than most blocks spend on a short burst. While a PMT's Python object
# lives, every block of this process is handed that same object, so its meaning can be looked up.
_MOST_REMEMBERED = 1024
_made: dict[int, tuple[Pmt, BurstTag]] = {}


def _flag(entries: Fields, key: str) -> bool:
    return key in entries and bool(entries.whole(key))


def _burst(entries: Fields) -> Burst:
    weights_round = entries.whole("weights_round") if "weights_round" in entries else None
    return Burst(entries.whole("round"), entries.whole("slot"), weights_round)


@dataclass(frozen=True, eq=False)
class RisTag:
    """During symbol s of the burst, the surface shows `patterns[slot[s]]`."""

    patterns: ComplexArray
    slot: IndexArray

    def to_pmt(self) -> Pmt:
        return to_dict(
            patterns=to_vector(self.patterns, np.complex128), slot=to_vector(self.slot, np.uint32)
        )

    @classmethod
    def from_pmt(cls, value: Pmt, config: LinkConfig, n_symbols: int) -> "RisTag":
        entries = Fields(value)
        patterns = _table(entries, "patterns", config.arrays.n_ris)
        return cls(patterns, entries.indices("slot", n_symbols, len(patterns)))


@dataclass(frozen=True, eq=False)
class BeamsTag:
    """During symbol s, the analog stages are `precoders[frame[s]]` and `combiners[frame[s]]`."""

    precoders: ComplexArray
    combiners: ComplexArray
    frame: IndexArray

    def to_pmt(self) -> Pmt:
        return to_dict(
            precoders=to_vector(self.precoders, np.complex128),
            combiners=to_vector(self.combiners, np.complex128),
            frame=to_vector(self.frame, np.uint32),
        )

    @classmethod
    def from_pmt(cls, value: Pmt, config: LinkConfig, n_symbols: int) -> "BeamsTag":
        entries = Fields(value)
        precoders = _table(entries, "precoders", config.n_bs, config.n_rf_bs)
        combiners = _table(entries, "combiners", config.n_ue, config.n_rf_ue)
        if len(precoders) != len(combiners):
            raise InputError("there must be as many precoders as combiners")
        return cls(precoders, combiners, entries.indices("frame", n_symbols, len(precoders)))


def _table(entries: Fields, key: str, *shape: int) -> ComplexArray:
    values = entries.vector(key)
    table = reshaped(key, values, max(1, len(values) // math.prod(shape)), *shape)
    return checks.array(key, table, complex, table.shape)


@dataclass(frozen=True, eq=False)
class TensorMessage:
    """A round's `y` [Q, T, Ns, P] and `slot_time_s` [Q, T], after `cfo_hz` was taken out.

    Where `lost` [Q, T] is true, no burst came and `y` is 0. Unless `is_coherent`, the patterns are
    known not to share one timing and phase. The transmitter was `clock_ppm` faster.
    """

    round: int
    y: np.ndarray
    slot_time_s: RealArray | None = None
    cfo_hz: float = 0.0
    geometry: Geometry | None = None
    lost: NDArray[np.bool_] | None = None
    is_coherent: bool = True
    clock_ppm: float = 0.0

    def to_pmt(self) -> Pmt:
        times = self.slot_time_s
        return to_pdu(
            to_vector(self.y, np.complex64),
            kind="tensor",
            round=self.round,
            shape=to_vector(self.y.shape, np.uint32),
            slot_time_s=None if times is None else to_vector(times, np.float64),
            cfo_hz=self.cfo_hz,
            lost=None if self.lost is None else to_vector(self.lost, np.uint8),
            incoherent=None if self.is_coherent else 1,
            clock_ppm=self.clock_ppm or None,
            **geometry_values(self.geometry),
        )

    @classmethod
    def from_pmt(cls, message: Pmt) -> "TensorMessage":
        entries, values = open_message(message, "tensor")
        shape = entries.sizes("shape", 4)
        times, lost = (
            reshaped(key, entries.vector(key), *shape[:2]) if key in entries else None
            for key in ("slot_time_s", "lost")
        )
        return cls(
            entries.round(),
            reshaped("the tensor", values, *shape),
            times,
            entries.real("cfo_hz", 0.0),
            read_geometry(entries),
            None if lost is None else lost != 0,
            not _flag(entries, "incoherent"),
            entries.real("clock_ppm", 0.0),
        )


@dataclass(frozen=True)
class RetrainMessage:
    """Asks for a new round, because of what happened in `round`.

    Any message is such a request. One that names no round ends whichever data phase is running.
    """

    round: int | None = None
    reason: str = ""

    def to_pmt(self) -> Pmt:
        return to_pdu(kind="retrain", round=self.round, reason=self.reason)

    @classmethod
    def from_pmt(cls, message: Pmt) -> "RetrainMessage":
        try:
            entries, _ = open_message(message, "retrain")
            return cls(entries.round(), entries.text("reason", ""))
        except InputError:
            return cls()


@dataclass(frozen=True)
class ScheduleMessage:
    """`burst` will leave the transmitter at `time`."""

    burst: Burst
    time: RadioTime

    def to_pmt(self) -> Pmt:
        time = self.time
        return to_pdu(
            kind="schedule", **vars(self.burst), seconds=time.seconds, fraction_s=time.fraction_s
        )

    @classmethod
    def from_pmt(cls, message: Pmt) -> "ScheduleMessage":
        entries, _ = open_message(message, "schedule")
        time = RadioTime(entries.whole("seconds"), entries.real("fraction_s"))
        return cls(_burst(entries), RadioTime.from_pmt(time.to_pmt()))


@dataclass(frozen=True, eq=False)
class QualityMessage:
    """A data burst's error vector, and each stream's SINR as `WeightsMessage` defines it."""

    round: int
    weights_round: int
    evm_db: float
    sinr_db: RealArray

    def to_pmt(self) -> Pmt:
        return to_pdu(
            to_vector(self.sinr_db, np.float32),
            kind="quality",
            round=self.round,
            weights_round=self.weights_round,
            evm_db=self.evm_db,
        )

    @classmethod
    def from_pmt(cls, message: Pmt) -> "QualityMessage":
        entries, values = open_message(message, "quality")
        sinr_db = checks.array("sinr_db", values, float, ("Ns",))
        return cls(entries.round(), entries.whole("weights_round"), entries.real("evm_db"), sinr_db)


def packet_to_pmt(packet: bytes) -> Pmt:
    return to_pdu(to_vector(np.frombuffer(packet, np.uint8), np.uint8))


def packet_from_pmt(message: Pmt) -> bytes:
    if not pmt.is_pair(message) or not pmt.is_u8vector(pmt.cdr(message)):
        raise InputError("it is not a PDU of bytes")
    return from_vector("the packet", pmt.cdr(message)).tobytes()

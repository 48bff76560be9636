"""Every tag and message of the module. docs/blocks.md lists their keys.

Each has ``to_pmt``, and a ``from_pmt`` that raises `InputError` and ignores unknown keys.
"""

import math
from dataclasses import asdict, dataclass, fields

import numpy as np
import pmt

from ..link import LinkConfig
from ..link.waveform.burst import MAX_ROUND, Burst
from ..model import Arrays, Channel, Estimate, InputError, Paths, Status, Weights, checks
from ..model.checks import ComplexArray, IndexArray, RealArray
from ..model.paths import PATH_FIELDS
from ._support.fields import Fields, Pmt, from_vector, open_pdu, reshaped, to_dict, to_vector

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

WEIGHTS_STATES = ("fresh", "held", "provisional")


def _pdu(vector: Pmt = None, **entries: object) -> Pmt:
    return pmt.cons(to_dict(**entries), to_vector((), np.uint8) if vector is None else vector)


def _known(value: float) -> float | None:
    return None if math.isnan(value) else value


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
    """A receiver adds the burst's start on its own clock, and the carrier offset it took out."""

    burst: Burst
    time_s: float | None = None
    cfo_hz: float | None = None

    def to_pmt(self) -> Pmt:
        return to_dict(**vars(self.burst), time_s=self.time_s, cfo_hz=self.cfo_hz)

    @classmethod
    def from_pmt(cls, value: Pmt) -> "BurstTag":
        entries = Fields(value)
        seen = (n for n in ("time_s", "cfo_hz") if n in entries)
        return cls(_burst(entries), **{n: checks.real(n, entries.real(n)) for n in seen})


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
    """A round's `y` [Q, T, Ns, P] and `slot_time_s` [Q, T], after `cfo_hz` was taken out."""

    round: int
    y: np.ndarray
    slot_time_s: RealArray | None = None
    cfo_hz: float = 0.0

    def to_pmt(self) -> Pmt:
        times = self.slot_time_s
        return _pdu(
            to_vector(self.y, np.complex64),
            kind="tensor",
            round=self.round,
            shape=to_vector(self.y.shape, np.uint32),
            slot_time_s=None if times is None else to_vector(times, np.float64),
            cfo_hz=self.cfo_hz,
        )

    @classmethod
    def from_pmt(cls, message: Pmt) -> "TensorMessage":
        entries, values = _open(message, "tensor")
        shape, times = entries.sizes("shape", 4), None
        if "slot_time_s" in entries:
            times = reshaped("slot_time_s", entries.vector("slot_time_s"), *shape[:2])
        y = reshaped("the tensor", values, *shape)
        return cls(_round(entries), y, times, entries.real("cfo_hz", 0.0))


def _open(message: Pmt, kind: str) -> tuple[Fields, np.ndarray]:
    entries, values = open_pdu(message)
    if (given := entries.text("kind", kind)) != kind:
        raise InputError(f"its kind is {given}, but this port takes {kind}")
    return entries, values


def _round(entries: Fields) -> int:
    return checks.whole("round", entries.whole("round"), 0, MAX_ROUND)


@dataclass(frozen=True, eq=False)
class EstimateMessage:
    """A round's estimate, which took `compute_s`. The simulated truth travels in this form too."""

    round: int
    estimate: Estimate
    compute_s: float = 0.0

    def to_pmt(self) -> Pmt:
        estimate, channel = self.estimate, self.estimate.channel
        groups = [paths for paths in (channel.cascade, channel.direct) if paths is not None]
        rows = [
            np.column_stack([p.gain.real, p.gain.imag, *(getattr(p, n) for n in PATH_FIELDS[1:])])
            for p in groups
        ]
        errors = estimate.standard_errors
        return _pdu(
            to_vector(np.concatenate(rows), np.float64),
            kind="estimate",
            round=self.round,
            status=estimate.status.value,
            n_bs=channel.arrays.n_bs,
            n_ue=channel.arrays.n_ue,
            ris_shape=to_vector(channel.arrays.ris_shape, np.uint32),
            n_paths=len(channel.cascade),
            n_direct=None if channel.direct is None else len(channel.direct),
            noise_var=_known(estimate.noise_var),
            predicted_nmse=_known(estimate.predicted_nmse),
            standard_errors=None if errors is None else to_vector(errors, np.float64),
            cfo_hz=estimate.cfo_hz,
            compute_s=self.compute_s,
        )

    @classmethod
    def from_pmt(cls, message: Pmt) -> "EstimateMessage":
        entries, values = _open(message, "estimate")
        rows, columns = entries.sizes("ris_shape", 2)
        arrays = Arrays(entries.whole("n_bs"), entries.whole("n_ue"), (rows, columns))
        n_paths = entries.whole("n_paths")
        n_direct = entries.whole("n_direct") if "n_direct" in entries else None
        table = reshaped("the paths", values, n_paths + (n_direct or 0), len(PATH_FIELDS) + 1)
        table = checks.array("the paths", table, float, table.shape)
        direct = None if n_direct is None else _paths(arrays.without_ris(), table[n_paths:])
        errors = None
        if "standard_errors" in entries:
            errors = entries.vector("standard_errors")
            errors = reshaped("standard_errors", errors, n_paths, len(PATH_FIELDS))
        status = entries.text("status")
        estimate = Estimate(
            Channel(_paths(arrays, table[:n_paths]), direct),
            next((known for known in Status if known.value == status), Status.UNKNOWN),
            entries.real("noise_var", math.nan),
            entries.real("predicted_nmse", math.nan),
            errors,
            entries.real("cfo_hz", 0.0),
        )
        return cls(_round(entries), estimate, entries.real("compute_s", 0.0))


def _paths(arrays: Arrays, table: RealArray) -> Paths:
    return Paths(arrays, table[:, 0] + 1j * table[:, 1], *table[:, 2:].T)


@dataclass(frozen=True, eq=False)
class WeightsMessage:
    """The weights for a round's data, made from the estimate of `source_round`.

    `state` is ``fresh``, ``held`` (this round's estimate was not trusted, so the last good weights
    stay) or ``provisional`` (from an untrusted estimate, for want of any good one). `sinr_db` is
    each stream's predicted SINR, as a mean of decibels over the tones.
    """

    round: int
    weights: Weights
    state: str = "fresh"
    source_round: int | None = None
    sinr_db: RealArray | None = None
    ris_bits: int | None = None
    compute_s: float = 0.0

    def to_pmt(self) -> Pmt:
        w = self.weights
        parts = [part.ravel() for part in (w.ris, w.f_rf, w.f_bb, w.w_rf, w.w_bb)]
        sizes = (len(w.ris), *w.f_rf.shape, *w.w_rf.shape, w.f_bb.shape[2])
        return _pdu(
            to_vector(np.concatenate(parts), np.complex128),
            kind="weights",
            round=self.round,
            state=self.state,
            source_round=self.source_round,
            sizes=to_vector(sizes, np.uint32),
            tone_hz=to_vector(w.tone_hz, np.float64),
            sinr_db=None if self.sinr_db is None else to_vector(self.sinr_db, np.float64),
            ris_bits=self.ris_bits,
            compute_s=self.compute_s,
        )

    @classmethod
    def from_pmt(cls, message: Pmt) -> "WeightsMessage":
        entries, values = _open(message, "weights")
        n_ris, n_bs, n_rf_bs, n_ue, n_rf_ue, n_streams = entries.sizes("sizes", 6)
        tone_hz = entries.vector("tone_hz")
        shapes = [(n_ris,), (n_bs, n_rf_bs), (len(tone_hz), n_rf_bs, n_streams)]
        shapes += [(n_ue, n_rf_ue), (len(tone_hz), n_rf_ue, n_streams)]
        counts = [math.prod(shape) for shape in shapes]
        if not all(counts) or sum(counts) != len(values):
            raise InputError(f"its {len(values)} weights do not match its sizes and tones")
        parts = np.split(values, np.cumsum(counts)[:-1])
        ris, f_rf, f_bb, w_rf, w_bb = map(np.reshape, parts, shapes)
        sinr_db = None
        if "sinr_db" in entries:
            sinr_db = checks.array("sinr_db", entries.vector("sinr_db"), float, (n_streams,))
        return cls(
            _round(entries),
            Weights(ris, f_rf, f_bb, w_rf, w_bb, tone_hz),
            checks.one_of("state", entries.text("state", "fresh"), WEIGHTS_STATES),
            entries.whole("source_round") if "source_round" in entries else None,
            sinr_db,
            entries.whole("ris_bits") if "ris_bits" in entries else None,
            entries.real("compute_s", 0.0),
        )


@dataclass(frozen=True)
class RetrainMessage:
    """Asks for a new round, because of what happened in `round`.

    Any message is such a request. One that names no round ends whichever data phase is running.
    """

    round: int | None = None
    reason: str = ""

    def to_pmt(self) -> Pmt:
        return _pdu(kind="retrain", round=self.round, reason=self.reason)

    @classmethod
    def from_pmt(cls, message: Pmt) -> "RetrainMessage":
        try:
            entries, _ = _open(message, "retrain")
            return cls(_round(entries), entries.text("reason", ""))
        except InputError:
            return cls()


@dataclass(frozen=True)
class ScheduleMessage:
    """`burst` will leave the transmitter at `time`."""

    burst: Burst
    time: RadioTime

    def to_pmt(self) -> Pmt:
        time = self.time
        return _pdu(
            kind="schedule", **vars(self.burst), seconds=time.seconds, fraction_s=time.fraction_s
        )

    @classmethod
    def from_pmt(cls, message: Pmt) -> "ScheduleMessage":
        entries, _ = _open(message, "schedule")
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
        return _pdu(
            to_vector(self.sinr_db, np.float32),
            kind="quality",
            round=self.round,
            weights_round=self.weights_round,
            evm_db=self.evm_db,
        )

    @classmethod
    def from_pmt(cls, message: Pmt) -> "QualityMessage":
        entries, values = _open(message, "quality")
        sinr_db = checks.array("sinr_db", values, float, ("Ns",))
        return cls(_round(entries), entries.whole("weights_round"), entries.real("evm_db"), sinr_db)


@dataclass(frozen=True)
class ScoreMessage:
    """A round against the simulated truth. Rates are in bit/s/Hz, on the true channel.

    `rate_before` is that of the weights in force until this round.
    """

    round: int
    nmse_db: float
    rate: float
    rate_perfect_csi: float
    rate_random_ris: float
    rate_before: float
    n_paths: int
    status: str
    weights: str
    estimate_ms: float
    beamform_ms: float

    def to_pmt(self) -> Pmt:
        return _pdu(kind="score", **asdict(self))

    @classmethod
    def from_pmt(cls, message: Pmt) -> "ScoreMessage":
        entries, _ = _open(message, "score")
        read = {int: entries.whole, float: entries.real, str: entries.text}
        return cls(*(read[field.type](field.name) for field in fields(cls)))  # type: ignore


def packet_to_pmt(packet: bytes) -> Pmt:
    return _pdu(to_vector(np.frombuffer(packet, np.uint8), np.uint8))


def packet_from_pmt(message: Pmt) -> bytes:
    if not pmt.is_pair(message) or not pmt.is_u8vector(pmt.cdr(message)):
        raise InputError("it is not a PDU of bytes")
    return from_vector("the packet", pmt.cdr(message)).tobytes()

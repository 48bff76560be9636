"""The messages that carry a round's results: its estimate, its weights and its score."""

import math
from collections import deque
from dataclasses import asdict, dataclass, fields
from functools import lru_cache
from typing import Any, TypeVar

import numpy as np
import pmt

from ...files.estimate_keys import (
    FURTHER_KEYS,
    PATH_COLUMNS,
    further_values,
    known_lengths,
    read_channel,
    read_wavefronts,
)
from ...files.geometry import geometry_values
from ...model import Arrays, Estimate, Geometry, InputError, Paths, Status, Weights, checks
from ...model.checks import RealArray
from ...model.geometry import POSITION_FIELDS
from .fields import Fields, Pmt, open_message, reshaped, to_dict, to_pdu, to_vector

WEIGHTS_STATES = ("fresh", "held", "provisional")

_Message = TypeVar("_Message")
# A message between two blocks of one process is the very object that was made here, and its value
# never changes. Reading it anew would take half as long as the weights do.
_recent: deque[tuple[Pmt, object]] = deque(maxlen=4)


def _remembered(message: Pmt, value: object) -> Pmt:
    _recent.append((message, value))
    return message


def _recalled(message: Pmt, kind: type[_Message]) -> _Message | None:
    for made, value in tuple(_recent):
        if made is message and isinstance(value, kind):
            return value
    return None


def _known(value: float) -> float | None:
    return None if math.isnan(value) else value


@dataclass(frozen=True, eq=False)
class EstimateMessage:
    """A round's estimate, which took `compute_s`. The simulated truth travels in this form too."""

    round: int
    estimate: Estimate
    compute_s: float = 0.0

    def to_pmt(self) -> Pmt:
        estimate, channel = self.estimate, self.estimate.channel
        steady = _steady_entries(
            estimate.status,
            channel.arrays,
            len(channel.cascade),
            None if channel.direct is None else len(channel.direct),
            None if estimate.tone_hz is None else estimate.tone_hz.tobytes(),
            estimate.geometry,
            None if estimate.ris_states is None else estimate.ris_states.tobytes(),
        )
        further = further_values(estimate)
        further.pop("tone_hz", None)
        entries = to_dict(
            steady,
            round=self.round,
            noise_var=_known(estimate.noise_var),
            predicted_nmse=_known(estimate.predicted_nmse),
            standard_errors=estimate.standard_errors,
            cfo_hz=estimate.cfo_hz,
            compute_s=self.compute_s,
            reason=_text(estimate.reason) if estimate.reason else None,
            expected_loss_db=_known(estimate.expected_loss_db),
            has_phase=None if estimate.has_phase else 0,
            floor_power=estimate.floor_power or None,
            **further,
        )
        table = _table(channel.cascade)
        if channel.direct is not None:
            table = np.concatenate([table, _table(channel.direct)])
        return _remembered(pmt.cons(entries, to_vector(table, np.float64)), self)

    @classmethod
    def from_pmt(cls, message: Pmt) -> "EstimateMessage":
        if known := _recalled(message, cls):
            return known
        entries, values = open_message(message, "estimate")
        rows, columns = entries.sizes("ris_shape", 2)
        arrays = Arrays(entries.whole("n_bs"), entries.whole("n_ue"), (rows, columns))
        n_paths = entries.whole("n_paths")
        n_direct = entries.whole("n_direct") if "n_direct" in entries else None
        table = reshaped("the paths", values, n_paths + (n_direct or 0), len(PATH_COLUMNS) + 1)
        table = checks.array("the paths", table, float, table.shape)
        direct = None if n_direct is None else _paths(arrays.without_ris(), table[n_paths:])
        errors = None
        if "standard_errors" in entries:
            errors = entries.vector("standard_errors")
            errors = reshaped("standard_errors", errors, n_paths, len(PATH_COLUMNS))
        status = entries.text("status")
        further = entries.arrays(FURTHER_KEYS, known_lengths(arrays, n_paths))
        estimate = Estimate(
            read_channel(_paths(arrays, table[:n_paths]), direct, further),
            next((known for known in Status if known.value == status), Status.UNKNOWN),
            entries.real("noise_var", math.nan),
            entries.real("predicted_nmse", math.nan),
            errors,
            entries.real("cfo_hz", 0.0),
            entries.text("reason", ""),
            entries.real("expected_loss_db", math.nan),
            further.get("tone_hz"),
            further.get("best_pattern"),
            read_geometry(entries),
            read_wavefronts(further),
            bool(entries.real("has_phase", 1)),
            ris_states=entries.vector("ris_states") if "ris_states" in entries else None,
            floor_power=entries.real("floor_power", 0.0),
        )
        return cls(entries.round(), estimate, entries.real("compute_s", 0.0))


# A dictionary is a list that never changes, so the messages of many rounds can share its tail.
@lru_cache(maxsize=8)
def _steady_entries(
    status: Status,
    arrays: Arrays,
    n_paths: int,
    n_direct: int | None,
    tone_bytes: bytes | None,
    geometry: Geometry | None,
    state_bytes: bytes | None,
) -> Pmt:
    return to_dict(
        kind="estimate",
        status=status.value,
        n_bs=arrays.n_bs,
        n_ue=arrays.n_ue,
        ris_shape=to_vector(arrays.ris_shape, np.uint32),
        n_paths=n_paths,
        n_direct=n_direct,
        tone_hz=None if tone_bytes is None else np.frombuffer(tone_bytes),
        ris_states=None if state_bytes is None else np.frombuffer(state_bytes, complex),
        **geometry_values(geometry),
    )


@lru_cache(maxsize=8)
def _text(text: str) -> Pmt:
    """As bytes, since pmt never frees a symbol and a reason may quote figures."""
    return to_vector(np.frombuffer(text.encode(), np.uint8), np.uint8)


def _table(paths: Paths) -> RealArray:
    others = [getattr(paths, name) for name in PATH_COLUMNS[1:]]
    return np.array([paths.gain.real, paths.gain.imag, *others]).T


def read_geometry(entries: Fields) -> Geometry | None:
    if "carrier_hz" not in entries:
        return None
    given = {key: entries.vector(key) for key in POSITION_FIELDS if key in entries}
    places = {key: checks.array(key, flat, float, ("N",)).tobytes() for key, flat in given.items()}
    return _checked_geometry(entries.real("carrier_hz"), **places)


# Every round repeats the same positions, and checking them takes longer than the weights do.
@lru_cache(maxsize=4)
def _checked_geometry(carrier_hz: float, **places: bytes) -> Geometry:
    flat = {key: np.frombuffer(data) for key, data in places.items()}
    positions = {key: reshaped(key, each, len(each) // 3, 3) for key, each in flat.items()}
    return Geometry(carrier_hz, **positions)


def _paths(arrays: Arrays, table: RealArray) -> Paths:
    columns = (table[:, 0] + 1j * table[:, 1], *table[:, 2:].T)
    return Paths(arrays, **dict(zip(PATH_COLUMNS, columns, strict=True)))


@dataclass(frozen=True, eq=False)
class WeightsMessage:
    """The weights for a round's data, made from the estimate of `source_round`.

    `state` is ``fresh``, ``held`` (this round's estimate was not trusted, so the last good weights
    stay) or ``provisional`` (from an estimate that is not ``ok``, which promises a small loss or is
    all that there is). `sinr_db` is each stream's predicted SINR, as a mean of decibels over the
    tones, at full power. Data is to be sent `backoff_db` under that.
    """

    round: int
    weights: Weights
    state: str = "fresh"
    source_round: int | None = None
    sinr_db: RealArray | None = None
    ris_bits: int | None = None
    compute_s: float = 0.0
    backoff_db: float = 0.0

    def to_pmt(self) -> Pmt:
        w = self.weights
        sizes = (len(w.ris), *w.f_rf.shape, *w.w_rf.shape, w.f_bb.shape[2])
        entries = to_dict(
            _steady_weights_entries(self.state, sizes, w.tone_hz.tobytes(), self.ris_bits),
            round=self.round,
            source_round=self.source_round,
            sinr_db=None if self.sinr_db is None else to_vector(self.sinr_db, np.float64),
            compute_s=self.compute_s,
            backoff_db=self.backoff_db or None,
        )
        values = np.concatenate((w.ris, w.f_rf, w.f_bb, w.w_rf, w.w_bb), axis=None)
        return _remembered(pmt.cons(entries, to_vector(values, np.complex128)), self)

    @classmethod
    def from_pmt(cls, message: Pmt) -> "WeightsMessage":
        if known := _recalled(message, cls):
            return known
        entries, values = open_message(message, "weights")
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
            entries.round(),
            Weights(ris, f_rf, f_bb, w_rf, w_bb, tone_hz),
            checks.one_of("state", entries.text("state", "fresh"), WEIGHTS_STATES),
            entries.whole("source_round") if "source_round" in entries else None,
            sinr_db,
            entries.whole("ris_bits") if "ris_bits" in entries else None,
            entries.real("compute_s", 0.0),
            checks.real("backoff_db", entries.real("backoff_db", 0.0), 0),
        )


@lru_cache(maxsize=8)
def _steady_weights_entries(
    state: str, sizes: tuple[int, ...], tone_bytes: bytes, ris_bits: int | None
) -> Pmt:
    return to_dict(
        kind="weights",
        state=state,
        sizes=to_vector(sizes, np.uint32),
        tone_hz=np.frombuffer(tone_bytes),
        ris_bits=ris_bits,
    )


@dataclass(frozen=True)
class ScoreMessage:
    """A round against the simulated truth. Rates are in bit/s/Hz, on the true channel.

    `rate_before` is that of the weights in force until this round. `reason` and `expected_loss_db`
    are the estimate's, where it has them.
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
    reason: str = ""
    expected_loss_db: float | None = None

    def to_pmt(self) -> Pmt:
        reason = _text(self.reason) if self.reason else None
        return to_pdu(kind="score", **asdict(self) | {"reason": reason})

    @classmethod
    def from_pmt(cls, message: Pmt) -> "ScoreMessage":
        entries, _ = open_message(message, "score")
        read: dict[object, Any] = {int: entries.whole, float: entries.real, str: entries.text}
        required = {field.name: read[field.type](field.name) for field in fields(cls)[:-2]}
        loss_db = _known(entries.real("expected_loss_db", math.nan))
        return cls(**required, reason=entries.text("reason", ""), expected_loss_db=loss_db)

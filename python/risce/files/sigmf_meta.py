"""What a recording says of its samples, and its SigMF metadata. docs/recording.md has the keys."""

import math
import warnings
from dataclasses import dataclass, fields
from itertools import pairwise
from typing import Any

import numpy as np

from .. import __version__
from ..link import LinkConfig
from ..link.waveform.burst import Burst
from ..model import Geometry, InputError, checks
from .errors import count_entries
from .geometry import GEOMETRY_KEYS, geometry_values

FORMAT_VERSION = 1
DATATYPE = "cf32_le"
_EXTENSION = {"name": "risce", "version": f"{FORMAT_VERSION}.0.0", "optional": True}
_COMPLEX_PLAN_KEYS = ("ris", "precoder", "combiner")
_LONGEST_CAUSE = 160
Json = dict[str, Any]


@dataclass(frozen=True)
class Segment:
    """Samples without a gap, from `start` in the file on. `clock` counts the lost ones too.

    `rx_time` is the radio's time at `start`, as whole seconds and their fraction.
    """

    start: int
    clock: int
    rx_time: tuple[int, float] | None = None
    carrier_hz: float | None = None


@dataclass(frozen=True)
class Mark:
    """`burst` was announced for the sample at `start` in the file."""

    start: int
    burst: Burst


@dataclass(frozen=True)
class Metadata:
    """A recording of `n_samples` on each of the user's RF chains."""

    config: LinkConfig
    n_samples: int = 0
    segments: tuple[Segment, ...] = (Segment(0, 0),)
    marks: tuple[Mark, ...] = ()
    sha512: str | None = None

    def __post_init__(self) -> None:
        starts = [segment.start for segment in self.segments]
        if starts[:1] != [0] or any(first >= second for first, second in pairwise(starts)):
            raise InputError("its capture segments must ascend from sample 0")
        if starts[-1] > self.n_samples:
            raise InputError(f"a capture segment starts past its {self.n_samples} samples")


def to_json(metadata: Metadata) -> Json:
    config, plan = metadata.config, metadata.config.plan
    link = {field.name: getattr(config, field.name) for field in fields(config)}
    link["ris_states"] = config.ris_states and _from_complex(config.ris_states)
    if geometry := link.pop("geometry"):
        link["geometry"] = {k: np.array(v).tolist() for k, v in geometry_values(geometry).items()}
    header = {
        "core:datatype": DATATYPE,
        "core:version": _sigmf().__specification__,
        "core:sample_rate": config.sample_rate,
        "core:num_channels": config.n_rf_ue,
        "core:sha512": metadata.sha512,
        "core:recorder": f"gr-risce {__version__}",
        "core:extensions": [_EXTENSION],
        "risce:format_version": FORMAT_VERSION,
        "risce:n_samples": metadata.n_samples,
        "risce:link": link,
        "risce:plan": {
            **{key: _from_complex(getattr(plan, key)) for key in _COMPLEX_PLAN_KEYS},
            "ris_shape": plan.ris_shape,
            "tone_hz": plan.tone_hz.tolist(),
            "delay_range_s": plan.delay_window_s,
        },
    }
    # A radio's clock can be set back, and SigMF's index cannot be negative.
    earliest = min(segment.clock for segment in metadata.segments)
    captures = [
        {
            "core:sample_start": segment.start,
            "core:global_index": segment.clock - earliest,
            "core:frequency": segment.carrier_hz,
            "risce:rx_time": segment.rx_time,
        }
        for segment in metadata.segments
    ]
    annotations = [
        {"core:sample_start": mark.start, "risce:burst": _known(vars(mark.burst))}
        for mark in metadata.marks
    ]
    return {
        "global": _known(header),
        "captures": [_known(capture) for capture in captures],
        "annotations": annotations,
    }


def from_json(document: Any) -> Metadata:
    _validate(document)
    header = document["global"]
    if "risce:link" not in header:
        raise InputError("lacks the key risce:link, so the recorder block did not write it")
    version = checks.whole("risce:format_version", header.get("risce:format_version", 1))
    if version > FORMAT_VERSION:
        raise InputError(
            f"risce:format_version is {version}, newer than {FORMAT_VERSION}: update gr-risce"
        )
    config = _config(_object(header, "risce:link"), _object(header, "risce:plan"))
    for key, default, wanted in (
        ("core:datatype", None, DATATYPE),
        ("core:num_channels", 1, config.n_rf_ue),
        ("core:sample_rate", config.sample_rate, config.sample_rate),
    ):
        if (given := header.get(key, default)) != wanted:
            raise InputError(f"{key} is {given!s:.40}, but must be {wanted}")
    return Metadata(
        config,
        checks.whole("risce:n_samples", header.get("risce:n_samples"), 0),
        tuple(map(_segment, document["captures"])) or (Segment(0, 0),),
        tuple(_mark(entry) for entry in document["annotations"] if "risce:burst" in entry),
        header.get("core:sha512"),
    )


def _sigmf() -> Any:
    try:
        import sigmf.validate
    except ImportError:
        raise InputError("a recording needs the package sigmf: pip install sigmf") from None
    return sigmf


def _validate(document: Any) -> None:
    validate = _sigmf().validate.validate
    from jsonschema import ValidationError

    try:
        # Another program's undeclared extension is no concern of this reader.
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", DeprecationWarning)
            validate(document)
    except ValidationError as error:
        place = "".join(f"{part}: " for part in error.absolute_path)
        raise InputError(f"is not valid SigMF: {place}{error.message[-_LONGEST_CAUSE:]}") from None


def _config(link: Json, plan: Json) -> LinkConfig:
    values = {field.name: link.get(field.name, field.default) for field in fields(LinkConfig)}
    if values["ris_states"] is not None:
        values["ris_states"] = _complex(link, "ris_states", ("states",))
    if values["geometry"] is not None:
        given = _object(link, "geometry")
        values["geometry"] = Geometry(*(given.get(key) for key in GEOMETRY_KEYS))  # type: ignore
    # The plan is read first, so that no configuration asks for more memory than its file took.
    n_slots, n_frames, n_bs, n_ue, n_streams = (
        checks.whole(key, values[key])
        for key in ("n_slots", "n_frames", "n_bs", "n_ue", "n_streams")
    )
    n_ris = int(math.prod(checks.array("ris_shape", values["ris_shape"], float, (2,)).tolist()))
    shapes = (n_slots, n_ris), (n_frames, n_bs), (n_frames, n_ue, n_streams)
    stated = {
        key: _complex(plan, key, shape)
        for key, shape in zip(_COMPLEX_PLAN_KEYS, shapes, strict=True)
    }
    stated["tone_hz"] = checks.array("tone_hz", plan.get("tone_hz"), float, ("P",))
    count_entries("a round's tensor", (n_slots, n_frames, n_streams, len(stated["tone_hz"])))
    config = LinkConfig(**values)
    for key, value in stated.items():
        derived = getattr(config.plan, key)
        if value.shape != derived.shape or not np.allclose(value, derived):
            raise InputError(f"{key} in risce:plan is not what risce:link gives")
    return config


def _segment(entry: Json) -> Segment:
    start, rx_time = int(entry["core:sample_start"]), entry.get("risce:rx_time")
    if rx_time is not None:
        seconds, fraction_s = checks.array("risce:rx_time", rx_time, float, (2,)).tolist()
        rx_time = (
            checks.whole("the seconds of risce:rx_time", seconds, 0, 1 << 34),
            checks.real("the fraction of risce:rx_time", fraction_s, 0, 1),
        )
    clock = int(entry.get("core:global_index", start))
    return Segment(start, clock, rx_time, entry.get("core:frequency"))


def _mark(entry: Json) -> Mark:
    given = _object(entry, "risce:burst")
    names = [field.name for field in fields(Burst) if field.name in given]
    numbers = {name: checks.whole(name, given.get(name), 0) for name in {"round", *names}}
    return Mark(int(entry["core:sample_start"]), Burst(**numbers))


def _object(parent: Json, key: str) -> Json:
    value = parent.get(key)
    if not isinstance(value, dict):
        raise InputError(f"{key} must be a JSON object")
    return value


def _complex(parent: Json, key: str, shape: tuple[int | str, ...]) -> Any:
    parts = _object(parent, key)
    real = checks.array(key, parts.get("real"), float, shape)
    return real + 1j * checks.array(key, parts.get("imag"), float, real.shape)


def _from_complex(values: Any) -> Json:
    return {"real": np.real(values).tolist(), "imag": np.imag(values).tolist()}


def _known(entries: Json) -> Json:
    return {key: value for key, value in entries.items() if value is not None}

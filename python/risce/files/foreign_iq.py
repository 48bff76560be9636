"""Recordings that say nothing of the link: raw files, GNU Radio's metadata files, and SigMF."""

import re
import struct
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from ..model import InputError, checks
from .errors import open_regular
from .sample_file import SampleFile, part_type
from .sigmf_meta import Json, Segment

MAX_SEGMENTS = 1 << 20
# A host's clock stamps SigMF's segments, so a smaller step than this is no sign of a gap.
_DATETIME_SLACK_S = 2e-3
# GNU Radio's File Meta Sink begins each header with a serialised dictionary of this length.
_META_HEADER_BYTES = 149
_META_TYPES = {0: "ci8", 1: "ci16", 2: "ci32", 5: "cf32", 6: "cf64"}
_META_FIELDS = {
    "strt": (b"\x0b", ">Q"),
    "bytes": (b"\x0b", ">Q"),
    "size": (b"\x03", ">i"),
    "type": (b"\x03", ">i"),
    "rx_rate": (b"\x04", ">d"),
    "rx_time": (b"\x0c\0\0\0\x02\x0b", ">Qxd"),
}


@dataclass(frozen=True)
class Track:
    """`n_samples` on each channel of `file`, at `sample_rate` where the file says so."""

    file: SampleFile
    n_samples: int
    segments: tuple[Segment, ...] = (Segment(0, 0),)
    sample_rate: float | None = None


def raw_track(path: Path, datatype: str | None, n_channels: int) -> Track:
    """Without `datatype`, the suffix names it, or else it is GNU Radio's complex float."""
    with open_regular(path) as file:
        start = file.read(_META_HEADER_BYTES)
    if start[:4] in (b"RIFF", b"RF64"):
        raise InputError("is a WAV file: convert it to raw samples or to SigMF")
    if _meta_fields(start):
        return _meta_track(path, path)
    if (detached := Path(f"{path}.hdr")).is_file():
        return _meta_track(path, detached)
    part = part_type(datatype or "cf32")
    if datatype is None:
        with suppress(InputError):
            part = part_type(path.suffix[1:])
    samples = SampleFile(str(path), partial(open_regular, path), part, n_channels)
    # A recorder that was killed leaves a part of a sample at the end.
    return Track(samples, path.stat().st_size // samples.sample_bytes)


def _meta_fields(header: bytes) -> dict[str, Any] | None:
    found = {}
    for key, (tag, layout) in _META_FIELDS.items():
        _, marker, rest = header.partition(bytes([2, 0, len(key)]) + key.encode() + tag)
        if not marker or len(rest) < struct.calcsize(layout):
            return None
        values = struct.unpack_from(layout, rest)
        found[key] = values if len(values) > 1 else values[0]
    return found


def _meta_track(path: Path, header_path: Path) -> Track:
    """What ``uhd_rx_cfile -m`` writes. Each header has the radio's time, which shows the gaps."""
    is_inline, size = header_path == path, path.stat().st_size
    headers: list[dict[str, Any]] = []
    with open_regular(header_path) as file:
        place, end = 0, header_path.stat().st_size
        while place + _META_HEADER_BYTES <= end:
            file.seek(place)
            header = _meta_fields(file.read(_META_HEADER_BYTES))
            if not header or header["strt"] < _META_HEADER_BYTES or len(headers) == MAX_SEGMENTS:
                break  # A recorder that was killed leaves its last header without a length.
            headers.append(header)
            place += header["strt"] + header["bytes"] * is_inline
    if not headers or headers[0]["type"] not in _META_TYPES:
        raise InputError(f"the metadata in {header_path.name} is damaged")
    part, rate = part_type(_META_TYPES[headers[0]["type"]]), headers[0]["rx_rate"]
    n_channels, odd = divmod(headers[0]["size"], 2 * part.itemsize)
    if n_channels < 1 or odd:
        raise InputError("its items are not complex samples")
    skips: dict[int, int] = {}
    segments: dict[int, Segment] = {}
    start, (first_s, first_fraction_s) = 0, headers[0]["rx_time"]
    for header in headers:
        seconds, fraction_s = header["rx_time"]
        elapsed_s = checks.real("rx_time", seconds - first_s + fraction_s - first_fraction_s)
        skips[start] = skips.get(start, 0) + header["strt"] * is_inline
        segments[start] = Segment(start, round(elapsed_s * checks.positive("rx_rate", rate)))
        start += header["bytes"] // headers[0]["size"]
    samples = SampleFile(str(path), partial(open_regular, path), part, n_channels, skips)
    n_samples = max(size - sum(skips.values()), 0) // samples.sample_bytes
    kept = tuple(it for it in segments.values() if it.start <= n_samples)
    return Track(samples, n_samples, kept, rate)


def sigmf_track(document: Json, name: str, opener: Any, size: int) -> Track:
    """Only the keys that are needed are checked, as many tools depart from the schema elsewhere."""
    header = document["global"]
    part = part_type(str(header.get("core:datatype")))
    n_channels = checks.whole("core:num_channels", header.get("core:num_channels", 1))
    rate = header.get("core:sample_rate")
    rate = None if rate is None else checks.positive("core:sample_rate", rate)
    offset = checks.whole("core:offset", header.get("core:offset", 0), 0)
    captures = document.get("captures") or []
    if not isinstance(captures, list) or not all(isinstance(it, dict) for it in captures):
        raise InputError("is not valid SigMF: captures must be a list of objects")
    starts = [checks.whole("core:sample_start", c.get("core:sample_start", 0), 0) for c in captures]
    # The standard counts from core:offset, but some tools count from the file's first sample.
    shift = offset if min(starts, default=0) >= offset else 0
    by_start = {start - shift: capture for start, capture in zip(starts, captures, strict=True)}
    by_start = dict(sorted(({0: {}} | by_start).items()))
    skips = {
        start: checks.whole("core:header_bytes", capture.get("core:header_bytes", 0), 0)
        for start, capture in by_start.items()
    }
    size -= checks.whole("core:trailing_bytes", header.get("core:trailing_bytes", 0), 0)
    samples = SampleFile(name, opener, part, n_channels, skips)
    n_samples = max(size - sum(skips.values()), 0) // samples.sample_bytes
    segments = [it for it in _segments(by_start, rate) if it.start <= n_samples]
    return Track(samples, n_samples, tuple(segments), rate)


def _segments(captures: dict[int, Json], rate: float | None) -> list[Segment]:
    segments: list[Segment] = []
    before: Json = {}
    for start, capture in captures.items():
        step: float = start - segments[-1].start if segments else 0
        if "core:global_index" in capture and "core:global_index" in before:
            now, then = (
                checks.whole("core:global_index", it["core:global_index"], 0)
                for it in (capture, before)
            )
            step = now - then
        elif rate and (elapsed_s := _seconds_between(before, capture)) is not None:
            step = step if abs(elapsed_s - step / rate) < _DATETIME_SLACK_S else elapsed_s * rate
        carrier = capture.get("core:frequency")
        carrier_hz = None if carrier is None else checks.real("core:frequency", carrier)
        clock = (segments[-1].clock if segments else 0) + round(step)
        segments.append(Segment(start, clock, None, carrier_hz))
        before = capture
    return segments


def _seconds_between(first: Json, second: Json) -> float | None:
    stamps = [
        re.fullmatch(r"(\d{4}-\d\d-\d\dT\d\d:\d\d:\d\d)(\.\d+)?Z?", str(it.get("core:datetime")))
        for it in (first, second)
    ]
    if not (stamps[0] and stamps[1]):
        return None
    whole = np.datetime64(stamps[1][1], "s") - np.datetime64(stamps[0][1], "s")
    return float(whole.astype(int)) + float(stamps[1][2] or 0) - float(stamps[0][2] or 0)

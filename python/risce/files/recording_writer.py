"""Writes a recording as its samples arrive."""

import bisect
import hashlib
import itertools
import json
import os
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

import numpy as np

from ..link import LinkConfig
from ..link.waveform.burst import Burst
from ..link.waveform.symbols import Samples
from ..model import InputError
from .atomic import atomic_write
from .errors import FilePath, naming
from .sigmf_meta import Mark, Metadata, Segment, to_json
from .sigmf_sources import MAX_METADATA_BYTES, paths_of

SAMPLE = np.dtype("<c8")
_MOST_BYTES_AN_ENTRY = 200


class RecordingWriter:
    """Samples go to a hidden file, which `finish` turns into a recording.

    After an `InputError`, as from a full disk, `finish` still keeps what was written before it.
    """

    def __init__(self, path: FilePath, config: LinkConfig) -> None:
        self._stem, self._config = paths_of(path)[0].with_suffix(""), config
        self._partial = self._stem.parent / f".risce-{os.urandom(8).hex()}.part"
        room = MAX_METADATA_BYTES - len(_encoded(Metadata(config)))
        self._most_entries = room // _MOST_BYTES_AN_ENTRY - 1
        if self._most_entries < 1:
            raise InputError("the plan is too large to record: lower n_slots or n_frames")
        self._segments = [Segment(0, 0)]
        self._marks: list[Mark] = []
        self._digest = hashlib.sha512()
        self.n_samples = 0

    @property
    def clock(self) -> int:
        """The clock of the next sample."""
        return self._segments[-1].clock + self.n_samples - self._segments[-1].start

    def write(self, samples: Samples) -> None:
        """Append `samples` [chains, n]."""
        values = np.ascontiguousarray(samples.T, SAMPLE).data
        with naming(self._stem), self._partial.open("ab") as file:
            file.write(values)
        self._digest.update(values)
        self.n_samples += samples.shape[1]

    def set_time(self, clock: int, rx_time: tuple[int, float]) -> None:
        """The next sample has this `clock`, at this time of the radio."""
        self._begin(clock=clock, rx_time=rx_time)

    def set_carrier(self, carrier_hz: float) -> None:
        if carrier_hz != self._segments[-1].carrier_hz:
            self._begin(carrier_hz=carrier_hz)

    def mark(self, start: int, burst: Burst) -> None:
        """`burst` begins with sample `start` of the file."""
        self._check_room()
        bisect.insort(self._marks, Mark(start, burst), key=lambda mark: mark.start)

    def mark_clock(self, clock: int, burst: Burst) -> None:
        """`burst` began at `clock`, which has passed. It is left out if that sample was lost."""
        stop = self.n_samples
        for segment in reversed(self._segments):
            if segment.clock <= clock:
                if (start := segment.start + clock - segment.clock) < stop:
                    self.mark(start, burst)
                return
            stop = segment.start

    def finish(self) -> Path | None:
        """The name of the metadata, numbered if it was taken. None if there was no sample."""
        if not self.n_samples:
            with suppress(OSError):
                self._partial.unlink()
            return None
        metadata = Metadata(
            self._config,
            self.n_samples,
            tuple(segment for segment in self._segments if segment.start < self.n_samples),
            tuple(mark for mark in self._marks if mark.start < self.n_samples),
            self._digest.hexdigest(),
        )
        with naming(self._stem):
            os.truncate(self._partial, self.n_samples * self._config.n_rf_ue * SAMPLE.itemsize)
            meta_path, data_path = self._claim_name()
            self._partial.replace(data_path)
        # Last, so that whoever finds the metadata finds all the samples.
        with atomic_write(meta_path) as file:
            file.write(_encoded(metadata))
        return meta_path

    def _begin(self, **changes: object) -> None:
        last = self._segments[-1]
        if last.start < self.n_samples:
            self._check_room()
            self._segments.append(Segment(self.n_samples, self.clock, None, last.carrier_hz))
        self._segments[-1] = replace(self._segments[-1], **changes)  # type: ignore[arg-type]

    def _check_room(self) -> None:
        if len(self._segments) + len(self._marks) >= self._most_entries:
            raise InputError(f"{self._stem}: its metadata has reached {MAX_METADATA_BYTES} bytes")

    def _claim_name(self) -> tuple[Path, Path]:
        for number in itertools.count(1):
            name = self._stem if number == 1 else f"{self._stem}-{number}"
            meta_path, data_path = paths_of(f"{name}.sigmf-meta")
            with suppress(FileExistsError):
                if not os.path.lexists(meta_path):
                    data_path.touch(exist_ok=False)
                    break
        return meta_path, data_path


def _encoded(metadata: Metadata) -> bytes:
    return json.dumps(to_json(metadata), allow_nan=False).encode() + b"\n"

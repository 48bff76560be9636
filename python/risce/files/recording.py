"""Reads the raw samples of a link's receiver from a pair of SigMF files."""

import hashlib
import json
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from ..link import LinkConfig
from ..link.waveform.symbols import Samples
from ..model import InputError
from .errors import FilePath, naming, open_regular
from .sigmf_meta import Mark, Metadata, Segment, from_json
from .text import read_lines

META_SUFFIX, DATA_SUFFIX = ".sigmf-meta", ".sigmf-data"
MAX_METADATA_BYTES = 1 << 27
SAMPLE = np.dtype("<c8")
_VALUES_AT_ONCE = 1 << 18


def paths_of(path: FilePath) -> tuple[Path, Path]:
    """The metadata and the samples of the recording that `path` names, with or without a suffix."""
    given = Path(path)
    stem = given.with_suffix("") if given.suffix in (META_SUFFIX, DATA_SUFFIX) else given
    return Path(f"{stem}{META_SUFFIX}"), Path(f"{stem}{DATA_SUFFIX}")


@dataclass(frozen=True, eq=False)
class Piece:
    """`samples` [chains, n] of `segment`, from `start` in the file on, and the `marks` on them."""

    segment: Segment
    start: int
    samples: Samples
    marks: list[Mark]


@dataclass(frozen=True)
class Recording:
    """A recording whose files were found whole."""

    data_path: Path
    metadata: Metadata

    @property
    def config(self) -> LinkConfig:
        return self.metadata.config

    def pieces(self) -> Iterator[Piece]:
        """All samples in order, a few at a time."""
        metadata, n_chains = self.metadata, self.config.n_rf_ue
        stops = [segment.start for segment in metadata.segments[1:]] + [metadata.n_samples]
        marked = np.array([mark.start for mark in metadata.marks])
        step = _VALUES_AT_ONCE // n_chains
        with naming(self.data_path), open_regular(self.data_path) as file:
            for segment, stop in zip(metadata.segments, stops, strict=True):
                for start in range(segment.start, stop, step):
                    count = min(step, stop - start)
                    values = np.fromfile(file, SAMPLE, count * n_chains)
                    if len(values) < count * n_chains:
                        raise InputError("was cut short while it was read")
                    marks = metadata.marks[slice(*np.searchsorted(marked, [start, start + count]))]
                    samples = np.ascontiguousarray(values.reshape(count, n_chains).T)
                    yield Piece(segment, start, samples, list(marks))


def load_recording(path: FilePath) -> Recording:
    """Check a recording, by either of its files or their stem. Its `config` is the link's."""
    meta_path, data_path = paths_of(path)
    if Path(path) not in (meta_path, data_path) and Path(path).exists() and not meta_path.exists():
        raise InputError(f"{path}: is not a recording: give its {META_SUFFIX} file")
    with naming(meta_path):
        text = "\n".join(read_lines(meta_path, MAX_METADATA_BYTES))
        try:
            metadata = from_json(json.loads(text))
        except InputError:
            raise
        except (ValueError, TypeError, OverflowError, RecursionError) as error:
            raise InputError(f"is truncated or damaged: {error}") from None
    with naming(data_path):
        _check_samples(data_path, metadata)
    return Recording(data_path, metadata)


def _check_samples(path: Path, metadata: Metadata) -> None:
    wanted = metadata.n_samples * metadata.config.n_rf_ue * SAMPLE.itemsize
    with open_regular(path) as file:
        if (size := path.stat().st_size) != wanted:
            fault = "truncated" if size < wanted else "too long"
            raise InputError(f"is {fault}: it has {size} bytes, and its metadata says {wanted}")
        if metadata.sha512 is None:
            return
        digest = hashlib.sha512()
        while chunk := file.read(1 << 20):
            digest.update(chunk)
    if digest.hexdigest() != metadata.sha512.lower():
        raise InputError("is damaged: its checksum is not the metadata's core:sha512")

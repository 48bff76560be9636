"""Reads the raw samples of a link's receiver, as the recorder block or another tool wrote them."""

import hashlib
from collections.abc import Iterator, Sequence
from contextlib import ExitStack
from dataclasses import dataclass
from os import PathLike
from pathlib import Path

import numpy as np

from ..link import LinkConfig
from ..link.waveform.symbols import Samples
from ..model import InputError, checks
from .errors import FilePath, naming
from .foreign_iq import Track, raw_track, sigmf_track
from .sample_file import SampleFile, part_type
from .sigmf_meta import DATATYPE, Mark, Metadata, Segment, from_json
from .sigmf_sources import Source, find_sources

_VALUES_AT_ONCE = 1 << 18
# A radio reports the rate that its dividers give. The receiver follows this much of an offset.
_RATE_TOLERANCE = 50e-6


@dataclass(frozen=True, eq=False)
class Piece:
    """`samples` [chains, n] of `segment`, from `start` in the file on, and the `marks` on them."""

    segment: Segment
    start: int
    samples: Samples
    marks: list[Mark]


@dataclass(frozen=True)
class Recording:
    """A recording called `name`, whose `files` hold the RF chains in order."""

    name: str
    files: tuple[SampleFile, ...]
    metadata: Metadata

    @property
    def config(self) -> LinkConfig:
        return self.metadata.config

    @property
    def data_path(self) -> Path:
        return Path(self.files[0].name)

    def pieces(self) -> Iterator[Piece]:
        """All samples in order, a few at a time."""
        metadata = self.metadata
        stops = [segment.start for segment in metadata.segments[1:]] + [metadata.n_samples]
        marked = np.array([mark.start for mark in metadata.marks])
        step = _VALUES_AT_ONCE // self.config.n_rf_ue
        with ExitStack() as stack:
            with naming(self.name):
                readers = [stack.enter_context(file.reader()) for file in self.files]
            for segment, stop in zip(metadata.segments, stops, strict=True):
                for start in range(segment.start, stop, step):
                    count = min(step, stop - start)
                    marks = metadata.marks[slice(*np.searchsorted(marked, [start, start + count]))]
                    samples = np.ascontiguousarray(np.vstack([it(start, count) for it in readers]))
                    yield Piece(segment, start, samples, list(marks))


def load_recording(
    path: FilePath | Sequence[FilePath],
    config: LinkConfig | None = None,
    *,
    datatype: str | None = None,
    interleaved: bool = False,
) -> Recording:
    """Open a recording of the user's RF chains, and check it. Its `config` is the link's.

    Args:
        path: A SigMF recording (either file, their stem, an archive or a collection) or a file of
            raw samples. Where each RF chain has a file of its own, a list of them in order.
        config: The link, for a recording that the recorder block did not write.
        datatype: The type of raw samples, such as ``ci16``. By default the file's suffix names
            it, and otherwise it is ``cf32``, as from a File Sink.
        interleaved: One raw file holds all RF chains, a sample of each in turn.

    Example:
        >>> for name in "rx.0.dat", "rx.1.dat":
        ...     np.zeros(1000, np.complex64).tofile(name)
        >>> load_recording(["rx.0.dat", "rx.1.dat"], LinkConfig(n_rf_ue=2)).config.n_rf_ue
        2
    """
    paths = [Path(path)] if isinstance(path, (str, PathLike)) else list(map(Path, path))
    opener = RecordingOpener(config, datatype, interleaved)
    found = [recording for it in paths for recording in opener.add(it)]
    opener.finish()
    if len(found) != 1:
        raise InputError(f"{path}: holds {len(found)} recordings, not one")
    return found[0]


class RecordingOpener:
    """Turns files into recordings. Those with fewer channels than RF chains are taken together."""

    def __init__(self, config: LinkConfig | None, datatype: str | None, interleaved: bool) -> None:
        self._config = config if config is None else checks.instance("config", config, LinkConfig)
        self._datatype, self._interleaved = datatype, interleaved
        if datatype is not None:
            part_type(datatype)
        self._waiting: list[tuple[str, Track]] = []

    def add(self, path: Path) -> list[Recording]:
        """The recordings that `path` completes."""
        waiting, self._waiting = self._waiting, []  # A refusal must not shift the chains' order.
        found = []
        sources: Sequence[Source | None] = find_sources(path) or [None]
        for source in sources:
            if source is not None and "risce:link" in source.document["global"]:
                found.append(_own(source))
                continue
            name = source.name if source else str(path)
            with naming(name):
                config = self._given_config()
                waiting.append((name, self._track(path, source, config)))
            if source is not None:
                _check_digest(source)
            if sum(track.file.n_channels for _, track in waiting) >= config.n_rf_ue:
                with naming(name):
                    found.append(_joined(waiting, config))
                waiting = []
        self._waiting = waiting
        return found

    def finish(self) -> None:
        if self._waiting:
            n_found = sum(track.file.n_channels for _, track in self._waiting)
            raise InputError(
                f"{self._waiting[0][0]}: gives {n_found} of the link's "
                f"{self._given_config().n_rf_ue} RF chains: give a file for each, "
                "or --interleaved if a raw file holds them all"
            )

    def _given_config(self) -> LinkConfig:
        if self._config is None:
            raise InputError(
                "lacks the key risce:link, as another tool recorded it: give the link with --link"
            )
        return self._config

    def _track(self, path: Path, source: Source | None, config: LinkConfig) -> Track:
        if source is None:
            track = raw_track(path, self._datatype, config.n_rf_ue if self._interleaved else 1)
        else:
            try:
                track = sigmf_track(source.document, source.data_name, source.open, source.size)
            except (ValueError, OverflowError) as error:
                raise InputError(str(error)) from None
        rate = track.sample_rate
        if rate is not None and abs(rate / config.sample_rate - 1) > _RATE_TOLERANCE:
            raise InputError(
                f"has {rate:.10g} samples a second, but the link {config.sample_rate:.10g}: "
                "resample it, or mend the link's sample_rate"
            )
        if not track.n_samples:
            raise InputError("holds no samples")
        return track


def _joined(tracks: list[tuple[str, Track]], config: LinkConfig) -> Recording:
    name, first = tracks[0]
    n_channels = sum(track.file.n_channels for _, track in tracks)
    if n_channels != config.n_rf_ue:
        raise InputError(f"makes {n_channels} channels, but the link's n_rf_ue is {config.n_rf_ue}")
    # The sinks of a flowgraph that is stopped do not end on the same sample.
    n_samples = min(track.n_samples for _, track in tracks)
    layouts = {
        tuple((it.start, it.clock) for it in track.segments if it.start < n_samples)
        for _, track in tracks
    }
    if len(layouts) > 1:
        raise InputError(f"has other gaps than {name}, so the two were not recorded together")
    segments = tuple(it for it in first.segments if it.start < n_samples)
    files = tuple(track.file for _, track in tracks)
    return Recording(name, files, Metadata(config, n_samples, segments))


def _own(source: Source) -> Recording:
    with naming(source.name):
        try:
            metadata = from_json(source.document)
        except InputError:
            raise
        except (ValueError, TypeError, OverflowError, RecursionError) as error:
            raise InputError(f"is truncated or damaged: {error}") from None
    file = SampleFile(source.data_name, source.open, part_type(DATATYPE), metadata.config.n_rf_ue)
    if source.size != (wanted := metadata.n_samples * file.sample_bytes):
        fault = "truncated" if source.size < wanted else "too long"
        raise InputError(
            f"{file.name}: is {fault}: it has {source.size} bytes, and its metadata says {wanted}"
        )
    _check_digest(source)
    return Recording(source.name, (file,), metadata)


def _check_digest(source: Source) -> None:
    if not (stated := source.document["global"].get("core:sha512")):
        return
    digest = hashlib.sha512()
    with naming(source.data_name):
        with source.open() as file:
            while chunk := file.read(1 << 20):
                digest.update(chunk)
        if digest.hexdigest() != str(stated).lower():
            raise InputError("is damaged: its checksum is not the metadata's core:sha512")

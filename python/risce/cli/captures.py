"""Turn each whole round of each recording into a capture."""

import argparse
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import numpy as np

from ..estimation.lost_slots import without_lost
from ..files import load_capture, save_capture
from ..files.link_file import read_link
from ..files.recording import Recording, RecordingOpener
from ..files.runs import round_name
from ..files.sigmf_sources import paths_of
from ..link import LinkConfig
from ..link.receiver.round_assembler import AssembledRound, DroppedRound, RoundAssembler
from ..link.receiver.sync import Found, Lost
from ..link.receiver.sync_options import SYNC_MODES, SyncOptions
from ..link.receiver.triggered_sync import TriggeredSync
from ..link.waveform.symbols import Waveform
from ..model import Capture, InputError
from .console import one_line, say

_MOST_WARNINGS = 10


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("inputs", nargs="+", type=Path, metavar="RECORDING", help="SigMF, or raw samples")
    add("--out", required=True, type=Path, metavar="DIR", help="gets STEM-round-000000 and so on")
    add("--format", choices=("npz", "mat"), default="npz", help="of the captures (default: npz)")
    add("--sync", choices=SYNC_MODES, default="preamble", help="as live (default: %(default)s)")
    add(
        "--max-cfo-hz",
        type=float,
        metavar="HZ",
        help="0 for radios that share a reference (default: two tone spacings or 330e3)",
    )
    add("--latency", type=int, default=0, metavar="N", help="samples from a tag to its burst")

    add = parser.add_argument_group("recordings of other tools").add_argument
    add(
        "--link",
        type=Path,
        metavar="FILE",
        help="the link: a .grc flowgraph, a recorder's .sigmf-meta, name = value lines, or default",
    )
    add("--set", nargs="+", default=[], metavar="NAME=VALUE", help="change fields of the link")
    add("--datatype", metavar="TYPE", help="of raw files: cf32, ci16, ci8, cu8... (default: cf32)")
    add("--interleaved", action="store_true", help="one raw file holds all RF chains")


def run(args: argparse.Namespace) -> int:
    options = SyncOptions(args.sync, args.max_cfo_hz, args.latency)
    if args.out.exists() and not args.out.is_dir():
        raise InputError(f"{args.out}: is not a folder, which --out must name")
    opener, status = RecordingOpener(_link(args), args.datatype, args.interleaved), 0

    @contextmanager
    def going_on() -> Iterator[None]:
        nonlocal status
        try:
            yield
        except InputError as error:
            say(error)
            status = 1

    # A shell's name.* gives both files of a SigMF recording, and a raw file's detached header.
    for path in {paths_of(path): path for path in args.inputs if path.suffix != ".hdr"}.values():
        with going_on():
            for recording in opener.add(path):
                with going_on():
                    _convert(recording, options, args.out, args.format)
    with going_on():
        opener.finish()
    return status


def _link(args: argparse.Namespace) -> LinkConfig | None:
    if args.link is None and not args.set:
        return None
    changes = {}
    for change in args.set:
        name, equals, text = change.partition("=")
        if not equals:
            raise InputError(f"--set takes NAME=VALUE, not {change}")
        changes[name.strip().replace("-", "_")] = text
    return read_link(None if args.link == Path("default") else args.link, changes)


def _convert(recording: Recording, options: SyncOptions, folder: Path, file_format: str) -> None:
    source = Path(recording.name)
    if options.mode == "tag" and not recording.metadata.marks:
        raise InputError(f"{source}: has no burst tags: use --sync preamble")
    n_saved: Counter[int] = Counter()
    warnings: dict[str, None] = {}
    for event in _rounds(recording, options):
        if isinstance(event, AssembledRound):
            # A base station that restarts counts from 0 again.
            n_saved[event.round] += 1
            again = f"-{n_saved[event.round]}" if n_saved[event.round] > 1 else ""
            target = folder / f"{source.stem}-{round_name(event.round)}{again}.{file_format}"
            capture = Capture(
                event.y.astype(complex),
                recording.config.plan,
                event.slot_time_s,
                is_coherent=event.is_coherent,
            )
            if event.lost is not None:
                capture, warnings[event.losses] = without_lost(capture, event.lost), None
            _save(source, target, capture)
        elif isinstance(event, str):
            warnings[event] = None
        elif isinstance(event, DroppedRound):
            warnings[f"dropped round {event.round}: {event.cause}"] = None
        else:
            warnings[f"dropped {event.burst or 'a burst'}: {event.cause}"] = None
    if not n_saved:
        cause = next(iter(warnings), "it is too short, weak or far off tune, or of another link")
        raise InputError(f"{source}: holds no whole round: {cause}")
    for warning in list(warnings)[:_MOST_WARNINGS]:
        say(f"{source}: warning: {warning}")
    if len(warnings) > _MOST_WARNINGS:
        say(f"{source}: warning: and {len(warnings) - _MOST_WARNINGS} more")


def _save(source: Path, target: Path, capture: Capture) -> None:
    """A measurement is never replaced. One that is there already lets a stopped run go on."""
    if not target.exists():
        save_capture(target, capture)
    elif not _holds(target, capture):
        raise InputError(f"{source}: its capture would replace {target}: choose another --out")
    print(one_line(target), flush=True)


def _holds(path: Path, capture: Capture) -> bool:
    try:
        return np.array_equal(load_capture(path).y, capture.y)
    except InputError:
        return False


def _rounds(
    recording: Recording, options: SyncOptions
) -> Iterator[AssembledRound | DroppedRound | Lost | str]:
    """What became of each round, the bursts that were lost, and other warnings."""
    waveform = Waveform(recording.config)
    assembler, has_clipped = RoundAssembler(waveform), False
    for event in _bursts(recording, options, waveform):
        if event.burst and event.burst.is_data:
            continue
        if isinstance(event, Lost):
            yield event
            continue
        if event.clipped and not has_clipped:
            has_clipped = True
            yield event.clipping
        chains = waveform.spectra(event.samples[: assembler.n_chains])
        time_s = event.clock / waveform.config.sample_rate
        yield from assembler.add(event.burst, chains, time_s, event.is_coherent)
    yield from assembler.finish()


def _bursts(
    recording: Recording, options: SyncOptions, waveform: Waveform
) -> Iterator[Found | Lost]:
    sync = options.new_sync(waveform)
    for piece in recording.pieces():
        clock = piece.segment.clock + piece.start - piece.segment.start
        if gap := clock - sync.clock:
            yield from sync.jump(clock, f"the recording has a gap of {gap} samples")
        if isinstance(sync, TriggeredSync):
            for mark in piece.marks:
                try:
                    sync.expect(clock + mark.start - piece.start + options.latency, mark.burst)
                except InputError as error:
                    yield Lost(mark.burst, str(error))
        yield from sync.push(piece.samples)

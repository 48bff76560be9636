"""Sweeps on disk: which files they are, in which order, and what each holds."""

import re
from collections.abc import Collection, Sequence
from itertools import islice, pairwise
from pathlib import Path

from ..files.errors import MAX_ENTRIES, naming
from ..model import InputError
from .cells import MAX_FILE_BYTES, load_lines
from .reading import Reading
from .touchstone import SUFFIX, is_touchstone, read_touchstone
from .traces import read_trace

MAX_SWEEPS = 1 << 16
MAX_TONES = 1 << 17
MAX_TOTAL_BYTES = 1 << 32
# A folder's sweeps are its files of the first kind that it has.
_KINDS = (SUFFIX, re.compile(r"\.csv", re.I), re.compile(r"\.(tsv|txt|dat|prn)", re.I))


def find_sweeps(given: Sequence[Path], others: Collection[Path], notes: list[str]) -> list[Path]:
    """The files `given`, and those in the folders among them, in the natural order of their names.

    `others` are no sweeps, though a folder or a wildcard may bring them along.
    """
    known = {path.resolve() for path in others}
    paths: dict[Path, Path] = {}
    for source in given:
        with naming(source):
            found = _in_folder(source, known, notes) if source.is_dir() else [source]
        for path in found:
            if path.absolute() in paths:
                raise InputError(f"{path}: is given twice")
            if path.resolve() not in known:
                paths[path.absolute()] = path
    if not 0 < len(paths) <= MAX_SWEEPS:
        raise InputError(f"there are {len(paths)} sweeps, but the limit is from 1 to {MAX_SWEEPS}")
    _check_sizes(paths.values())
    # Folders count only where names alone do not tell the files apart.
    by_name = len({path.name for path in paths}) == len(paths)
    order = {
        path: _natural(path.stem if by_name else str(whole.with_suffix("")))
        for whole, path in paths.items()
    }
    ordered = sorted(order, key=order.__getitem__)
    for before, after in pairwise(ordered):
        if order[before] == order[after]:
            raise InputError(f"{before} and {after} could come in either order: keep one")
    return ordered


def first_gap(paths: Sequence[Path]) -> str | None:
    """Where files that are mostly numbered in steps of one skip a number."""
    numbers = [re.findall("[0-9]{1,9}", path.stem) for path in paths]
    if not all(numbers):
        return None
    steps = [int(after[-1]) - int(before[-1]) for before, after in pairwise(numbers)]
    gaps = [n for n, step in enumerate(steps) if step > 1]
    if not gaps or 2 * steps.count(1) < len(steps):
        return None
    return f"the numbers skip from {paths[gaps[0]].name} to {paths[gaps[0] + 1].name}"


def load_sweeps(
    paths: Sequence[Path], parameter: str | None, band_hz: Sequence[float] | None
) -> list[Reading]:
    readings: list[Reading] = []
    for path in paths:
        with naming(path):
            lines = load_lines(path)
            reading = read_sweep(lines, path.suffix, parameter).within(band_hz)
            first = readings[0] if readings else reading
            reading.check_matches(first, paths[0].name)
            if reading.name != first.name:
                raise InputError(f"holds {reading.name}, but {paths[0].name} holds {first.name}")
            if len(paths) * len(reading.values) > MAX_ENTRIES or len(reading.values) > MAX_TONES:
                raise InputError(
                    f"{len(paths)} sweeps of {len(reading.values)} tones are past the limit of "
                    f"{MAX_TONES} tones or {MAX_ENTRIES} values: narrow them with --band-hz"
                )
        readings.append(reading)
    return readings


def read_sweep(lines: Sequence[str], suffix: str, parameter: str | None) -> Reading:
    """One trace, from the `lines` of a Touchstone file or of an analyser's CSV."""
    if SUFFIX.fullmatch(suffix) or is_touchstone(lines):
        return read_touchstone(lines, suffix, parameter)
    return read_trace(lines, parameter)


def _in_folder(folder: Path, known: set[Path], notes: list[str]) -> list[Path]:
    entries = list(islice(folder.iterdir(), 4 * MAX_SWEEPS + 1))
    if len(entries) > 4 * MAX_SWEEPS:
        raise InputError(f"has over {4 * MAX_SWEEPS} files, which is the limit")
    entries = sorted(path for path in entries if path.resolve() not in known)
    visible = [
        path for path in entries if not path.name.startswith((".", "~$")) and not path.is_dir()
    ]
    for kind in _KINDS:
        if sweeps := [path for path in visible if kind.fullmatch(path.suffix)]:
            if rest := [path.name for path in sorted({*entries} - {*sweeps})]:
                more = f" and {len(rest) - 5} more" * (len(rest) > 5)
                notes.append(f"not taken for sweeps in {folder}: {', '.join(rest[:5])}{more}")
            return sweeps
    raise InputError("holds no sweep: no name ends in .s2p or the like, .ts, .csv, .txt or .dat")


def _check_sizes(paths: Collection[Path]) -> None:
    total = 0
    for path in paths:
        with naming(path):
            size = path.stat().st_size
            if size > MAX_FILE_BYTES:
                raise InputError(f"is larger than the limit of {MAX_FILE_BYTES} bytes")
        total += size
    if total > MAX_TOTAL_BYTES:
        raise InputError(f"the sweeps are larger than the limit of {MAX_TOTAL_BYTES} bytes in all")


def _natural(name: str) -> list[str | int]:
    """2 before 10, whatever the letters' case."""
    parts = re.split("([0-9]+)", name.casefold())
    return [int(part) if n % 2 else part for n, part in enumerate(parts)]

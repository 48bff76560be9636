"""Pairs a laboratory's readings with its patterns, and says what it took them for."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path, PureWindowsPath

import numpy as np

from ..files.errors import naming
from ..model import Capture, InputError
from .cells import Table, coefficient, load_lines, read_table, unit_in
from .patterns import Patterns, read_patterns, under_element_numbers
from .powers import describe_columns, read_powers, under_frequencies
from .reading import Reading, as_capture
from .surface import Surface
from .sweeps import find_sweeps, first_gap, load_sweeps
from .touchstone import SUFFIX, is_touchstone


@dataclass(frozen=True)
class Importer:
    """Reads files of one `surface`. The other fields are the options of `risce import`.

    `notes` collects what a user should check: how the files were understood, and what was not used.
    """

    surface: Surface
    carrier_hz: float | None = None
    parameter: str | None = None
    band_hz: Sequence[float] | None = None
    column: str | None = None
    pattern_values: str | None = None
    grid_rows: str | None = None
    notes: list[str] = field(default_factory=list)

    def from_log(self, path: Path) -> tuple[Capture, str]:
        """The capture in a file with a pattern and a power on each line, and a line about it."""
        with naming(path):
            lines = load_lines(path)
            if _is_sweep(path, lines):
                raise InputError("is a sweep, so it needs --patterns")
            table = under_frequencies(read_table(lines))
            patterns = self._patterns(table, path)
            others = [n for n in range(table.width) if n not in patterns.columns]
            if not others:
                raise InputError("has patterns but no powers: give it as --patterns")
            return self._paired(self._powers(table, others), patterns)

    def from_sweeps(
        self, given: Sequence[Path], pattern_file: Path, out: Path
    ) -> tuple[Capture, str]:
        """Likewise from a sweep for each pattern, or a table with a line of powers for each."""
        paths = find_sweeps(given, (pattern_file, out), self.notes)
        with naming(pattern_file):
            table = under_element_numbers(read_table(load_lines(pattern_file)))
            patterns = self._patterns(table, pattern_file)
        count = len(patterns.values)
        readings = self._table_of_powers(paths[0]) if len(paths) == 1 < count else None
        n_readings, kind = (
            (len(readings), "lines of powers") if readings else (len(paths), "sweeps")
        )
        gap = first_gap(paths)
        if n_readings != count:
            cause = f"{pattern_file}: has {count} patterns, but there are {n_readings} {kind}"
            raise InputError(f"{cause}, and {gap}" if gap else cause)
        with naming(pattern_file):
            patterns = self._in_order_of(paths, table, patterns, pattern_file)
        if readings is None:
            readings = load_sweeps(paths, self.parameter, self.band_hz)
            self.notes.append(f"sweeps: from {paths[0].name} to {paths[-1].name}")
            self.notes.extend([gap] if gap else [])
        return self._paired(readings, patterns)

    def _patterns(self, table: Table, path: Path) -> Patterns:
        patterns = read_patterns(table, self.surface, self.pattern_values, self.grid_rows)
        start = f" from line {table.rows[0].line}" * (table.rows[0].line > 1)
        self.notes.append(f"patterns: {path.name}{start}, as {patterns.taken_for}")
        return patterns

    def _table_of_powers(self, path: Path) -> list[Reading] | None:
        with naming(path):
            lines = load_lines(path)
            if _is_sweep(path, lines):
                return None
            table = under_frequencies(read_table(lines))
            return self._powers(table, list(range(table.width)))

    def _powers(self, table: Table, columns: list[int]) -> list[Reading]:
        readings = read_powers(table, columns, self.column, self.notes)
        return [reading.within(self.band_hz) for reading in readings]

    def _in_order_of(
        self, paths: list[Path], table: Table, patterns: Patterns, source: Path
    ) -> Patterns:
        """A column beside the patterns may name their sweeps, or number them out of order."""
        others = [n for n in range(table.width) if n not in patterns.columns]
        for column in others:
            names = [PureWindowsPath(cell).name for cell in table.column(column)]
            for wanted in ([path.name for path in paths], [path.stem for path in paths]):
                if sorted(names) == sorted({*wanted}):
                    self.notes.append(f"column {column + 1} of {source.name} names the sweeps")
                    line = {name: n for n, name in enumerate(names)}
                    return replace(patterns, values=patterns.values[[line[n] for n in wanted]])
            numbers = [(coefficient(cell) or 0).real for cell in table.column(column)]
            is_shuffled = sorted(numbers) != numbers and {*np.diff(sorted(numbers))} == {1}
            if is_shuffled and len(numbers) > 2:
                raise InputError(
                    f"column {column + 1} numbers the patterns out of order: sort them"
                )
            if SUFFIX.fullmatch(Path(names[0]).suffix):
                raise InputError(f"column {column + 1} names other sweeps than those given")
        if others:
            self.notes.append(f"not used in {source.name}: {describe_columns(table, others)}")
        return patterns

    def _paired(self, readings: list[Reading], patterns: Patterns) -> tuple[Capture, str]:
        powers, first = np.array([reading.power for reading in readings]), readings[0]
        if not powers.any():
            raise InputError(f"every reading is zero: was {first.name} measured?")
        capture = as_capture(readings, patterns.values, patterns.surface, self.carrier_hz)
        count = len(readings)
        if n_again := count - len({(pattern + 0).tobytes() for pattern in patterns.values}):
            self.notes.append(f"repeated patterns: {n_again}, and all their readings are kept")
        unit = "dBm" if first.name == "dBm" else "dB"
        # Rounded readings tie by chance, but not at a level so far below all the others.
        lowest, rest = powers.min(), powers[powers > powers.min()]
        if len(rest) and count - len(rest) > 1 and 2 * lowest < rest.min():
            n_floor = count - len(rest)
            self.notes.append(f"{n_floor} readings lie at a floor of {_db(lowest)} {unit}")
        what = "power" if first.name in ("", "dB", "dBm") else first.name
        what = (first.name or "a trace") if first.has_phase else f"{what} without phase"
        return capture, (
            f"{count} pattern{'s' * (count > 1)}, {first.describe_tones()}, {what}, "
            f"at {_db(powers.mean())} {unit} (from {_db(lowest)} to {_db(powers.max())})"
        )


def _is_sweep(path: Path, lines: list[str]) -> bool:
    """Whether a file runs over frequencies, where a table of powers runs over patterns."""
    if SUFFIX.fullmatch(path.suffix) or is_touchstone(lines):
        return True
    starts = [line for line in lines[:50] if line.upper().startswith("BEGIN")]
    return any(unit_in(line, "data") for line in starts)


def _db(power: float) -> str:
    return f"{10 * math.log10(power):.1f}" if power > 0 else "-inf"

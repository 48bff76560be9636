"""Pattern files: a line for each pattern, with the board's word or a number for each element."""

import re
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from ..files import atomic_write
from ..files.dialect import Row
from ..files.errors import MAX_ENTRIES, FilePath
from ..hardware.layout import ALL_OFF, BoardLayout
from ..model import InputError
from ..model.checks import ComplexArray
from ..model.surface import nearest_state
from .cells import Table, coefficient, counts, word
from .surface import ONE_BIT, Surface

SUFFIXES = (".hex", ".csv")
MEANINGS = ("coefficients", "states", "degrees", "radians")
GRID_ROWS = ("y", "z")
# As a share of the smallest distance between two states: passes rounded tables.
_STATE_TOLERANCE = 0.05
_ROUNDED_ONE = 1.001


@dataclass(frozen=True, eq=False)
class Patterns:
    """`values` [Q, M] for `surface`, the `columns` that held them, and what they were taken for."""

    values: ComplexArray
    surface: Surface
    columns: range
    taken_for: str


def read_patterns(
    table: Table, surface: Surface, meaning: str | None = None, grid_rows: str | None = None
) -> Patterns:
    """The patterns in `table`, which may have other columns before or after theirs.

    Args:
        table: With a row for each pattern, or a block of rows that is laid out as the surface is.
        surface: Its states are those of words and of state numbers. One bit is 1 and −1 by default.
        meaning: One of `MEANINGS`. Without it, numbers that could mean two things are refused.
        grid_rows: The axis that a block's rows count, which a square one does not show.
    """
    if len(table.rows) * min(surface.size, len(ALL_OFF) * 4) > MAX_ENTRIES:
        raise InputError(f"has over {MAX_ENTRIES} states in all, which is the limit")
    sizes = {surface.size, surface.element_shape[0] * surface.element_shape[1]}
    for column in range(table.width):
        cells = table.column(column)
        if _are_digits(cells, sizes):
            numbers = np.array([_digits(row, column, len(cells[0])) for row in table.rows], complex)
            return _interpret(numbers, surface, range(column, column + 1), meaning or "states")
        if 2 * sum(word(cell) is not None for cell in cells) >= len(cells):
            return _from_words(table, column, surface)
    columns = _columns_of_numbers(table, sizes)
    if columns is None:
        return _interpret(
            _from_grids(table, surface, grid_rows), surface, range(table.width), meaning
        )
    return _interpret(_numbers(table, columns), surface, columns, meaning)


def under_element_numbers(table: Table) -> Table:
    """`table`, with its first row as the heading if that counts the columns, as pandas has it."""
    cells = table.rows[0].cells
    if len(table.rows) > 1 and (counts(cells) or (len(cells) > 3 and counts(cells[1:]))):
        highest = max(abs(coefficient(c) or 0) for row in table.rows[1:] for c in row.cells[1:])
        if highest < len(cells) - 2 or any(cell[-1:] == "j" for cell in table.rows[1].cells):
            return Table([*table.headings, table.rows[0]], table.rows[1:])
    return table


def save_patterns(path: FilePath, patterns: ComplexArray, surface: Surface) -> None:
    """Write a line for each of `patterns` [Q, M], in the form that the suffix names."""
    as_word = Path(path).suffix.lower() == ".hex"
    text = "".join(f"{pattern_line(pattern, surface, as_word)}\n" for pattern in patterns)
    with atomic_write(path) as file:
        file.write(text.encode())


def pattern_line(pattern: ComplexArray, surface: Surface, as_word: bool) -> str:
    """The board's word, or else the state numbers, or without states the coefficients."""
    if as_word:
        states = ONE_BIT if surface.states is None else surface.states
        return f"0x{BoardLayout(states, surface.shape).digits(pattern)}"
    if surface.states is None:
        return ",".join(f"{value.real:.9g}{value.imag:+.9g}j" for value in pattern)
    return ",".join(map(str, nearest_state(pattern, surface.states)))


def describe_states(states: ComplexArray) -> str:
    texts = [f"{z.real:.3g}" if not z.imag else f"{z:.3g}" for z in states[:4].round(9) + 0]
    return ", ".join(texts) + ", …" * (len(states) > 4)


def _from_words(table: Table, column: int, surface: Surface) -> Patterns:
    layout = BoardLayout(ONE_BIT if surface.states is None else surface.states, surface.shape)
    bits = BoardLayout((0, 1), surface.shape)
    values = np.empty((len(table.rows), surface.size), complex)
    for n, row in enumerate(table.rows):
        digits = word(row.cells[column])
        if digits is None:
            raise row.refusal(f"{row.cells[column]!r:.70} is not a hexadecimal word")
        if len(digits) != len(ALL_OFF):
            raise row.refusal(f"the word has {len(digits)} digits, not {len(ALL_OFF)}")
        if (bits.pattern(digits).real % 1).any():
            raise row.refusal(
                "the word switches elements apart that --ris-shape {} {} joins".format(
                    *surface.shape
                )
            )
        values[n] = layout.pattern(digits)
    taken_for = f"words, whose bits 0 and 1 are {describe_states(layout.states)}"
    return Patterns(
        values, replace(surface, states=layout.states), range(column, column + 1), taken_for
    )


def _are_digits(cells: list[str], sizes: set[int]) -> bool:
    """Whether `cells` have a digit for each element. 64 digits but for bits are a word."""
    digit = "[01]" if len(cells[0]) == len(ALL_OFF) else "[0-9]"
    if len(cells[0]) not in sizes - {1}:
        return False
    are_digits = [bool(re.fullmatch(f"{digit}+", cell)) for cell in cells]
    return all(are_digits) if digit == "[01]" else are_digits[0]


def _digits(row: Row, column: int, count: int) -> list[int]:
    if not re.fullmatch(f"[0-9]{{{count}}}", row.cells[column]):
        raise row.refusal(f"{row.cells[column]!r:.40} is not {count} digits")
    return list(map(int, row.cells[column]))


def _columns_of_numbers(table: Table, sizes: set[int]) -> range | None:
    """The run of columns that holds a pattern, between any labels, counters and powers."""
    for size in sorted(sizes, reverse=True):
        n_spare = table.width - size
        if n_spare == 0:
            return range(size)
        if not 0 < n_spare <= min(4, size):
            continue
        middle = {coefficient(c) for row in table.rows for c in row.cells[n_spare:size]} - {None}
        largest = max((abs(value or 0) for value in middle), default=1.0)

        def is_foreign(column: int, largest: float = largest) -> bool:
            values = [coefficient(cell) for cell in table.column(column)]
            n_foreign = sum(value is None or abs(value) > 1.5 * largest for value in values)
            return 2 * n_foreign > len(values) or table.is_counter(column)

        inside = [n for n in range(table.width) if n_spare <= n < size or not is_foreign(n)]
        if len(inside) == size and inside[-1] - inside[0] == size - 1:
            return range(inside[0], inside[-1] + 1)
    return None


def _numbers(table: Table, columns: range) -> ComplexArray:
    numbers = np.empty((len(table.rows), len(columns)), complex)
    for n, row in enumerate(table.rows):
        cells = row.cells[columns.start : columns.stop]
        numbers[n] = [np.nan if (value := coefficient(c)) is None else value for c in cells]
        if not (finite := np.isfinite(numbers[n])).all():
            raise row.refusal(f"{cells[finite.argmin()]!r:.40} is not a number")
    return numbers


def _from_grids(table: Table, surface: Surface, grid_rows: str | None) -> ComplexArray:
    """Blocks of My rows of Mz, as NumPy writes them, or of Mz rows of My, as the surface stands."""
    n_rows = len(table.rows)
    for n_y, n_z in (surface.shape, surface.element_shape):
        fits = {"y": (n_y, n_z), "z": (n_z, n_y)}
        ways = [way for way, (n, width) in fits.items() if width == table.width and not n_rows % n]
        if len(ways) > 1 and grid_rows is None:
            raise InputError(
                f"has grids of {n_y}×{n_z}, which could be read two ways: give --grid-rows z if a "
                "line is a row of the surface, or --grid-rows y if it is a column"
            )
        if ways and (way := grid_rows or ways[0]) in ways and table.width > 1:
            grids = _numbers(table, range(table.width)).reshape(-1, *fits[way])
            return (grids if way == "y" else grids.transpose(0, 2, 1)).reshape(len(grids), -1)
    advice = "give a line to each pattern" if n_rows == surface.size else "check it"
    raise InputError(
        f"has {n_rows} line{'s' * (n_rows > 1)} of {table.width} cell{'s' * (table.width > 1)}, "
        "but a pattern is a word or {} numbers for --ris-shape {} {}: {}".format(
            surface.size, *surface.shape, advice
        )
    )


def _interpret(
    numbers: ComplexArray, surface: Surface, columns: range, meaning: str | None
) -> Patterns:
    numbers, states = _ungrouped(numbers, surface), surface.states
    meaning = meaning or _likely_meaning(numbers, states)
    if meaning != "coefficients" and numbers.imag.any():
        raise InputError(f"has complex numbers, which cannot be {meaning}")
    if meaning == "states":
        states = np.array(ONE_BIT, complex) if states is None else states
        first = _first_state_number(numbers, len(states))
        if first is None:
            raise InputError(
                f"has numbers from {numbers.real.min():g} to {numbers.real.max():g}, which are not "
                f"those of {len(states)} states: give --ris-bits or --ris-states"
            )
        values = states[numbers.real.astype(int) - first]
        taken_for = f"state numbers from {first}, for {describe_states(states)}"
        return Patterns(values, replace(surface, states=states), columns, taken_for)
    radians = {"degrees": np.pi / 180, "radians": 1.0}.get(meaning)
    values = numbers if radians is None else np.exp(1j * radians * numbers.real)
    if states is None and are_among(values, np.array(ONE_BIT, complex), 1e-9):
        states = np.array(ONE_BIT, complex)
    if states is not None:
        if not are_among(values, states):
            raise InputError(
                f"has {meaning} that are none of the states {describe_states(states)}: "
                "give state numbers, or correct the states"
            )
        values = states[_nearest(values, states)]
    taken_for = "reflection coefficients" if radians is None else f"phases in {meaning}"
    return Patterns(values, replace(surface, states=states), columns, taken_for)


def _ungrouped(numbers: ComplexArray, surface: Surface) -> ComplexArray:
    """One number for each group, from a file that may have one for each element."""
    if numbers.shape[1] == surface.size:
        return numbers
    (n_y, n_z), (group_y, group_z) = surface.shape, surface.group
    blocks = numbers.reshape(-1, n_y, group_y, n_z, group_z)
    if (mixed := (blocks != blocks[:, :, :1, :, :1]).any(axis=(1, 2, 3, 4))).any():
        raise InputError(f"pattern {mixed.argmax() + 1} switches the elements of a group apart")
    return blocks[:, :, 0, :, 0].reshape(len(blocks), -1)


def _likely_meaning(numbers: ComplexArray, states: ComplexArray | None) -> str:
    first = _first_state_number(numbers, len(ONE_BIT if states is None else states))
    if first is not None and states is not None and are_among(numbers, states):
        if not np.array_equal(states[numbers.real.astype(int) - first], numbers):
            raise InputError(
                "has numbers that could be the states or their numbers: give --pattern-values"
            )
    elif first is not None:
        return "states"
    is_listed = states is not None and are_among(numbers, states)
    if is_listed or numbers.imag.any() or np.abs(numbers).max() <= _ROUNDED_ONE:
        return "coefficients"
    raise InputError(
        f"has numbers from {numbers.real.min():g} to {numbers.real.max():g}, which could be state "
        "numbers or phases: give all the states, by --ris-bits or --ris-states, or --pattern-values"
    )


def _first_state_number(numbers: ComplexArray, n_states: int) -> int | None:
    """0, or 1 as MATLAB counts, or None if these are no state numbers."""
    low, high = numbers.real.min(), numbers.real.max()
    if (numbers != numbers.real.round()).any() or low < 0:
        return None
    return 0 if high < n_states else 1 if low >= 1 and high == n_states else None


def _nearest(values: ComplexArray, states: ComplexArray) -> np.ndarray:
    # A row at a time, since there may be hundreds of states.
    return np.array([nearest_state(row, states) for row in values])


def are_among(
    values: ComplexArray, states: ComplexArray, tolerance: float = _STATE_TOLERANCE
) -> bool:
    gap = np.partition(np.abs(states[:, None] - states), 1)[:, 1].min()
    return bool(np.abs(values - states[_nearest(values, states)]).max() <= tolerance * gap)

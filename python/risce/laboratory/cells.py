"""Tables as people, scripts and spreadsheets save them, and the values in their cells."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from ..files import dialect
from ..files.dialect import Row
from ..files.errors import FilePath
from ..files.text import read_lines
from ..model import InputError
from ..model.checks import RealArray
from ..model.surface import complex_number

MAX_FILE_BYTES = 1 << 24
MAX_LINES, MAX_LINE_LENGTH = 1 << 18, 1 << 21

_UNIT = r"db[mw]?|[mµμunp]?w|[kmg]?hz|[mc]?m|°|deg|rad"
_QUANTITY = re.compile(
    rf"([+-]?(?:(?:[0-9]+(?:[.,][0-9]*)?|[.,][0-9]+)(?:e[+-]?[0-9]+)?|inf)) ?({_UNIT})?"
)
_WORD = re.compile(r"[!#]?0x([0-9a-f]+)|([0-9a-f]{64})", re.I)
# What spreadsheets and scripts write where they have no value.
_NO_VALUE = re.compile(r"#(n/?[av]|[a-z/0]+[!?])|-?nan|n/?a|none|null|err:\d+", re.I)
_LINES_PROBED = 16
_LONGEST_VALUE = 80


@dataclass(frozen=True)
class Table:
    """Rows of data, all of one width, and the rows of text and comments above them."""

    headings: list[Row]
    rows: list[Row]

    @property
    def width(self) -> int:
        return len(self.rows[0].cells)

    @property
    def titles(self) -> list[str]:
        """Each column's name, with its unit if that has a row of its own. Empty without a name."""
        fitting: list[list[str]] = []
        for row in reversed(self.headings[-2:]):
            if len(row.cells) > self.width or (fitting and not _are_units(fitting[0])):
                break
            if len(row.cells) < self.width and (fitting or not _are_units(row.cells)):
                break
            fitting.insert(0, row.cells + [""] * (self.width - len(row.cells)))
        return [" ".join(cells[n] for cells in fitting).strip() for n in range(self.width)]

    def column(self, index: int) -> list[str]:
        return [row.cells[index] for row in self.rows]

    def is_numeric(self, index: int) -> bool:
        """Whether a column is meant to hold numbers, though some of its cells may be spoilt."""
        n_numbers = sum(word(c) is None and quantity(c) is not None for c in self.column(index))
        return 2 * n_numbers >= len(self.rows)

    def is_counter(self, index: int) -> bool:
        """Whether a column counts the rows, from 0 or from 1."""
        return counts(self.column(index))

    def numbers(self, index: int, scales: dict[str, float] | None = None) -> RealArray:
        """A column's numbers, each times the entry of `scales` for the unit in its cell.

        Minus infinity passes, since that is no power in decibels.
        """
        scales, values = scales or {"": 1.0}, np.empty(len(self.rows))
        for n, row in enumerate(self.rows):
            found = quantity(row.cells[index])
            if found is None or found[0] == np.inf or found[1] not in scales:
                raise row.refusal(f"{row.cells[index]!r:.40} in column {index + 1} is not a number")
            values[n] = found[0] * scales[found[1]]
        return values


def load_lines(path: FilePath) -> list[str]:
    """The lines of a text file that is within the limits."""
    lines = read_lines(path, MAX_FILE_BYTES)
    if len(lines) > MAX_LINES or max(map(len, lines)) > MAX_LINE_LENGTH:
        raise InputError(f"is past the limit of {MAX_LINES} lines of {MAX_LINE_LENGTH} characters")
    return lines


def read_table(lines: Sequence[str], first_line: int = 1) -> Table:
    """Split `lines` at the delimiter that they declare with ``sep=``, or that suits them best."""
    delimiter, texts, comments = None, [], []
    for number, line in enumerate(lines, first_line):
        if declared := dialect.declared_delimiter(line):
            delimiter = declared
            continue
        text, comment = dialect.split_comment(dialect.plain(line))
        if not dialect.is_blank(text):
            texts.append((number, text))
        elif comment is not None:
            comments.append((number, comment))
    if not texts:
        raise InputError("holds no data")
    delimiter = delimiter or dialect.delimiter_of_table(
        [text for _, text in texts[-_LINES_PROBED:]],
        lambda text, tried: _count_values(Row(0, _split(text, tried))),
    )
    rows = [Row(number, _split(text, delimiter)) for number, text in texts]
    typical = max(rows[-_LINES_PROBED:], key=_count_values)
    n_headings = next((n for n, row in enumerate(rows) if not _is_heading(row, typical)), None)
    if n_headings is None:
        raise InputError("holds no numbers")
    headings, rows = rows[:n_headings], rows[n_headings:]
    # Files that were joined repeat their headings.
    repeated = {tuple(row.cells) for row in headings}
    rows = [row for row in rows if not repeated or tuple(row.cells) not in repeated]
    width = len(typical.cells)
    if headings and delimiter != " " and len(headings[-1].cells) >= max(len(r.cells) for r in rows):
        # Under a heading, a row may leave out cells at its end, such as a remark.
        width = len(headings[-1].cells)
        rows = [Row(line, cells + [""] * (width - len(cells))) for line, cells in rows]
    if not headings:  # NumPy writes the names of the columns as a comment.
        above = [(n, text) for n, text in comments if n < rows[0].line]
        headings = [Row(n, _split(text, delimiter)) for n, text in above[-1:]]
    _check_widths(rows, width)
    dialect.check_decimal_marks(rows, quantity)
    return _without_empty_columns(Table(headings, rows))


@lru_cache(maxsize=1024)
def quantity(cell: str) -> tuple[float, str] | None:
    """The number in `cell`, with either decimal mark, and its unit in lower case."""
    match = _QUANTITY.fullmatch(cell.lower()) if len(cell) <= _LONGEST_VALUE else None
    return match and (float(dialect.with_point(match[1])), match[2] or "")


@lru_cache(maxsize=1024)
def coefficient(cell: str) -> complex | None:
    """The real or complex number in `cell`."""
    if found := quantity(cell):
        return None if found[1] else found[0]
    # A real number in brackets is negative to a spreadsheet, and positive to Python.
    if len(cell) > _LONGEST_VALUE or not re.search("[0-9.+-][*]?[ij]|[@∠]", cell, re.I):
        return None
    try:
        return complex_number(dialect.with_point(cell))
    except InputError:
        return None


def word(cell: str) -> str | None:
    """The digits of the hexadecimal word in `cell`."""
    match = _WORD.fullmatch(cell)
    return match and (match[1] or match[2]).upper()


def counts(cells: Sequence[str]) -> bool:
    """Whether `cells` count up from 0 or from 1. It takes three to tell."""
    first = coefficient(cells[0])
    if len(cells) < 3 or first is None or first not in (0, 1):
        return False
    return all(coefficient(cell) == first + n for n, cell in enumerate(cells))


def unit_in(title: str, units: str) -> str | None:
    """The last of the alternatives `units` that stands in `title` as a word, in lower case."""
    found = re.findall(rf"(?<![^\W\d_])(?:{units})(?![^\W\d_])", title.lower())
    return found[-1] if found else None


def _is_value(cell: str) -> bool:
    return bool(quantity(cell) or word(cell) or coefficient(cell) is not None or cell.isdecimal())


def _count_values(row: Row) -> int:
    return sum(map(_is_value, row.cells))


def _are_units(cells: list[str]) -> bool:
    return any(re.fullmatch(rf"{_UNIT}|-|[\[(].*[\])]", cell.lower()) for cell in cells)


def _is_heading(row: Row, typical: Row) -> bool:
    """A row of data with a spoilt cell must not pass for a heading, and vanish."""
    if any(word(cell) or _NO_VALUE.fullmatch(cell) for cell in row.cells):
        return False
    n_values = _count_values(row)
    if not n_values or _is_value(row.cells[0]):
        return not n_values
    return len(row.cells) != len(typical.cells) or 2 * n_values <= _count_values(typical)


def _split(text: str, delimiter: str) -> list[str]:
    text = text.strip()
    if bracketed := re.fullmatch(r"\[([^\[\]]*)\][,;]?", text):
        text = bracketed[1]
    if delimiter != " ":
        return dialect.split(text, delimiter) or [""]
    # A unit stays with what it follows, and MATLAB's "0.5 + 0.1i" stays one number.
    text = re.sub(rf" (?=(?:[\[(](?:{_UNIT})[\])]|(?:{_UNIT}))(?:\s|$))", "\0", text, flags=re.I)
    cells = dialect.split(re.sub(" ([+-]) ", r"\1", text), delimiter)
    return [cell.replace("\0", " ").strip() for cell in cells] or [""]


def _check_widths(rows: list[Row], width: int) -> None:
    for row in rows:
        if len(row.cells) != width:
            like = next(other for other in rows if len(other.cells) == width)
            raise InputError(
                f"line {row.line} has {len(row.cells)} cell{'s' * (len(row.cells) > 1)}, "
                f"but line {like.line} has {width}: it starts with {row.cells[0]!r:.24}"
            )


def _without_empty_columns(table: Table) -> Table:
    keep = [n for n, title in enumerate(table.titles) if title or any(table.column(n))]
    if len(keep) == table.width:
        return table

    def cut(row: Row) -> Row:
        fits = len(row.cells) == table.width
        return Row(row.line, [row.cells[n] for n in keep]) if fits else row

    return Table([*map(cut, table.headings)], [*map(cut, table.rows)])

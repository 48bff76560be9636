"""The rows of a ray file, as a ray tracer writes them or a spreadsheet saves them."""

import math
import re
from dataclasses import dataclass
from itertools import dropwhile
from operator import not_

import numpy as np

from ..model import InputError, checks
from ..model.checks import RealArray
from . import dialect
from .text import UNDECODED

COLUMNS = (
    "phase",
    "delay",
    "power",
    "arrival azimuth",
    "arrival elevation",
    "departure azimuth",
    "departure elevation",
)
_WANTED = f"the titles must be, in any order: {', '.join(COLUMNS)}"
_DELAY, _POWER = 1, 2
_MAX_DELAY_S, _MAX_POWER_DBM = 0.01, 300.0
_ALL = frozenset(range(len(COLUMNS)))

# Each word of a title, and the columns that it can mean. A zenith angle is none of them.
_WORDS = {
    "phase": {0},
    "delay|time of arrival|arrival time|time|toa|tau": {1},
    "power|pwr": {2},
    "arrival|aoa|doa": {3, 4},
    "departure|aod|dod": {5, 6},
    "azimuth|azim|azi|az": {3, 5},
    "elevation|elev|el": {4, 6},
    "eoa": {4},
    "eod": {6},
    "zenith|zoa|zod": set(),
}
_WORD = re.compile("|".join(rf"\b({words})\b" for words in _WORDS))
# Each unit, as the factor and the term that give degrees, seconds or dBm.
_ANGLE_UNITS = dict.fromkeys(("deg", "degree", "degrees", "°", "º", UNDECODED), (1.0, 0.0))
_ANGLE_UNITS |= dict.fromkeys(("rad", "radian", "radians"), (180 / math.pi, 0.0))
_DELAY_UNITS = dict.fromkeys(("s", "sec", "seconds"), (1.0, 0.0)) | {"ms": (1e-3, 0.0)}
_DELAY_UNITS |= dict.fromkeys(("us", "µs", "μs"), (1e-6, 0.0))
_DELAY_UNITS |= {"ns": (1e-9, 0.0), "ps": (1e-12, 0.0)}
_UNITS = (_ANGLE_UNITS, _DELAY_UNITS, {"dbm": (1.0, 0.0), "dbw": (1.0, 30.0)}, *[_ANGLE_UNITS] * 4)
_UNIT_WORDS = {*_ANGLE_UNITS, *_DELAY_UNITS, *_UNITS[_POWER], "db", "w", "mw"}


@dataclass(frozen=True)
class _Row:
    line: int
    text: str
    delimiter: str | None

    @property
    def is_comment(self) -> bool:
        return self.text.startswith(dialect.COMMENT_MARKS)

    def cells(self) -> list[str]:
        # Only after a whole path is a mark sure to begin a comment, and not an error like ####.
        cells = self._split(dialect.split_comment(self.text)[0])
        is_whole = len(cells) == len(COLUMNS) and all(map(_is_number, cells))
        return cells if is_whole else self._split(self.text)

    def _split(self, text: str) -> list[str]:
        delimiter = self.delimiter or dialect.delimiter_of_line(text)
        cells = dialect.split(text, delimiter)
        # White space may merely align the columns, and a sheet's first columns may be empty.
        return list(filter(None, cells) if delimiter.isspace() else dropwhile(not_, cells))

    def is_path(self) -> bool:
        """Whether it is meant as a path, even if a spreadsheet's errors stand in its cells."""
        cells = self.cells()
        n_values = sum(_is_number(cell) or _is_error(cell) for cell in cells)
        if self.is_comment:
            return n_values == len(cells) == len(COLUMNS) and _is_error(cells[0])
        return 2 * n_values >= len(cells)


class RayTable:
    """`users` holds each user's rows. ``<ue>`` stands between users."""

    def __init__(self, lines: list[str]) -> None:
        self.users: list[list[_Row]] = [[]]
        self._order = list(range(len(COLUMNS)))
        self._units: dict[int, tuple[int, str]] = {}
        delimiter, has_begun = None, False
        for number, line in enumerate(map(dialect.plain, lines), 1):
            bare = line.replace('"', "").strip(",; \t")
            row = _Row(number, bare if bare.startswith(dialect.COMMENT_MARKS) else line, delimiter)
            if not has_begun and (declared := dialect.declared_delimiter(line)):
                delimiter = None if declared.isspace() else declared
            elif dialect.is_blank(line):
                continue
            elif bare.lower() == "<ue>":
                self.users.append([])
            elif (has_begun and not row.is_comment) or row.is_path():
                has_begun = True
                self.users[-1].append(row)
            elif not has_begun:
                self._read_heading(row)
        if not self.users[-1]:
            self.users.pop()

    def values(self, user: int) -> RealArray:
        """[paths, 7], in the order of `COLUMNS`, and in degrees, seconds and dBm."""
        return np.reshape([self._values(row) for row in self.users[user]], (-1, len(COLUMNS)))

    def _read_heading(self, row: _Row) -> None:
        """Titles and units say how to read the columns, also in a comment. Other text does not."""
        is_comment = row.is_comment
        row = _Row(row.line, row.text.lstrip(" ".join(dialect.COMMENT_MARKS)), row.delimiter)
        cells = row.cells()
        units = [re.sub(r"[][()\s]", "", cell.lower()) for cell in cells]
        if len(cells) == len(COLUMNS) and 2 * sum(it in _UNIT_WORDS for it in units) > len(cells):
            self._units |= {place: (row.line, unit) for place, unit in enumerate(units) if unit}
            return
        titles = _titles(_plain(row.text))
        is_parted = len(cells) == len(COLUMNS) and cells != row.text.split()
        if len(titles) < (1 if is_parted else 4):
            return
        if is_parted or (len(titles) != len(cells) == len(COLUMNS) and not is_comment):
            titles = [_plain(cell) for cell in cells]
        if len(titles) != len(COLUMNS):
            if is_comment:
                return
            raise InputError(f"line {row.line}: {_WANTED}")
        self._order = _order(row.line, [_meanings(title) for title in titles])
        for place, title in enumerate(titles):
            bracketed = re.findall(r"[(\[] *([^\s)\]]+) *[)\]]", _WORD.sub(" ", title))
            if named := bracketed or [word for word in title.split() if word in _UNIT_WORDS]:
                self._units[place] = row.line, named[-1]

    def _values(self, row: _Row) -> list[float]:
        cells = row.cells()
        if len(cells) != len(COLUMNS):
            raise InputError(f"line {row.line}: needs {len(COLUMNS)} numbers, not {len(cells)}")
        values = [0.0] * len(COLUMNS)
        for place, (column, cell) in enumerate(zip(self._order, cells, strict=True)):
            if not _is_number(cell) or not math.isfinite(value := _number(cell)):
                raise InputError(
                    f"line {row.line}: {COLUMNS[column]} must be a number, not {cell!r:.40}"
                )
            factor, term = self._conversion(place, column)
            values[column] = factor * value + term
        checks.real(f"line {row.line}: delay in seconds", values[_DELAY], 0, _MAX_DELAY_S)
        checks.real(f"line {row.line}: power", values[_POWER], most=_MAX_POWER_DBM)
        return values

    def _conversion(self, place: int, column: int) -> tuple[float, float]:
        if place not in self._units:
            return 1.0, 0.0
        line, unit = self._units[place]
        if unit not in _UNITS[column]:
            usual = {_DELAY: "s or ns", _POWER: "dBm or dBW"}.get(column, "deg or rad")
            raise InputError(f"line {line}: {COLUMNS[column]} must be in {usual}, not {unit!r:.20}")
        return _UNITS[column][unit]


def _number(cell: str) -> float:
    return float(dialect.with_point(cell.rstrip(",")))


def _is_number(cell: str) -> bool:
    try:
        _number(cell)
    except ValueError:
        return False
    return True


def _is_error(cell: str) -> bool:
    """A spreadsheet's error in any language, such as #DIV/0!, #WERT!, #N/A or ####."""
    return bool(re.fullmatch(r"#[^\s\d.,+-][^\s,]*|Err:\d+|N/?A", cell))


def _plain(title: str) -> str:
    """In lower case, with the words of arrival_az, ArrivalAz or delay/ns apart."""
    apart = re.sub(r"(?<=[a-z]{2})(?=[A-Z][a-z])|[_/,;\t\"]", " ", title)
    return apart.lower()


def _meanings(title: str) -> frozenset[int]:
    choices, words = list(_WORDS.values()), _WORD.finditer(title)
    return _ALL.intersection(*(choices[(word.lastindex or 1) - 1] for word in words))


def _titles(text: str) -> list[str]:
    """Where only spaces part them, a title ends at the word that cannot narrow it further."""
    starts: list[int] = []
    for word in _WORD.finditer(text):
        so_far = _meanings(text[starts[-1] : word.start()]) if starts else frozenset()
        if len(so_far) < 2 or not so_far & _meanings(word[0]):
            starts.append(word.start())
        if len(starts) > len(COLUMNS):
            break
    return [text[start:stop] for start, stop in zip(starts, [*starts[1:], None], strict=False)]


def _order(line: int, meanings: list[frozenset[int]]) -> list[int]:
    """The column at each place: the usual one if no title contradicts that."""
    if all(place in meaning for place, meaning in enumerate(meanings)):
        return list(range(len(COLUMNS)))
    for _ in COLUMNS:
        settled = {column for meaning in meanings if len(meaning) == 1 for column in meaning}
        meanings = [it if len(it) == 1 else it - settled for it in meanings]
    if sorted(map(sorted, meanings)) != [[column] for column in sorted(_ALL)]:
        raise InputError(f"line {line}: {_WANTED}")
    return [min(meaning) for meaning in meanings]

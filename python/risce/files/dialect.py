"""The one place that knows how tables are spelt: comments, delimiters, quotes and decimal marks.

The lines come from `text.read_lines`, which has settled their encoding. What a cell means is for
each reader to say.
"""

import csv
import re
from collections.abc import Callable, Sequence
from typing import NamedTuple

from ..model import InputError

COMMENT_MARKS = ("#", "%", "!", "//")
# A mark may also begin a hexadecimal word or a spreadsheet's error.
_COMMENT = re.compile(r"(?:^|(?<=\s))(?:[#!](?!0x[0-9a-f]|n/?[av]\b|[a-z/0]+[!?])|%|//)", re.I)
_DECLARATION = re.compile(r'"?sep=([^"]?)"?(?:[;,\s]*|\1+)', re.I)
_SAME_AS = str.maketrans({"\N{MINUS SIGN}": "-", "\N{EN DASH}": "-", "\xa0": " ", "\u202f": " "})
# From the least likely within a cell to the most. A space stands for any run of white space.
_DELIMITERS = ("\t", ";", ",", "|", " ")
_CHARACTERS_PROBED = 2000


class Row(NamedTuple):
    """The cells of the file's line number `line`."""

    line: int
    cells: list[str]

    def refusal(self, cause: str) -> InputError:
        return InputError(f"line {self.line}: {cause}")


def plain(line: str) -> str:
    """With ASCII's minus and space in place of a typesetter's."""
    return line.translate(_SAME_AS)


def split_comment(line: str) -> tuple[str, str | None]:
    """What stands before a comment, and the comment without its mark."""
    text, *comment = _COMMENT.split(line, maxsplit=1)
    return text, comment[0] if comment else None


def is_blank(text: str) -> bool:
    """Whether it holds only the delimiters and quotes of a spreadsheet's empty row."""
    return not re.search(r'[^\s,;|"]', text)


def declared_delimiter(line: str) -> str | None:
    """What a line such as ``sep=;`` names. A tab there has been stripped."""
    declared = _DECLARATION.fullmatch(line)
    return declared and (declared[1] or "\t")


def delimiter_of_table(texts: Sequence[str], count_values: Callable[[str, str], int]) -> str:
    """The one under which ``count_values(text, delimiter)`` finds most in the lines `texts`."""
    starts = [text[:_CHARACTERS_PROBED] for text in texts]
    return max(_DELIMITERS, key=lambda it: sum(count_values(text, it) for text in starts))


def delimiter_of_line(text: str) -> str:
    """For a line that need not be spelt like its neighbours, and that has several cells."""
    if found := next((it for it in ";\t" if it in text), None):
        return found
    # In "1,5 2,5" spaces part the cells. In "1.5, 2.5" and in titles, commas do.
    is_spaced = re.search(r"\d\s+[-+.\d]", text) and '"' not in text
    return "," if "," in text and not is_spaced else " "


def split(text: str, delimiter: str) -> list[str]:
    """The cells without their quotes, less the empty ones with which a spreadsheet pads a row."""
    if delimiter == " ":
        cells = text.split()
    elif '"' in text and len(text) < csv.field_size_limit():
        cells = next(csv.reader([text], delimiter=delimiter, skipinitialspace=True))
    else:
        cells = text.split(delimiter)
    cells = [cell.strip().strip(" \t\"'“”") for cell in cells]
    while cells and not cells[-1]:
        cells.pop()
    return cells


def with_point(cell: str) -> str:
    """As Python spells a number. None has thousands, so a comma in a cell is a decimal comma."""
    return cell.replace(",", ".")


def check_decimal_marks(rows: Sequence[Row], is_number: Callable[[str], object]) -> None:
    """Refuse numbers with both marks, for a table in which one of them could part thousands."""
    seen: dict[str, tuple[Row, str]] = {}
    for row in rows:
        for mark in {".", ","} - seen.keys():
            if cell := next((c for c in row.cells if mark in c and is_number(c)), None):
                seen[mark] = row, cell
    if len(seen) > 1:
        (row, comma), (other, point) = seen[","], seen["."]
        raise row.refusal(
            f"{comma} could be read two ways, since line {other.line} has {point}: "
            "use one decimal mark, and no mark between thousands"
        )

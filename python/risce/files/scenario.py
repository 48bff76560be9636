"""A scenario file: the command line's options, one ``name = value`` to a line.

A heading such as ``[demo, plan]`` keeps the lines under it to those commands. This is the part
that INI and TOML share, read here because their parsers forget on which line a value stood.
"""

import re
from collections.abc import Collection
from dataclasses import dataclass

from ..model import InputError
from .errors import FilePath
from .text import UNDECODED, read_lines

MAX_FILE_BYTES = 1 << 20
_HEADING = re.compile(r"\[([^\]]*)\]")
_ENTRY = re.compile(r"-{0,2}([A-Za-z][\w-]*)\s*[=:]\s*(.*)")
_UP_TO_COMMENT = re.compile(r"""(?:"[^"]*"|'[^']*'|(?<=\S)[#%;]|[^#%;])*""")


@dataclass(frozen=True)
class Entry:
    """`text` is the value as written, and `name` the option's, as in ``snr-db``."""

    line: int
    name: str
    text: str


def read_scenario(path: FilePath, command: str, commands: Collection[str]) -> list[Entry]:
    """The entries for `command`. One under its heading replaces one before the first heading."""
    common: dict[str, Entry] = {}
    own: dict[str, Entry] = {}
    section = common
    lines = read_lines(path, MAX_FILE_BYTES)
    if not any(lines):
        raise InputError("is empty")
    for number, line in enumerate(lines, 1):
        line = without_comment(line)
        if heading := _HEADING.fullmatch(line):
            names = heading[1].lower().replace(",", " ").split()
            if not names or not set(names) <= set(commands):
                raise InputError(f"line {number}: a heading lists any of {', '.join(commands)}")
            section = own if command in names else {}
        elif line:
            entry = parse_entry(number, line)
            if (first := section.setdefault(entry.name, entry)) is not entry:
                raise InputError(f"line {number}: {entry.name} was set on line {first.line}")
    return list((common | own).values())


def without_comment(line: str) -> str:
    kept = _UP_TO_COMMENT.match(line)
    # MATLAB's users end a line with a semicolon.
    return kept[0].rstrip().removesuffix(";") if kept else line


def parse_entry(number: int, line: str) -> Entry:
    entry = _ENTRY.fullmatch(line)
    if UNDECODED in line:
        raise InputError(f"line {number}: is not in UTF-8: save the file in that encoding")
    if not entry or not entry[2]:
        raise InputError(f"line {number}: write name = value, not {line!r:.60}")
    return Entry(number, entry[1].lower().replace("_", "-"), entry[2])

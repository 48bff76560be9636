"""The one place where text files are decoded."""

import codecs
import re

from ..model import InputError
from .errors import FilePath, open_regular

# UTF-32's little-endian mark starts with UTF-16's, so it comes first.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
UNDECODED = "\N{REPLACEMENT CHARACTER}"


def read_text(path: FilePath, most_bytes: int) -> str:
    with open_regular(path) as file:
        data = file.read(most_bytes + 1)
    if len(data) > most_bytes:
        raise InputError(f"is larger than the limit of {most_bytes} bytes")
    return decode(data)


def read_lines(path: FilePath, most_bytes: int) -> list[str]:
    """The lines of a file in UTF-8, UTF-16 or UTF-32 with any line ends, each stripped.

    A legacy code page is not guessed at: its letters become `UNDECODED`, which is harmless in a
    comment and which the caller refuses elsewhere.
    """
    return [line.strip() for line in re.split(r"\r*\n|\r", read_text(path, most_bytes))]


def decode(data: bytes) -> str:
    text = data.decode(_encoding(data), errors="replace")
    if "\0" in text:
        raise InputError("is not a text file")
    # Byte-order marks also turn up inside files that were joined; Ctrl-Z ends those of DOS.
    return text.replace("\ufeff", "").removesuffix("\x1a")


def _encoding(data: bytes) -> str:
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return encoding
    if b"\0" in data[:2]:
        return "utf-16-be" if data[0] == 0 else "utf-16-le"
    return "utf-8"

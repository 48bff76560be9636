"""How readers and writers refuse a file, and the sizes past which they do."""

import math
import os
import stat
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any, BinaryIO

from numpy.typing import NDArray

from ..model import InputError

FilePath = str | os.PathLike[str]
# What a reader found under each name. A struct may be no concern of ours and yet have a field
# called y, so a field's refusal is returned, and raised only if that struct is used.
Found = dict[str, NDArray[Any] | InputError]

MAX_ENTRIES = 1 << 25
MAX_ENTRY_BYTES = 16
MAX_AXES = 16
MAX_CHARACTERS = 4096


@contextmanager
def naming(path: FilePath) -> Iterator[None]:
    """Start the message of a refusal, or of an error of the operating system, with `path`."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    except OSError as error:
        raise InputError(f"{path}: {error.strerror or error}") from error


def open_regular(path: FilePath) -> BinaryIO:
    """Open for reading, unless it is a folder, or a pipe or device that might never end."""
    source = Path(path)
    mode = source.stat().st_mode
    if not stat.S_ISREG(mode):
        raise InputError("is a folder, not a file" if stat.S_ISDIR(mode) else "is not a plain file")
    return source.open("rb")


def count_entries(key: str, shape: Sequence[int], most: int = MAX_ENTRIES) -> int:
    """The number of entries that a header declares, if it is within the limit."""
    if len(shape) > MAX_AXES or min(shape, default=0) < 0:
        raise InputError(f"{key} is damaged: no array has its shape")
    # An axis of length 0 must not hide the others.
    if math.prod(max(length, 1) for length in shape) > most:
        raise InputError(f"{key} has shape {list(shape)}, past the limit of {most} entries")
    return math.prod(shape)

"""Writes a file whole or not at all."""

import os
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import BinaryIO

from .errors import FilePath, naming


@contextmanager
def atomic_write(path: FilePath) -> Iterator[BinaryIO]:
    """Yield a binary file that takes the name `path` only if the block ends without an exception.

    Missing folders are made. An error of the operating system becomes an `InputError`.
    """
    target = Path(path)
    # In the target's folder, since a rename is atomic only within one file system.
    partial = target.parent / f".risce-{os.urandom(8).hex()}.part"
    with naming(path):
        try:
            if not target.parent.exists():
                target.parent.mkdir(parents=True, exist_ok=True)
            with partial.open("xb") as file:
                yield file
            partial.replace(target)
        except BaseException:
            with suppress(OSError):
                partial.unlink()
            raise

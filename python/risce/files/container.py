"""Named arrays in a file, whichever container holds them."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any, BinaryIO

from numpy.typing import NDArray

from ..model import InputError, checks
from . import mat5, mat73, npz
from .atomic import atomic_write
from .errors import FilePath, Found, open_regular
from .shapes import scalar

FORMAT_VERSION = 2
_WRITERS = {".npz": npz.write, ".mat": mat5.write}


def read_arrays(
    path: FilePath, required: Sequence[str], optional: Sequence[str] = ()
) -> dict[str, NDArray[Any]]:
    """The arrays that a file of a known version holds. Its content, not its name, tells its kind.

    An optional key that holds an empty array, as MATLAB's ``[]``, counts as absent.
    """
    with open_regular(path) as file:
        found = _read_any(file, ("format_version", *required, *optional))
    arrays = _choose_scope(found, required or optional)
    if "format_version" in arrays:
        version = checks.whole("format_version", scalar(arrays, "format_version"))
        if version > FORMAT_VERSION:
            raise InputError(
                f"format_version is {version}, newer than {FORMAT_VERSION}: update gr-risce"
            )
    missing = [key for key in required if key not in arrays]
    if missing:
        raise InputError(f"lacks the key{'s' * (len(missing) > 1)} {', '.join(missing)}")
    return {key: value for key, value in arrays.items() if value.size or key in required}


def write_arrays(path: FilePath, values: dict[str, Any], version: int = 1) -> None:
    """Write atomically, in the container that the suffix names.

    `version` is the oldest that can say all of `values`, so that older releases read what they can.
    """
    write = _WRITERS.get(Path(path).suffix.lower())
    if write is None:
        raise InputError(f"{path}: the name must end in {' or '.join(_WRITERS)}")
    with atomic_write(path) as file:
        write(file, {"format_version": version, **values})


def _read_any(file: BinaryIO, keys: Sequence[str]) -> Found:
    start = file.read(mat5.HEADER_BYTES)
    file.seek(0)
    if start.startswith(b"PK"):
        return npz.read(file, keys)
    if start[124:] in (b"\x00\x01IM", b"\x01\x00MI"):
        return mat5.read(file, keys)
    if start.startswith(b"MATLAB 7.3") or start[124:] == b"\x00\x02IM":
        return mat73.read(file, keys)
    if not start:
        raise InputError("is empty")
    if start.startswith(b"MATLAB"):
        raise InputError("is truncated or damaged")
    if start.startswith(b"\x93NUMPY"):
        raise InputError("holds a single array: save all the keys with numpy.savez")
    raise InputError("is neither .npz nor .mat: write it with numpy.savez, or with save -v7")


def _choose_scope(found: Found, required: Sequence[str]) -> dict[str, NDArray[Any]]:
    """The file's own variables or one struct's fields: whichever has most of `required`."""
    scopes: dict[str, Found] = {"": {}}
    for name, value in found.items():
        scope, _, key = name.rpartition(".")
        scopes.setdefault(scope, {})[key] = value
    counts = {scope: sum(key in held for key in required) for scope, held in scopes.items()}
    best = [scope for scope, count in counts.items() if count == max(counts.values())]
    if best[0] and len(best) > 1:
        raise InputError(f"the structs {' and '.join(best[:2])} both fit: save one to a file")
    arrays = {}
    for key, value in scopes[best[0]].items():
        if isinstance(value, InputError):
            raise value
        arrays[key] = value
    return arrays

"""NumPy's .npz. Unlike `numpy.load`, the reader checks each header before it allocates."""

import struct
import tokenize
import zipfile
import zlib
from collections.abc import Collection
from functools import lru_cache
from io import BytesIO
from typing import Any, BinaryIO, Literal

import numpy as np
from numpy.lib import format as npy
from numpy.typing import NDArray

from ..model import InputError
from . import plain_zip
from .errors import MAX_ENTRIES, MAX_ENTRY_BYTES, Found, count_entries

_MAX_HEADER_BYTES = 4096
# All that zipfile, zlib and NumPy's header parser raise on damaged bytes.
_DAMAGE = (
    EOFError,
    OSError,
    RuntimeError,
    SyntaxError,
    TypeError,
    ValueError,
    struct.error,
    tokenize.TokenError,
    zipfile.BadZipFile,
    zlib.error,
)


def read(file: BinaryIO, keys: Collection[str]) -> Found:
    """Those of `keys` that the archive holds. Other members are not touched."""
    try:
        archive = zipfile.ZipFile(file)
    except _DAMAGE:
        raise InputError("is truncated or damaged: the archive has no readable index") from None
    with archive:
        members = {info.filename.removesuffix(".npy"): info for info in archive.infolist()}
        return {
            key: _read_member(file, archive, members[key], key) for key in keys if key in members
        }


def write(file: BinaryIO, values: dict[str, Any]) -> None:
    arrays = {f"{key}.npy": np.asarray(value) for key, value in values.items()}
    plain_zip.write(file, {n: _header(a.shape, a.dtype) + a.tobytes() for n, a in arrays.items()})


# `numpy.savez` writes the same, but spends most of its time on the headers.
@lru_cache(maxsize=256)
def _header(shape: tuple[int, ...], dtype: "np.dtype[Any]") -> bytes:
    if dtype.hasobject:
        raise TypeError("an array of objects cannot be saved")
    stream = BytesIO()
    fields = {"descr": npy.dtype_to_descr(dtype), "fortran_order": False, "shape": shape}
    npy.write_array_header_1_0(stream, fields)
    return stream.getvalue()


def _read_member(
    file: BinaryIO, archive: zipfile.ZipFile, info: zipfile.ZipInfo, key: str
) -> NDArray[Any]:
    if info.file_size > MAX_ENTRIES * MAX_ENTRY_BYTES + _MAX_HEADER_BYTES:
        raise InputError(
            f"{key} unpacks to {info.file_size} bytes, past the limit of {MAX_ENTRIES} entries"
        )
    # zipfile cannot bound the output of the other methods.
    if info.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
        raise InputError(f"{key} has an unknown compression: save it with numpy.savez")
    try:
        if (whole := plain_zip.read(file, info)) is not None:
            start, dtype, shape, order = _layout(whole[:_MAX_HEADER_BYTES], key, info.file_size)
            return np.frombuffer(memoryview(whole)[start:], dtype).reshape(shape, order=order)
        with archive.open(info) as member:
            head = member.read(_MAX_HEADER_BYTES)
            start, dtype, shape, order = _layout(head, key, info.file_size)
            data = head[start:] + member.read(info.file_size - len(head))
            return np.frombuffer(data, dtype).reshape(shape, order=order)
    except InputError:
        raise
    except _DAMAGE as error:
        raise InputError(f"{key} is truncated or damaged ({error!s:.80})") from None


def _layout(
    start: bytes, key: str, n_bytes: int
) -> tuple[int, "np.dtype[Any]", tuple[int, ...], Literal["C", "F"]]:
    """Where the data of a member that opens with `start` begin, and their type, shape and order."""
    # A line end closes the header. Its length, within the first 12 bytes, may look like one too.
    end = start.index(b"\n", 12) + 1
    shape, fortran_order, dtype = _parse_header(start[:end])
    if dtype.hasobject:
        raise InputError(f"{key} holds pickled objects, which are never loaded: save numbers")
    if dtype.kind not in "biufcSU":
        raise InputError(f"{key} must hold numbers, not {dtype}")
    needed, held = count_entries(key, shape) * dtype.itemsize, n_bytes - end
    if needed != held:
        raise InputError(
            f"{key} is truncated or damaged: shape {list(shape)} needs {needed} bytes, not {held}"
        )
    return end, dtype, shape, "F" if fortran_order else "C"


# NumPy parses a header as Python, which takes longer than reading a capture's data.
@lru_cache(maxsize=256)
def _parse_header(header: bytes) -> tuple[tuple[int, ...], bool, "np.dtype[Any]"]:
    stream = BytesIO(header)
    major, _ = npy.read_magic(stream)
    return (npy.read_array_header_1_0 if major == 1 else npy.read_array_header_2_0)(stream)

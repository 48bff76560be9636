"""MAT-files of level 5, which MATLAB's ``save`` writes by default and with ``-v7`` or ``-v6``.

SciPy writes them. Its reader allocates whatever sizes a file declares, so the few classes that
the formats use are read here, following MathWorks' "MAT-File Format".
"""

import os
import struct
import zlib
from collections.abc import Collection, Iterator
from typing import Any, BinaryIO

import numpy as np
from numpy.typing import NDArray

from ..model import InputError
from .errors import MAX_CHARACTERS, Found, count_entries

HEADER_BYTES = 128
_MATRIX, _COMPRESSED = 14, 15
_STORAGE = {1: "i1", 2: "u1", 3: "i2", 4: "u2", 5: "i4", 6: "u4", 7: "f4", 9: "f8"}
_STORAGE |= {12: "i8", 13: "u8", 16: "u1", 17: "u2", 18: "u4"}
_STRUCT, _CHAR, _OPAQUE = 2, 4, 17
_NUMERIC = range(6, 16)
_CLASS_NAMES = {1: "a cell array", 2: "a struct", 5: "sparse"}
_COMPLEX_FLAG = 0x800
_MAX_NAME_BYTES = 1 << 16
_MAX_STRUCT_BYTES = 1 << 30
_CHUNK_BYTES = 1 << 16


class _Variable:
    """The bytes of one top-level variable, inflated only as far as they are read."""

    def __init__(self, file: BinaryIO, order: str, n_bytes: int, compressed: bool) -> None:
        self.order = order
        self.position = 0
        self.is_whole = file.tell() + n_bytes <= os.fstat(file.fileno()).st_size
        self._file, self._left = file, n_bytes
        self._inflater = zlib.decompressobj() if compressed else None

    def read(self, count: int) -> bytes:
        pieces = []
        self.position += count
        while count:
            pieces.append(self._read_some(count))
            count -= len(pieces[-1])
        return b"".join(pieces)

    def skip_to(self, position: int) -> None:
        if position < self.position:
            raise EOFError
        while self.position < position:
            self.read(min(position - self.position, _CHUNK_BYTES))

    def verify(self) -> None:
        """Read on to the checksum that ends a compressed variable."""
        while self._inflater is not None and not self._inflater.eof:
            if len(self._read_some(8)) == 8:
                raise EOFError

    def tag(self) -> tuple[int, int]:
        kind, n_bytes = struct.unpack(f"{self.order}II", self.read(8))
        return kind, n_bytes

    def element(self, most_entries: int) -> NDArray[Any]:
        """The next data element, as a vector of the type that it is stored in."""
        (word,) = struct.unpack(f"{self.order}I", self.read(4))
        # Up to four bytes of data share eight bytes with their tag.
        kind, n_bytes = word & 0xFFFF, word >> 16
        if not n_bytes:
            (n_bytes,) = struct.unpack(f"{self.order}I", self.read(4))
        dtype = np.dtype(self.order + _STORAGE[kind])
        if n_bytes > most_entries * dtype.itemsize:
            raise EOFError
        data = self.read(n_bytes)
        self.read(-self.position % 8)
        return np.frombuffer(data, dtype)

    def _read_some(self, most: int) -> bytes:
        if self._inflater is None:
            return self._read_file(most)
        if self._inflater.eof:
            raise EOFError
        packed = self._inflater.unconsumed_tail or self._read_file(_CHUNK_BYTES)
        return self._inflater.decompress(packed, most)

    def _read_file(self, most: int) -> bytes:
        data = self._file.read(min(most, self._left))
        if not data:
            raise EOFError
        self._left -= len(data)
        return data


def read(file: BinaryIO, keys: Collection[str]) -> Found:
    """Those of `keys` that are variables, or fields of a struct: then named ``struct.key``."""
    order = "<" if file.read(HEADER_BYTES).endswith(b"IM") else ">"
    found: Found = {}
    name = ""
    try:
        for variable in _variables(file, order):
            flags, shape, name = _read_header(variable)
            if name in keys:
                found[name] = _read_array(variable, name, flags, shape)
                variable.verify()
            elif flags & 0xFF == _STRUCT and set(shape) == {1}:
                found.update(_read_fields(variable, name, keys))
            if not variable.is_whole:
                raise EOFError
            name = ""
    except InputError:
        raise
    except (EOFError, IndexError, KeyError, ValueError, struct.error, zlib.error):
        raise InputError(f"{name:.64} is truncated or damaged".lstrip()) from None
    return found


def write(file: BinaryIO, values: dict[str, Any]) -> None:
    from scipy.io import savemat

    # MATLAB's integer types spread through arithmetic and round it, so counts go as doubles.
    arrays = {key: np.asarray(value) for key, value in values.items()}
    doubles = {key: value.astype(float) for key, value in arrays.items() if value.dtype.kind == "i"}
    savemat(file, arrays | doubles, oned_as="column")


def _variables(file: BinaryIO, order: str) -> Iterator[_Variable]:
    while tag := file.read(8):
        kind, n_bytes = struct.unpack(f"{order}II", tag)
        end = file.tell() + n_bytes
        variable = _Variable(file, order, n_bytes, kind == _COMPRESSED)
        if kind == _COMPRESSED:
            kind, _ = variable.tag()
        if kind != _MATRIX:
            raise EOFError
        yield variable
        file.seek(end)


def _read_header(variable: _Variable) -> tuple[int, list[int], str]:
    flags = int(variable.element(2)[0])
    # An object, such as a string or a table, has no dimensions here.
    shape = [] if flags & 0xFF == _OPAQUE else [int(n) for n in variable.element(_MAX_NAME_BYTES)]
    return flags, shape, variable.element(_MAX_NAME_BYTES).tobytes().decode("latin-1")


def _read_array(variable: _Variable, key: str, flags: int, shape: list[int]) -> NDArray[Any]:
    kind = flags & 0xFF
    if kind == _CHAR:
        codes = variable.element(4 * count_entries(key, shape, MAX_CHARACTERS))
        if codes.itemsize == 1:
            return np.array(codes.tobytes().decode(errors="replace"))
        return np.array("".join(chr(int(code)) for code in codes))
    if kind not in _NUMERIC:
        raise InputError(f"{key} is {_CLASS_NAMES.get(kind, 'an object')}: save a plain array")
    count = count_entries(key, shape)
    values = variable.element(count).reshape(shape, order="F")
    if flags & _COMPLEX_FLAG:
        values = values.astype(complex)
        values.imag = variable.element(count).reshape(shape, order="F")
    return values


def _read_fields(variable: _Variable, name: str, keys: Collection[str]) -> Found:
    width = int(variable.element(1)[0])
    packed = variable.element(_MAX_NAME_BYTES).tobytes().decode("latin-1")
    fields = [packed[at : at + width].split("\0")[0] for at in range(0, len(packed), width or 1)]
    found: Found = {}
    if set(fields).isdisjoint(keys):
        return found
    for field in fields:
        _, n_bytes = variable.tag()
        end = variable.position + n_bytes
        if end > _MAX_STRUCT_BYTES:
            raise InputError(f"{name} is a struct past the limit of {_MAX_STRUCT_BYTES} bytes")
        if field in keys and n_bytes:
            flags, shape, _ = _read_header(variable)
            try:
                found[f"{name}.{field}"] = _read_array(variable, field, flags, shape)
            except InputError as refusal:
                found[f"{name}.{field}"] = refusal
        variable.skip_to(end)
    variable.verify()
    return found

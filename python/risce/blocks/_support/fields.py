"""Checked reading and quick writing of PMT dictionaries and vectors."""

import math
import struct
from functools import cache
from typing import Any

import numpy as np
import pmt
from numpy.typing import ArrayLike, NDArray

from ...link.waveform.burst import MAX_ROUND
from ...model import InputError, checks

Pmt = Any

# pmt converts a vector through a Python list, which is ten times slower than going through its
# serialised form: 0x0a, the item's type, a 32-bit length, the padding 01 00, and big-endian items.
_VECTOR = 0x0A
_NAMES = {0x00: "u1", 0x04: "u4", 0x05: "i4", 0x08: "f4", 0x09: "f8", 0x0A: "c8", 0x0B: "c16"}
_ITEM_TYPES = {code: np.dtype(f">{name}") for code, name in _NAMES.items()}
_TYPE_CODES = {np.dtype(name): code for code, name in _NAMES.items()}
_HEADER = struct.Struct(">BBIBx")
_ABSENT = pmt.make_vector(0, pmt.PMT_NIL)
_WHOLE, _REAL = (int, np.integer), (float, np.floating)
_symbol = cache(pmt.intern)


def to_vector(values: ArrayLike, dtype: type) -> Pmt:
    """A uniform vector of `values`, the last index running fastest."""
    code = _TYPE_CODES[np.dtype(dtype)]
    items: NDArray[Any] = np.asarray(values, _ITEM_TYPES[code])
    return pmt.deserialize_str(_HEADER.pack(_VECTOR, code, items.size, 1) + items.tobytes())


def from_vector(name: str, vector: Pmt) -> NDArray[Any]:
    if not pmt.is_uniform_vector(vector):
        raise InputError(f"{name} must be a uniform vector")
    if not pmt.length(vector):
        return np.zeros(0)
    serialised = pmt.serialize_str(vector)
    if serialised[1] not in _ITEM_TYPES:
        return np.asarray(pmt.to_python(vector))
    code = serialised[1]
    return np.frombuffer(serialised, _ITEM_TYPES[code], offset=_HEADER.size).astype(_NAMES[code])


def to_dict(**entries: Any) -> Pmt:
    """A dictionary of whole numbers, floats, strings and PMTs. None is left out."""
    result = pmt.make_dict()
    for key, value in entries.items():
        if isinstance(value, str):
            value = pmt.intern(value)
        elif isinstance(value, _WHOLE):
            value = pmt.from_long(int(value))
        elif isinstance(value, _REAL):
            value = pmt.from_double(float(value))
        if value is not None:
            result = pmt.dict_add(result, _symbol(key), value)
    return result


def to_pdu(vector: Pmt = None, **entries: Any) -> Pmt:
    return pmt.cons(to_dict(**entries), to_vector((), np.uint8) if vector is None else vector)


def reshaped(name: str, values: NDArray[Any], *shape: int) -> NDArray[Any]:
    if values.size != math.prod(shape):
        raise InputError(f"{name} has {values.size} items, but its shape is {list(shape)}")
    return values.reshape(shape)


class Fields:
    """A PMT dictionary. Whatever is missing or of the wrong type raises `InputError`."""

    def __init__(self, dictionary: Pmt) -> None:
        if not pmt.is_dict(dictionary):
            raise InputError("it is not a dictionary")
        self._dictionary = dictionary

    def __contains__(self, key: str) -> bool:
        return bool(pmt.dict_has_key(self._dictionary, _symbol(key)))

    def _get(self, key: str) -> Pmt:
        value = pmt.dict_ref(self._dictionary, _symbol(key), _ABSENT)
        if pmt.eq(value, _ABSENT):
            raise InputError(f"it lacks the key {key}")
        return value

    def whole(self, key: str) -> int:
        value = self._get(key)
        if not (pmt.is_integer(value) and pmt.to_long(value) >= 0) and not pmt.is_uint64(value):
            raise InputError(f"{key} must be a whole number from 0")
        return int(pmt.to_uint64(value))

    def round(self) -> int:
        return checks.whole("round", self.whole("round"), 0, MAX_ROUND)

    def real(self, key: str, default: float | None = None) -> float:
        if default is not None and key not in self:
            return default
        value = self._get(key)
        if not pmt.is_real(value) and not pmt.is_integer(value):
            raise InputError(f"{key} must be a real number")
        return float(pmt.to_double(value))

    def text(self, key: str, default: str | None = None) -> str:
        if default is not None and key not in self:
            return default
        if not pmt.is_symbol(self._get(key)):
            raise InputError(f"{key} must be a symbol")
        return str(pmt.symbol_to_string(self._get(key)))

    def vector(self, key: str) -> NDArray[Any]:
        return from_vector(key, self._get(key))

    def indices(self, key: str, count: int, stop: int) -> NDArray[np.int64]:
        """`count` whole numbers below `stop`."""
        values = reshaped(key, self.vector(key), count)
        if values.dtype.kind not in "iu" or values.min() < 0 or values.max() >= stop:
            raise InputError(f"{key} must hold whole numbers from 0 to {stop - 1}")
        return values.astype(np.int64)

    def sizes(self, key: str, count: int) -> list[int]:
        """As `indices`, and quicker for a few."""
        sizes = reshaped(key, self.vector(key), count).tolist()
        if not all(isinstance(size, int) and size >= 0 for size in sizes):
            raise InputError(f"{key} must hold whole numbers from 0")
        return sizes


def open_pdu(message: Pmt) -> tuple[Fields, NDArray[Any]]:
    if not pmt.is_pair(message) or not pmt.is_uniform_vector(pmt.cdr(message)):
        raise InputError("it is not a PDU, a pair of a dictionary and a vector")
    return Fields(pmt.car(message)), from_vector("its vector", pmt.cdr(message))


def open_message(message: Pmt, kind: str) -> tuple[Fields, NDArray[Any]]:
    """Open a PDU of `kind`, or one that names no kind."""
    entries, values = open_pdu(message)
    if (given := entries.text("kind", kind)) != kind:
        raise InputError(f"its kind is {given}, but this port takes {kind}")
    return entries, values

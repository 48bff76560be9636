"""Checked reading and quick writing of PMT dictionaries and vectors."""

import ctypes
import math
from collections.abc import Callable, Mapping
from functools import cache
from typing import Any

import numpy as np
import pmt
from numpy.typing import ArrayLike, DTypeLike, NDArray

from ...link.waveform.burst import MAX_ROUND
from ...model import InputError, checks

Pmt = Any

_NAMES = {"f64": "f8", "c64": "c16", "u32": "u4", "c32": "c8", "f32": "f4", "u8": "u1"}
_MAKERS = {
    np.dtype(ours): (getattr(pmt, f"make_{its}vector"), np.zeros(1, ours).item())
    for its, ours in _NAMES.items()
}
_TESTS = [(getattr(pmt, f"is_{its}vector"), np.dtype(ours)) for its, ours in _NAMES.items()]
_symbol = cache(pmt.intern)

# pmt converts a vector through a Python list, which is a hundred times slower than a copy of its
# memory. It gives that memory's address in a capsule, as the scheduler does for a block's buffers.
_address_in = ctypes.PYFUNCTYPE(ctypes.c_void_p, ctypes.py_object, ctypes.c_char_p)(
    ("PyCapsule_GetPointer", ctypes.pythonapi)
)
_memory_at = ctypes.PYFUNCTYPE(ctypes.py_object, ctypes.c_void_p, ctypes.c_ssize_t, ctypes.c_int)(
    ("PyMemoryView_FromMemory", ctypes.pythonapi)
)
_PYBUF_WRITE = 0x200


def memory_in(capsule: Any, n_bytes: int) -> memoryview:
    return _memory_at(_address_in(capsule, None), n_bytes, _PYBUF_WRITE)


def _memory(vector: Pmt, n_bytes: int) -> memoryview:
    """The items of a vector that has some, in place. They last only as long as `vector` does."""
    return memory_in(pmt.uniform_vector_writable_elements(vector, 0), n_bytes)


def to_vector(values: ArrayLike, dtype: DTypeLike) -> Pmt:
    """A uniform vector of `values`, the last index running fastest."""
    items = np.asarray(values, dtype)
    make, zero = _MAKERS[items.dtype]
    vector = make(items.size, zero)
    if items.size:
        _memory(vector, items.nbytes)[:] = items.tobytes()
    return vector


def from_vector(name: str, vector: Pmt) -> NDArray[Any]:
    if not pmt.is_uniform_vector(vector):
        raise InputError(f"{name} must be a uniform vector")
    if not (count := pmt.length(vector)):
        return np.zeros(0)
    for is_of_type, dtype in _TESTS:
        if is_of_type(vector):
            return np.frombuffer(_memory(vector, count * dtype.itemsize), dtype).copy()
    return np.asarray(pmt.to_python(vector))


@cache
def _converter(kind: Any) -> Callable[[Any], Pmt]:
    if issubclass(kind, str):
        return pmt.intern
    if issubclass(kind, (int, np.integer)):
        return pmt.from_long if kind is int else lambda value: pmt.from_long(int(value))
    if issubclass(kind, (float, np.floating)):
        return pmt.from_double
    if issubclass(kind, np.ndarray):
        return lambda values: to_vector(values, values.dtype)
    return lambda value: value


def to_dict(result: Pmt = pmt.PMT_NIL, /, **entries: Any) -> Pmt:
    """A dictionary of whole numbers, floats, strings, arrays and PMTs. None is left out.

    They are added to the dictionary `result`, which must have none of their keys.
    """
    for key, value in entries.items():
        if value is None:
            continue
        value = _converter(value.__class__)(value)
        # The keys differ, so dict_add's search for an earlier entry can be spared.
        result = pmt.acons(_symbol(key), value, result)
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
        self._entries: dict[str, Pmt] = {}
        while pmt.is_pair(dictionary):
            entry, dictionary = pmt.car(dictionary), pmt.cdr(dictionary)
            if pmt.is_symbol(key := pmt.car(entry)):
                self._entries.setdefault(pmt.symbol_to_string(key), pmt.cdr(entry))

    def __contains__(self, key: str) -> bool:
        return key in self._entries

    def _get(self, key: str) -> Pmt:
        if key not in self._entries:
            raise InputError(f"it lacks the key {key}")
        return self._entries[key]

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
        value = self._get(key)
        if pmt.is_u8vector(value):
            return from_vector(key, value).tobytes().decode(errors="replace")
        if not pmt.is_symbol(value):
            raise InputError(f"{key} must be a symbol")
        return str(pmt.symbol_to_string(value))

    def vector(self, key: str) -> NDArray[Any]:
        return from_vector(key, self._get(key))

    def arrays(
        self, layout: Mapping[str, tuple[str, ...]], known: Mapping[str, int]
    ) -> dict[str, NDArray[Any]]:
        """Those of `layout` that are there, shaped so that axes of one name have one length.

        An axis named by a number has that length. Each key may bring one axis that is not `known`.
        """
        lengths, found = dict(known), {}
        for key, axes in layout.items():
            if key in self._entries:
                values = self.vector(key)
                shape = [int(axis) if axis.isdigit() else lengths.get(axis, -1) for axis in axes]
                rest = values.size // max(math.prod(n for n in shape if n >= 0), 1)
                shape = [rest if n < 0 else n for n in shape]
                lengths.update(zip(axes, shape, strict=True))
                found[key] = reshaped(key, values, *shape)
        return found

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

"""MAT-files of version 7.3, which are HDF5 files with each array's axes reversed."""

from collections.abc import Collection
from typing import Any, BinaryIO

import numpy as np
from numpy.typing import NDArray

from ..model import InputError
from .errors import MAX_AXES, MAX_CHARACTERS, MAX_ENTRIES, Found, count_entries

_NUMERIC = {"double", "single", "logical", "char"}
_NUMERIC |= {f"{sign}int{bits}" for sign in ("", "u") for bits in (8, 16, 32, 64)}
# Deflate, shuffle and Fletcher-32. HDF5 would look for a plug-in to load for any other.
_FILTERS = {1, 2, 3}
_DAMAGE = (KeyError, OSError, OverflowError, RuntimeError, TypeError, ValueError)


def read(file: BinaryIO, keys: Collection[str]) -> Found:
    """Those of `keys` that are variables, or fields of a struct: then named ``struct.key``."""
    try:
        import h5py
    except ImportError:
        raise InputError(
            "is a MAT-file of version 7.3, which needs h5py: install that, or save with -v7"
        ) from None
    try:
        with h5py.File(file, "r") as root:
            found: Found = {key: _read_array(root, key) for key in keys if _link(root, key)}
            for name in root:
                if name not in keys and _is_struct(root, name):
                    found.update(_read_fields(root[name], name, keys))
            return found
    except InputError:
        raise
    except _DAMAGE as error:
        raise InputError(f"is truncated or damaged ({error!s:.80})") from None


def _link(group: Any, name: str) -> str:
    """The kind of link called `name`, without following it; empty if there is none."""
    if not group.id.links.exists(name.encode()):
        return ""
    return type(group.get(name, getlink=True)).__name__


def _matlab_class(node: Any) -> str:
    name = node.attrs.get("MATLAB_class", "")
    return name.decode("latin-1") if isinstance(name, bytes) else str(name)


def _is_struct(group: Any, name: str) -> bool:
    return _link(group, name) == "HardLink" and _matlab_class(group[name]) == "struct"


def _read_fields(group: Any, name: str, keys: Collection[str]) -> Found:
    found: Found = {}
    for key in keys:
        try:
            if hasattr(group, "keys") and _link(group, key):
                found[f"{name}.{key}"] = _read_array(group, key)
        except InputError as refusal:
            found[f"{name}.{key}"] = refusal
    return found


def _read_array(group: Any, key: str) -> NDArray[Any]:
    dataset = _checked_dataset(group, key)
    if dataset.attrs.get("MATLAB_empty", 0):
        # The data of an empty array are its dimensions.
        count_entries(key, dataset.shape, MAX_AXES)
        return np.zeros(0)
    is_text = _matlab_class(dataset) == "char"
    count_entries(key, dataset.shape[::-1], MAX_CHARACTERS if is_text else MAX_ENTRIES)
    try:
        stored = np.asarray(dataset[()]).T
    except _DAMAGE:
        raise InputError(f"{key} is truncated or damaged") from None
    if is_text:
        return np.array("".join(chr(int(code)) for code in stored.ravel()))
    if stored.dtype.names:
        values = stored["real"].astype(complex)
        values.imag = stored["imag"]
        return values
    return stored


def _checked_dataset(group: Any, key: str) -> Any:
    """The dataset `key`, if reading it touches only this file and gives plain numbers."""
    elsewhere = InputError(f"{key} links to data elsewhere, which is not followed: save the array")
    if _link(group, key) != "HardLink":
        raise elsewhere
    dataset = group[key]
    kind = _matlab_class(dataset) or "double"
    if kind not in _NUMERIC or not hasattr(dataset, "dtype") or dataset.shape is None:
        described = "sparse" if "MATLAB_sparse" in dataset.attrs else f"of class {kind:.40}"
        raise InputError(f"{key} is {described}: save a plain array")
    if dataset.external or dataset.is_virtual:
        raise elsewhere
    dtype = dataset.dtype
    parts = [dtype["real"], dtype["imag"]] if dtype.names == ("real", "imag") else [dtype]
    if any(part.kind not in "biufc" for part in parts) or dtype.itemsize > 16:
        raise InputError(f"{key} must hold numbers, not {dtype!s:.40}")
    layout = dataset.id.get_create_plist()
    if any(layout.get_filter(n)[0] not in _FILTERS for n in range(layout.get_nfilters())):
        raise InputError(f"{key} has a compression that MATLAB does not write")
    # HDF5 allocates a whole chunk, however little of it the array covers.
    count_entries(f"a chunk of {key}", dataset.chunks or ())
    return dataset

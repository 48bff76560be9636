"""Restores the shapes of arrays as people save them.

MATLAB drops trailing axes of length 1 and has no vectors, only rows and columns; ``squeeze``
drops the other axes of length 1. Axes are never transposed, as a square array would hide that.
"""

from collections.abc import Iterator, Mapping
from functools import lru_cache
from itertools import combinations
from typing import Any

from numpy.typing import NDArray

from ..model import InputError

MAX_LENGTHS = {"Q": 1 << 16, "T": 1 << 16, "P": 1 << 16, "K": 1 << 16, "U": 1 << 12, "Ns": 1 << 8}
# Terms, the knots of their envelopes, and the states of an element with their knots.
MAX_LENGTHS |= {"R": 1 << 16, "F": 1 << 16, "S": 1 << 8, "G": 1 << 16}

Shape = tuple[int, ...]
Layout = Mapping[str, tuple[str, ...]]


def scalar(arrays: Mapping[str, NDArray[Any]], key: str) -> Any:
    """The one value under `key`, as a Python number or string."""
    if arrays[key].size != 1:
        raise InputError(f"{key} must be a single value, not of shape {list(arrays[key].shape)}")
    return arrays[key].item()


def text(arrays: Mapping[str, NDArray[Any]], key: str) -> str:
    """The text under `key`. It is empty where the key is absent or holds a number."""
    value = scalar(arrays, key) if key in arrays else ""
    if isinstance(value, bytes):
        return value.decode(errors="replace")
    return value if isinstance(value, str) else ""


def restore(
    arrays: Mapping[str, NDArray[Any]], layout: Layout, **known: int
) -> dict[str, NDArray[Any]]:
    """The arrays that `layout` names, shaped so that axes of the same name have the same length.

    An axis named by a number has that length. Earlier keys are trusted over later ones.
    """
    present = tuple((key, axes, arrays[key].shape) for key, axes in layout.items() if key in arrays)
    return {key: arrays[key].reshape(shape) for key, shape in _shapes(present, **known)}


# The files of a batch have the same shapes.
@lru_cache(maxsize=64)
def _shapes(
    present: tuple[tuple[str, tuple[str, ...], Shape], ...], **known: int
) -> tuple[tuple[str, Shape], ...]:
    fits: list[dict[str, int]] = [known]
    for key, axes, shape in present:
        before = fits[0]
        fits = [fit for lengths in fits for fit in _extend(lengths, axes, shape)]
        if not fits:
            wanted = ", ".join(
                f"{axis}={before[axis]}" if axis in before and not axis.isdigit() else axis
                for axis in axes
            )
            raise InputError(f"{key} must have shape [{wanted}], not {list(shape)}")
    for key, axes, _ in present:
        for axis in axes:
            if fits[0][axis] > MAX_LENGTHS.get(axis, fits[0][axis]):
                raise InputError(
                    f"{key} has {axis}={fits[0][axis]}, past the limit of {MAX_LENGTHS[axis]}"
                )
    return tuple((key, tuple(fits[0][axis] for axis in axes)) for key, axes, _ in present)


def _extend(
    lengths: dict[str, int], axes: tuple[str, ...], shape: Shape
) -> Iterator[dict[str, int]]:
    """`lengths`, extended by each reading of `shape` that agrees with it."""
    for reading in dict.fromkeys(_readings(shape, len(axes))):
        fit = {axis: int(axis) for axis in axes if axis.isdigit()} | lengths
        if all(fit.setdefault(axis, n) == n for axis, n in zip(axes, reading, strict=True)):
            yield fit


def _readings(shape: Shape, n_axes: int) -> Iterator[Shape]:
    """The shapes of `n_axes` axes that `shape` may stand for, the most literal first."""
    if n_axes == 1 and 0 in shape:
        yield (0,)
    if set(shape[n_axes:]) <= {1}:
        yield (*shape, *[1] * n_axes)[:n_axes]
    long = [length for length in shape if length != 1]
    if len(shape) < n_axes or len(long) == 1:
        for places in combinations(range(n_axes), len(long)):
            placed = dict(zip(places, long, strict=True))
            yield tuple(placed.get(axis, 1) for axis in range(n_axes))

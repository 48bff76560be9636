"""The error that bad input raises, and the checks that values apply to themselves."""

import math
import numbers
from collections.abc import Collection
from contextlib import suppress
from functools import lru_cache
from typing import Any, TypeVar, cast

import numpy as np
from numpy.typing import NDArray

ComplexArray = NDArray[np.complex128]
RealArray = NDArray[np.float64]
IndexArray = NDArray[np.int64]
_Kind = TypeVar("_Kind")


class InputError(ValueError):
    """Input that cannot be used. The message is one line, with the cause and what to change.

    Example:
        >>> try:
        ...     Arrays(n_bs=0)
        ... except InputError as error:
        ...     print("n_bs" in str(error))
        True
    """


def whole(name: str, value: Any, least: int = 1, most: int | None = None) -> int:
    """Return `value` as an int within [least, most]."""
    if not isinstance(value, (int, numbers.Integral)) and not (
        isinstance(value, numbers.Real) and float(value).is_integer()
    ):
        raise InputError(f"{name} must be a whole number, not {value!r}")
    count = int(cast(float, value))
    if count < least:
        raise InputError(f"{name} must be at least {least}, not {count}")
    if most is not None and count > most:
        raise InputError(f"{name} must be at most {most}, not {count}")
    return count


def real(name: str, value: Any, least: float = -math.inf, most: float = math.inf) -> float:
    """Return `value` as a finite float within [least, most]."""
    if not isinstance(value, (float, numbers.Real)) or not math.isfinite(value):
        raise InputError(f"{name} must be a finite number, not {value!r}")
    number = float(value)
    if number < least:
        raise InputError(f"{name} must be at least {least:g}, not {number:g}")
    if number > most:
        raise InputError(f"{name} must be at most {most:g}, not {number:g}")
    return number


def positive(name: str, value: Any) -> float:
    """Return `value` as a finite float above zero."""
    number = real(name, value)
    if number <= 0:
        raise InputError(f"{name} must be above 0, not {number:g}")
    return number


def one_of(name: str, value: Any, choices: Collection[str]) -> str:
    """Return `value` if it is among `choices`."""
    if not isinstance(value, str) or value not in choices:
        raise InputError(f"{name} must be one of {', '.join(choices)}, not {value!r}")
    return value


def instance(name: str, value: Any, kind: type[_Kind]) -> _Kind:
    """Return `value` if it is of the public class `kind`."""
    if not isinstance(value, kind):
        raise InputError(f"{name} must be a risce.{kind.__name__}, not {type(value).__name__}")
    return value


def array(name: str, value: Any, dtype: type, shape: tuple[int | str, ...]) -> NDArray[Any]:
    """Return a finite, read-only copy of `value`. A string in `shape` names a free length."""
    try:
        given = np.asarray(value)
    except ValueError as error:
        raise InputError(f"{name} must be an array of numbers: {error}") from None
    if given.dtype.kind not in "biufc":
        raise InputError(f"{name} must hold numbers, not {given.dtype}")
    if given.shape != shape and not _fits(given.shape, shape):
        expected = ", ".join(map(str, shape))
        raise InputError(f"{name} must have shape [{expected}], not {list(given.shape)}")
    if np.count_nonzero(np.isfinite(given)) != given.size:
        raise InputError(f"{name} holds NaN or infinity")
    if given.dtype.kind == "c" and dtype is not complex:
        if given.imag.any():
            raise InputError(f"{name} must be real, not complex")
        given = given.real
    result: NDArray[Any] = np.array(given, dtype=dtype, order="C")
    result.setflags(write=False)
    return result


def real_rows(values: dict[str, Any], length: int) -> dict[str, RealArray]:
    """`array` for several real vectors of one `length`, in a single pass if all are in order."""
    given = list(values.values())
    if all(getattr(each, "shape", None) == (length,) for each in given):
        with suppress(InputError):
            return dict(zip(values, array("", given, float, (len(given), length)), strict=True))
    return {name: array(name, value, float, (length,)) for name, value in values.items()}


@lru_cache(maxsize=256)
def _fits(lengths: tuple[int, ...], shape: tuple[int | str, ...]) -> bool:
    return len(lengths) == len(shape) and all(
        isinstance(wanted, str) or wanted == length
        for wanted, length in zip(shape, lengths, strict=True)
    )


def settle(instance: object, **values: Any) -> None:
    """Store checked values on a frozen dataclass, from its ``__post_init__``."""
    vars(instance).update(values)


def amended(instance: _Kind, **values: Any) -> _Kind:
    """`dataclasses.replace` without the checks, for `values` that have passed them elsewhere."""
    other = object.__new__(type(instance))
    vars(other).update(vars(instance), **values)
    return other

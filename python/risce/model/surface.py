"""The states that an element of the surface can take."""

import cmath
import math
import re

import numpy as np
from numpy.typing import ArrayLike

from . import checks
from .checks import ComplexArray, IndexArray, InputError

MAX_BITS = 8


def complex_number(text: str) -> complex:
    """A number as Python or MATLAB writes it, ``-0.7+0.1j`` or ``-0.7 + 0.1i``, or as a magnitude
    and degrees, ``0.62@155`` or ``0.62∠155°``."""
    plain = text.strip().lower().replace("\N{MINUS SIGN}", "-")
    try:
        if len(polar := re.split("[@∠]", plain)) == 2:
            return cmath.rect(float(polar[0]), math.radians(float(polar[1].removesuffix("°"))))
        return complex(re.sub(r"\*?[ij](?=\)?$)", "j", re.sub(" ?([+-]) ?", r"\1", plain)))
    except ValueError:
        raise InputError(f"{text!r:.40} is not a number such as -0.7+0.1i or 0.62@155") from None


def ris_states(bits: int = 0, table: ArrayLike | None = None) -> ComplexArray | None:
    """The 2^bits even phases, or a `table` of reflection coefficients; None for any phase.

    The table or its entries may be text, as `complex_number` reads it: ``"[0.9, -0.7+0.1i]"``.
    """
    bits = checks.whole("ris_bits", bits, 0, MAX_BITS)
    if isinstance(table, str):
        table = re.sub("[,;]", " ", re.sub(" ([+-]) ", r"\1", table.strip(" []"))).split()
    if isinstance(table, list | tuple):
        table = [complex_number(each) if isinstance(each, str) else each for each in table]
    if table is None or not np.size(table):
        return np.exp(2j * np.pi * np.arange(2**bits) / 2**bits) if bits else None
    if bits:
        raise InputError("give the surface either bits or a table of states, not both")
    states = checks.array("ris_states", table, complex, ("states",))
    if not 2 <= len(np.unique(states)) == len(states) <= 2**MAX_BITS:
        raise InputError(f"ris_states must hold 2 to {2**MAX_BITS} different values")
    return states


def nearest_state(pattern: ArrayLike, states: ComplexArray) -> IndexArray:
    """For each element of `pattern`, the index of the closest of `states`."""
    return np.abs(np.asarray(pattern)[..., None] - states).argmin(axis=-1)

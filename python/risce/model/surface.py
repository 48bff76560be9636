"""The states that an element of the surface can take."""

import numpy as np
from numpy.typing import ArrayLike

from . import checks
from .checks import ComplexArray, IndexArray, InputError

MAX_BITS = 8


def ris_states(bits: int = 0, table: ArrayLike | None = None) -> ComplexArray | None:
    """The 2^bits even phases, or a `table` of reflection coefficients; None for any phase."""
    bits = checks.whole("ris_bits", bits, 0, MAX_BITS)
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

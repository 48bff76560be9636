"""Where each element of a pattern sits on the OpenSourceRIS board."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from ..model import Arrays, checks
from ..model.checks import ComplexArray, InputError
from ..model.surface import nearest_state, ris_states

SIDE = 16
ALL_OFF = "0" * (SIDE * SIDE // 4)

# As a share of the distance between the states: passes single precision and rounded tables.
_STATE_TOLERANCE = 0.01


@dataclass(frozen=True, init=False, eq=False)
class BoardLayout:
    """Translates between patterns [M] and the board's 64 hexadecimal digits.

    Seen from the front, element m = my·Mz + mz is in column my from the left and row mz from the
    top. With My or Mz under 16, it is a block of 16/My columns by 16/Mz rows. The board's bits
    run along the rows, from the most significant at the top left. `states` is (off, on).
    """

    states: ComplexArray
    ris_shape: tuple[int, int]

    def __init__(self, states: ArrayLike, ris_shape: tuple[int, int]) -> None:
        table = ris_states(table=states)
        if table is None or len(table) != 2:
            raise InputError("an OpenSourceRIS has one bit: give two states, (off, on)")
        shape = Arrays(ris_shape=ris_shape).ris_shape
        if SIDE % shape[0] or SIDE % shape[1]:
            raise InputError(
                f"ris_shape {shape} does not divide the board's {SIDE}×{SIDE} elements: "
                "use sides of 1, 2, 4, 8 or 16"
            )
        checks.settle(self, states=table, ris_shape=shape)

    def digits(self, pattern: ArrayLike) -> str:
        """The upper-case digits that show `pattern`, which must be made of the two states."""
        n_y, n_z = self.ris_shape
        ris = checks.array(f"a pattern for ris_shape {n_y, n_z}", pattern, complex, (n_y * n_z,))
        bits = nearest_state(ris, self.states)
        off, on = self.states
        error = np.abs(ris - self.states[bits])
        if error.max() > _STATE_TOLERANCE * abs(on - off):
            worst = error.argmax()
            raise InputError(
                f"element {worst} of the pattern is {ris[worst]:.3g}, but the surface has only "
                f"{off:.3g} and {on:.3g}: train and beamform with the driver's states"
            )
        board = bits.reshape(n_y, n_z).T.repeat(SIDE // n_z, axis=0).repeat(SIDE // n_y, axis=1)
        return np.packbits(board).tobytes().hex().upper()

    def pattern(self, digits: str) -> ComplexArray:
        """The pattern [M] that `digits` show. A block of mixed states reflects their mean."""
        n_y, n_z = self.ris_shape
        bits = np.unpackbits(np.frombuffer(bytes.fromhex(digits), np.uint8))
        share_on = bits.reshape(n_z, SIDE // n_z, n_y, SIDE // n_y).mean(axis=(1, 3)).T.ravel()
        return (1 - share_on) * self.states[0] + share_on * self.states[1]

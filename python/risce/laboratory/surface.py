"""A surface as its owner describes it."""

from dataclasses import dataclass

import numpy as np

from ..hardware.layout import SIDE
from ..model import Arrays, Geometry, InputError, checks, grid_positions
from ..model.checks import ComplexArray, RealArray
from ..model.surface import ris_states

ONE_BIT = (1, -1)
# The first row of an OpenSourceRIS is the top one. Its states differ most at this frequency.
BOARD_PITCH_M, BOARD_CARRIER_HZ = (0.020, -0.013), 5.53e9


@dataclass(frozen=True, eq=False)
class Surface:
    """What a pattern switches.

    Args:
        shape: My and Mz, the entries of a pattern along y and z.
        states: The reflection coefficients, in the order of the state numbers, if they are known.
        group: The elements along y and z that one entry switches.
        positions_m: [M, 3], the middle of each group.
        is_board: Whether it is an OpenSourceRIS, which also gives readings without one a carrier.
    """

    shape: tuple[int, int]
    states: ComplexArray | None = None
    group: tuple[int, int] = (1, 1)
    positions_m: RealArray | None = None
    is_board: bool = False

    def __post_init__(self) -> None:
        checks.settle(
            self,
            shape=Arrays(1, 1, self.shape).ris_shape,
            states=ris_states(table=self.states),
            group=tuple(checks.whole("--ris-group", side) for side in self.group),
        )
        Arrays(1, 1, self.element_shape)

    @classmethod
    def board(cls, shape: tuple[int, int], states: ComplexArray | None = None) -> "Surface":
        """An OpenSourceRIS, whose elements are switched in `shape` equal blocks."""
        n_y, n_z = Arrays(1, 1, shape).ris_shape
        if SIDE % n_y or SIDE % n_z:
            raise InputError(f"an OpenSourceRIS cannot be cut into {n_y}×{n_z} equal blocks")
        if states is not None and len(states) != len(ONE_BIT):
            raise InputError("an OpenSourceRIS has one bit: give two states, off and then on")
        group = SIDE // n_y, SIDE // n_z
        pitch_m = BOARD_PITCH_M[0] * group[0], BOARD_PITCH_M[1] * group[1]
        table = np.array(ONE_BIT, complex) if states is None else states
        return cls((n_y, n_z), table, group, grid_positions((n_y, n_z), pitch_m), is_board=True)

    @property
    def size(self) -> int:
        return self.shape[0] * self.shape[1]

    @property
    def element_shape(self) -> tuple[int, int]:
        return self.shape[0] * self.group[0], self.shape[1] * self.group[1]

    def geometry(self, carrier_hz: float | None) -> Geometry | None:
        if carrier_hz is None and self.is_board:
            carrier_hz = BOARD_CARRIER_HZ
        if carrier_hz is not None:
            return Geometry(carrier_hz, self.positions_m)
        if self.positions_m is not None:
            raise InputError("pitches and positions need the wavelength: give --carrier-hz")
        return None

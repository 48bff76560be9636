"""Which burst this is, and where each of its symbols lies."""

import enum
from dataclasses import dataclass

import numpy as np

from ...model import InputError, checks
from ...model.checks import IndexArray
from ..config import MAX_SLOTS

MAX_ROUND = (1 << 32) - 1
N_PREAMBLE_SYMBOLS = 5


@dataclass(frozen=True)
class Burst:
    """A training burst that begins with pattern `slot`, or data under `weights_round`'s weights."""

    round: int
    slot: int = 0
    weights_round: int | None = None

    def __post_init__(self) -> None:
        checks.whole("round", self.round, 0, MAX_ROUND)
        checks.whole("slot", self.slot, 0, MAX_SLOTS - 1)
        if self.weights_round is not None:
            checks.whole("weights_round", self.weights_round, 0, self.round)
            if self.slot or self.round - self.weights_round >= MAX_SLOTS:
                raise InputError(f"data has no slot, and weights under {MAX_SLOTS} rounds old")

    @property
    def is_data(self) -> bool:
        return self.weights_round is not None

    def __str__(self) -> str:
        return f"a {'data' if self.is_data else 'training'} burst of round {self.round}"


class Role(enum.IntEnum):
    """What a symbol is for, in the order of a burst."""

    GUARD = 0  # Silent, while the surface settles.
    PREAMBLE = 1
    HEADER = 2
    PILOT = 3
    DATA = 4
    TRAILER = 5  # Repeats the preamble, to show that no sample went missing in between.
    TAIL = 6  # Silent, so that a receiver gets the whole trailer without the next burst.


@dataclass(frozen=True, eq=False)
class Layout:
    """For each symbol on the air, its `Role`, its slot within the burst and its frame.

    Symbols outside the plan's frames have frame −1.
    """

    role: IndexArray
    slot: IndexArray
    frame: IndexArray

    def __len__(self) -> int:
        return len(self.role)

    def where(self, role: Role) -> IndexArray:
        return np.flatnonzero(self.role == role)

    @property
    def not_guard(self) -> IndexArray:
        return np.flatnonzero(self.role != Role.GUARD)

    def framed(self, n_header_symbols: int, n_guard_symbols: int) -> "Layout":
        """This body between preamble and trailer, with guards wherever the pattern changes."""
        before = [Role.PREAMBLE] * N_PREAMBLE_SYMBOLS + [Role.HEADER] * n_header_symbols
        after = [Role.TRAILER, Role.TAIL]
        room = (len(before), len(after))
        role = np.concatenate([before, self.role, after])
        slot, frame = np.pad(self.slot, room), np.pad(self.frame, room, constant_values=-1)
        guards = np.repeat(np.flatnonzero(np.diff(slot, prepend=-1)), n_guard_symbols)
        return Layout(
            np.insert(role, guards, Role.GUARD),
            np.insert(slot, guards, slot[guards]),
            np.insert(frame, guards, frame[guards]),
        )

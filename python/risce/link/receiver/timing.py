"""Keeps the receiver's symbol timing from burst to burst."""

import numpy as np

from ...model import Numerology
from ...model.checks import RealArray
from .preamble import best_window, strong_taps

_MEMORY = 0.95
_MOST_POWER_OUTSIDE = 1e-4


class SymbolGrid:
    """Bursts begin whole symbols apart. One preamble shows only the paths that its beams and its
    pattern favour, so the grid is placed by the delay profile of many, and moves only if it must.
    """

    def __init__(self, numerology: Numerology) -> None:
        self._length, self._prefix = numerology.symbol_length, numerology.prefix
        self._phase: int | None = None
        self._profile = np.zeros(numerology.n_tones)

    def place(self, start: int, profile: RealArray, may_move: bool) -> int | None:
        """The grid's start for a burst that seems to begin at `start`, with `profile` from there.

        None if it is off the grid, and the grid may not move.
        """
        late = 0
        if self._phase is not None:
            late = (start - self._phase + self._length // 2) % self._length - self._length // 2
        taps = strong_taps(profile)
        delay = np.arange(len(taps)) + late
        if (
            self._phase is None
            or taps[(delay >= 0) & (delay <= self._prefix)].sum() < taps.sum() / 2
        ):
            if not may_move:
                return None
            self._phase, self._profile = start, profile
            return start
        self._profile = _MEMORY * self._profile + np.roll(profile, late)
        taps, move = strong_taps(self._profile), 0
        if may_move and taps[self._prefix + 1 :].sum() > _MOST_POWER_OUTSIDE * taps.sum():
            # Of the window's aliases, take the one that keeps the strongest path inside.
            peak = int(taps.argmax())
            peak -= len(taps) * (peak > (len(taps) + self._prefix) // 2)
            move = peak - (peak - best_window(taps, self._prefix)) % len(taps)
        self._phase, self._profile = start - late + move, np.roll(self._profile, -move)
        return self._phase

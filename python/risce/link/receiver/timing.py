"""Keeps the receiver's symbol timing from burst to burst."""

import numpy as np

from ...kernels import core
from ...model import Numerology
from ...model.checks import RealArray

_MEMORY = 0.95
_MOST_POWER_OUTSIDE = 1e-4


class SymbolGrid:
    """Bursts begin whole symbols apart. One preamble shows only the paths that its beams and its
    pattern favour, so the grid is placed by the delay profile of many, and moves only if it must.

    A burst seems to begin at `start`, and has the delay `profile` from there.
    """

    def __init__(self, numerology: Numerology) -> None:
        self._length, self._prefix = numerology.symbol_length, numerology.prefix
        self._delays = np.arange(numerology.n_tones)
        self._profile = np.zeros(numerology.n_tones)
        self.forget()

    def forget(self) -> None:
        self._phase: int | None = None

    def place(self, start: int, profile: RealArray) -> int | None:
        """The grid's start for a burst, or None if it is off the grid."""
        if self._phase is None:
            return None
        late = (start - self._phase + self._length // 2) % self._length - self._length // 2
        taps = core.receiver.strong_taps(profile)
        if 2 * taps[max(-late, 0) : max(self._prefix + 1 - late, 0)].sum() < taps.sum():
            return None
        self._profile = _MEMORY * self._profile + profile[(self._delays - late) % len(profile)]
        return start - late

    def begin_round(self, start: int, profile: RealArray) -> int:
        """As `place`, but the grid moves to hold the paths."""
        placed = self.place(start, profile)
        if placed is None:
            self._phase, self._profile = start, profile
            return start
        taps, move = core.receiver.strong_taps(self._profile), 0
        if taps[self._prefix + 1 :].sum() > _MOST_POWER_OUTSIDE * taps.sum():
            # Of the window's aliases, take the one that keeps the strongest path inside.
            peak = int(taps.argmax())
            peak -= len(taps) * (peak > (len(taps) + self._prefix) // 2)
            move = peak - (peak - core.receiver.best_window(taps, self._prefix)) % len(taps)
        self._phase, self._profile = placed + move, np.roll(self._profile, -move)
        return placed + move

"""Tells when the rest of a lock-step round is not going to come."""

import math

from ..waveform.burst import Burst
from ..waveform.symbols import Waveform
from .round_assembler import is_enough

# A host that sets a surface is now and then late by several of its usual pauses.
_PAUSES_OF_GRACE = 3


class RoundEnd:
    """The base station waits for weights after its last burst, so no later burst would tell that
    this one was lost. The pace of the earlier ones does.

    Once enough of a round has come, `last` is its last burst. That is late from the clock
    `expected` on, and is given up at `deadline`.
    """

    def __init__(self, waveform: Waveform) -> None:
        config = waveform.config
        self._symbol, self._n_slots = config.numerology.symbol_length, config.n_slots
        self._burst = len(waveform.training) * self._symbol
        # By this many samples after its start, a burst's header has been read.
        self.reading = (config.n_guard_symbols + waveform.n_opening_symbols + 2) * self._symbol
        self.close()

    def close(self) -> None:
        self.last: Burst | None = None
        self.expected = self.deadline = math.inf
        self._round = self._slot = self._clock = -1
        self._n_heard, self._fastest, self._slowest = 0, math.inf, 0.0

    def note(self, burst: Burst, clock: int) -> None:
        """`burst` began at `clock`."""
        n_left = self._n_slots - 1 - burst.slot
        if burst.round != self._round or burst.slot <= self._slot or not n_left:
            self.close()
        else:
            pace = (clock - self._clock) / (burst.slot - self._slot)
            self._fastest, self._slowest = min(self._fastest, pace), max(self._slowest, pace)
        self._round, self._slot, self._clock = burst.round, burst.slot, clock
        self._n_heard += 1
        if self._n_heard > 1 and is_enough(self._n_heard, self._n_slots):
            grace = _PAUSES_OF_GRACE * max(self._slowest - self._burst - self._symbol, 0)
            self.last = self.last or Burst(burst.round, self._n_slots - 1)
            self.expected = clock + n_left * self._fastest
            self.deadline = clock + n_left * self._slowest + grace + self._symbol / 2

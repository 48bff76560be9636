"""What the two ways of cutting bursts from a receiver's samples share.

Each is a coroutine that yields while it lacks samples, so chunk sizes cannot change a result.
"""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from ..waveform.burst import Burst
from ..waveform.symbols import Samples, Waveform, all_finite
from .sample_buffer import SampleBuffer


class Found(NamedTuple):
    """A whole burst as [chains, samples], which began at `clock`.

    `cfo_hz` and `clock_ppm`, by which the transmitter is faster, were taken out. Unless
    `is_coherent`, its timing or phase is not that of the training burst before. The share `clipped`
    of its values lay at a converter's limit.
    """

    burst: Burst
    samples: Samples
    clock: int
    cfo_hz: float = 0.0
    clock_ppm: float = 0.0
    is_coherent: bool = True
    clipped: float = 0.0

    @property
    def clipping(self) -> str:
        cure = "lower the gain" + (", or set data_level_db" if self.burst.is_data else "")
        return f"{self.burst} is clipped in {self.clipped:.1%} of its values: {cure}"


@dataclass(frozen=True)
class Lost:
    """A burst that cannot be used. `burst` is None where its header could not be read."""

    burst: Burst | None
    cause: str


class Sync(ABC):
    """Takes samples, and gives what became of each burst."""

    def __init__(self, waveform: Waveform) -> None:
        self._waveform = waveform
        self._length = waveform.config.numerology.symbol_length
        self._open: Burst | None = None
        self._restart(0)

    @property
    def clock(self) -> int:
        """The clock of the next sample."""
        return self._buffer.stop

    @property
    def is_reading(self) -> bool:
        """Whether a burst has begun, and waits for more samples."""
        return self._open is not None

    def push(self, samples: Sequence[Samples] | Samples) -> list[Found | Lost]:
        """Take each chain's next `samples`. One that is not finite counts as lost."""
        if all(map(all_finite, samples)):
            self._buffer.append(samples)
            return list(iter(self._events.__next__, None))
        finite = np.isfinite(samples).all(axis=0)
        edges = [0, *(np.flatnonzero(finite[1:] != finite[:-1]) + 1).tolist(), len(finite)]
        events: list[Found | Lost] = []
        for first, stop in pairwise(edges):
            if finite[first]:
                events += self.push([chain[first:stop] for chain in samples])
            else:
                events += self.jump(self.clock + stop - first, "a sample is NaN or infinite")
        return events

    def jump(self, clock: int, cause: str) -> list[Found | Lost]:
        """The next sample comes at `clock`, and does not follow the last."""
        events: list[Found | Lost] = [Lost(self._open, cause)] if self._open else []
        self._restart(clock)
        return events

    def _restart(self, clock: int) -> None:
        self._buffer, self._open = SampleBuffer(self._waveform.config.n_rf_ue, clock), None
        # A radio that overflows restarts its oscillator, so no phase carries over a gap.
        self._is_unbroken = False
        self._events = self._run()

    @abstractmethod
    def _run(self) -> Iterator[Found | Lost | None]:
        """Read the buffer for ever, yielding None to wait. `_open` is the burst being read."""

"""Cuts bursts whose start is told, for radios that share a clock."""

from collections import deque
from collections.abc import Iterator

from ...model import InputError
from ..waveform.burst import Burst
from ..waveform.symbols import Waveform
from .burst_detector import BurstDetector
from .sync import Found, Lost, Sync

_MOST_EXPECTED = 1 << 16


class TriggeredSync(Sync):
    """Cuts where `expect` says, and corrects nothing."""

    def __init__(self, waveform: Waveform) -> None:
        self._expected: deque[tuple[int, Burst]] = deque()
        self._detector = (
            BurstDetector(waveform) if waveform.config.ris_order == "lock_step" else None
        )
        super().__init__(waveform)

    def expect(self, clock: int, burst: Burst) -> None:
        """`burst` will begin at `clock`. Announce bursts in order, ahead of their samples."""
        self._waveform.layout(burst)
        if len(self._expected) >= _MOST_EXPECTED:
            raise InputError("too many announced bursts have not arrived")
        # A start that was announced for later than this one cannot have been right.
        while self._expected and self._expected[-1][0] >= clock:
            self._expected.pop()
        self._expected.append((clock, burst))

    def _run(self) -> Iterator[Found | Lost | None]:
        buffer, earliest = self._buffer, self._buffer.origin
        while True:
            while not self._expected or self._expected[0][0] >= buffer.stop:
                earliest = buffer.stop
                buffer.forget_before(earliest)
                yield None
            start, burst = self._expected.popleft()
            if start < earliest:
                yield Lost(burst, "its first samples were lost, or passed before it was announced")
                continue
            earliest, self._open = start, burst
            buffer.forget_before(start)
            stop = start + len(self._waveform.layout(burst)) * self._length
            samples = yield from buffer.read(start, stop)
            self._open = None
            if self._expected and self._expected[0][0] < stop:
                yield Lost(burst, "the next burst came before its end, so samples were lost")
            elif self._detector and not burst.is_data and self._detector.is_absent(samples):
                yield Lost(burst, "nothing arrived at its time: if it was sent late, raise lead_s")
            else:
                is_coherent = self._is_unbroken or not burst.slot
                self._is_unbroken = True
                yield Found(burst, samples.copy(), start, is_coherent=is_coherent)

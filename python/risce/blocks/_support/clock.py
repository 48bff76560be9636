"""Relates a radio's time to a receiver's count of samples."""

from collections import deque

from ...model import InputError
from ..protocol import RX_TIME_TAG, RadioTime, ScheduleMessage
from .fields import Pmt

_MOST_SCHEDULED = 1 << 16


class RadioClock:
    """The first time that it is told sets the epoch. `scheduled` holds announced bursts."""

    def __init__(self, sample_rate: float) -> None:
        self._sample_rate = sample_rate
        self.epoch: RadioTime | None = None
        self.scheduled: deque[ScheduleMessage] = deque()

    def schedule(self, message: Pmt) -> None:
        scheduled = ScheduleMessage.from_pmt(message)
        if len(self.scheduled) >= _MOST_SCHEDULED:
            raise InputError(f"too many announced bursts wait: is the tag {RX_TIME_TAG} missing?")
        self.scheduled.append(scheduled)

    def count_at(self, time: RadioTime, count_now: int) -> int:
        """The count at `time`. The first time must be that of the sample `count_now`."""
        self.epoch = self.epoch or time.after(-count_now / self._sample_rate)
        return round(time.since(self.epoch) * self._sample_rate)

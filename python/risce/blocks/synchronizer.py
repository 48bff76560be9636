"""Cuts a receiver's samples into bursts."""

import time

import numpy as np

from ..link import LinkConfig
from ..link.receiver.round_end import RoundEnd
from ..link.receiver.sync import Found, Lost
from ..link.receiver.sync_options import SyncOptions
from ..link.receiver.triggered_sync import TriggeredSync
from ..link.waveform.symbols import Waveform
from ..model import InputError
from ._support.base import checked_config
from ._support.clock import RadioClock
from ._support.fields import Pmt
from ._support.stream import Buffers, StreamBlock, vectors
from .protocol import BURST_TAG, RX_TIME_TAG, BurstTag, RadioTime, RetrainMessage

# A simulated or a stalled radio sends no more samples by which to tell that a burst is overdue.
_PATIENCE_S, _POLL_S = 2.0, 2e-3
# Bounds the time of one call, in which the radio's buffer is not freed.
_MOST_AT_ONCE = 1 << 16


class synchronizer(StreamBlock):
    """Puts out whole bursts, each under a tag, and nothing in between.

    A burst that lost samples is dropped. If that spoils its round, ``retrain`` says so. A lock-step
    round goes on, and if its last burst never comes, one of zeros that is tagged ``lost`` ends it.

    Args:
        config: The link.
        mode: ``preamble`` needs only the samples, and takes out DC, spurs and the offsets of the
            carrier and the sample clock. ``tag`` cuts at a burst tag, or at the time that a
            message on ``schedule`` gives, and corrects nothing.
        max_cfo_hz: How far to look for the carrier. By default two tone spacings or 330 kHz,
            whichever is more. Give 0 for radios that share a reference.
        latency: In mode ``tag``, the samples from a tag or a scheduled time to its burst.

    Example:
        >>> on_one_reference = synchronizer(LinkConfig(), max_cfo_hz=0)
    """

    def __init__(
        self,
        config: LinkConfig,
        *,
        mode: str = "preamble",
        max_cfo_hz: float | None = None,
        latency: int = 0,
    ) -> None:
        ports = vectors(checked_config(config).n_rf_ue)
        super().__init__(ports, ports)
        self._config, self._options = config, SyncOptions(mode, max_cfo_hz, latency)
        self._radio = RadioClock(config.sample_rate)
        self._listen("schedule", self._on_schedule)
        self._offer("retrain")
        self._reset()

    def start(self) -> bool:
        self._reset()
        return super().start()

    def _reset(self) -> None:
        self._waveform = Waveform(self._config)
        self._sync, self._end = self._options.new_sync(self._waveform), RoundEnd(self._waveform)
        self._radio.epoch, self._heard_at_s, self._n_clipped = None, 0.0, 0

    def forecast(self, noutput_items: int, ninputs: int) -> list[int]:
        # While a round's last burst is late, the end of the stream has to wait for it too.
        is_due = self._end.last and (self._sync.clock > self._end.expected or self._has_stalled())
        return [0 if self._outbox or (is_due and not self._sync.is_reading) else 1] * ninputs

    def _has_stalled(self) -> bool:
        return time.monotonic() > self._heard_at_s + _PATIENCE_S

    def _on_schedule(self, message: Pmt) -> None:
        if self._options.mode != "tag":
            raise InputError("only the mode tag takes a schedule")
        self._radio.schedule(message)

    def _take(self, inputs: Buffers) -> None:
        count = min(*map(len, inputs), _MOST_AT_ONCE)
        if not count:
            if self._has_stalled():
                self._end_round()
            time.sleep(_POLL_S)
            return
        tags = self._tags(count)
        count = next((place for place, key, _ in tags if place and key == RX_TIME_TAG), count)
        for place, key, value in tags:
            if key == RX_TIME_TAG and not place:
                with self._dropping(f"a tag {key}"):
                    self._set_time(RadioTime.from_pmt(value))
        sync, latency = self._sync, self._options.latency
        if isinstance(sync, TriggeredSync):
            while self._radio.scheduled and self._radio.epoch:
                scheduled = self._radio.scheduled.popleft()
                with self._dropping(scheduled.burst):
                    sync.expect(
                        self._radio.count_at(scheduled.time, sync.clock) + latency, scheduled.burst
                    )
            for place, key, value in tags:
                if key == BURST_TAG and place < count:
                    with self._dropping(f"a tag {key}"):
                        sync.expect(sync.clock + place + latency, BurstTag.from_pmt(value).burst)
            if not tags and not self.nitems_read(0):
                self.logger.warn("the samples begin without a tag: if none come, use the preamble")
        clock, events = sync.clock + count, None
        with self._dropping(f"{count} samples"):
            events = sync.push([samples[:count] for samples in inputs])
        self._report(
            sync.jump(clock, "its samples could not be read") if events is None else events
        )
        if sync.clock >= self._end.deadline + self._end.reading and not sync.is_reading:
            self._end_round()
        self._heard_at_s = time.monotonic()
        self.consume_each(count)

    def _set_time(self, now: RadioTime) -> None:
        # A retune gives a new tag too, but no gap.
        clock = self._radio.count_at(now, self._sync.clock)
        if gap := clock - self._sync.clock:
            self._report(self._sync.jump(clock, f"{RX_TIME_TAG} shows a gap of {gap} samples"))

    def _report(self, events: list[Found | Lost]) -> None:
        for event in events:
            if isinstance(event, Found):
                self._pass_on(event)
                continue
            self._drop(event.burst or "a burst", event.cause)
            if not event.burst or event.burst.is_data:
                continue
            if self._config.slots_per_burst == self._config.n_slots:
                self._publish("retrain", RetrainMessage(event.burst.round, event.cause).to_pmt())
            elif event.burst == self._end.last:
                self._end_round()

    def _pass_on(self, found: Found) -> None:
        if found.clock > self._end.deadline:
            self._end_round()
        self._end.note(found.burst, found.clock)
        time_s = found.clock / self._config.sample_rate
        label = BurstTag(found.burst, time_s, found.cfo_hz, found.clock_ppm, found.is_coherent)
        self._emit(found.samples, [(0, BURST_TAG, label.to_pmt())])
        if found.clipped:
            self._n_clipped += 1
            if self._n_clipped.bit_count() == 1:
                self.logger.warn(f"{found.clipping} ({self._n_clipped} so far)")

    def _end_round(self) -> None:
        if last := self._end.last:
            count = len(self._waveform.training) * self._config.numerology.symbol_length
            label = BurstTag(last, is_lost=True).to_pmt()
            self._emit(
                np.zeros((self._config.n_rf_ue, count), np.complex64), [(0, BURST_TAG, label)]
            )
        self._end.close()

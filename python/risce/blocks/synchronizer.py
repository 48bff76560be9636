"""Cuts a receiver's samples into bursts."""

from ..link import LinkConfig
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


class synchronizer(StreamBlock):
    """Puts out whole bursts, each under a tag, and nothing in between.

    In `mode` ``preamble`` it needs only the samples, and takes out DC and a carrier offset of up to
    `max_cfo_hz`: two tone spacings by default, and 0 for radios that share a reference. In mode
    ``tag`` a burst begins `latency` samples after a burst tag, or after the time that a message on
    ``schedule`` gives. A burst with a gap in `rx_time` is dropped, and ``retrain`` says so.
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
        self._sync = self._options.new_sync(Waveform(self._config))
        self._radio.epoch = None

    def _on_schedule(self, message: Pmt) -> None:
        if self._options.mode != "tag":
            raise InputError("only the mode tag takes a schedule")
        self._radio.schedule(message)

    def _take(self, inputs: Buffers) -> None:
        count = min(map(len, inputs))
        if not count:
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
        self.consume_each(count)

    def _set_time(self, time: RadioTime) -> None:
        # A retune gives a new tag too, but no gap.
        clock = self._radio.count_at(time, self._sync.clock)
        if gap := clock - self._sync.clock:
            self._report(self._sync.jump(clock, f"{RX_TIME_TAG} shows a gap of {gap} samples"))

    def _report(self, events: list[Found | Lost]) -> None:
        for event in events:
            if isinstance(event, Found):
                label = BurstTag(event.burst, event.clock / self._config.sample_rate, event.cfo_hz)
                self._emit(event.samples, [(0, BURST_TAG, label.to_pmt())])
                continue
            self._drop(event.burst or "a burst", event.cause)
            if event.burst and not event.burst.is_data:
                self._publish("retrain", RetrainMessage(event.burst.round, event.cause).to_pmt())

"""Holds each burst back until a real surface shows its pattern."""

import math
import threading
import time
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor, wait

import numpy as np
import pmt

from ..hardware import RisDriver, RisSetting, SurfaceError
from ..hardware.driver import POLL_S
from ..link import LinkConfig
from ..link.waveform.burst import Burst
from ..model import InputError, checks
from ._support.base import checked_config
from ._support.buffers import BUFFER_SAMPLES
from ._support.bursts import BurstBlock, Collected
from ._support.stream import Buffers, vectors
from .protocol import (
    TX_END_TAG,
    TX_START_TAG,
    TX_TIME_TAG,
    RadioTime,
    RetrainMessage,
    ScheduleMessage,
)

_LONGEST_QUEUE_S = 60.0
_SILENCE_SAMPLES = 1 << 15
_WAKE_MS, _GLANCE_S = 1, 2e-4


class ris_controller(BurstBlock):
    """Sits after the modulator. A burst goes on once `driver` has its setting acknowledged.

    If the surface fails, the rest of the round is dropped and ``retrain`` says so. A run of data
    bursts under the same weights sets it once.

    The surface must be left alone until a burst has left the radio. A radio therefore needs either
    `radio_time` or `queue_s`, and a simulation neither.

    Args:
        config: The link.
        driver: The surface's. With None, the block only times the bursts.
        radio_time: Returns the radio's clock in seconds. Each burst then gets gr-uhd's burst tags,
            for a time that ``schedule`` announces.
        lead_s: How far ahead that time lies at least.
        queue_s: For a radio without timed bursts: the most that its driver and device can hold.
            The pauses are then filled with zeros, and the surface changes only once that much has
            been taken after a burst.

    Example:
        >>> link = LinkConfig(ris_bits=1, ris_order="lock_step")
        >>> block = ris_controller(link, EmulatedRis())
    """

    def __init__(
        self,
        config: LinkConfig,
        driver: RisDriver | None,
        *,
        radio_time: Callable[[], float] | None = None,
        lead_s: float = 0.01,
        queue_s: float | None = None,
    ) -> None:
        ports = vectors(checked_config(config).n_rf_bs)
        super().__init__(config, ports, ports)
        if driver is not None:
            if config.ris_order != "lock_step":
                raise InputError("a real surface needs a burst a pattern: set ris_order lock_step")
            for pattern in config.plan.ris:
                driver.encode(RisSetting(pattern))
        self._driver, self._radio_time = driver, radio_time
        self._lead_s = checks.positive("lead_s", lead_s)
        self._n_queued: int | None = None
        if queue_s is not None:
            if radio_time is not None:
                raise InputError("give radio_time for timed bursts or queue_s, not both")
            queue_s = checks.real("queue_s", queue_s, 0, _LONGEST_QUEUE_S)
            self._n_queued = math.ceil(queue_s * config.sample_rate) + BUFFER_SAMPLES
            # Whole symbols, so that the receiver keeps its timing.
            length = config.numerology.symbol_length
            count = math.ceil(_SILENCE_SAMPLES / length) * length
            self._silence = np.zeros((config.n_rf_bs, count), np.complex64)
            self.set_blkd_input_timer_value(_WAKE_MS)
        self._on_air_until, self._worked_at_s = 0, 0.0
        self._stopping = threading.Event()
        self._applying: Future[None] | None = None
        self._failed_round: int | None = None
        self._shown: Burst | None = None
        self._epoch: RadioTime | None = None
        self._n_symbols_timed = 0
        self._offer("retrain", "schedule")

    def start(self) -> bool:
        self._stopping.clear()
        self._applying = self._epoch = self._shown = self._failed_round = None
        self._on_air_until = 0
        # The driver blocks. In a thread of its own, it cannot keep the flowgraph from stopping.
        self._thread = ThreadPoolExecutor(1, self.name())
        return super().start()

    def stop(self) -> bool:
        self._stopping.set()
        self._thread.shutdown()
        if self._driver is not None:
            self._driver.close()
        return super().stop()

    def forecast(self, noutput_items: int, ninputs: int) -> list[int]:
        # The scheduler ends a block only while it asks for input, so it asks before each silence.
        if self._n_queued is not None and (
            self._is_on_air() or time.monotonic() > self._worked_at_s + _WAKE_MS / 2e3
        ):
            return [0] * ninputs
        return super().forecast(noutput_items, ninputs)

    def _is_on_air(self) -> bool:
        return self.nitems_written(0) < self._on_air_until

    def _take(self, inputs: Buffers) -> None:
        super()._take(inputs)
        if self._n_queued is not None and not self._outbox:
            self._emit(self._silence)
        self._worked_at_s = time.monotonic()

    def _is_ready(self, collected: Collected, inputs: Buffers) -> bool:
        burst, number = collected.burst, collected.burst.round
        if self._driver is None or number == self._failed_round or burst == self._shown:
            return True
        if self._is_on_air():
            return False
        if self._applying is None:
            self._applying = self._thread.submit(
                self._apply, self._driver, self._setting(collected)
            )
        if not wait([self._applying], POLL_S if self._n_queued is None else _GLANCE_S).done:
            return False
        error, self._applying = self._applying.exception(), None
        self._shown = burst if error is None and burst.is_data else None
        if error is not None:
            cause = str(error) if isinstance(error, SurfaceError | InputError) else repr(error)
            self._failed_round = number
            self._drop(f"round {number}", cause)
            self._publish("retrain", RetrainMessage(number, cause).to_pmt())
        return True

    def _setting(self, collected: Collected) -> RisSetting:
        config, switching = self._config, self._switching(collected)
        if len(switching.patterns) != 1:
            raise InputError("it has several patterns, and a real surface takes one a burst")
        return RisSetting(
            switching.patterns[0],
            switching.precoders if config.n_rf_bs < config.n_bs else None,
            switching.combiners if config.n_rf_ue < config.n_ue else None,
        )

    def _apply(self, driver: RisDriver, setting: RisSetting) -> None:
        if self._radio_time is not None and self._epoch is not None:
            end_s = self._epoch.seconds + self._n_symbols_timed * self._config.numerology.symbol_s
            while (left_s := end_s - self._radio_time()) > 0 and not self._stopping.is_set():
                time.sleep(min(left_s, POLL_S))
        driver.apply(setting, self._stopping)

    def _process(self, collected: Collected) -> None:
        if collected.burst.round == self._failed_round:
            return
        tags = collected.tags_with()
        if self._radio_time is not None:
            start = self._reserve(self._radio_time(), len(self._waveform.layout(collected.burst)))
            self._publish("schedule", ScheduleMessage(collected.burst, start).to_pmt())
            tags = collected.tags_with(**{TX_START_TAG: pmt.PMT_T, TX_TIME_TAG: start.to_pmt()})
            tags.append((collected.n_filled - 1, TX_END_TAG, pmt.PMT_T))
        if self._n_queued is not None:
            self._on_air_until = self.nitems_written(0) + collected.n_filled + self._n_queued
        self._emit(collected.items, tags)

    def _reserve(self, now_s: float, n_symbols: int) -> RadioTime:
        """The next free start. Starts are whole symbols apart, so the receiver keeps its timing."""
        symbol_s = self._config.numerology.symbol_s
        if self._epoch is None:
            self._epoch, self._n_symbols_timed = RadioTime(math.floor(now_s), 0.0), 0
        earliest = math.ceil((now_s - self._epoch.seconds + self._lead_s) / symbol_s)
        # A radio that has ended one burst needs a moment before it can start the next.
        first = max(earliest, self._n_symbols_timed + 1)
        self._n_symbols_timed = first + n_symbols
        return self._epoch.after(first * symbol_s)

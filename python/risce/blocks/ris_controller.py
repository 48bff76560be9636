"""Holds each burst back until a real surface shows its pattern."""

import math
import threading
import time
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor, wait

import pmt

from ..hardware import RisDriver, RisSetting, SurfaceError
from ..hardware.driver import POLL_S
from ..link import LinkConfig
from ..link.waveform.burst import Burst
from ..model import InputError, checks
from ._support.base import checked_config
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


class ris_controller(BurstBlock):
    """Sits after the modulator. A burst goes on once `driver` has its setting acknowledged.

    If the surface fails, the rest of the round is dropped and ``retrain`` says so. A run of data
    bursts under the same weights sets it once.

    A radio needs `radio_time`, which returns its clock in seconds. Each burst then gets gr-uhd's
    burst tags, for a time at least `lead_s` ahead, which ``schedule`` announces. The surface is
    left alone until the burst has been sent. With no `driver` the block only times the bursts.
    """

    def __init__(
        self,
        config: LinkConfig,
        driver: RisDriver | None,
        *,
        radio_time: Callable[[], float] | None = None,
        lead_s: float = 0.01,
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
        # The driver blocks. In a thread of its own, it cannot keep the flowgraph from stopping.
        self._thread = ThreadPoolExecutor(1, self.name())
        return super().start()

    def stop(self) -> bool:
        self._stopping.set()
        self._thread.shutdown()
        if self._driver is not None:
            self._driver.close()
        return super().stop()

    def _is_ready(self, collected: Collected, inputs: Buffers) -> bool:
        burst, number = collected.burst, collected.burst.round
        if self._driver is None or number == self._failed_round or burst == self._shown:
            return True
        if self._applying is None:
            self._applying = self._thread.submit(
                self._apply, self._driver, self._setting(collected)
            )
        if not wait([self._applying], POLL_S).done:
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

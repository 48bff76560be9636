"""Finds the next preamble in the sample buffer, and reads its header."""

from collections.abc import Container, Generator
from typing import NamedTuple

import numpy as np

from ...kernels import core
from ...model import InputError
from ...model.checks import RealArray
from ..waveform.burst import N_PREAMBLE_SYMBOLS, Burst
from ..waveform.symbols import Waveform
from .sample_buffer import SampleBuffer

_EXHAUSTED, _PERIODIC, _LOUD = range(3)
# Each whole tone of carrier offset that is tried costs a transform.
_MOST_CELLS_TRIED = 1 << 20
_RUNS_AFTER_A_BURST = 8


class Opening(NamedTuple):
    """A preamble that begins at `start`, has the delay `profile` from there, and turns by `step`
    radians a sample. Its header gave `burst`, or else `fault` says why not.
    """

    start: int
    step: float
    profile: RealArray
    burst: Burst | None
    fault: str = ""


class Finder:
    """Looks for bursts with a carrier offset of up to `max_cfo_hz`. It has got to `clock`.

    `n_doubts` counts what looked like a signal and gave no header.
    """

    def __init__(self, waveform: Waveform, max_cfo_hz: float) -> None:
        config, header = waveform.config, waveform.header
        self._waveform, self._period = waveform, config.n_tones
        self._preamble_length = N_PREAMBLE_SYMBOLS * config.numerology.symbol_length
        self.opening_length = waveform.n_opening_symbols * config.numerology.symbol_length
        self._n_periods = self._preamble_length // self._period - 1
        n_shifts = min(
            int(max_cfo_hz / config.numerology.spacing_hz + 0.75),
            self._period // 2,
            _MOST_CELLS_TRIED // self._period,
        )

        def on_all_tones(values: np.ndarray, bins: np.ndarray) -> np.ndarray:
            symbols = np.zeros((*values.shape[:-1], config.n_tones), values.dtype)
            symbols[..., bins] = values
            return np.fft.ifftshift(symbols, -1)

        self.kernel = core.receiver.Receiver(
            config.n_rf_ue,
            config.prefix,
            on_all_tones(np.concatenate([waveform.preamble, header.cover]), waveform.active_bins),
            on_all_tones(header.bit, waveform.active_bins),
            on_all_tones(np.ones(len(waveform.pilot_bins), np.uint8), waveform.pilot_bins),
            n_shifts if max_cfo_hz else -1,
        )
        self.n_doubts = 0
        self.go_to(0)

    def go_to(self, clock: int) -> None:
        """Look at no sample before `clock`."""
        self.clock = self._earliest = clock

    def step(
        self, buffer: SampleBuffer, stop: float, is_alert: bool, likely_rounds: Container[int] = ()
    ) -> Generator[None, None, Opening | None]:
        """Move on over the samples that are there, but not far past `stop`, or to a preamble.

        If `is_alert`, samples that are far louder than earlier ones end the step with a doubt.
        """
        period, n_periods, clock = self._period, self._n_periods, self.clock
        count = max(int(min(buffer.stop, stop + n_periods * period) - clock) // period, n_periods)
        if clock == self._earliest:
            # Often the next burst follows at once, and for so few samples the kernel keeps the GIL.
            count = min(count, _RUNS_AFTER_A_BURST * n_periods)
        samples = yield from buffer.read(clock, clock + count * period)
        reason, n_passed = self.kernel.scan(samples, is_alert)
        self.clock = clock = clock + n_passed * period
        if reason != _PERIODIC:
            self.n_doubts += reason == _LOUD
            return None
        first = max(clock - period, self._earliest)
        samples = yield from buffer.read(first, first + (2 * n_periods + 2) * period)
        n_passed, step, *starts, profile = self.kernel.examine(samples)
        self.clock += (n_passed or n_periods // 2) * period
        if n_passed:
            return None
        for offset in starts:
            start = first + offset
            samples = yield from buffer.read(start, start + self.opening_length)
            soft, agreement, finer_step = self.kernel.read_header(samples, step)
            try:
                burst, fault = self._waveform.header.decode(soft, agreement, likely_rounds), ""
                if burst is None:
                    continue
                self._waveform.layout(burst)
            except InputError as error:
                burst, fault = None, str(error)
            self.clock = max(self.clock, start + self._preamble_length)
            self.n_doubts += burst is None
            return Opening(start, finer_step, profile, burst, fault)
        self.n_doubts += 1
        return None

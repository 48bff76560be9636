"""Names why a signal on the air gives no bursts.

Each likely fault is undone on a piece of the samples. It is named only if a header then appears.
"""

import math
from collections.abc import Iterator

import numpy as np
import scipy.fft

from ..waveform.symbols import Samples, Waveform
from .finder import Finder, Opening
from .sample_buffer import SampleBuffer

_MOST_DOUBTS = 24
_MOST_RATE_RATIO = 4
_N_PERIODS_TRIED = 4
_LAGS_PER_SAMPLE = 4
_LONGEST_PIECE = 1 << 18
# A look takes milliseconds, so the pauses between looks double, up to this many samples.
_LONGEST_PAUSE = 1 << 25
_PAUSE_AFTER_BURST = 1 << 18


class Watch:
    """Takes a look at the samples after a doubt, unless a burst is found in them first."""

    def __init__(self, waveform: Waveform, max_cfo_hz: float) -> None:
        self._waveform, self._max_cfo_hz = waveform, max_cfo_hz
        length = waveform.config.numerology.symbol_length
        self._opening = waveform.n_opening_symbols * length
        self._burst = min(len(waveform.training) * length, _LONGEST_PIECE)
        self._n_looks = 0
        self.rest_until(0)

    def rest_until(self, clock: int) -> None:
        """Until `clock`, or after a doubt, nothing is doubted. `due` is the next thing to do."""
        self.is_alert, self.due = False, float(clock)
        self._piece: tuple[int, int] | None = None

    def restart(self, clock: int) -> None:
        """The samples go on at `clock` after a gap, which must not shorten a pause."""
        is_resting = not self.is_alert and not self._piece
        self.rest_until(int(min(self.due, clock + _LONGEST_PAUSE)) if is_resting else clock)

    def found_burst(self, clock: int) -> None:
        self._n_looks = 0
        self.rest_until(clock + _PAUSE_AFTER_BURST)

    def first_needed(self, clock: int) -> int:
        return self._piece[0] if self._piece else clock - self._opening

    def doubt(self, clock: int) -> None:
        if self.is_alert:
            # The first doubt most often comes at a burst's start. Later pieces hold a whole one.
            count = 2 * self._burst * bool(self._n_looks) + _MOST_RATE_RATIO * self._opening
            self.rest_until(clock + count + self._opening)
            self._piece = clock - self._opening, int(self.due)

    def act(self, buffer: SampleBuffer) -> str | None:
        """Call once `due` has passed. Gives the fault, if one was found."""
        if self._piece is None:
            self.is_alert, self.due = True, math.inf
            return None
        first, stop = self._piece
        pause = (stop - first) << min(2 * self._n_looks, 24)
        self.rest_until(stop + min(pause, _LONGEST_PAUSE))
        self._n_looks += 1
        return diagnose(self._waveform, self._max_cfo_hz, buffer.view(first, stop))


def diagnose(waveform: Waveform, max_cfo_hz: float, samples: Samples) -> str | None:
    """What keeps a receiver that searches up to `max_cfo_hz` from the bursts in `samples`."""
    sample_rate = waveform.config.sample_rate
    if opening := _first_opening(waveform, samples):
        cfo_hz = opening.step * sample_rate / (2 * np.pi)
        if abs(cfo_hz) <= max(max_cfo_hz, 0.01 * waveform.config.numerology.spacing_hz):
            return None
        return (
            f"its carrier offset of {cfo_hz:+.0f} Hz is out of range: "
            f"raise max_cfo_hz from {max_cfo_hz:.0f}, or retune"
        )
    if _first_opening(waveform, samples.conj()):
        return "I and Q are swapped: put a Swap IQ or Complex Conjugate block before the receiver"
    for ratio in _likely_ratios(samples, waveform.config.n_tones):
        if _first_opening(waveform, _resampled(samples, ratio)):
            return (
                f"the sample rate is wrong: the receiver's is {ratio:.3f} times the transmitter's, "
                f"and both must be {sample_rate:g}"
            )
    return None


def _first_opening(waveform: Waveform, samples: Samples) -> Opening | None:
    finder, buffer = Finder(waveform, waveform.config.sample_rate / 2), SampleBuffer(len(samples))
    buffer.append(samples)
    while finder.n_doubts < _MOST_DOUBTS:
        try:
            next(finder.step(buffer, math.inf, False))
        except StopIteration as done:
            if done.value:
                return done.value
        else:
            break  # It waits for more samples.
    return None


def _likely_ratios(samples: Samples, n_tones: int) -> Iterator[float]:
    """Both the preamble and each prefix repeat after a symbol's body, whatever the rate."""
    n_fft = scipy.fft.next_fast_len(samples.shape[1])
    power = np.sum(np.abs(scipy.fft.fft(samples.astype(complex), n_fft)) ** 2, axis=0)
    power[0] = 0
    fine = np.zeros(_LAGS_PER_SAMPLE * n_fft)
    fine[np.fft.fftfreq(n_fft, 1 / n_fft).round().astype(int)] = power
    level = np.abs(scipy.fft.rfft(fine))
    period = _LAGS_PER_SAMPLE * n_tones
    lags = np.arange(period // _MOST_RATE_RATIO - 1, period * _MOST_RATE_RATIO + 2)
    lags = lags[(level[lags] > level[lags - 1]) & (level[lags] >= level[lags + 1])]
    for lag in sorted(lags[np.argsort(-level[lags])[:_N_PERIODS_TRIED]]):
        before, peak, after = level[lag - 1 : lag + 2]
        yield float(lag + (after - before) / (2 * (2 * peak - before - after))) / period


def _resampled(samples: Samples, ratio: float) -> Samples:
    """One sample for each `ratio` of `samples`."""
    count = round(samples.shape[1] / ratio)
    half = (min(count, samples.shape[1]) - 1) // 2
    bins = np.arange(-half, half + 1)
    spectra = np.zeros((len(samples), count), np.complex64)
    spectra[:, bins] = scipy.fft.fft(samples)[:, bins]
    return scipy.fft.ifft(spectra)

"""What the periodic preamble tells: that it is there, the carrier offset and the paths' delays."""

from dataclasses import dataclass

import numpy as np
import scipy.fft

from ...model.checks import ComplexArray, RealArray
from ..waveform.burst import N_PREAMBLE_SYMBOLS
from ..waveform.symbols import Samples, Waveform

# On white noise the periodicity is exponential with mean 1. The header weeds out what passes.
LEAST_PERIODICITY = 12.0
_TAP_ABOVE_MEDIAN = 16.0
_TAP_BELOW_PEAK = 1e-4


def turned_back(samples: Samples, step: float, first: int = 0) -> Samples:
    """`samples` [..., n] without a carrier offset of `step` radians a sample, from −`first` on."""
    count = samples.shape[-1]
    coarse = np.exp(-1j * step * (first + np.arange(0, count, 256))).astype(np.complex64)
    fine = np.exp(-1j * step * np.arange(256)).astype(np.complex64)
    return samples * np.outer(coarse, fine).ravel()[:count]


def strong_taps(profile: RealArray) -> RealArray:
    """A power delay profile without its noise and side lobes."""
    peak = profile.max()
    floor = max(_TAP_ABOVE_MEDIAN * np.median(profile), _TAP_BELOW_PEAK * peak)
    return np.where(profile >= min(floor, peak), profile, 0)


def best_window(taps: RealArray, prefix: int) -> int:
    """The first delay of the prefix-long window that best holds the circular profile `taps`."""
    delays = np.flatnonzero(taps)
    gaps = np.diff(delays, append=delays[0] + len(taps))
    slack = prefix - (len(taps) - gaps.max())
    if slack >= 0:
        # Paths too weak to see are more often late than early.
        return int(delays[(gaps.argmax() + 1) % len(delays)] - 2 * slack // 5) % len(taps)
    total = np.cumsum(np.concatenate([[0], taps, taps]))
    return int(np.argmax(total[prefix + 1 :][: len(taps)] - total[: len(taps)]))


@dataclass(frozen=True, eq=False)
class Sighting:
    """A likely preamble: its carrier `step`, its `starts` (best first) and its delay `profile`."""

    step: float
    starts: list[int]
    profile: RealArray


class PreambleDetector:
    """Works on whole periods of n_tones samples. Any `n_periods` in a row fit in a preamble."""

    def __init__(self, waveform: Waveform, max_cfo_hz: float) -> None:
        config = waveform.config
        self._waveform, self._period = waveform, config.n_tones
        self._length = N_PREAMBLE_SYMBOLS * config.numerology.symbol_length
        self.n_periods = self._length // self._period - 1
        self.finds_cfo = max_cfo_hz > 0
        n_shifts = min(int(max_cfo_hz / config.numerology.spacing_hz + 0.75), self._period // 2)
        self._shifts = np.arange(-n_shifts, n_shifts + 1)
        tones = config.numerology.active_tones
        self._bins = (tones + self._shifts[:, None]) % self._period
        # The taper keeps a strong path's side lobes from passing for weak paths.
        taper = np.hanning(tones[-1] - tones[0] + 3)[tones - tones[0] + 1]
        to_burst_start = np.exp(2j * np.pi * tones * config.prefix / self._period)
        self._matched = taper * to_burst_start * waveform.preamble[0].conj()

    def periodicity(self, samples: Samples) -> tuple[RealArray, ComplexArray]:
        """For each run of `n_periods`: a score that ignores DC, and the lagged correlation."""
        periods = samples.reshape(len(samples), -1, self._period).astype(complex)
        periods -= periods.mean(axis=2, keepdims=True)
        power = np.einsum("cpn,cpn->cp", periods.view(float), periods.view(float))
        run = np.ones(self.n_periods - 1)
        lag = np.convolve(
            np.einsum("cpn,cpn->p", periods[:, 1:], periods[:, :-1].conj()), run, "valid"
        )
        chance = (
            np.convolve((power[:, 1:] * power[:, :-1]).sum(axis=0), run, "valid") / self._period
        )
        return np.divide(np.abs(lag) ** 2, chance, np.zeros(len(lag)), where=chance > 0), lag

    def examine(self, samples: Samples) -> Sighting | None:
        """Look closely at `samples`, which are free of DC and may hold a whole preamble."""
        period = self._period
        score, lag = self.periodicity(samples)
        best = int(score.argmax())
        if best > self.n_periods:
            return None  # It may go on beyond these samples.
        step = float(np.angle(lag[best])) / period * self.finds_cfo
        periods = turned_back(samples, step).reshape(len(samples), -1, period)
        folded = periods[:, best : best + self.n_periods].mean(axis=1)

        # The correlation leaves the offset open by whole tones. The right one sharpens the profile.
        response = np.zeros((len(samples), len(self._shifts), period), complex)
        tones = self._waveform.config.numerology.active_tones
        response[:, :, tones] = scipy.fft.fft(folded)[:, self._bins] * self._matched
        profiles = np.sum(np.abs(scipy.fft.ifft(response)) ** 2, axis=0)
        shift = int(np.sum(profiles**2, axis=1).argmax())
        profile = profiles[shift]
        if not profile.max() > 0:
            return None
        first = best_window(strong_taps(profile), self._waveform.config.prefix)

        # The profile leaves the start open by whole periods.
        likeness = np.einsum("cpn,cn->pn", periods, folded.conj()).real.ravel()
        total = np.concatenate([[0], np.cumsum(likeness)])
        starts = np.arange(first - period, len(likeness) - self._length // 2, period)
        middle = starts + self._waveform.config.prefix // 2
        edges = np.clip([middle, middle + self._length], 0, len(likeness))
        order = np.argsort(total[edges[0]] - total[edges[1]], kind="stable")
        step += 2 * np.pi * self._shifts[shift] / period
        return Sighting(step, starts[order[:2]].tolist(), np.roll(profile, -first))

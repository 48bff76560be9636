"""The simulated receiver's clock, oscillator and converter."""

import math

import numpy as np
import scipy.fft

from ...model import InputError
from ..waveform.symbols import Samples
from .impairments import Impairments

Runs = list[tuple[int, Samples]]
# Silence between a burst's end and its periodic image, where the interpolation rings.
_RINGING = 256


class FrontEnd:
    """Takes the air's samples, on the transmitter's clock, and gives the receiver's.

    `clock` counts the receiver's samples, lost ones too. `tone_power` is the cascade's, and
    `signal_power` includes the direct paths.
    """

    def __init__(
        self,
        impairments: Impairments,
        sample_rate: float,
        tone_power: float,
        signal_power: float | None = None,
        carrier_hz: float = 0.0,
    ) -> None:
        def amplitude(level_db: float, power: float) -> float:
            return float(np.sqrt(power) * 10 ** (level_db / 20))

        signal_power = tone_power if signal_power is None else signal_power
        cfo_hz = impairments.cfo_hz + 1e-6 * impairments.crystal_ppm * carrier_hz
        self._losses = impairments.lost_samples
        self._step = 2 * np.pi * cfo_hz / sample_rate
        self._jitter = np.sqrt(2 * np.pi * impairments.phase_noise_hz / sample_rate)
        self._dc = 0.0 if impairments.dc_db is None else amplitude(impairments.dc_db, tone_power)
        if any(abs(offset_hz) > sample_rate / 2 for offset_hz, _ in impairments.spurs):
            raise InputError(f"a spur must lie within {sample_rate / 2:g} Hz of the carrier")
        self._spurs = [
            (f / sample_rate, amplitude(db, signal_power)) for f, db in impairments.spurs
        ]
        self._n_levels = (1 << impairments.adc_bits) // 2
        self._full_scale = amplitude(impairments.adc_headroom_db, signal_power)
        self._stride = 1 + 1e-6 * (impairments.crystal_ppm + impairments.clock_ppm)
        self._phase = 0.0
        self.clock = self.n_sent = 0

    def pass_time(self, n_sent: int) -> int:
        """How many samples the receiver takes during the transmitter's next `n_sent`."""
        self.n_sent += n_sent
        return math.ceil(self.n_sent / self._stride) - self.clock

    def sample(self, air: Samples) -> Samples:
        """The next stretch of the `air` [chains, n] at the receiver's instants."""
        first = self.clock * self._stride - self.n_sent
        count = self.pass_time(air.shape[1])
        return air if self._stride == 1 else _interpolated(air, first, self._stride, count)

    def convert(self, samples: Samples, rng: np.random.Generator, is_noise: bool = False) -> Runs:
        """The runs that survive of `samples` [chains, n], each with the clock at its start.

        Turning noise changes nothing, so where that is all, only the oscillator's phase moves on.
        """
        start, count = self.clock, samples.shape[1]
        self.clock += count
        if is_noise:
            self._phase += self._step * count + self._jitter * count**0.5 * rng.standard_normal()
        elif count and (self._step or self._jitter):
            steps = np.full(count, self._step)
            if self._jitter:
                steps += self._jitter * rng.standard_normal(count)
            phase = self._phase + np.cumsum(steps)
            self._phase = phase[-1] % (2 * np.pi)
            samples *= np.exp(1j * phase).astype(np.complex64)
        if self._dc:
            samples += self._dc
        for turns, size in self._spurs:
            samples += size * _phasors(turns * np.arange(start, self.clock))
        if self._n_levels:
            step = np.float32(self._full_scale / self._n_levels)
            codes = np.round(np.ascontiguousarray(samples).view(np.float32) / step)
            samples = (step * codes.clip(-self._n_levels, self._n_levels - 1)).view(np.complex64)
        if not self._losses:
            return [(start, samples)] if count else []
        kept = np.ones(count + 2, bool)
        kept[[0, -1]] = False
        for first, n_lost in self._losses:
            kept[1:-1][max(first - start, 0) : max(first + n_lost - start, 0)] = False
        runs = np.flatnonzero(kept[1:] != kept[:-1]).reshape(-1, 2).tolist()
        return [(start + first, samples[:, first:stop]) for first, stop in runs]


def _phasors(turns: np.ndarray) -> Samples:
    """exp(j2π·turns), with whole turns taken out before the precision is halved."""
    angle = (2 * np.pi * (turns - np.round(turns))).astype(np.float32)
    return np.stack([np.cos(angle), np.sin(angle)], axis=-1).view(np.complex64)[..., 0]


def _interpolated(air: Samples, first: float, stride: float, count: int) -> Samples:
    """The band-limited signal through `air` at first + stride·m, by Bluestein's chirp transform.

    Bin k of L has the phase k·m·stride/L at m, and 2·k·m = k² + m² − (m − k)² makes that a
    convolution.
    """
    size = scipy.fft.next_fast_len(air.shape[1] + _RINGING)
    bins, half = np.arange(size) - size // 2, stride / (2 * size)
    spectrum = scipy.fft.fftshift(scipy.fft.fft(air, size, norm="forward"), axes=1)
    spectrum *= _phasors(bins * first / size + half * bins**2)
    chirp = _phasors(-half * np.arange(-bins[-1], count - bins[0]) ** 2)
    length = scipy.fft.next_fast_len(len(chirp))
    product = scipy.fft.fft(spectrum, length) * scipy.fft.fft(chirp, length)
    convolved = scipy.fft.ifft(product, overwrite_x=True)[:, size - 1 : size - 1 + count]
    return convolved * _phasors(half * np.arange(count) ** 2)

"""The delay axis: its unit, its window, and where in it a tensor's energy lies."""

import math
from collections.abc import Hashable
from functools import cached_property, lru_cache
from typing import cast

import numpy as np
from numpy.typing import NDArray

from ...model import InputError, TrainingPlan
from ...model.checks import ComplexArray, RealArray
from ...model.manifold import phasor
from ...model.numerology import tone_grid_hz
from .kernels import Kernels

MAX_DELAY_CELLS = 1 << 15
_POINTS_PER_CELL = 4
# A tensor's Gram matrix over the tones is the cheaper way to its profile up to this many entries.
_MOST_GRAM_TONES = 192
_MOST_DICTIONARY_ENTRIES = 1 << 20
_MOST_FFT_ENTRIES = 1 << 20
_NO_DELAY, _UNIT_GAIN = np.zeros(1), np.ones(1, complex)


class DelayAxis:
    """Delays in units of `unit_s`, one over the tones' span: about a cell of resolution.

    `grid` covers the plan's delay window. `period` is infinite where the tones lie on no grid.
    """

    @staticmethod
    def of(plan: TrainingPlan, kernels: Kernels) -> "DelayAxis":
        """Plans that differ only in their patterns and beams share one."""
        return _shared_axis(plan.tone_hz.tobytes(), plan.delay_range_s, cast(Hashable, kernels))

    def __init__(
        self, tone_hz: RealArray, range_s: tuple[float, float] | None, kernels: Kernels
    ) -> None:
        self._kernels = kernels
        span_hz = float(tone_hz.max() - tone_hz.min())
        self.centre_hz = float(tone_hz.mean())
        self.unit_s = 1 / span_hz if span_hz else 1.0
        self.rate = self.rate_of(tone_hz)
        # The phase that a unit of delay gives the middle of the band, and the first tone.
        self.centre_phase = -2 * np.pi * self.centre_hz * self.unit_s
        self._first_phase = -2 * np.pi * tone_hz[0] * self.unit_s
        self.period, self.window = math.inf, (0.0, 0.0)
        if span_hz:
            spacing_hz = tone_grid_hz(tone_hz)
            steps = (tone_hz - tone_hz.min()) / spacing_hz
            if np.abs(steps - np.round(steps)).max() < 1e-3:
                self.period = span_hz / spacing_hz
            first_s, last_s = range_s or (0.0, 1 / spacing_hz)
            self.window = (first_s * span_hz, last_s * span_hz)
        self.n_cells = min(self.window[1] - self.window[0], self.period)
        if self.n_cells > MAX_DELAY_CELLS:
            raise InputError(
                f"the delay range holds over {MAX_DELAY_CELLS} cells: narrow delay_range_s"
            )
        self._wraps = self.n_cells > self.period - 1
        if self._wraps:
            n_points = _POINTS_PER_CELL * round(self.period)
        else:
            n_points = math.ceil(_POINTS_PER_CELL * self.n_cells) + 1
        self.grid = self.window[0] + np.arange(n_points) / _POINTS_PER_CELL
        self._dictionary = None
        if len(tone_hz) <= _MOST_GRAM_TONES and len(tone_hz) * n_points <= _MOST_DICTIONARY_ENTRIES:
            self._dictionary = phasor(np.multiply.outer(self.rate, -self.grid))

    @property
    def is_aliased(self) -> bool:
        """Whether the window holds delays that the tones cannot tell apart."""
        return self.window[1] - self.window[0] > self.period + 0.5

    @cached_property
    def side_lobe(self) -> float:
        """The highest likeness, in power, of two delays in the window a cell or more apart."""
        if self.is_aliased:
            return 1.0
        profile = self.profile(np.exp(1j * self.rate * self.grid[0]).astype(np.complex64))
        lag = self.grid - self.grid[0]
        apart = (lag >= 1) & (lag <= self.period - 1)
        return float(profile[apart].max(initial=0) / profile[0])

    def rate_of(self, tone_hz: RealArray) -> RealArray:
        """The phase of each tone per unit of delay."""
        return -2 * np.pi * (tone_hz - self.centre_hz) * self.unit_s

    def profile(self, tensor: NDArray[np.complex64]) -> RealArray:
        """The energy of `tensor` [P, …] at each delay of the grid, up to a common factor."""
        by_tone = tensor.reshape(len(tensor), -1)
        if self._dictionary is None:
            return self._profile_by_fft(by_tone)
        return self._kernels.profile(by_tone, self._dictionary)

    def _profile_by_fft(self, by_tone: NDArray[np.complex64]) -> RealArray:
        # Tones on no grid are rounded to bins so fine that the phase errs by π/8 at most.
        length = _POINTS_PER_CELL * round(min(self.period, 8 * max(self.n_cells, 1)))
        bins = np.round((self.rate - self.rate.min()) * length / (2 * np.pi * _POINTS_PER_CELL))
        turned = by_tone.T * np.exp(-1j * self.rate * self.grid[0])
        energy = np.zeros(length)
        for part in np.array_split(turned, 1 + len(turned) * length // _MOST_FFT_ENTRIES):
            spread = np.zeros((len(part), length), complex)
            np.add.at(spread.T, bins.astype(int), part.T)
            energy += np.sum(np.abs(np.fft.fft(spread)) ** 2, axis=0)
        return energy[: len(self.grid)]

    def strongest(
        self,
        profile: RealArray,
        count: int,
        delay: RealArray = _NO_DELAY,
        gain: ComplexArray = _UNIT_GAIN,
    ) -> RealArray:
        """Up to `count` delays, most energetic first, and most of a cell apart.

        Given the `delay` and `gain` of paths that move together, they are those of the first.
        """
        if count >= len(self.grid) / 2:  # Two points in a cell do for a search of all.
            return self.grid[::2]
        offsets = delay * _POINTS_PER_CELL
        return self.grid.take(self._kernels.strongest(profile, self._wraps, offsets, gain, count))

    def to_seconds(
        self, delay: RealArray, slack: RealArray | float = 0.0
    ) -> tuple[RealArray, ComplexArray]:
        """The aliases nearest to the window, and the factors that refer gains to the carrier.

        A delay within `slack` before the window's start stays there.
        """
        alias = delay
        if math.isfinite(self.period):
            start = self.window[0] - np.maximum((self.period - self.n_cells) / 2, slack)
            alias = start + (delay - start) % self.period
        # Where the tones' grid misses the carrier, an alias has another phase.
        phase = self._first_phase * (delay - alias) - self.centre_phase * delay
        return alias * self.unit_s, np.exp(1j * phase)

    @staticmethod
    def slack(covariance: RealArray) -> RealArray:
        """How far noise may have moved each delay: four standard errors, or half a cell."""
        return np.minimum(4 * np.sqrt(np.abs(covariance[:, 2, 2])), 0.5)


@lru_cache(maxsize=2)
def _shared_axis(tones: bytes, range_s: tuple[float, float] | None, kernels: Kernels) -> DelayAxis:
    return DelayAxis(np.frombuffer(tones), range_s, kernels)

"""Carries OFDM symbols from the transmitter's RF chains to the receiver's, path by path.

A symbol is a sum of tones, so it is known between its samples. Each path's copy is therefore
delayed exactly, by a fraction of a sample too, and a late one spills into the next symbol.
"""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy.fft

from ...kernels import core
from ...model import Channel, InputError, Numerology
from ...model.arrays import steering
from ...model.checks import ComplexArray, IndexArray, RealArray
from ..waveform.symbols import Samples

MAX_DELAY_SAMPLES = 1 << 16
_VALUES_AT_ONCE = 1 << 16  # Keeps the paths' copies within the processor's cache.
_SETTLED = 1e-3


@dataclass(frozen=True, eq=False)
class Switching:
    """The surface and the analog stages during one burst.

    Symbol s has `patterns[slot[s]]` [M], `precoders[frame[s]]` [Nt, Rt] and `combiners[frame[s]]`
    [Nr, Rr].
    """

    patterns: ComplexArray
    slot: IndexArray
    precoders: ComplexArray
    combiners: ComplexArray
    frame: IndexArray

    @cached_property
    def frames_around(self) -> IndexArray:
        """`frame`, behind that of the silence before the burst."""
        return np.concatenate([self.frame[:1], self.frame])


def path_delays(channel: Channel, sample_rate: float) -> RealArray:
    """In samples, for the cascade's paths and then the direct ones."""
    delay = sample_rate * _of_all_paths(channel, "delay_s")
    if not len(delay) or delay.min() < 0 or delay.max() > MAX_DELAY_SAMPLES:
        raise InputError(f"the scene needs paths, with delays of 0 to {MAX_DELAY_SAMPLES} samples")
    return delay


def combiner_lag(channel: Channel, numerology: Numerology) -> int:
    """The samples by which the user's analog stage switches after the base station's.

    A user follows its own timing, so it switches with the strongest path: that lies in the prefix
    whether the receiver cuts by tags or by the preamble.
    """
    delay = path_delays(channel, numerology.sample_rate)
    strongest = delay[np.abs(_of_all_paths(channel, "gain")).argmax()]
    return int(min(strongest, max(numerology.prefix, delay.min()), numerology.symbol_length))


def _of_all_paths(channel: Channel, field: str) -> np.ndarray:
    groups = (channel.cascade, channel.direct)
    return np.concatenate([getattr(paths, field) for paths in groups if paths is not None])


class Propagation:
    """The air between two bursts remembers late echoes and how far the surface has settled."""

    def __init__(self, numerology: Numerology, n_paths: int, settling_s: float, lag: int) -> None:
        self._numerology, self._lag = numerology, lag
        self._earlier = np.zeros((0, n_paths, numerology.symbol_length), np.complex64)
        self._reflection = np.zeros(n_paths, complex)
        self._unsettled = None
        if settling_s:
            time_s = np.arange(numerology.symbol_length + 1) / numerology.sample_rate
            self._unsettled = _SETTLED ** (time_s / settling_s)

    def carry(
        self, sent: Samples, channel: Channel, doppler_hz: RealArray, switching: Switching
    ) -> Samples:
        """From [Rt, symbols, length] to [Rr, symbols, length]. `channel` holds at the middle."""
        numerology, arrays = self._numerology, channel.arrays
        n_symbols, n_cascade = sent.shape[1], len(channel.cascade)
        delay = path_delays(channel, numerology.sample_rate)
        shift = np.ceil(np.round(delay, 9)).astype(int)
        ramp = np.exp(2j * np.pi * np.outer(shift - delay, scipy.fft.fftfreq(numerology.n_tones)))
        ramp = ramp.astype(np.complex64)

        time_s = (np.arange(n_symbols) - (n_symbols - 1) / 2) * numerology.symbol_s
        gain = np.tile(_of_all_paths(channel, "gain"), (n_symbols, 1))
        if doppler_hz.any():
            gain *= np.exp(2j * np.pi * np.outer(time_s, doppler_hz))
        reflection = np.ones(gain.shape, complex)
        reflection[:, :n_cascade] = (switching.patterns @ channel.cascade.ris_steering())[
            switching.slot
        ]
        if self._unsettled is None:
            gain *= reflection
        live = np.flatnonzero(sent.any(axis=(1, 2)))
        bs = steering(arrays.n_bs, _of_all_paths(channel, "bs")).conj().T @ switching.precoders
        into_paths = (bs[:, :, live][switching.frame] * gain[:, :, None]).astype(np.complex64)
        ue = steering(arrays.n_ue, _of_all_paths(channel, "ue"))
        into_chains = (switching.combiners.conj().swapaxes(1, 2) @ ue).astype(np.complex64)

        length, prefix = numerology.symbol_length, numerology.prefix
        received = np.zeros((into_chains.shape[1], n_symbols, length), np.complex64)
        spectra = scipy.fft.fft(sent[live, :, prefix:], overwrite_x=True).swapaxes(0, 1)
        n_earlier = max(len(self._earlier), math.ceil(shift.max() / length))
        step = max(1, _VALUES_AT_ONCE // (len(delay) * length))
        copies = np.zeros((n_earlier + step, len(delay), length), np.complex64)
        copies[n_earlier - len(self._earlier) : n_earlier] = self._earlier
        for first in range(0, n_symbols, step):
            part = slice(first, first + step)
            body = _on_paths(into_paths[part], spectra[part], ramp)
            new = copies[n_earlier : n_earlier + len(body)]
            new[..., prefix:] = body
            new[..., :prefix] = body[..., numerology.n_tones - prefix :]
            if self._unsettled is not None:
                new *= self._settle(reflection[part], self._unsettled)
            weights = into_chains[switching.frames_around[first : first + step + 1]]
            so_far = copies[: n_earlier + len(new)]
            core.air.add_paths(received, first, so_far, shift, weights, self._lag)
            copies[:n_earlier] = self._earlier = so_far[len(new) :].copy()
        return received

    def _settle(self, target: ComplexArray, unsettled: RealArray) -> ComplexArray:
        """Each path's reflection at each sample, as it approaches each symbol's `target`."""
        steps = np.empty_like(target)
        for symbol, wanted in enumerate(target):
            steps[symbol] = self._reflection - wanted
            self._reflection = wanted + steps[symbol] * unsettled[-1]
        return target[:, :, None] + steps[:, :, None] * unsettled[:-1]


def _on_paths(weights: Samples, spectra: Samples, ramp: Samples) -> Samples:
    """The inverse FFT of (`weights` [S, U, C] @ `spectra` [S, C, N]) · `ramp` [U, N]."""
    if spectra.shape[1] != 1:
        return scipy.fft.ifft((weights @ spectra) * ramp, overwrite_x=True)
    # Training repeats one symbol on one chain, and a run of it needs one transform.
    is_new = np.append(True, (spectra[1:] != spectra[:-1]).any(axis=(1, 2)))
    distinct = scipy.fft.ifft(spectra[is_new] * ramp, overwrite_x=True)
    return weights * (distinct if len(distinct) == 1 else distinct[np.cumsum(is_new) - 1])

"""Carries OFDM symbols from the transmitter's RF chains to the receiver's, path by path.

A symbol is a sum of tones, so it is known between its samples. Each path's copy is therefore
delayed exactly, by a fraction of a sample too, and a late one spills into the next symbol.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy.fft

from ..model import Channel, InputError, Numerology
from ..model.arrays import steering
from ..model.checks import ComplexArray, IndexArray, RealArray
from .waveform import Samples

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


def combined(matrices: Samples, frame: IndexArray, signals: Samples, lag: int) -> Samples:
    """`matrices[frame[s + 1]] @ signals[s]`, but under `frame[s]` for the first `lag` samples."""
    result = np.empty((len(signals), matrices.shape[1], signals.shape[2]), np.complex64)
    np.matmul(matrices[frame[:-1]], signals[..., :lag], out=result[..., :lag])
    np.matmul(matrices[frame[1:]], signals[..., lag:], out=result[..., lag:])
    return result


def _of_all_paths(channel: Channel, field: str) -> np.ndarray:
    groups = (channel.cascade, channel.direct)
    return np.concatenate([getattr(paths, field) for paths in groups if paths is not None])


class Propagation:
    """The air between two bursts remembers late echoes and how far the surface has settled."""

    def __init__(self, numerology: Numerology, n_paths: int, settling_s: float, lag: int) -> None:
        self._numerology, self._lag = numerology, lag
        self._echoes = np.zeros((n_paths, 0), np.complex64)
        self._reflection = np.zeros(n_paths, complex)
        self._unsettled = None
        if settling_s:
            time_s = np.arange(numerology.symbol_length + 1) / numerology.sample_rate
            self._unsettled = _SETTLED ** (time_s / settling_s)

    def carry(
        self, sent: Samples, channel: Channel, doppler_hz: RealArray, switching: Switching
    ) -> Samples:
        """From [Rt, symbols, length] to [symbols, Rr, length]. `channel` holds at the middle."""
        numerology, arrays = self._numerology, channel.arrays
        n_symbols, n_cascade = sent.shape[1], len(channel.cascade)
        delay = path_delays(channel, numerology.sample_rate)
        shift = np.ceil(np.round(delay, 9)).astype(int)
        ramp = np.exp(2j * np.pi * np.outer(shift - delay, scipy.fft.fftfreq(numerology.n_tones)))
        ramp = ramp.astype(np.complex64)

        time_s = (np.arange(n_symbols) - (n_symbols - 1) / 2) * numerology.symbol_s
        gain = _of_all_paths(channel, "gain") * np.exp(2j * np.pi * np.outer(time_s, doppler_hz))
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

        received = np.empty((n_symbols, into_chains.shape[1], sent.shape[2]), np.complex64)
        step = max(1, _VALUES_AT_ONCE // (len(delay) * sent.shape[2]))
        for first in range(0, n_symbols, step):
            part = slice(first, first + step)
            spectra = scipy.fft.fft(sent[live, part, numerology.prefix :]).swapaxes(0, 1)
            copies = scipy.fft.ifft(_mix(into_paths[part], spectra) * ramp, overwrite_x=True)
            copies = np.concatenate(
                [copies[..., numerology.n_tones - numerology.prefix :], copies], 2
            )
            if self._unsettled is not None:
                copies *= self._settle(reflection[part], self._unsettled)
            frames = switching.frames_around[first : first + step + 1]
            received[part] = combined(into_chains, frames, self._delay(copies, shift), self._lag)
        return received

    def _settle(self, target: ComplexArray, unsettled: RealArray) -> ComplexArray:
        """Each path's reflection at each sample, as it approaches each symbol's `target`."""
        steps = np.empty_like(target)
        for symbol, wanted in enumerate(target):
            steps[symbol] = self._reflection - wanted
            self._reflection = wanted + steps[symbol] * unsettled[-1]
        return target[:, :, None] + steps[:, :, None] * unsettled[:-1]

    def _delay(self, copies: Samples, shift: IndexArray) -> Samples:
        """Delay each path of `copies` [symbols, paths, length] by its whole samples."""
        n_symbols, n_paths, length = copies.shape
        count, n_echoes = n_symbols * length, self._echoes.shape[1]
        line = np.zeros((n_paths, count + max(shift.max(), n_echoes)), np.complex64)
        for path, start in enumerate(shift):
            line[path, start : start + count].reshape(n_symbols, length)[:] = copies[:, path]
        line[:, :n_echoes] += self._echoes
        self._echoes = line[:, count:]
        return line[:, :count].reshape(n_paths, n_symbols, length).swapaxes(0, 1)


def _mix(weights: Samples, spectra: Samples) -> Samples:
    # With one live chain, as in training, NumPy's matrix product is many times slower than this.
    return weights * spectra if spectra.shape[1] == 1 else weights @ spectra

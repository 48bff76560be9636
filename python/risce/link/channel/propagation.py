"""Carries OFDM symbols from the transmitter's RF chains to the receiver's, path by path.

A symbol is a sum of tones, so it is known between its samples. Each path's copy is therefore
delayed exactly, by a fraction of a sample too, and a late one spills into the next symbol. Where a
channel has terms, each of them is such a path.
"""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy.fft

from ...kernels import core
from ...model import Channel, InputError, Numerology, Terms
from ...model.checks import ComplexArray, IndexArray, RealArray
from ...model.terms import Factors, interpolate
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
    """In samples, for each of the channel's terms."""
    return _in_samples(channel.as_terms(), sample_rate)


def _in_samples(terms: Terms, sample_rate: float) -> RealArray:
    delay = sample_rate * terms.delay_s
    if not len(delay) or delay.min() < 0 or delay.max() > MAX_DELAY_SAMPLES:
        raise InputError(f"the scene needs paths, with delays of 0 to {MAX_DELAY_SAMPLES} samples")
    return delay


def combiner_lag(channel: Channel, numerology: Numerology) -> int:
    """The samples by which the user's analog stage switches after the base station's.

    A user follows its own timing, so it switches with the strongest path: that lies in the prefix
    whether the receiver cuts by tags or by the preamble.
    """
    terms = channel.as_terms()
    delay = _in_samples(terms, numerology.sample_rate)
    strongest = delay[np.abs(terms.envelope).mean(axis=0).argmax()]
    return int(min(strongest, max(numerology.prefix, delay.min()), numerology.symbol_length))


class Propagation:
    """The air between two bursts remembers late echoes and how far the surface has settled."""

    def __init__(self, numerology: Numerology, n_paths: int, settling_s: float, lag: int) -> None:
        self._numerology, self._lag = numerology, lag
        self._tone_hz = scipy.fft.fftfreq(numerology.n_tones) * numerology.sample_rate
        self._earlier = np.zeros((0, n_paths, numerology.symbol_length), np.complex64)
        self._reflection = np.zeros(n_paths, complex)
        self._terms: Terms | None = None
        self._pattern: ComplexArray | None = None
        self._settling_s, self._paused_s, self._unsettled = settling_s, 0.0, None
        if settling_s:
            time_s = np.arange(numerology.symbol_length + 1) / numerology.sample_rate
            self._unsettled = _SETTLED ** (time_s / settling_s)

    def pause(self, duration_s: float) -> None:
        """Nothing is sent, and the surface has this long to settle on the next burst's pattern.

        Echoes that are later than a burst's silent tail are lost.
        """
        self._earlier = self._earlier[:0]
        self._paused_s += duration_s

    def carry(
        self, sent: Samples, channel: Channel, doppler_hz: RealArray, switching: Switching
    ) -> Samples:
        """From [Rt, symbols, length] to [Rr, symbols, length]. `channel` holds at the middle."""
        numerology, terms, n_symbols = self._numerology, channel.as_terms(), sent.shape[1]
        factors = Factors(terms.ris, terms.bs, terms.ue, terms.envelope)
        if channel.calibration is not None:
            factors = channel.calibration.applied(factors)
        self._follow(channel, factors, switching)
        delay = _in_samples(terms, numerology.sample_rate)
        shift = np.ceil(np.round(delay, 9)).astype(int)
        ramp = np.exp(2j * np.pi * np.outer(shift - delay, scipy.fft.fftfreq(numerology.n_tones)))
        gain = np.tile(terms.envelope[0], (n_symbols, 1))
        if len(terms.knot_hz) > 1:
            ramp *= interpolate(terms.knot_hz, terms.envelope, self._tone_hz).T
            gain[:] = 1
        ramp = ramp.astype(np.complex64)

        time_s = (np.arange(n_symbols) - (n_symbols - 1) / 2) * numerology.symbol_s
        if doppler_hz.any():
            gain *= np.exp(2j * np.pi * np.outer(time_s, doppler_hz))
        on_tones = channel.reflected(switching.patterns, factors, self._tone_hz)
        reflection, is_flat = on_tones[0][switching.slot], len(on_tones) == 1
        if self._unsettled is None and is_flat:
            gain *= reflection
        live = np.flatnonzero(sent.any(axis=(1, 2)))
        bs = factors.bs.conj().T @ switching.precoders
        into_paths = (bs[:, :, live][switching.frame] * gain[:, :, None]).astype(np.complex64)
        into_chains = (switching.combiners.conj().swapaxes(1, 2) @ factors.ue).astype(np.complex64)

        length, prefix = numerology.symbol_length, numerology.prefix
        received = np.zeros((into_chains.shape[1], n_symbols, length), np.complex64)
        spectra = scipy.fft.fft(sent[live, :, prefix:], overwrite_x=True).swapaxes(0, 1)
        n_earlier = max(len(self._earlier), math.ceil(shift.max() / length))
        step = max(1, _VALUES_AT_ONCE // (len(delay) * length))
        copies = np.zeros((n_earlier + step, len(delay), length), np.complex64)
        copies[n_earlier - len(self._earlier) : n_earlier] = self._earlier
        for first in range(0, n_symbols, step):
            part = slice(first, first + step)
            new = copies[n_earlier : n_earlier + len(spectra[part])]
            if is_flat or self._unsettled is not None:
                _with_prefix(_on_paths(into_paths[part], spectra[part], ramp), new)
            if self._unsettled is not None:
                new *= self._settle(reflection[part], self._unsettled)
            if not is_flat:
                # The states' response over the band. What settles is their value at the carrier.
                shaped = on_tones[:, switching.slot[part]].transpose(1, 2, 0)
                if self._unsettled is None:
                    new[:] = 0
                else:
                    shaped = shaped - reflection[part, :, None]
                cells = (into_paths[part] @ spectra[part]) * ramp * shaped.astype(np.complex64)
                new += _with_prefix(scipy.fft.ifft(cells, overwrite_x=True), np.empty_like(new))
            weights = into_chains[switching.frames_around[first : first + step + 1]]
            so_far = copies[: n_earlier + len(new)]
            core.air.add_paths(received, first, so_far, shift, weights, self._lag)
            copies[:n_earlier] = self._earlier = so_far[len(new) :].copy()
        return received

    def _follow(self, channel: Channel, factors: Factors, switching: Switching) -> None:
        """Bring what the air remembers up to the start of a burst."""
        if channel.terms is not self._terms:
            # Terms that were traced anew are not those of the last burst.
            self._earlier = np.zeros((0, factors.bs.shape[1], self._earlier.shape[2]), np.complex64)
            self._reflection = np.zeros(factors.bs.shape[1], complex)
            if self._pattern is not None:
                self._reflection = channel.reflected(self._pattern[None], factors, [0.0])[0, 0]
        if self._settling_s and self._paused_s:
            wanted = channel.reflected(switching.patterns[switching.slot[:1]], factors, [0.0])[0, 0]
            left = _SETTLED ** (self._paused_s / self._settling_s)
            self._reflection = wanted + left * (self._reflection - wanted)
        self._terms, self._pattern = channel.terms, switching.patterns[switching.slot[-1]]
        self._paused_s = 0.0

    def _settle(self, target: ComplexArray, unsettled: RealArray) -> ComplexArray:
        """Each path's reflection at each sample, as it approaches each symbol's `target`."""
        steps = np.empty_like(target)
        for symbol, wanted in enumerate(target):
            steps[symbol] = self._reflection - wanted
            self._reflection = wanted + steps[symbol] * unsettled[-1]
        return target[:, :, None] + steps[:, :, None] * unsettled[:-1]


def _with_prefix(body: Samples, symbols: Samples) -> Samples:
    """Fill `symbols` […, length] with `body` […, N] and its cyclic prefix."""
    prefix = symbols.shape[-1] - body.shape[-1]
    symbols[..., prefix:] = body
    symbols[..., :prefix] = body[..., body.shape[-1] - prefix :]
    return symbols


def _on_paths(weights: Samples, spectra: Samples, ramp: Samples) -> Samples:
    """The inverse FFT of (`weights` [S, U, C] @ `spectra` [S, C, N]) · `ramp` [U, N]."""
    if spectra.shape[1] != 1:
        return scipy.fft.ifft((weights @ spectra) * ramp, overwrite_x=True)
    # Training repeats one symbol on one chain, and a run of it needs one transform.
    is_new = np.append(True, (spectra[1:] != spectra[:-1]).any(axis=(1, 2)))
    distinct = scipy.fft.ifft(spectra[is_new] * ramp, overwrite_x=True)
    return weights * (distinct if len(distinct) == 1 else distinct[np.cumsum(is_new) - 1])

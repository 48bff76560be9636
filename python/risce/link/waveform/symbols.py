"""The known symbols of a link's bursts. A symbol is n_tones values, the lowest tone first."""

from functools import lru_cache

import numpy as np
import scipy.fft
from numpy.typing import NDArray

from ...kernels import core
from ...model import InputError, sequence
from ...model.checks import ComplexArray, IndexArray
from ..config import LinkConfig
from .burst import N_PREAMBLE_SYMBOLS, Burst, Layout, Role
from .header import Header

Samples = NDArray[np.complex64]

# The equaliser's channel estimate then costs 10·log₁₀(1 + 1/12) = 0.35 dB.
_DEMODULATION_PILOTS_PER_STREAM = 12
_CLIPPING_PASSES = 60
_TONES_TRIED = 1024
_OVERSAMPLING = 4


def all_finite(samples: Samples) -> bool:
    return bool(core.receiver.all_finite(samples))


def copy_items(to: np.ndarray, items: np.ndarray) -> None:
    """`to[:] = items`. NumPy gives up the GIL to copy, and a stream would then wait for it."""
    if to.dtype == items.dtype and to.flags.c_contiguous and items.flags.c_contiguous:
        to.reshape(-1).view(np.uint8).data[:] = items.reshape(-1).view(np.uint8).data
    else:
        to[:] = items


@lru_cache(maxsize=8)
def low_peak_sequence(tones: tuple[int, ...], n_tones: int, purpose: str) -> ComplexArray:
    """Values of modulus 1 for `tones`, whose symbol has a nearly constant envelope.

    The best of several alternating projections from random phases. A chirp would do for adjacent
    tones only, and would let a carrier offset pass for a delay.
    """
    n_tries = max(1, _TONES_TRIED // n_tones)
    spectra = np.zeros((n_tries, _OVERSAMPLING * n_tones), complex)
    spectra[:, tones] = np.exp(2j * np.pi * sequence.uniform(0, purpose, n_tries, len(tones)))
    for _ in range(_CLIPPING_PASSES):
        signals = scipy.fft.ifft(spectra, norm="forward") / np.sqrt(len(tones))
        clipped = signals / np.maximum(np.abs(signals), 1)
        spectra[:, tones] = np.exp(1j * np.angle(scipy.fft.fft(clipped)[:, tones]))
    # Rounded, so that the last bits of one host's arithmetic cannot change the choice.
    values = spectra[np.argmin(np.round(np.abs(signals).max(axis=1), 3)), tones]
    values.flags.writeable = False
    return values


class Waveform:
    """What both ends know of every burst: its layout, preamble, header and pilots."""

    def __init__(self, config: LinkConfig) -> None:
        self.config = config
        self.header = Header(config)
        self.n_opening_symbols = N_PREAMBLE_SYMBOLS + self.header.n_symbols
        n_tones, tones = config.n_tones, config.numerology.active_tones
        self.active_bins = tones + n_tones // 2
        self.pilot_bins = config.pilot_tones + n_tones // 2
        self.pilot = low_peak_sequence(tuple(config.pilot_tones), n_tones, "pilot")
        # Each symbol carries on where the last ended, so the whole preamble has period n_tones.
        starts = np.arange(N_PREAMBLE_SYMBOLS)[:, None] * config.numerology.symbol_length
        self.preamble = low_peak_sequence(tuple(tones), n_tones, "preamble") * np.exp(
            2j * np.pi * starts * tones / n_tones
        )
        self.training = _training_body(config).framed(self.header.n_symbols, config.n_guard_symbols)
        self.data = _data_body(config).framed(self.header.n_symbols, config.n_guard_symbols)

    def layout(self, burst: Burst) -> Layout:
        """Raises `InputError` for a burst that this link never sends."""
        if burst.slot + self.config.slots_per_burst > self.config.n_slots:
            raise InputError(f"no burst of this configuration begins with slot {burst.slot}")
        return self.data if burst.is_data else self.training

    def frames(self, burst: Burst) -> IndexArray:
        """Which of the burst's beams each symbol uses.

        The preamble takes each frame's beams in turn, so that one bad pair cannot hide the link.
        """
        frame = self.layout(burst).frame
        spare = 0 if burst.is_data else (burst.round + burst.slot) % self.config.n_frames
        return np.where(frame < 0, spare, frame)

    def symbols(self, burst: Burst) -> Samples:
        """The burst without its guards, as [symbols, n_tones]. A data burst's body is empty."""
        layout = self.layout(burst)
        grid = np.zeros((len(layout), self.config.n_tones), np.complex64)
        grid[np.ix_(layout.where(Role.PREAMBLE), self.active_bins)] = self.preamble
        grid[np.ix_(layout.where(Role.HEADER), self.active_bins)] = self.header.encode(burst)
        grid[np.ix_(layout.where(Role.TRAILER), self.active_bins)] = self.preamble[0]
        if not burst.is_data:
            grid[np.ix_(layout.where(Role.PILOT), self.pilot_bins)] = self.pilot
        return grid[layout.not_guard]

    def spectra(self, samples: Samples) -> Samples:
        """Whole symbols [..., symbols·length] without their prefix, as [..., symbols, n_tones]."""
        symbols = samples.reshape(*samples.shape[:-1], -1, self.config.numerology.symbol_length)
        return np.fft.fftshift(scipy.fft.fft(symbols[..., self.config.prefix :], norm="ortho"), -1)


def _training_body(config: LinkConfig) -> Layout:
    slot, frame = np.indices((config.slots_per_burst, config.n_frames))
    if config.ris_order == "inner":
        slot, frame = slot.T, frame.T
    return Layout(np.full(slot.size, Role.PILOT), slot.ravel(), frame.ravel())


def _data_body(config: LinkConfig) -> Layout:
    counts = (_DEMODULATION_PILOTS_PER_STREAM * config.n_streams, config.n_data_symbols)
    role = np.repeat([Role.PILOT, Role.DATA], counts)
    return Layout(role, np.zeros_like(role), np.full_like(role, -1))

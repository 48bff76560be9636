"""The body of a data burst: precoding, and equalising from demodulation pilots."""

from dataclasses import dataclass

import numpy as np

from ...kernels import core
from ...model import sequence
from ...model.checks import ComplexArray, RealArray
from .beams import Beams
from .burst import Role
from .symbols import Samples, Waveform

_TRACKING_TONE_STEP = 16
_TINY = 1e-30


@dataclass(frozen=True, eq=False)
class Equalized:
    """The payload's `symbols`, the streams' `sinr` [tones, Ns], and the error vector's power.

    The tracking tones come last.
    """

    symbols: Samples
    sinr: RealArray
    error_power: float


class DataFormat:
    """The pilot symbols are orthogonal across streams. After them every 16th tone stays known,
    to follow the common phase, and the payload fills the rest by symbol, tone and stream.
    """

    def __init__(self, waveform: Waveform) -> None:
        layout, n_streams = waveform.data, waveform.config.n_streams
        self._bins = waveform.active_bins
        self._n_pilots = len(layout.where(Role.PILOT))
        self._body = np.flatnonzero((layout.role == Role.PILOT) | (layout.role == Role.DATA))
        cover = np.outer(np.arange(n_streams), np.arange(len(self._body))) / self._n_pilots
        scrambler = sequence.uniform(0, "data pilots", len(self._bins), 1, len(self._body))
        self._known = np.exp(2j * np.pi * (cover + scrambler)).astype(np.complex64)
        self._tracking = (
            np.arange(len(self._bins)) % _TRACKING_TONE_STEP == _TRACKING_TONE_STEP // 2
        )
        self._payload_shape = (waveform.config.n_data_symbols, np.sum(~self._tracking), n_streams)
        self._n_tones = waveform.config.n_tones
        self._known_symbols = self._on_all_tones(self._known.transpose(1, 2, 0))
        self._bins_by_use = self._bins[np.argsort(self._tracking, kind="stable")]
        self.n_payload_symbols = int(np.prod(self._payload_shape))

    def precode(self, framing: Samples, payload: Samples | None, beams: Beams) -> Samples:
        """Fill the burst `framing` [symbols, n_tones], as [chains, symbols, n_tones].

        Without a payload, known symbols take its place.
        """
        streams = self._known.copy()
        if payload is not None:
            cells = payload.reshape(self._payload_shape).transpose(1, 2, 0)
            streams[~self._tracking, :, self._n_pilots :] = cells
        chains = _flat_beam(beams).astype(np.complex64)[:, None, None] * framing
        precoded = beams.digital.astype(np.complex64) @ streams
        chains[:, self._body[:, None], self._bins] = precoded.transpose(1, 2, 0)
        return chains

    def combiner(self, beams: Beams) -> Samples:
        """The user's `beams` as `equalize` takes them."""
        return self._on_all_tones(beams.digital.transpose(2, 1, 0))

    def equalize(self, chains: Samples, combiner: Samples) -> Equalized:
        """Combine the burst `chains` [chains, symbols, n_tones], and apply unbiased linear MMSE."""
        symbols, sinr, error_power = core.receiver.equalize(
            chains,
            self._body[0],
            combiner,
            self._known_symbols,
            self._n_pilots,
            self._bins_by_use,
            self._payload_shape[1],
        )
        return Equalized(symbols, sinr.reshape(len(self._bins), -1), error_power)

    def _on_all_tones(self, values: ComplexArray | Samples) -> Samples:
        spread = np.zeros((*values.shape[:-1], self._n_tones), np.complex64)
        spread[..., self._bins] = values
        return spread


def _hermitian(matrices: np.ndarray) -> ComplexArray:
    return matrices.conj().swapaxes(-1, -2)


def _flat_beam(beams: Beams) -> ComplexArray:
    """The chains' strongest mix, for the preamble: weights for each tone would smear its timing."""
    direction = np.linalg.eigh(np.sum(beams.digital @ _hermitian(beams.digital), axis=0))[1][:, -1]
    return direction / max(np.linalg.norm(beams.analog[0] @ direction), _TINY)

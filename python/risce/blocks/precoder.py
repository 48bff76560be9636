"""Spreads bursts over the base station's RF chains."""

import numpy as np

from ..link import LinkConfig
from ..link.waveform.beams import data_beams, training_beams
from ..link.waveform.data import DataFormat
from ._support.base import checked_config
from ._support.bursts import Collected
from ._support.stream import Buffers, vectors
from ._support.weighted import WeightedBlock
from .protocol import BEAMS_TAG, BeamsTag


class precoder(WeightedBlock):
    """Applies the digital precoder, and tags each burst with both ends' analog beams.

    Args:
        config: The link.
        payload: If true, a second input brings the symbols of each data burst. Otherwise data
            bursts carry known symbols.

    Example:
        >>> block = precoder(LinkConfig(), payload=True)
    """

    def __init__(self, config: LinkConfig, *, payload: bool = False) -> None:
        n_tones = checked_config(config).n_tones
        inputs = vectors(1, n_tones) + vectors(int(bool(payload)))
        super().__init__(config, inputs, vectors(config.n_rf_bs, n_tones))
        self._n_ports = self._n_ports_kept = 1
        self._format, self._training = DataFormat(self._waveform), training_beams(config)
        self._payload = np.empty(self._format.n_payload_symbols if payload else 0, np.complex64)
        self._n_missing = len(self._payload)

    def start(self) -> bool:
        self._n_missing = len(self._payload)
        return super().start()

    def forecast(self, noutput_items: int, ninputs: int) -> list[int]:
        needed = super().forecast(noutput_items, ninputs)
        held = self._collected
        if held and held.is_whole and held.burst.is_data and self._n_missing:
            needed[1] = 1
        return needed

    def _is_ready(self, collected: Collected, inputs: Buffers) -> bool:
        if not collected.burst.is_data:
            return True
        if self._n_missing:
            symbols = inputs[1][: self._n_missing]
            self._payload[-self._n_missing :][: len(symbols)] = symbols
            self._n_missing -= len(symbols)
            self.consume(1, len(symbols))
        # A payload whose burst is dropped for want of weights goes with the next.
        return not self._n_missing and super()._is_ready(collected, inputs)

    def _process(self, collected: Collected) -> None:
        burst, symbols = collected.burst, collected.items[0]
        frames = self._waveform.frames(burst)
        if burst.is_data:
            in_force = self._weights_of(burst)
            bs, ue = data_beams(in_force.weights)
            self._n_missing = len(self._payload)
            chains = self._format.precode(symbols, self._payload if self._n_missing else None, bs)
            chains *= 10 ** (-in_force.backoff_db / 20)
        else:
            bs, ue = self._training
            chains = bs.digital[frames, :, 0].T.astype(np.complex64)[:, :, None] * symbols
        beams = BeamsTag(bs.analog, ue.analog, frames).to_pmt()
        self._emit(chains, collected.tags_with(**{BEAMS_TAG: beams}))

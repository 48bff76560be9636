"""Turns demodulated training into tensors."""

import numpy as np

from ..link import LinkConfig
from ..link.burst import Burst
from ..link.gathering import Gathering
from .base import checked_config
from .bursts import BurstBlock, Collected
from .protocol import RetrainMessage, TensorMessage
from .stream import vectors


class tensor_accumulator(BurstBlock):
    """Publishes each whole round on ``tensor``. One with a burst missing is dropped, and
    ``retrain`` says so.
    """

    def __init__(self, config: LinkConfig) -> None:
        super().__init__(config, vectors(checked_config(config).n_rf_ue, config.n_tones), ())
        self._gathering = Gathering(self._waveform)
        self._n_ports_kept = self._gathering.n_chains
        self._given_up: int | None = None
        self._offer("tensor", "retrain")

    def _wants(self, burst: Burst) -> bool:
        return not burst.is_data

    def _process(self, collected: Collected) -> None:
        burst, label, gathering = collected.burst, collected.label, self._gathering
        if not gathering.continues_with(burst):
            if gathering.round is not None:
                self._give_up(gathering.round, f"slot {gathering.n_slots} is missing")
            if burst.slot:
                if burst.round != self._given_up:
                    self._give_up(burst.round, "slot 0 is missing")
                return
        time_s = label.time_s
        if time_s is None:
            time_s = collected.offset * self._config.numerology.symbol_s
        gathering.add(burst, collected.items, time_s)
        if not gathering.is_whole:
            return
        gathering.round = None
        if np.isfinite(gathering.y).all():
            tensor = TensorMessage(
                burst.round, gathering.y, gathering.slot_time_s, label.cfo_hz or 0.0
            )
            self._publish("tensor", tensor.to_pmt())
        else:
            self._give_up(burst.round, "a pilot is NaN or infinite")

    def _give_up(self, number: int, cause: str) -> None:
        self._gathering.round, self._given_up = None, number
        self._drop(f"round {number}", cause)
        self._publish("retrain", RetrainMessage(number, cause).to_pmt())

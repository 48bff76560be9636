"""Turns demodulated training into tensors."""

from ..link import LinkConfig
from ..link.receiver.round_assembler import Gathered, Gathering
from ..link.waveform.burst import Burst
from ._support.base import checked_config
from ._support.bursts import BurstBlock, Collected
from ._support.stream import vectors
from .protocol import RetrainMessage, TensorMessage


class tensor_accumulator(BurstBlock):
    """Publishes each whole round on ``tensor``. One with a burst missing is dropped, and
    ``retrain`` says so.
    """

    def __init__(self, config: LinkConfig) -> None:
        super().__init__(config, vectors(checked_config(config).n_rf_ue, config.n_tones), ())
        self._gathering = Gathering(self._waveform)
        self._n_ports_kept = self._gathering.n_chains
        self._offer("tensor", "retrain")

    def _wants(self, burst: Burst) -> bool:
        return not burst.is_data

    def _process(self, collected: Collected) -> None:
        label, time_s = collected.label, collected.label.time_s
        if time_s is None:
            time_s = collected.offset * self._config.numerology.symbol_s
        for event in self._gathering.add(collected.burst, collected.items, time_s):
            if isinstance(event, Gathered):
                tensor = TensorMessage(
                    event.round,
                    event.y,
                    event.slot_time_s,
                    label.cfo_hz or 0.0,
                    self._config.geometry,
                )
                self._publish("tensor", tensor.to_pmt())
            else:
                self._drop(f"round {event.round}", event.cause)
                self._publish("retrain", RetrainMessage(event.round, event.cause).to_pmt())

"""Turns demodulated training into tensors."""

from ..link import LinkConfig
from ..link.receiver.round_assembler import AssembledRound, DroppedRound, RoundAssembler
from ..link.waveform.burst import Burst
from ._support.base import checked_config
from ._support.bursts import BurstBlock, Collected
from ._support.stream import vectors
from .protocol import BurstTag, RetrainMessage, TensorMessage


class tensor_accumulator(BurstBlock):
    """Publishes each round on ``tensor``.

    A lock-step round goes on without the patterns whose bursts were lost, which the message marks.
    One that has lost half of them is dropped, and ``retrain`` says so.

    Args:
        config: The link.

    Example:
        >>> block = tensor_accumulator(LinkConfig())
    """

    _runs_on = True

    def __init__(self, config: LinkConfig) -> None:
        super().__init__(config, vectors(checked_config(config).n_rf_ue, config.n_tones), ())
        self._assembler = RoundAssembler(self._waveform)
        self._n_ports_kept = self._assembler.n_chains
        self._label = BurstTag(Burst(0))
        self._n_incomplete = 0
        self._offer("tensor", "retrain")

    def _on_burst(self, label: BurstTag) -> None:
        if label.burst.is_data:
            self._report(self._assembler.finish())

    def _wants(self, burst: Burst) -> bool:
        return not burst.is_data

    def _process(self, collected: Collected) -> None:
        label, time_s = collected.label, collected.label.time_s
        if label.is_lost:
            self._report(self._assembler.finish())
            return
        if time_s is None:
            time_s = collected.offset * self._config.numerology.symbol_s
        self._label = label
        self._report(self._assembler.add(label.burst, collected.items, time_s, label.is_coherent))

    def _report(self, events: list[AssembledRound | DroppedRound]) -> None:
        for event in events:
            if isinstance(event, DroppedRound):
                self._drop(f"round {event.round}", event.cause)
                self._publish("retrain", RetrainMessage(event.round, event.cause).to_pmt())
                continue
            if event.lost is not None:
                self._n_incomplete += 1
                if self._n_incomplete.bit_count() == 1:
                    self.logger.info(f"{event.losses} ({self._n_incomplete} such rounds so far)")
            tensor = TensorMessage(
                event.round,
                event.y,
                event.slot_time_s,
                self._label.cfo_hz or 0.0,
                self._config.geometry,
                event.lost,
                event.is_coherent,
                self._label.clock_ppm or 0.0,
            )
            self._publish("tensor", tensor.to_pmt())

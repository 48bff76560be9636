"""The source of a link's bursts."""

import time
from collections.abc import Iterator

from ..link import LinkConfig
from ..link.config import MAX_SLOTS
from ..link.waveform.beams import check_weights
from ..link.waveform.burst import MAX_ROUND, Burst
from ..link.waveform.symbols import Waveform
from ..model import checks
from ._support.base import checked_config
from ._support.fields import Pmt
from ._support.stream import Buffers, StreamBlock, vectors
from .protocol import BURST_TAG, BurstTag, RetrainMessage, WeightsMessage

_WORK_DONE = -1
_WAKE_MS = 50


class pilot_generator(StreamBlock):
    """Sends rounds: the training, a wait for its weights, then data bursts.

    A message on ``retrain`` ends the data phase early.

    Args:
        config: The link.
        n_rounds: 0 never ends.
        n_data_bursts: In each round.
        wait_s: The longest wait for a round's weights. With 0, data goes at once, under the newest.

    Example:
        >>> block = pilot_generator(LinkConfig(), n_rounds=5, n_data_bursts=0)
    """

    def __init__(
        self, config: LinkConfig, *, n_rounds: int = 0, n_data_bursts: int = 1, wait_s: float = 10.0
    ) -> None:
        super().__init__(outputs=vectors(1, checked_config(config).n_tones))
        self._config, self._waveform = config, Waveform(config)
        self._n_rounds = checks.whole("n_rounds", n_rounds, 0)
        self._wait_s = checks.real("wait_s", wait_s, 0)
        self.set_n_data_bursts(n_data_bursts)
        self._round, self._n_begun = -1, 0
        self._weights_round: int | None = None
        self._in_data = self._abandoned = False
        self._bursts = self._run()
        # A source that gives nothing sleeps until a message comes, or for this long.
        self.set_blkd_input_timer_value(_WAKE_MS)
        self._listen("weights", self._on_weights)
        self._listen("retrain", self._on_retrain)

    def set_n_data_bursts(self, n_data_bursts: int) -> None:
        self._n_data_bursts = checks.whole("n_data_bursts", n_data_bursts, 0)

    def start(self) -> bool:
        self._bursts = self._run()
        return super().start()

    def _on_weights(self, message: Pmt) -> None:
        weights = WeightsMessage.from_pmt(message)
        check_weights(weights.weights, self._config)
        self._weights_round = checks.whole("its round", weights.round, 0, self._round)

    def _on_retrain(self, message: Pmt) -> None:
        named = RetrainMessage.from_pmt(message).round
        self._abandoned |= self._in_data if named is None else named == self._round

    def _run(self) -> Iterator[Burst | None]:
        """The bursts in order, and None while there is nothing to send."""
        config = self._config
        while not self._n_rounds or self._n_begun < self._n_rounds:
            self._round, self._n_begun = (self._round + 1) & MAX_ROUND, self._n_begun + 1
            self._in_data = self._abandoned = False
            for slot in range(0, config.n_slots, config.slots_per_burst):
                yield Burst(self._round, slot)
            deadline = time.monotonic() + self._wait_s
            while self._wait_s and self._weights_round != self._round and not self._abandoned:
                if time.monotonic() > deadline:
                    self._drop(f"round {self._round}", f"no weights came in {self._wait_s:g} s")
                    break
                yield None
            self._in_data, n_sent = True, 0
            while n_sent < self._n_data_bursts and not self._abandoned and self._has_weights():
                yield Burst(self._round, weights_round=self._weights_round)
                n_sent += 1
        self._n_begun = 0

    def _has_weights(self) -> bool:
        return (
            self._weights_round is not None and 0 <= self._round - self._weights_round < MAX_SLOTS
        )

    def general_work(self, input_items: Buffers, output_items: Buffers) -> int:
        try:
            return super().general_work(input_items, output_items)
        except StopIteration:
            return _WORK_DONE

    def _take(self, inputs: Buffers) -> None:
        if burst := next(self._bursts):
            tags = [(0, BURST_TAG, BurstTag(burst).to_pmt())]
            self._emit(self._waveform.symbols(burst)[None], tags)

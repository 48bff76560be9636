"""A burst block that applies the weights which each data burst names."""

import time
from collections.abc import Sequence
from typing import Any

from ..link import LinkConfig
from ..link.beams import check_weights
from ..model import InputError
from .bursts import BurstBlock, Collected
from .fields import Pmt
from .protocol import WeightsMessage
from .stream import Buffers

_MOST_KEPT = 64
_PATIENCE_S = 5.0
_POLL_S = 2e-4


class WeightedBlock(BurstBlock):
    """Keeps recent weights by round. Bursts name theirs, so all blocks change on one symbol."""

    def __init__(self, config: LinkConfig, inputs: Sequence[Any], outputs: Sequence[Any]) -> None:
        super().__init__(config, inputs, outputs)
        self._weights: dict[int | None, WeightsMessage] = {}
        self._awaited: tuple[int | None, float] = (None, 0.0)
        self._listen("weights", self._on_weights)

    def _on_weights(self, message: Pmt) -> None:
        weights = WeightsMessage.from_pmt(message)
        check_weights(weights.weights, self._config)
        self._weights.pop(weights.round, None)
        self._weights[weights.round] = weights
        if len(self._weights) > _MOST_KEPT:
            del self._weights[next(iter(self._weights))]

    def _is_ready(self, collected: Collected, inputs: Buffers) -> bool:
        named = collected.burst.weights_round
        if named is None or named in self._weights:
            return True
        # A stream can overtake a message. But if none has ever come, one wait is enough.
        if self._awaited[0] != named and (self._weights or self._awaited[0] is None):
            self._awaited = (named, time.monotonic() + _PATIENCE_S)
        if time.monotonic() > self._awaited[1] or any(r and r > named for r in self._weights):
            raise InputError(f"the weights of round {named} did not come to the port weights")
        time.sleep(_POLL_S)
        return False

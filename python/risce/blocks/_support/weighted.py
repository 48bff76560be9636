"""A burst block that applies the weights which each data burst names."""

import time
from collections import deque
from collections.abc import Sequence
from typing import Any

from ...link import LinkConfig
from ...link.receiver.round_assembler import is_enough
from ...link.waveform.beams import check_weights
from ...link.waveform.burst import Burst
from ...model import InputError
from ..protocol import BurstTag, WeightsMessage
from .bursts import BurstBlock, Collected
from .fields import Pmt
from .stream import Buffers

_MOST_KEPT = 64
_PATIENCE_S = 5.0
# For weights whose training this block has not seen, as after a late start.
_GLANCE_S = 0.1
_SHORTEST_POLL_S, _LONGEST_POLL_S = 2e-4, 1e-2


class WeightedBlock(BurstBlock):
    """Keeps recent weights by round. Bursts name theirs, so all blocks change on one symbol."""

    def __init__(self, config: LinkConfig, inputs: Sequence[Any], outputs: Sequence[Any]) -> None:
        super().__init__(config, inputs, outputs)
        self._arrived: deque[WeightsMessage] = deque(maxlen=_MOST_KEPT)
        self._last_trained = Burst(0)
        self._n_trained: dict[int, int] = {}
        self._awaited: tuple[int | None, float] = (None, 0.0)
        self._has_waited, self._poll_s = False, _SHORTEST_POLL_S
        self._listen("weights", self._on_weights)

    def _on_weights(self, message: Pmt) -> None:
        weights = WeightsMessage.from_pmt(message)
        check_weights(weights.weights, self._config)
        self._arrived.append(weights)

    def _on_burst(self, label: BurstTag) -> None:
        burst, last = label.burst, self._last_trained
        if burst.is_data or label.is_lost:
            return
        if self._n_trained and (burst.round, burst.slot) <= (last.round, last.slot):
            # The base station counts anew. Keep only the weights that came since theirs did too.
            rounds = [weights.round for weights in self._arrived]
            falls = (i for i in range(1, len(rounds)) if rounds[i] <= rounds[i - 1])
            for _ in range(next(falls, len(rounds))):
                self._arrived.popleft()
            self._awaited, self._has_waited = (None, 0.0), False
            self._n_trained.clear()
        self._last_trained, n_trained = burst, self._n_trained
        n_trained[burst.round] = n_trained.get(burst.round, 0) + self._config.slots_per_burst
        if len(n_trained) > _MOST_KEPT:
            del n_trained[next(iter(n_trained))]

    def _weights_of(self, burst: Burst) -> WeightsMessage:
        """Those that `burst` names, once `_is_ready` has found them."""
        return next(weights for weights in self._arrived if weights.round == burst.weights_round)

    def _is_ready(self, collected: Collected, inputs: Buffers) -> bool:
        named, arrived = collected.burst.weights_round, self._arrived
        if named is None or any(weights.round == named for weights in arrived):
            return True
        # A stream can overtake a message. But if none has ever come, one full wait is enough.
        is_trained = is_enough(self._n_trained.get(named, 0), self._config.n_slots)
        if self._awaited[0] != named:
            is_patient = is_trained and bool(arrived or not self._has_waited)
            self._has_waited |= is_patient
            self._poll_s = _SHORTEST_POLL_S
            self._awaited = (named, time.monotonic() + (_PATIENCE_S if is_patient else _GLANCE_S))
        if time.monotonic() > self._awaited[1] or (arrived and arrived[-1].round > named):
            cause = "" if is_trained else ", whose training was not heard,"
            raise InputError(
                f"the weights of round {named}{cause} did not come to the port weights"
            )
        # Each look takes the GIL from the estimator, so they get rarer.
        time.sleep(self._poll_s)
        self._poll_s = min(1.1 * self._poll_s, _LONGEST_POLL_S)
        return False

"""Keeps the simulated radios' clock in step with the host's."""

import time
from collections.abc import Callable

# The stream runs this far behind the clock, so that a burst which is stamped for a time just ahead
# is not overtaken by silence on its way through the flowgraph.
LATENCY_S = 0.05
_MOST_BACKLOG_S, _MOST_BACKLOG_SAMPLES = 0.5, 1 << 21


class Pace:
    """A clock that starts at its first reading, and slips where the simulation cannot keep up."""

    def __init__(self, sample_rate: float, host_s: Callable[[], float] = time.monotonic) -> None:
        self._sample_rate, self._host_s = sample_rate, host_s
        self._most = min(round(_MOST_BACKLOG_S * sample_rate), _MOST_BACKLOG_SAMPLES)
        self._epoch_s: float | None = None
        self.slipped_s = 0.0

    def time_s(self) -> float:
        if self._epoch_s is None:
            self._epoch_s = self._host_s()
        return self._host_s() - self._epoch_s - self.slipped_s

    def due(self, n_sent: int, behind_s: float = 0.0) -> int:
        """The samples by which a stream of `n_sent` falls short of `behind_s` ago."""
        backlog = round((self.time_s() - behind_s) * self._sample_rate) - n_sent
        self.slipped_s += max(backlog - self._most, 0) / self._sample_rate
        return min(backlog, self._most)

"""When a search has to stop."""

import math
import threading
import time
from collections.abc import Callable
from dataclasses import dataclass, field

from . import tuning


@dataclass
class Budget:
    """One round's time, and its `work` so far in the unit of `Sounding.work`.

    Another thread may set `cancelled`. `ran_out` remembers that the time or a cancellation cut a
    search short. `progress` is told the share of the most work that has been done.
    """

    deadline: float = math.inf
    cancelled: threading.Event = field(default_factory=threading.Event)
    progress: Callable[[float], None] | None = None
    work: float = 0.0
    ran_out: bool = False

    def spend(self, work: float) -> None:
        self.work += work
        if self.progress:
            self.progress(min(self.work / tuning.MOST_WORK, 1.0))

    def is_spent(self) -> bool:
        """Whether the search has to stop now."""
        self.ran_out = self.cancelled.is_set() or time.perf_counter() > self.deadline
        return self.ran_out or self.is_overworked

    @property
    def is_overworked(self) -> bool:
        return self.work > tuning.MOST_WORK

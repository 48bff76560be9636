"""When a search has to stop."""

import math
import threading
import time
from dataclasses import dataclass, field


@dataclass
class Budget:
    """One round's time, and its `work` so far, counted in small refinements.

    Another thread may set `cancelled`. `ran_out` remembers that a search was cut short.
    """

    deadline: float = math.inf
    cancelled: threading.Event = field(default_factory=threading.Event)
    work: float = 0.0
    ran_out: bool = False

    def is_spent(self) -> bool:
        """Whether the search has to stop now."""
        self.ran_out = self.cancelled.is_set() or time.perf_counter() > self.deadline
        return self.ran_out

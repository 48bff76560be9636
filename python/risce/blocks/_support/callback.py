"""Hands messages to a Python function."""

from collections.abc import Callable

from .fields import Pmt
from .worker import WorkerBlock


class callback(WorkerBlock):
    """Calls `function` with each message on ``in``, which `n_feeds` connections lead to."""

    def __init__(self, function: Callable[[Pmt], object], n_feeds: int = 1) -> None:
        super().__init__(n_feeds=n_feeds)
        self._listen("in", function)

"""Saves each round's results."""

from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path
from typing import Any

from ..files import save_capture, save_estimate, save_weights
from ..files.errors import FilePath
from ..files.runs import Runs
from ..link import LinkConfig
from ..model import Capture, checks
from ._support.base import checked_config
from ._support.fields import Pmt
from ._support.worker import WorkerBlock
from .protocol import EstimateMessage, TensorMessage, WeightsMessage

FORMATS = ("npz", "mat")


class saver(WorkerBlock):
    """Writes each ``tensor`` as a capture, and each ``estimate``, ``weights`` and ``truth``.

    They go to `folder`/run-001/captures/round-000000.npz and so on. Each run takes the next free
    number. The block has only the `ports` that are asked for, and ends once all of them have.
    If `verbose`, each file's name is printed once the file is whole.
    """

    def __init__(
        self,
        config: LinkConfig,
        folder: FilePath,
        ports: Sequence[str] = ("tensor", "estimate", "weights"),
        *,
        file_format: str = "npz",
        verbose: bool = False,
    ) -> None:
        handlers: dict[str, Callable[[Pmt], None]] = {
            "tensor": self._on_tensor,
            "estimate": partial(self._on_estimate, "estimates"),
            "weights": self._on_weights,
            "truth": partial(self._on_estimate, "truth"),
        }
        names = [ports] if isinstance(ports, str) else ports
        wanted = {checks.one_of("a port", name, handlers) for name in names}
        super().__init__(n_feeds=checks.whole("the number of ports", len(wanted)))
        self._plan, self._verbose = checked_config(config).plan, bool(verbose)
        self._runs = Runs(folder, f".{checks.one_of('file_format', file_format, FORMATS)}")
        for port in wanted:
            self._listen(port, handlers[port])

    def _on_tensor(self, message: Pmt) -> None:
        given = TensorMessage.from_pmt(message)
        capture = Capture(given.y, self._plan, given.slot_time_s)
        self._save("captures", given.round, save_capture, capture)

    def _on_estimate(self, kind: str, message: Pmt) -> None:
        given = EstimateMessage.from_pmt(message)
        self._save(kind, given.round, save_estimate, given.estimate, f": {given.estimate.status}")

    def _on_weights(self, message: Pmt) -> None:
        given = WeightsMessage.from_pmt(message)
        self._save("weights", given.round, save_weights, given.weights, f": {given.state}")

    def _save(
        self, kind: str, number: int, save: Callable[[Path, Any], None], value: Any, note: str = ""
    ) -> None:
        def job() -> None:
            path = self._runs.path(kind, number)
            save(path, value)
            if self._verbose:
                print(f"{path}{note}", flush=True)

        self._submit(f"the {kind} of round {number}", job)

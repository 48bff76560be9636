"""Saves each round's results."""

from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path
from typing import Any

from ..estimation.lost_slots import without_lost
from ..files import save_capture, save_estimate, save_weights
from ..files.errors import FilePath
from ..files.runs import Runs
from ..files.table import Cell, append_row
from ..link import LinkConfig
from ..model import Capture, checks
from ._support.base import checked_config
from ._support.fields import Pmt
from ._support.wording import loss_clause, reason_clause
from ._support.worker import WorkerBlock
from .protocol import EstimateMessage, TensorMessage, WeightsMessage

FORMATS = ("npz", "mat")


class saver(WorkerBlock):
    """Writes each ``tensor`` as a capture, and each ``estimate``, ``weights`` and ``truth``.

    They go to `folder`/run-001/captures/round-000000.npz and so on. Each run takes the next free
    number, and so does a base station that restarts and repeats a round.

    Args:
        config: The link.
        folder: Where the runs go.
        ports: The block has only these message inputs, and ends once all of them have.
        file_format: ``npz`` or ``mat``.
        tables: Also adds a row for each round to estimates.csv and weights.csv.
        verbose: Prints each file's name once the file is whole, with an estimate's status and
            reason, or the weights' state.

    Example:
        >>> block = saver(LinkConfig(), "results", ports=("estimate",), tables=True)
    """

    def __init__(
        self,
        config: LinkConfig,
        folder: FilePath,
        ports: Sequence[str] = ("tensor", "estimate", "weights"),
        *,
        file_format: str = "npz",
        tables: bool = False,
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
        self._tables, self._n_streams = bool(tables), config.n_streams
        self._runs = Runs(folder, f".{checks.one_of('file_format', file_format, FORMATS)}")
        for port in wanted:
            self._listen(port, handlers[port])

    def _on_tensor(self, message: Pmt) -> None:
        given = TensorMessage.from_pmt(message)
        capture = Capture(given.y, self._plan, given.slot_time_s, is_coherent=given.is_coherent)
        if given.lost is not None:
            capture = without_lost(capture, given.lost)
        self._save("captures", given.round, save_capture, capture)

    def _on_estimate(self, kind: str, message: Pmt) -> None:
        given = EstimateMessage.from_pmt(message)
        estimate = given.estimate
        row: dict[str, Cell] = {
            "status": estimate.status.value,
            "n_paths": len(estimate.channel.cascade),
            "noise_var": estimate.noise_var,
            "predicted_nmse": estimate.predicted_nmse,
            "expected_loss_db": estimate.expected_loss_db,
            "cfo_hz": estimate.cfo_hz,
            "compute_s": given.compute_s,
            "reason": estimate.reason,
        }
        note = f": {estimate.status}{loss_clause(estimate)}{reason_clause(estimate)}"
        self._save(kind, given.round, save_estimate, estimate, note, {} if kind == "truth" else row)

    def _on_weights(self, message: Pmt) -> None:
        given = WeightsMessage.from_pmt(message)
        sinr_db = [None] * self._n_streams
        if given.sinr_db is not None:
            sinr_db = [*given.sinr_db.tolist(), *sinr_db][: self._n_streams]
        row: dict[str, Cell] = {"state": given.state, "source_round": given.source_round}
        row |= {f"sinr_db_{stream}": value for stream, value in enumerate(sinr_db)}
        row["compute_s"] = given.compute_s
        self._save("weights", given.round, save_weights, given.weights, f": {given.state}", row)

    def _save(
        self,
        kind: str,
        number: int,
        save: Callable[[Path, Any], None],
        value: Any,
        note: str = "",
        row: dict[str, Cell] | None = None,
    ) -> None:
        def job() -> None:
            path = self._runs.path(kind, number)
            save(path, value)
            if self._tables and row:
                append_row(self._runs.table(kind), {"round": number, **row})
            if self._verbose:
                print(f"{path}{note}", flush=True)

        self._submit(f"the {kind} of round {number}", job)

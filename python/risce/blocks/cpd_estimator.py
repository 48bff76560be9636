"""Estimates the channel from each tensor."""

import math
import time
import warnings
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from ..estimation import Estimator, EstimatorOptions, PlanWarning
from ..estimation.model_order import warn_unless_kruskal
from ..estimation.options import AS_PUBLISHED
from ..estimation.sounding.sounding import Sounding
from ..link import LinkConfig
from ..model import checks
from ._support.base import checked_config
from ._support.fields import Pmt
from ._support.worker import WorkerBlock
from .protocol import EstimateMessage, TensorMessage

_PAPERS_N_PATHS = 9
_LEAST_SPAN = 0.1
_POLL_S, _BRIEF_S, _GRACE_S = 5e-3, 10e-3, 0.5


class cpd_estimator(WorkerBlock):
    """Answers each message on ``tensor`` with one on ``estimate``.

    Patterns that the message marks as lost are left out. A round that it marks as incoherent is
    estimated as with the option `incoherent`, or where that cannot be done, is never ``ok``. A stop
    of the flowgraph ends the search and drops the tensors that wait: at once if `live`, and
    otherwise after half a second. If the method raises an error, that round is dropped.

    Args:
        config: The link.
        options: The estimator's.
        live: The newest tensor wins when they come faster than they are estimated.

    Example:
        >>> block = cpd_estimator(LinkConfig(), EstimatorOptions(track=True), live=True)
    """

    def __init__(
        self, config: LinkConfig, options: EstimatorOptions | None = None, *, live: bool = False
    ) -> None:
        super().__init__(live)
        self._options = checks.instance("options", options or EstimatorOptions(), EstimatorOptions)
        self._estimator = Estimator(checked_config(config).plan, self._options)
        if self._options.n_paths is None and config.n_bs * config.n_ue > 1:
            warn_unless_kruskal(Sounding(config.plan), _PAPERS_N_PATHS)
        if np.ptp(config.pilot_tones) + 1 < _LEAST_SPAN * len(config.numerology.active_tones):
            warnings.warn(
                "the pilot tones span under a tenth of the band, and the status speaks of them "
                "alone: spread them, or add more",
                PlanWarning,
                stacklevel=2,
            )
        self._is_cancelled, self._last_s = False, math.inf
        self._listen("tensor", self._on_tensor)
        self._offer("estimate")

    def set_method(self, method: str | Callable[..., Any]) -> None:
        """Any that `EstimatorOptions` takes. Options that the paper's methods lack then rest."""
        options = self._options
        if method in AS_PUBLISHED:
            options = replace(options, cfo=False, track=False, time_budget_s=None)
        options = replace(options, method=method)
        self._estimator = Estimator(self._estimator.plan, options)

    def start(self) -> bool:
        self._is_cancelled = False
        return super().start()

    def stop(self) -> bool:
        # A search that was just about to begin has missed the first request.
        while self._is_cancelled and self._busy:
            self._estimator.cancel()
            time.sleep(_POLL_S)
        return super().stop()

    def _on_stop_requested(self) -> None:
        deadline = time.monotonic() + _GRACE_S * (not self._live)
        while (
            self._busy or self._jobs or self._n_queued("tensor")
        ) and time.monotonic() < deadline:
            time.sleep(_POLL_S)
        self._is_cancelled = True
        self._estimator.cancel()

    def _on_tensor(self, message: Pmt) -> None:
        tensor = TensorMessage.from_pmt(message)
        # A search needs the worker, so that this thread goes on emptying an unbounded queue.
        is_brief = self._last_s < _BRIEF_S and not self._jobs and not self._busy
        run = self._run_here if is_brief else self._submit
        run(f"the tensor of round {tensor.round}", partial(self._answer, tensor))

    def _answer(self, tensor: TensorMessage) -> None:
        if self._is_cancelled:
            return
        start = time.perf_counter()
        estimate = self._estimator.estimate(
            tensor.y, tensor.slot_time_s, tensor.lost, tensor.is_coherent
        )
        self._last_s = time.perf_counter() - start
        if not self._is_cancelled:
            self._publish(
                "estimate", EstimateMessage(tensor.round, estimate, self._last_s).to_pmt()
            )

"""Estimates the channel from each tensor."""

import math
import time
import warnings
from dataclasses import replace
from functools import partial

import numpy as np

from ..estimation import Estimator, EstimatorOptions, PlanWarning
from ..estimation.estimator import warn_unless_kruskal
from ..estimation.likelihood.prepared import PreparedPlan
from ..link import LinkConfig
from ..model import Estimate, InputError, Status, checks
from ._support.base import checked_config
from ._support.fields import Pmt
from ._support.worker import WorkerBlock
from .protocol import EstimateMessage, TensorMessage

_PAPERS_N_PATHS = 9
_LEAST_SPAN = 0.1
_POLL_S = 5e-3


class cpd_estimator(WorkerBlock):
    """Answers each message on ``tensor`` with one on ``estimate``.

    Patterns that the message marks as lost are left out. A round that it marks as incoherent is
    estimated as with the option `incoherent`, or where that cannot be done, is never ``ok``. A stop
    of the flowgraph ends the search, and drops the tensors that wait.

    Args:
        config: The link.
        options: The estimator's.
        live: The newest tensor wins when they come faster than they are estimated.
    """

    def __init__(
        self, config: LinkConfig, options: EstimatorOptions | None = None, *, live: bool = False
    ) -> None:
        super().__init__(live)
        self._options = checks.instance("options", options or EstimatorOptions(), EstimatorOptions)
        self._estimator = Estimator(checked_config(config).plan, self._options)
        if self._options.n_paths is None and config.n_bs * config.n_ue > 1:
            warn_unless_kruskal(PreparedPlan(config.plan, False), _PAPERS_N_PATHS)
        if np.ptp(config.pilot_tones) + 1 < _LEAST_SPAN * len(config.numerology.active_tones):
            warnings.warn(
                "the pilot tones span under a tenth of the band, and the status speaks of them "
                "alone: spread them, or add more",
                PlanWarning,
                stacklevel=2,
            )
        self._spare: Estimator | None = None
        self._is_cancelled = False
        self._listen("tensor", self._on_tensor)
        self._offer("estimate")

    def set_method(self, method: str) -> None:
        """Options that only ``ml`` has rest while another method runs."""
        options = self._options
        if method != "ml":
            options = replace(options, cfo=False, track=False, time_budget_s=None)
        options = replace(options, method=method)
        self._estimator, self._spare = Estimator(self._estimator.plan, options), None

    def start(self) -> bool:
        self._is_cancelled = False
        return super().start()

    def stop(self) -> bool:
        # A search that was just about to begin has missed the first request.
        while self._is_cancelled and self._busy:
            self._on_stop_requested()
            time.sleep(_POLL_S)
        return super().stop()

    def _on_stop_requested(self) -> None:
        self._is_cancelled = True
        for estimator in filter(None, (self._estimator, self._spare)):
            estimator.cancel()

    def _on_tensor(self, message: Pmt) -> None:
        tensor = TensorMessage.from_pmt(message)
        self._submit(f"the tensor of round {tensor.round}", partial(self._answer, tensor))

    def _answer(self, tensor: TensorMessage) -> None:
        if self._is_cancelled:
            return
        start = time.perf_counter()
        estimate = self._estimate(tensor)
        if not self._is_cancelled:
            message = EstimateMessage(tensor.round, estimate, time.perf_counter() - start)
            self._publish("estimate", message.to_pmt())

    def _estimate(self, tensor: TensorMessage) -> Estimate:
        estimator, measured = self._estimator, (tensor.y, tensor.slot_time_s, tensor.lost)
        if tensor.is_coherent or estimator.options.lacks_phase:
            return estimator.estimate(*measured)
        try:
            if self._spare is None:
                self._spare = Estimator(estimator.plan, replace(estimator.options, incoherent=True))
                self.logger.info(f"rounds such as {tensor.round} are estimated as incoherent")
            return self._spare.estimate(*measured)
        except InputError as error:
            estimate = estimator.estimate(*measured)
            return replace(
                estimate,
                status=Status.POOR_FIT if estimate.status is Status.OK else estimate.status,
                reason=f"the round's bursts were not coherent, and {error}",
                expected_loss_db=math.nan,
            )

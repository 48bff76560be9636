"""Recovers the streams of each data burst."""

import math

import numpy as np

from ..link import LinkConfig
from ..link.waveform.beams import data_beams
from ..link.waveform.burst import Burst
from ..link.waveform.data import DataFormat
from ..link.waveform.symbols import Samples, all_finite
from ..model import InputError, checks
from ._support.base import checked_config
from ._support.bursts import Collected
from ._support.stream import vectors
from ._support.weighted import WeightedBlock
from .protocol import BURST_TAG, QualityMessage, RetrainMessage, WeightsMessage

_LEAST_ERROR_POWER = 1e-20


class equalizer(WeightedBlock):
    """Combines with the weights that the burst names, and equalises from its pilots.

    The payload's symbols go out in the order they were sent, and each burst's ``quality`` is
    published.

    Args:
        config: The link.
        retrain_db: ``retrain`` is published once a stream's SINR is this far under its prediction.
            With 0 it never is.

    Example:
        >>> block = equalizer(LinkConfig(), retrain_db=3)
    """

    _runs_on = True

    def __init__(self, config: LinkConfig, *, retrain_db: float = 6.0) -> None:
        inputs = vectors(checked_config(config).n_rf_ue, config.n_tones)
        super().__init__(config, inputs, vectors(1))
        self._format = DataFormat(self._waveform)
        self._applied: tuple[WeightsMessage, Samples] | None = None
        self._asked_in: int | None = None
        self.set_retrain_db(retrain_db)
        self._offer("quality", "retrain")

    def set_retrain_db(self, retrain_db: float) -> None:
        self._retrain_db = checks.real("retrain_db", retrain_db, 0)

    def _wants(self, burst: Burst) -> bool:
        return burst.is_data

    def _process(self, collected: Collected) -> None:
        if not all_finite(collected.items):
            raise InputError("a sample is NaN or infinite")
        number, in_force = collected.burst.round, self._weights_of(collected.burst)
        if self._applied is None or self._applied[0] is not in_force:
            self._applied = in_force, self._format.combiner(data_beams(in_force.weights)[1])
        result = self._format.equalize(collected.items, self._applied[1])
        self._emit(result.symbols[None], [(0, BURST_TAG, collected.tags[BURST_TAG])])

        sinr_db = np.log10(result.sinr).sum(axis=0) * (10 / len(result.sinr))
        evm_db = 10 * math.log10(max(result.error_power, _LEAST_ERROR_POWER))
        self._publish("quality", QualityMessage(number, in_force.round, evm_db, sinr_db).to_pmt())
        loss_db = 0.0 if in_force.sinr_db is None else max((in_force.sinr_db - sinr_db).tolist())
        loss_db -= in_force.backoff_db
        if 0 < self._retrain_db < loss_db and self._asked_in != number:
            self._asked_in = number
            reason = f"a stream's SINR is {loss_db:.0f} dB under its prediction"
            self._publish("retrain", RetrainMessage(number, reason).to_pmt())

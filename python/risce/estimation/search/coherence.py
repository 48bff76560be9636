"""Tells whether a capture that may be incoherent is in fact coherent."""

import math
from dataclasses import replace

import numpy as np

from ...model import Capture, Estimate, TrainingPlan
from ...model.checks import RealArray
from ..sounding.kernels import power, unit
from ..sounding.sounding import Sounding

_FALSE_ALARM = 1e-2
_MOST_PATTERNS = 128


def may_be_coherent(capture: Capture, time_s: RealArray | None) -> bool:
    """Whether a constant or one wave fits the patterns' phases better than chance would.

    With the patterns' `time_s` [Q], a carrier offset may turn them, at up to half their rate. Only
    the phases of the strongest component count, so that loud patterns cannot fake a fit.
    """
    plan, rows = capture.plan, capture.y.reshape(len(capture.y), -1)[:_MOST_PATTERNS]
    phases = unit(np.linalg.svd(rows, full_matrices=False)[0][:, :1].T).conj()
    n_patterns = len(rows)
    if time_s is not None and np.ptp(time_s[:n_patterns]):
        share = time_s[:n_patterns] / np.ptp(time_s[:n_patterns])
        phases = phases * np.exp(1j * np.pi * np.outer(np.arange(-n_patterns, n_patterns), share))
    tables = Sounding(replace(plan, ris=plan.ris[:n_patterns])).tables.surface
    for table in [np.ones((n_patterns, 1)), *tables]:
        sums = power(phases.astype(np.complex64) @ table)
        # Under random phases each of these is exponential, with a mean of 1.
        level = np.max(sums / (np.sum(power(table), axis=0) + 1e-9))
        if level > math.log(sums.size / _FALSE_ALARM):
            return True
    return False


def is_better(plan: TrainingPlan, coherent: Estimate, without: Estimate) -> bool:
    """Whether the `coherent` estimate has gained by the phases, over the one `without`.

    Phases double the real measurements, so a fit with twice the error has not. One that has taken a
    step in phase for further paths predicts the magnitudes under other patterns wrongly.
    """
    tolerated = 2 * without.predicted_nmse
    if not coherent.predicted_nmse < min(tolerated, 0.5):
        return False
    fresh = replace(plan, ris=np.random.default_rng(0).permuted(plan.ris[:_MOST_PATTERNS], axis=0))
    first, second = fresh.observe(without.channel), fresh.observe(coherent.channel)
    distance = 2 * np.mean((np.abs(first) - np.abs(second)) ** 2) / (second.var(0).mean() + 1e-300)
    return bool(min(distance, 1) < 2 * tolerated)

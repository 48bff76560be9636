"""Tells whether a capture that may be incoherent is in fact coherent."""

import math
from dataclasses import replace

import numpy as np

from ...model import Estimate, TrainingPlan
from ...model.checks import ComplexArray, RealArray
from .aperture import Aperture, power, unit

_FALSE_ALARM = 1e-2
_MOST_PATTERNS = 128


def may_be_coherent(plan: TrainingPlan, y: ComplexArray, time_s: RealArray | None) -> bool:
    """Whether a constant or one wave fits the phases of `y` [Q, …] better than chance would.

    With the patterns' `time_s` [Q], a carrier offset may turn them, at up to half their rate. Only
    the phases of the strongest component count, so that loud patterns cannot fake a fit.
    """
    rows = y.reshape(len(y), -1)[:_MOST_PATTERNS]
    phases = unit(np.linalg.svd(rows, full_matrices=False)[0][:, :1].T)
    n_patterns = len(rows)
    if time_s is not None and np.ptp(time_s[:n_patterns]):
        share = time_s[:n_patterns] / np.ptp(time_s[:n_patterns])
        phases = phases * np.exp(1j * np.pi * np.outer(np.arange(-n_patterns, n_patterns), share))
    surface = Aperture.of_surface(replace(plan, ris=plan.ris[:n_patterns]))
    for table in [np.ones((n_patterns, 1)), *surface.tables]:
        sums = power(phases.astype(np.complex64) @ table)
        # Under random phases each of these is exponential, with a mean of 1.
        level = np.max(sums / (np.sum(power(table), axis=0) + 1e-9))
        if level > math.log(sums.size / _FALSE_ALARM):
            return True
    return False


def distance(plan: TrainingPlan, one: Estimate, other: Estimate) -> float:
    """The NMSE that the magnitudes of `one` show against `other`, under fresh patterns."""
    if not len(one.channel.cascade):
        return 1.0
    fresh = replace(plan, ris=np.random.default_rng(0).permuted(plan.ris[:_MOST_PATTERNS], axis=0))
    first, second = fresh.observe(one.channel), fresh.observe(other.channel)
    return float(
        2 * np.mean((np.abs(first) - np.abs(second)) ** 2) / (second.var(0).mean() + 1e-300)
    )

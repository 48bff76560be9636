"""Gridless parameters of one factor: the arg max of |⟨factor(x), vector⟩| / ‖factor(x)‖."""

from dataclasses import replace
from typing import Any

import numpy as np

from ...model.checks import ComplexArray, RealArray
from ..fit import Fit
from ..measurement.coherent import Coherent
from ..search.proposals import Proposal, extended, further_groups
from ..sounding.kernels import power
from ..sounding.paths import BS, RIS, UE
from ..sounding.sounding import Sounding
from ..tuning import Effort

_EFFORT = Effort(n_delays=4, rank=1, n_leads=8, width=8)
_FEW_PATTERNS = 8
_ONE = np.ones((1, 1), complex)


class Matcher:
    """Takes the highest peaks on a grid, refines each, and keeps the best.

    Each factor is a plan of its own, whose other two modes have length one. So it cannot see the
    other factors' axes, which stay at 0.
    """

    def __init__(self, sounding: Sounding) -> None:
        plan, weights = sounding.plan, sounding.weights
        bare = replace(plan, ris=_ONE, ris_shape=(1, 1), geometry=None, ris_states=None)
        single = replace(bare, precoder=_ONE, combiner=_ONE[None])
        flat: dict[str, Any] = {"tone_hz": np.zeros(1), "delay_range_s": None}
        plans = (
            replace(single, ris=weights[RIS], ris_shape=plan.ris_shape, **flat),
            replace(bare, precoder=weights[BS], combiner=weights[UE].conj()[..., None], **flat),
            single,
        )
        self._soundings = [Sounding(each) for each in plans]

    def parameters(self, slot: ComplexArray, link: ComplexArray, tone: ComplexArray) -> RealArray:
        """[U, 5] from the factors [Q, U], [K, U] and [P, U], whose scales do not matter."""
        found = np.zeros((slot.shape[1], 5))
        for sounding, factor in zip(self._soundings, (slot, link, tone), strict=True):
            for own, vector in zip(found, factor.T, strict=True):
                own += _best(sounding, vector)
        return found


def _best(sounding: Sounding, vector: ComplexArray) -> RealArray:
    # So many samples are claimed that the prior on the gain has no say.
    measurement = Coherent(sounding, vector.reshape(sounding.plan.shape)).but(
        n_samples=1e9, floor=1e-9
    )
    nothing = Fit.nothing(measurement)
    starts = further_groups(nothing, [None], _EFFORT)[: _EFFORT.width] + _faded(sounding, vector)
    fits = [
        Fit.of(measurement, extended(nothing.paths, [each]), nothing.nuisance, 1.0)
        for each in starts
    ]
    return min(fits, key=lambda fit: fit.cost).parameters[0] if fits else np.zeros(5)


def _faded(sounding: Sounding, vector: ComplexArray) -> list[Proposal]:
    """Few patterns may nearly null a wave, which then peaks only once divided by its energy."""
    if not 1 < len(sounding.patterns) <= _FEW_PATTERNS:
        return []
    tables, table = sounding.tables, sounding.tables.surface[0]
    match = power(vector.conj() @ table) / (power(table).sum(axis=0) + 1e-12)
    points = tables.peaks(match, _EFFORT.width)
    return [Proposal(match[at], np.pad(tables.wave(0, at), (1, 2))) for at in points]

"""Finds the few waves that explain readings without phase.

The fit has many local minima, and the wave that fits best alone is often none of the true ones.
So many candidates are kept, each grows by one wave at a time, and the worse half is dropped.
"""

import math
from typing import NamedTuple

import numpy as np

from ...model.checks import ComplexArray, RealArray
from ..budget import Budget
from .aperture import power
from .evidence import at_surface, weighed
from .readings import MOST_WAVES, Readings, n_independent_tones, part_of
from .starts import first_waves
from .tuning import N_CANDIDATES, N_CHOICES, SURE_NATS
from .waves import Sounding, Waves, refined, standard_errors

# A limit on the search's time. The inference after it reads every tone.
_MOST_TONES = 6


class Found(NamedTuple):
    """One candidate, its `evidence` in nats, the share of the readings `spent` on its
    directions, and the standard `errors` of its slopes and curvatures."""

    waves: Waves
    evidence: float
    spent: float
    errors: RealArray


def search(sounding: Sounding, readings: Readings, most_paths: int, budget: Budget) -> Found:
    """The waves with the most evidence. Where that is little, a wider search follows."""
    n_tones, n_unlike = len(readings.values), n_independent_tones(np.abs(readings.values))
    count = min(n_tones, math.ceil(2 * n_unlike), _MOST_TONES)
    tones = ((np.arange(count) + 0.5) * n_tones / count).astype(int)
    # More readings have fewer false minima, and cost more.
    width = int(np.clip(N_CANDIDATES * 128 / readings.values[0].size, N_CHOICES**2, N_CANDIDATES))
    wide = width * (1 + N_CHOICES)
    starts, some = first_waves(sounding, readings, tones, wide), part_of(readings, tones)
    found = _best_of(sounding, some, starts, width, most_paths, budget)
    if found.evidence < SURE_NATS and not budget.is_spent():
        wider = _best_of(sounding, some, starts, wide, most_paths, budget)
        found = max(found, wider, key=lambda each: each.evidence)
    found = found._replace(errors=found.errors * math.sqrt(max(count / n_unlike, 1)))
    if sounding.has_mirror and found.waves.curvature[0] @ sounding.surface.curvatures[-1] < 0:
        # Of a wave and its mirror image, the real one spreads from its source.
        return found._replace(waves=sounding.mirrored(found.waves))
    return found


def _best_of(
    sounding: Sounding,
    readings: Readings,
    starts: Waves,
    width: int,
    most_paths: int,
    budget: Budget,
) -> Found:
    """Adds waves until two in a row have lowered the evidence, or the readings are used up."""
    candidates = starts.take(np.arange(min(width, len(starts.slope))))
    levels: list[tuple[float, float, Waves]] = []
    while True:
        candidates = refined(sounding, readings, candidates)
        order = np.argsort(candidates.variance)
        if levels or sounding.has_mirror:
            # Candidates that fit equally well have run into the same minimum, or its image.
            variance = candidates.variance[order]
            order = order[np.diff(variance, prepend=-1) > 1e-3 * variance]
        n_kept = max(width >> len(levels) + 1, width // N_CHOICES**2)
        candidates = candidates.take(order[:n_kept])
        first = refined(sounding, readings, candidates.take([0]))
        levels.append((*weighed(sounding, readings, first), first))
        best = int(np.argmax([level[0] for level in levels]))
        is_full = len(levels) == MOST_WAVES or first.crosses.sum() >= most_paths
        if is_full or levels[-1][1] > 1 or len(levels) > best + 2 or budget.is_spent():
            break
        candidates = _grown(sounding, readings, candidates)
    evidence, spent, waves = levels[best]
    if len(sounding.ends.place):
        evidence = min(evidence, at_surface(sounding, readings, waves))
    return Found(waves, evidence, spent, standard_errors(sounding, readings, waves))


def _grown(sounding: Sounding, readings: Readings, candidates: Waves) -> Waves:
    """Each candidate with each of the few waves that best explain what it leaves."""
    residuals = readings.residual(sounding.field(candidates), candidates.floor)
    distance = np.linalg.norm(candidates.curvature[:, None] - sounding.surface.curvatures, axis=2)
    choices = [
        (parent, *choice)
        for parent, step in enumerate(distance.argmin(axis=1))
        for choice in _next_waves(sounding, residuals[parent], step)
    ]
    parent, _, slope, crosses, gain = (np.array(column) for column in zip(*choices, strict=True))
    children = candidates.take(parent)
    return children._replace(
        slope=np.concatenate([children.slope, slope[:, None]], axis=1),
        crosses=np.column_stack([children.crosses, crosses]),
        gain=np.dstack([children.gain, gain / readings.seen]),
    )


def _next_waves(
    sounding: Sounding, residual: ComplexArray, step: int
) -> list[tuple[float, RealArray, bool, ComplexArray]]:
    """The energy, slope, crossing and gain of the best waves in `residual` [P, Q, L]."""
    surface, ends = sounding
    choices = []
    for direction in ends.peaks(ends.spectrum(residual.reshape(-1, residual.shape[2])), N_CHOICES):
        beams = ends.tables[0][:, direction]
        along = residual @ beams.conj()
        peaks = surface.peaks(surface.spectrum(along, step), N_CHOICES)
        options = [(surface.grid[peak], True, surface.tables[step][:, peak]) for peak in peaks]
        for slope, crosses, read in [*options, (surface.grid[0], False, np.ones(along.shape[1]))]:
            energy = np.sum(power(read)) * np.sum(power(beams)) + 1e-12
            gain = along @ read.conj() / energy
            slope = np.append(slope, ends.grid[direction])
            choices.append((float(np.sum(power(gain)) * energy), slope, crosses, gain))
    return sorted(choices, key=lambda choice: -choice[0])[:N_CHOICES]

"""Finds the few waves that explain readings without phase.

The fit has many local minima, and the wave that fits best alone is often none of the true ones.
So many candidates are kept, each grows by one wave at a time, and the worse half is dropped.
"""

import itertools
import math
from collections.abc import Iterator
from functools import partial
from typing import NamedTuple

import numpy as np

from ...model.checks import ComplexArray, IndexArray, RealArray
from ..budget import Budget
from .aperture import power
from .evidence import at_surface, weighed
from .readings import MOST_WAVES, Readings, n_independent_tones, part_of
from .starts import first_waves
from .sweeps import Sweeps, on_each_tone, with_delays
from .tuning import MOST_LEFT, N_CANDIDATES, N_CHOICES, N_STEPS, N_SWEPT_STEPS, SURE_NATS
from .waves import Choice, Sounding, Waves, refined, standard_errors

# A limit on the search's time. The inference after it reads every tone.
_MOST_TONES = 6


class Found(NamedTuple):
    """One candidate, its `evidence` in nats, the share of the readings `spent` on its
    directions, and the standard `errors` of its slopes and curvatures."""

    waves: Waves
    evidence: float
    spent: float
    errors: RealArray


def search(
    sounding: Sounding, readings: Readings, tone_hz: RealArray, most_paths: int, budget: Budget
) -> Found:
    """The waves with the most evidence. While that is little, further searches follow."""
    n_tones, n_unlike = len(readings.values), n_independent_tones(np.abs(readings.values))
    count = min(n_tones, math.ceil(2 * n_unlike), _MOST_TONES)
    tones = ((np.arange(count) + 0.5) * n_tones / count).astype(int)
    # More readings have fewer false minima, and cost more.
    width = int(np.clip(N_CANDIDATES * 128 / readings.values[0].size, N_CHOICES**2, N_CANDIDATES))
    wide = width * (1 + N_CHOICES)
    starts, some = first_waves(sounding, readings, tones, wide), part_of(readings, tones)
    best_of = partial(_best_of, sounding, some, most_paths, budget)
    found = best_of(_levels(sounding, some, starts, width, width // N_CHOICES**2))
    # Each is a generator, which does no work until it is needed.
    further = [(_levels(sounding, some, starts, wide, wide // N_CHOICES**2), False)]
    if count < _MOST_TONES and (sweeps := Sweeps.of(some, tone_hz[tones])):
        further.insert(0, (_swept_levels(sounding, readings, tones, sweeps, 2 * width), True))
    for levels, is_patient in further:
        if found.evidence < SURE_NATS and not budget.is_spent():
            found = max(found, best_of(levels, is_patient), key=lambda each: each.evidence)
    found = found._replace(errors=found.errors * math.sqrt(max(count / n_unlike, 1)))
    if sounding.has_mirror and found.waves.curvature[0] @ sounding.surface.curvatures[-1] < 0:
        # Of a wave and its mirror image, the real one spreads from its source.
        return found._replace(waves=sounding.mirrored(found.waves))
    return found


def _best_of(
    sounding: Sounding,
    readings: Readings,
    most_paths: int,
    budget: Budget,
    levels: Iterator[Waves],
    is_patient: bool = False,
) -> Found:
    """Adds waves until two in a row have lowered the evidence, or the readings are used up.

    Many waves of like strength may have no evidence until nearly all are found. A search that
    `is_patient` goes on while much is left, and counts each tone's readings as new.
    """
    most_left, most_spent = (MOST_LEFT, len(readings.values)) if is_patient else (math.inf, 1)
    tried: list[tuple[float, float, Waves]] = []
    for level in levels:
        latest = refined(sounding, readings, level)
        tried.append((*weighed(sounding, readings, latest), latest))
        best = int(np.argmax([each[0] for each in tried]))
        evidence, spent, waves = tried[best]
        is_full = len(tried) == MOST_WAVES or latest.crosses.sum() >= most_paths
        is_done = len(tried) > best + 2 and waves.variance[0] < most_left
        if is_full or is_done or tried[-1][1] > most_spent or budget.is_spent():
            break
    if len(sounding.ends.place):
        evidence = min(evidence, at_surface(sounding, readings, waves))
    return Found(waves, evidence, spent, standard_errors(sounding, readings, waves))


def _levels(
    sounding: Sounding,
    readings: Readings,
    starts: Waves,
    width: int,
    fewest: int,
    n_steps: int = N_STEPS,
) -> Iterator[Waves]:
    """The best of `width` `starts`, then the best candidate with one more wave, and so on."""
    candidates = starts.take(np.arange(min(width, len(starts.slope))))
    for level in itertools.count():
        candidates = refined(sounding, readings, candidates, n_steps)
        order = np.argsort(candidates.variance)
        if level or sounding.has_mirror:
            # Candidates that fit equally well have run into the same minimum, or its image.
            variance = candidates.variance[order]
            order = order[np.diff(variance, prepend=-1) > 1e-3 * variance]
        candidates = candidates.take(order[: max(width >> level + 1, fewest)])
        yield candidates.take([0])
        candidates = _grown(sounding, readings, candidates)


def _swept_levels(
    sounding: Sounding, readings: Readings, tones: IndexArray, sweeps: Sweeps, width: int
) -> Iterator[Waves]:
    """As `_levels`, by way of plane waves that each have one gain and one delay.

    Among many weak waves, a curvature would mostly let false ones fit.
    """
    flat, none = sounding.surface.flat(), np.zeros((1, len(sounding.surface.pairs)))
    starts = with_delays(first_waves(Sounding(flat, sounding.ends), readings, tones, width))
    swept = Sounding(flat, sweeps.band)
    for waves in _levels(swept, sweeps, starts, width, N_CHOICES + 1, N_SWEPT_STEPS):
        yield on_each_tone(swept, waves)._replace(curvature=none)


def _grown(sounding: Sounding, readings: Readings, candidates: Waves) -> Waves:
    """Each candidate with each of the few waves that best explain what it leaves."""
    offer = readings.next_waves if isinstance(readings, Sweeps) else partial(_next_waves, readings)
    choices = [
        (parent, *choice)
        for parent, field in enumerate(sounding.field(candidates))
        for choice in offer(sounding, candidates.take([parent]), field)
    ]
    parent, slope, crosses, gain = (np.array(column) for column in zip(*choices, strict=True))
    children = candidates.take(parent)
    return children._replace(
        slope=np.concatenate([children.slope, slope[:, None]], axis=1),
        crosses=np.column_stack([children.crosses, crosses]),
        gain=np.dstack([children.gain, gain / readings.seen]),
    )


def _next_waves(
    readings: Readings, sounding: Sounding, one: Waves, field: ComplexArray
) -> list[Choice]:
    """Those that best explain what `one` candidate with `field` [P, Q, L] leaves."""
    surface, ends = sounding
    residual = readings.residual(field, one.floor[0])
    step = int(np.linalg.norm(surface.curvatures - one.curvature, axis=1).argmin())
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
    return [choice[1:] for choice in sorted(choices, key=lambda choice: -choice[0])[:N_CHOICES]]

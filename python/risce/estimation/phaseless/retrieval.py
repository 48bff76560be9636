"""Restores the missing phases: a search on some of the readings, then inference on all."""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from ...model import TrainingPlan
from ...model.checks import ComplexArray, RealArray
from ..budget import Budget
from .alignment import Aligner, steadied
from .aperture import Aperture, power, unit
from .noise import denoised, noise_edge, noise_variance
from .posterior import Diffuse, Posterior, mean_cosine
from .readings import MOST_WAVES, Bursts, Magnitudes, Readings, part_of
from .search import Found, search
from .tuning import N_ROUNDS
from .waves import Sounding

# Limits on the search's time and memory. The inference after it reads everything.
_MOST_PATTERNS, _MOST_READINGS, _MOST_TABLE_ENTRIES = 512, 2048, 1 << 23
FEWEST_PATTERNS = 8


class Retrieved(NamedTuple):
    """What the search `found`, and on all P tones the fields of `Posterior`, the `residual`
    [P, Q, L] of its prediction at the size of a complex error, the noise's variance, and the
    power that the instrument adds to each reading."""

    found: Found
    mean: ComplexArray
    gain: ComplexArray
    weight: ComplexArray
    residual: ComplexArray
    noise_var: float
    floor: float = 0.0


class Retrieval:
    """Prepared for `plan`. Measurements are [P, Q, L], and vary with the pattern by about 1."""

    def __init__(self, plan: TrainingPlan, most_paths: int | None) -> None:
        surface, ends = self.sounding = Sounding(Aperture.of_surface(plan), Aperture.of_ends(plan))
        self.aligner, self._diffuse = Aligner(plan), Diffuse(self.sounding)
        self._n_frames, self._most_paths = len(plan.precoder), most_paths or MOST_WAVES
        self._tone_hz = plan.tone_hz
        fitting = (_MOST_READINGS // len(ends.patterns), _MOST_TABLE_ENTRIES // len(surface.grid))
        count = max(min(_MOST_PATTERNS, *fitting), 2 * FEWEST_PATTERNS)
        self._some = np.random.default_rng(0).permutation(len(plan.ris))[:count]
        self._searched = Sounding(surface.under(self._some), ends)

    def from_magnitudes(self, values: RealArray, budget: Budget) -> Retrieved:
        """Each tone's phase is lost for good. It is set so that the strongest wave has none."""
        readings = Magnitudes.as_read(values)
        found, field, smooth = self._search_denoised(readings, budget)
        # Noise lifts readings by about its variance. A floor beyond that is the instrument's.
        floor = float(found.waves.floor.mean() - found.waves.variance[0])
        if floor > 0:
            lifted, count = replace(smooth, known_floor=floor), values[0].size
            other = self._on_every_tone(found, lifted)
            # Twice what Schwarz's criterion asks of one more unknown.
            if smooth.misfit(field) > lifted.misfit(other) * count ** (2 / count):
                smooth, field, readings = lifted, other, replace(readings, known_floor=floor)
        posterior = Posterior(self._diffuse, self._terms(found), field + smooth.residual(field))
        for _ in range(N_ROUNDS):
            posterior.absorb(*_phases_inferred(smooth, posterior.mean, posterior.variance))
        strongest = np.argmax(np.sum(power(posterior.gain), axis=0) * found.waves.crosses[0])
        back = unit(posterior.gain[:, strongest]).conj()
        result = self._retrieved(found, field, posterior, lambda part: (part.T * back).T, readings)
        is_noise = readings.known_floor < np.mean(power(result.residual))
        return result if is_noise else result._replace(floor=readings.known_floor)

    def from_incoherent(self, y: ComplexArray, budget: Budget) -> Retrieved:
        """`y` holds more than its magnitudes: how a pattern's phase runs over tones and beams."""
        readings: Readings
        if y.shape[2] == 1 and len(y) <= 2:  # A phase and a delay take all that two tones have.
            return self.from_magnitudes(np.abs(y), budget)
        if y.shape[2] == 1:
            readings = Magnitudes(np.abs(y))
            found, field, _ = self._search_denoised(readings, budget)
        else:
            found, field = self._search(Bursts(y), budget)
            by_frame = (*y.shape[:2], self._n_frames, -1)
            y = steadied(y.reshape(by_frame), field.reshape(by_frame)).reshape(y.shape)
            readings = Bursts(y)
        aligned, match = self.aligner.onto(y, field)
        if self.sounding.has_mirror:
            # The mirror image has the same magnitudes, but not the same phases.
            other, its_match = self.aligner.onto(y, field.conj())
            if its_match - match > found.waves.variance[0]:
                aligned, found = other, found._replace(waves=self.sounding.mirrored(found.waves))
        terms, noise_var = self._terms(found), self._noise(readings, field)
        for _ in range(2):
            # The responses over the tones that stand out of the noise.
            by_tone = aligned.reshape(len(y), -1)
            basis, values, _ = np.linalg.svd(by_tone, full_matrices=False)
            basis = basis[:, : max(1, np.sum(values**2 > noise_edge(by_tone.shape, noise_var)))]
            components = np.tensordot(basis.conj().T, aligned, 1)
            posterior = Posterior(self._diffuse, terms, components, noise_var)
            for _ in range(N_ROUNDS // 2):
                aligned, mean, variance = self.aligner.inferred(
                    aligned, basis, posterior.mean, posterior.variance, noise_var
                )
                posterior.absorb(mean, variance)
        return self._retrieved(
            found, field, posterior, partial(np.tensordot, basis, axes=1), readings
        )

    def _search(self, readings: Readings, budget: Budget) -> tuple[Found, ComplexArray]:
        """The waves, and the field that they give on every tone."""
        some = part_of(readings, np.arange(len(readings.values)), self._some)
        found = search(self._searched, some, self._tone_hz, self._most_paths, budget)
        return found, self._on_every_tone(found, readings)

    def _search_denoised(
        self, readings: Magnitudes, budget: Budget
    ) -> tuple[Found, ComplexArray, Magnitudes]:
        """As `_search`, with the readings that it used.

        Tones far apart differ as if by noise. That shows when the waves explain more of what was
        taken for noise than their gains would by chance, and then the search is made again.
        """
        smooth = denoised(readings)
        found, field = self._search(smooth, budget)
        if smooth is readings or budget.is_spent():
            return found, field, smooth
        gained = readings.misfit(field) - readings.misfit(self._on_every_tone(found, readings))
        by_chance = readings.misfit(smooth.values) * 2 * found.waves.crosses.size / field[0].size
        if gained > 2 * by_chance:
            return (*self._search(readings, budget), readings)
        return found, field, smooth

    def _on_every_tone(self, found: Found, readings: Readings) -> ComplexArray:
        """Each tone's best field, by alternating projections from the gains that were found."""
        shape, starts = readings.values.shape, found.waves.gain[0]
        terms = self._terms(found).reshape(starts.shape[1], -1)
        inverse = np.linalg.pinv(terms, rcond=1e-2)
        if len(starts) < shape[0]:
            # Waves of different delays meet in other phases on the tones between.
            turns = np.exp(2j * np.pi * np.random.default_rng(0).random(starts.shape))
            starts = np.vstack([starts, starts * turns])
        best, least = np.zeros(shape, complex), np.inf
        for start in starts:
            field = np.broadcast_to((start @ terms).reshape(shape[1:]), shape)
            for _ in range(N_ROUNDS):
                wanted = (field + readings.residual(field)).reshape(shape[0], -1)
                field = (wanted @ inverse @ terms).reshape(shape)
            cost = np.sum(power(readings.residual(field)), axis=(1, 2), keepdims=True)
            best, least = np.where(cost < least, field, best), np.minimum(cost, least)
        return best

    def _terms(self, found: Found) -> ComplexArray:
        return self.sounding.terms(found.waves)[0].astype(complex)

    def _noise(self, readings: Readings, field: ComplexArray) -> float:
        return max(noise_variance(readings.field_error(field), readings.seen, self._diffuse), 1e-9)

    def _retrieved(
        self,
        found: Found,
        field: ComplexArray,
        posterior: Posterior,
        onto_tones: Callable[[ComplexArray], ComplexArray],
        readings: Readings,
    ) -> Retrieved:
        """`field` is that of the waves alone."""
        mean, gain, weight = map(onto_tones, (posterior.mean, posterior.gain, posterior.weight))
        residual = readings.field_error(mean)
        left = float(np.mean(power(residual))) + 1e-12
        by_waves = float(np.mean(power(readings.field_error(field))))
        # A channel that is no sum of a few waves has its evidence in the diffuse part.
        gained = readings.seen * field[0].size * math.log(max(by_waves / left, 1))
        found = found._replace(evidence=found.evidence + gained)
        noise_var = min(self._noise(readings, field), left)
        return Retrieved(found, mean, gain, weight, residual, noise_var)


def _phases_inferred(
    readings: Magnitudes, mean: ComplexArray, variance: RealArray
) -> tuple[ComplexArray, RealArray]:
    """The fields' mean [P, Q, L] and variance [P], given a prediction and their magnitudes."""
    error, slope = readings.compared(mean)
    shown, predicted, variance = power(slope), np.abs(mean), variance[:, None, None]
    magnitude = np.maximum(predicted + error / (np.abs(slope) + 1e-12), 0)
    cosine = mean_cosine(2 * magnitude * predicted / variance)
    # Only the share that a floor has not hidden moves away from the prediction.
    doubt = shown * magnitude**2 * (1 - cosine**2) + (1 - shown) * variance
    return mean + shown * (magnitude * cosine * unit(mean) - mean), doubt.mean(axis=(1, 2))

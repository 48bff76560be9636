"""Restores the phases between one antenna at each end, and finds each element's gain."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ...model.checks import ComplexArray
from .alignment import Aligner, unit
from .aperture import Aperture
from .posterior import Diffuse, Posterior, mean_cosine
from .readings import Readings, noise_edge
from .search import Found, search

# The search for waves reads no more than this. Later steps read everything.
_MOST_COLUMNS, _MOST_PATTERNS = 6, 512
# On fewer tones, a phase and a delay leave too little beside the magnitudes.
_FEWEST_TONES = 5
_N_PROJECTIONS, _N_ROUNDS, _MOST_COMPONENTS = 20, 16, 12


class Solution(NamedTuple):
    """On P tones: the `gain` [P, 1 + U] of the constant and of the `waves` [U, M], and the
    `diffuse` rest [P, M], for the aperture's patterns. The powers are those of `Figures`,
    and `evidence` is that of the waves, in nats."""

    waves: ComplexArray
    gain: ComplexArray
    diffuse: ComplexArray
    error: float
    signal: float
    noise_var: float
    evidence: float


class SingleLink:
    """Prepared for the patterns of `aperture` and the tones of `aligner`."""

    def __init__(self, aperture: Aperture, aligner: Aligner) -> None:
        self.aperture, self._aligner = aperture, aligner
        self._diffuse = Diffuse(aperture.patterns)
        n_patterns = len(aperture.patterns)
        self._some = np.random.default_rng(0).permutation(n_patterns)[:_MOST_PATTERNS]
        self._searched = aperture.with_patterns(self._some)

    def from_magnitudes(self, readings: Readings, go_on: Callable[[], bool]) -> Solution:
        """Each tone's phase is lost for good. It is set so that the strongest wave has none."""
        smooth, noise_var = readings.denoised()
        found, field = self._search(smooth, go_on)
        # Tones share their variances, so bring their errors to one size.
        size = np.sqrt(np.mean(smooth.error(np.abs(field)) ** 2, axis=1, keepdims=True))
        size = size + 0.1 * size.mean() + 1e-6
        scaled = smooth._replace(magnitude=smooth.magnitude / size)
        start = (scaled.magnitude * unit(field))[None]
        posterior = Posterior(self._diffuse, found.fit.terms(self.aperture)[0], start)
        for _ in range(_N_ROUNDS):
            mean, variance = posterior.belief[:2]
            magnitude = np.abs(mean) + scaled.error(np.abs(mean))
            cosine = mean_cosine(2 * magnitude * np.abs(mean) / variance)
            doubt = np.mean(magnitude**2 * (1 - cosine**2), axis=(1, 2))
            posterior.absorb(magnitude * cosine * unit(mean), doubt)
        mean, _, gain, weight = (part[0] for part in posterior.belief)
        strongest = 1 + np.argmax(np.sum(np.abs(gain[:, 1:] * size) ** 2, axis=0))
        back = size * unit(gain[:, [strongest]]).conj()
        return self._solution(found, readings, noise_var, mean * back, gain * back, weight * back)

    def from_incoherent(self, y: ComplexArray, go_on: Callable[[], bool]) -> Solution:
        """`y` [P, Q] holds more than its magnitudes: how each pattern's phase runs over tones."""
        readings = Readings(np.abs(y), np.zeros(y.shape, bool))
        if len(y) < _FEWEST_TONES:
            return self.from_magnitudes(readings, go_on)
        found, field = self._search(readings.denoised()[0], go_on)
        aligned, match = self._aligner.to_magnitudes(y, field)
        if self.aperture.is_real:
            # The mirror image has the same magnitudes, but not the same phases.
            other, other_match = self._aligner.to_magnitudes(y, field.conj())
            if other_match > match:
                aligned, found = other, found._replace(fit=found.fit.mirrored())
        terms = found.fit.terms(self.aperture)[0]
        for _ in range(2):
            basis, noise_var = _components(aligned)
            values = (basis.conj().T @ aligned)[:, None]
            posterior = Posterior(self._diffuse, terms, values, noise_var)
            for _ in range(_N_ROUNDS // 2):
                mean, variance = posterior.belief.mean[:, 0], posterior.belief.variance[:, 0]
                step = self._aligner.step(aligned, basis, mean, variance, noise_var)
                aligned = step.aligned
                posterior.absorb(step.mean[:, None], step.variance)
        belief = posterior.belief
        mean, gain, weight = belief.mean[:, 0], belief.gain[:, 0], belief.weight[:, 0]
        return self._solution(
            found, readings, noise_var, basis @ mean, basis @ gain, basis @ weight
        )

    def _search(self, readings: Readings, go_on: Callable[[], bool]) -> tuple[Found, ComplexArray]:
        """The waves, and the field [P, Q] that they give on every tone."""
        n_columns = len(readings.magnitude)
        count = min(n_columns, math.ceil(2 * readings.n_independent), _MOST_COLUMNS)
        columns = ((np.arange(count) + 0.5) * n_columns / count).astype(int)
        found = search(self._searched, readings.take(columns, self._some), go_on)
        if self.aperture.is_real and found.fit.curvature.sum() > 0:
            # Of a wave and its mirror image, the real one spreads from its source.
            found = found._replace(fit=found.fit.mirrored())
        terms = found.fit.terms(self.aperture)[0]
        return found, _on_every_column(terms, found.fit.gain[0], readings)

    def _solution(
        self,
        found: Found,
        readings: Readings,
        noise_var: float,
        predicted: ComplexArray,
        gain: ComplexArray,
        weight: ComplexArray,
    ) -> Solution:
        """From a `Belief` on the tones. `noise_var` is 0 where the tones did not tell it."""
        # Magnitudes show half of an error: the part along the field.
        missed = 2 * float(np.mean(readings.error(np.abs(predicted)) ** 2))
        noise_var = noise_var or missed * found.noise_share
        # The search saw every pattern when it chose the waves, which flatters the prediction.
        error = max(missed - noise_var, 0) / (1 - found.spent) ** 2
        # Fitted noise stays in the estimate, and that difference is only known so closely.
        error += noise_var * (found.spent / len(predicted) + math.sqrt(2 / predicted.size))
        return Solution(
            self.aperture.waves(found.fit.slope, found.fit.curvature)[0],
            gain,
            weight @ self.aperture.patterns.conj(),
            error,
            float(predicted.var(axis=1).mean()),
            noise_var,
            found.evidence,
        )


def _on_every_column(terms: ComplexArray, starts: ComplexArray, readings: Readings) -> ComplexArray:
    """Each column's best field [C, Q], by alternating projections from the gains `starts`."""
    inverse = np.linalg.pinv(terms, rcond=1e-2)
    if len(starts) < len(readings.magnitude):
        # Waves of different delays meet in other phases on the tones between.
        turns = np.exp(2j * np.pi * np.random.default_rng(0).random(starts.shape))
        starts = np.vstack([starts, starts * turns])
    best, least = np.zeros(readings.magnitude.shape, complex), np.inf
    for start in starts:
        field = start @ terms
        for _ in range(_N_PROJECTIONS):
            field = (field + readings.error(np.abs(field)) * unit(field)) @ inverse @ terms
        cost = np.sum(readings.error(np.abs(field)) ** 2, axis=1, keepdims=True)
        best, least = np.where(cost < least, field, best), np.minimum(cost, least)
    return best


def _components(aligned: ComplexArray) -> tuple[ComplexArray, float]:
    """The responses over the tones [P, K] that stand out of the noise, and that noise."""
    left, values, _ = np.linalg.svd(aligned, full_matrices=False)
    count = min(_MOST_COMPONENTS, max(2, int(np.sum(values > noise_edge(values, aligned.shape)))))
    n_left = (aligned.shape[0] - count) * (aligned.shape[1] - count)
    return left[:, :count], max(float(np.sum(values[count:] ** 2) / n_left), 1e-9)

"""Finds the few waves whose sum has the measured magnitudes.

The fit has many local minima, and the wave that fits best alone is often none of the true ones.
So many candidates are kept, each grows by one wave at a time, and the worse half is dropped.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ...model.checks import ComplexArray, RealArray
from .aperture import Aperture
from .readings import Readings

MOST_WAVES = 10
# The candidates that a search starts with, and the evidence in nats that spares the second one.
_WIDTHS, _SURE = (36, 192), 15.0
_N_CHILDREN, _N_STEPS, _PATIENCE, _MOST_SPENT = 3, 5, 2, 0.6
# The spread of the priors: of a curvature in radians, and of a gain over the readings' own.
_CURVATURE_RAD, _GAIN_SPREAD = 2.0, 3.0


class Fits(NamedTuple):
    """B candidates of U waves each, for readings in C columns that share the waves' shapes.

    `slope` is [B, U, D] and `curvature` [B, D′]. `gain` [B, C, 1 + U] starts with the term that
    no pattern changes. `floor` [B, C] is a power that adds to every reading. `cost` [B] is the
    mean squared error of the magnitudes.
    """

    slope: RealArray
    curvature: RealArray
    gain: ComplexArray
    floor: RealArray
    cost: RealArray

    def take(self, index: np.ndarray) -> "Fits":
        return Fits(*(field[index] for field in self))

    def best(self, count: int = 1) -> "Fits":
        """The best candidates, without those that have run into the same minimum."""
        order = np.argsort(self.cost)
        is_new = np.diff(self.cost[order], prepend=-1.0) > 1e-3 * self.cost[order]
        return self.take(order[is_new][:count])

    def mirrored(self) -> "Fits":
        """The image whose field under real patterns is the conjugate."""
        return self._replace(slope=-self.slope, curvature=-self.curvature, gain=self.gain.conj())

    def terms(self, aperture: Aperture) -> ComplexArray:
        """What the patterns read of each term at unit gain, as [B, 1 + U, Q]."""
        waves = aperture.measure(aperture.waves(self.slope, self.curvature))
        return np.concatenate([np.ones((len(waves), 1, waves.shape[2])), waves], axis=1)

    def field(self, aperture: Aperture) -> ComplexArray:
        """[B, C, Q]"""
        return self.gain @ self.terms(aperture)


class Found(NamedTuple):
    """One `fit`, and its `evidence` in nats over readings without a wave. Choosing its waves has
    `spent` a share of the readings. Of what it leaves, the `noise_share` is no channel at all."""

    fit: Fits
    evidence: float
    spent: float
    noise_share: float


def search(aperture: Aperture, readings: Readings, go_on: Callable[[], bool]) -> Found:
    """The fit with the most evidence. Where that is little, a wider search follows."""
    starts = _single_waves(aperture, readings, _WIDTHS[-1])
    found = _grown_from(aperture, readings, starts, _WIDTHS[0], go_on)
    if found.evidence < _SURE and go_on():
        wider = _grown_from(aperture, readings, starts, _WIDTHS[1], go_on)
        found = max(found, wider, key=lambda each: each.evidence)
    return found._replace(noise_share=_noise_share(aperture, readings, found.fit))


def _grown_from(
    aperture: Aperture, readings: Readings, starts: Fits, width: int, go_on: Callable[[], bool]
) -> Found:
    fits, levels = starts.take(np.arange(min(width, len(starts.cost)))), []
    for n_waves in range(1, MOST_WAVES + 1):
        fits = refined(aperture, readings, fits, _N_STEPS)
        fits = fits.best(max(width >> n_waves, width // 12))
        first = refined(aperture, readings, fits.best(), _N_STEPS)
        levels.append(_weighed(aperture, readings, first))
        best = int(np.argmax([level.evidence for level in levels]))
        if n_waves > best + _PATIENCE or levels[-1].spent >= _MOST_SPENT or not go_on():
            break
        fits = _grown(aperture, readings, fits)
    return levels[best]


def _weighed(aperture: Aperture, readings: Readings, fit: Fits) -> Found:
    """Laplace's approximation: each unknown costs as much as the readings narrow it down."""
    n_patterns, n_axes = readings.magnitude.shape[1], len(aperture.place)
    nothing = readings.magnitude.var(axis=1).mean()
    # Neighbouring tones repeat each other, and so count as fewer columns.
    n_free = readings.n_independent
    n_values, n_waves = n_free * n_patterns, fit.slope.shape[1]
    n_unknowns = n_waves * (n_axes + 2 * n_free) + len(aperture.bend) + 2 * n_free
    n_left = max(n_values - n_unknowns, 1.0)
    error = max(fit.cost[0] * n_values / n_left, 1e-9 * nothing)
    snr = n_patterns * np.mean(np.abs(fit.gain[0, :, 1:]) ** 2, axis=0) / (2 * error)
    price = np.log(aperture.n_beams) + n_axes / 2 * np.log1p(n_free * snr) + n_free * np.log1p(snr)
    evidence = n_values / 2 * np.log(nothing / error) + n_unknowns / 2 - price.sum()
    # The waves could have been found in any order.
    evidence += math.lgamma(n_waves + 1)
    return Found(fit, float(evidence), float(n_unknowns / n_values), 0.0)


def _noise_share(aperture: Aperture, readings: Readings, fit: Fits) -> float:
    """Like patterns read alike of a diffuse channel, but not of noise. That tells the two apart."""
    error, phase = (part[0, :2] for part in _residual(aperture, readings, fit))
    turned = phase.conj()[:, :, None] * aperture.patterns
    parts = np.concatenate([turned.real, turned.imag], axis=2)
    values, vectors = np.linalg.eigh(parts @ parts.swapaxes(1, 2))
    share = np.linspace(0.005, 0.995, 100)[:, None, None]
    variance = share + (1 - share) * np.maximum(values, 0)
    scale = np.mean((error[:, None] @ vectors)[:, 0] ** 2 / variance, axis=2) + 1e-30
    likelihood = -np.log(variance * scale[..., None]).sum(axis=(1, 2)) / 2
    # The least that is likely, because noise is not counted as an error of the estimate.
    return float(share.ravel()[np.argmax(likelihood > likelihood.max() - 2)])


def _single_waves(aperture: Aperture, readings: Readings, count: int) -> Fits:
    """|d + g·s|² is linear in 1, |s|², Re s and Im s: regress on these for each wave of a grid."""
    power = readings.magnitude**2
    centred = (power - power.mean(axis=1, keepdims=True)).astype(np.float32)
    scores = []
    for curvature in aperture.curvatures:
        rows = aperture.patterns * np.exp(1j * curvature @ aperture.bend)
        parts = ((centred[:, run], sums) for run, sums in aperture.on_grid(rows))
        moments = [_moments(*part) for part in parts]
        sums, products, crossed = (np.sum(each, axis=0) for each in zip(*moments, strict=True))
        scores.append(_regress(sums, products, crossed, power.shape[1])[1])
    which = np.argmax(scores, axis=0)
    score = aperture.peaks(np.max(scores, axis=0)[None])[0]
    chosen = np.argsort(-score)[: min(count, max(1, np.count_nonzero(score)))]
    slope, curvature = aperture.grid[chosen, None], aperture.curvatures[which[chosen]]

    read = aperture.measure(aperture.waves(slope, curvature))[:, 0]
    square, real, imaginary = _regress(*_moments(centred, read.T), power.shape[1])[0]
    cross, mean = (real - 1j * imaginary).T / 2, power.mean(axis=1) + 1e-12
    most = mean / (np.mean(np.abs(read) ** 2, axis=1, keepdims=True) + 1e-12)
    size = np.sqrt(np.maximum(np.minimum(square.T, most), np.abs(cross) ** 2 / mean) + 1e-12)
    gain = np.stack([np.abs(cross) / size + 0j, size * np.exp(1j * np.angle(cross))], axis=2)
    floor = np.maximum(mean - np.abs(gain[..., 0]) ** 2 - size**2 * mean / most, 0.05 * mean)
    return Fits(slope, curvature, gain, floor, np.zeros(len(chosen)))


def _moments(power: RealArray, read: ComplexArray) -> tuple[RealArray, RealArray, RealArray]:
    """Sums over patterns of the regressors [3, G], their products [3, 3, G], and with `power`."""
    regressors = np.stack([read.real**2 + read.imag**2, read.real, read.imag])
    products = np.einsum("iqg,jqg->ijg", regressors, regressors)
    return regressors.sum(axis=1), products.astype(float), power @ regressors


def _regress(
    sums: RealArray, products: RealArray, moments: RealArray, n_patterns: int
) -> tuple[RealArray, RealArray]:
    """The coefficients [3, C, G] and the energy that they explain [G]."""
    gram = (products - sums[:, None] * sums / n_patterns).transpose(2, 0, 1)
    ridge = 1e-4 * np.einsum("iig->g", products) + 1e-4 * n_patterns
    wanted = moments.transpose(2, 0, 1)
    found = np.linalg.solve(gram + ridge[:, None, None] * np.eye(3), wanted)
    # A wave adds power: a fit that needs |s|² to take it away is none.
    wrong = np.minimum(found[:, 0], 0) * wanted[:, 0]
    return found.transpose(1, 2, 0), np.sum(found * wanted, axis=(1, 2)) - wrong.sum(axis=1)


def _residual(aperture: Aperture, readings: Readings, fits: Fits) -> tuple[RealArray, ComplexArray]:
    """The magnitudes' errors [B, C, Q], and their gradients with respect to the field."""
    field = fits.field(aperture)
    magnitude = np.sqrt(field.real**2 + field.imag**2 + fits.floor[..., None] + 1e-12)
    return readings.error(magnitude), field / magnitude


def _grown(aperture: Aperture, readings: Readings, fits: Fits) -> Fits:
    """Each candidate with each of the few waves that best explain what it leaves."""
    error, phase = _residual(aperture, readings, fits)
    score = aperture.peaks(aperture.spectrum(error * phase, fits.curvature))
    n_children = min(_N_CHILDREN, score.shape[1])
    chosen = np.argpartition(-score, n_children - 1, axis=1)[:, :n_children]
    parent = np.repeat(np.arange(len(score)), n_children)
    fits, slope = fits.take(parent), aperture.grid[chosen.ravel(), None]
    read = aperture.measure(aperture.waves(slope, fits.curvature))
    energy = np.sum(np.abs(read * phase[parent]) ** 2, axis=2) / 2 + 1e-9
    gain = np.sum((error * phase)[parent] * read.conj(), axis=2) / energy
    return fits._replace(
        slope=np.concatenate([fits.slope, slope], axis=1),
        gain=np.concatenate([fits.gain, gain[..., None]], axis=2),
    )


def refined(aperture: Aperture, readings: Readings, fits: Fits, n_steps: int) -> Fits:
    """Levenberg–Marquardt steps on all candidates at once."""
    fits = fits._replace(cost=np.mean(_residual(aperture, readings, fits)[0] ** 2, axis=(1, 2)))
    damping = np.full(len(fits.cost), 1e-2)
    for _ in range(n_steps):
        tried = _stepped(aperture, readings, fits, damping)
        cost = np.mean(_residual(aperture, readings, tried)[0] ** 2, axis=(1, 2))
        better = cost < fits.cost
        fits = Fits(
            *(
                np.where(better.reshape(-1, *[1] * (old.ndim - 1)), new, old)
                for new, old in zip(tried._replace(cost=cost), fits, strict=True)
            )
        )
        damping = np.where(better, damping / 4, damping * 10)
    return fits


def _stepped(aperture: Aperture, readings: Readings, fits: Fits, damping: RealArray) -> Fits:
    """One step. Each column's own unknowns are eliminated, which leaves the waves' shapes."""
    n_fits, n_columns, n_terms = fits.gain.shape
    waves, terms = aperture.waves(fits.slope, fits.curvature), fits.terms(aperture)
    field = fits.gain @ terms
    magnitude = np.sqrt(field.real**2 + field.imag**2 + fits.floor[..., None] + 1e-12)
    error, back = readings.error(magnitude), (field.conj() / magnitude)[:, :, None]

    by_gain = back * terms[:, None]
    own = np.concatenate([by_gain.real, -by_gain.imag, 0.5 / magnitude[:, :, None]], axis=2)
    tilted = aperture.measure(waves[:, :, None] * aperture.place)
    by_slope = (fits.gain[:, :, 1:, None, None] * tilted[:, None]).reshape(
        n_fits, n_columns, -1, error.shape[2]
    )
    bent = aperture.measure(waves[:, None] * aperture.bend[:, None])
    by_curvature = (fits.gain[:, None, :, 1:] @ bent).transpose(0, 2, 1, 3)
    shared = -(back * np.concatenate([by_slope, by_curvature], axis=2)).imag

    spread = _GAIN_SPREAD**2 * readings.magnitude.var(axis=1).mean()
    own_prior = np.outer(fits.cost / spread, np.r_[np.tile(np.arange(n_terms) > 0, 2), 0])[:, None]
    n_slopes = by_slope.shape[2]
    is_bend = np.r_[np.zeros(n_slopes), np.ones(len(aperture.bend))]
    shared_prior = np.outer(fits.cost * n_columns / _CURVATURE_RAD**2, is_bend)
    own_now = np.concatenate([fits.gain.real, fits.gain.imag, fits.floor[..., None]], axis=2)
    shared_now = np.hstack([fits.slope.reshape(n_fits, n_slopes), fits.curvature])

    own_gram = _damped(own @ own.swapaxes(2, 3), own_prior, damping[:, None, None])
    shared_gram = _damped((shared @ shared.swapaxes(2, 3)).sum(1), shared_prior, damping[:, None])
    coupling = own @ shared.swapaxes(2, 3)
    own_pull = own @ error[..., None] - (own_prior * own_now)[..., None]
    shared_pull = (shared @ error[..., None]).sum(1) - (shared_prior * shared_now)[..., None]
    solved = np.linalg.solve(own_gram, np.concatenate([coupling, own_pull], axis=3))
    reduced = (coupling.swapaxes(2, 3) @ solved).sum(1)
    step = np.linalg.solve(shared_gram - reduced[..., :-1], shared_pull - reduced[..., -1:])
    own_next = own_now + solved[..., -1] - (solved[..., :-1] @ step[:, None])[..., 0]
    shared_next = shared_now + step[..., 0]
    return Fits(
        shared_next[:, :n_slopes].reshape(fits.slope.shape),
        shared_next[:, n_slopes:],
        own_next[..., :n_terms] + 1j * own_next[..., n_terms:-1],
        np.maximum(own_next[..., -1], 0),
        fits.cost,
    )


def _damped(gram: RealArray, prior: RealArray, damping: RealArray) -> RealArray:
    diagonal = np.einsum("...ii->...i", gram)
    diagonal += prior + damping * (diagonal + 1e-3) + 1e-9
    return gram

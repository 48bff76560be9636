"""How much likelier waves make the readings than chance does, in nats.

Both figures are Laplace's approximation: each unknown costs as much as the readings narrow it down,
and each wave the logarithm of the number of directions that it could have come from.
"""

import math

import numpy as np

from .aperture import CURVATURE_STEP_RAD, power
from .readings import Readings, n_independent_tones
from .waves import Sounding, Waves


def weighed(sounding: Sounding, readings: Readings, waves: Waves) -> tuple[float, float]:
    """The first candidate's evidence, and the share of the readings spent on its directions."""
    surface, ends = sounding
    magnitude, crosses = np.abs(readings.values), waves.crosses[0]
    n_tones, n_readings = n_independent_tones(magnitude), 2 * readings.seen * magnitude[0].size
    n_slopes = len(ends.place) + len(surface.place) * crosses
    n_values, n_unknowns = n_tones * n_readings, np.sum(n_slopes + 2 * n_tones) + len(surface.bend)
    # Chance has to explain the magnitudes' spread over the patterns, and any phases that were read.
    chance = magnitude.var(axis=1).mean() + max(2 * readings.seen - 1, 0) * np.mean(magnitude**2)
    chance = chance / readings.seen + 1e-12
    left = max(waves.variance[0] * n_values / max(n_values - n_unknowns, 1), 1e-9 * chance)
    snr = n_readings * np.mean(power(waves.gain[0]), axis=0) / (2 * left)
    price = n_slopes / 2 * np.log1p(n_tones * snr) + n_tones * np.log1p(snr)
    price += np.log(ends.n_beams * surface.n_beams**crosses)
    # The first wave stands for the readings' mean, and the others come in any order.
    price = price[1:].sum() - math.lgamma(len(crosses))
    narrowed = CURVATURE_STEP_RAD**2 * surface.bend.var(axis=1) * n_tones * snr[crosses].sum()
    price += np.log1p(narrowed).sum() / 2
    evidence = n_values / 2 * np.log(chance / left) + n_unknowns / 2 - price
    # Choosing among directions fits chance as well as the logarithm of their number in unknowns.
    chosen = np.sum(n_slopes + crosses * np.log(surface.n_beams)) + len(surface.bend)
    return float(evidence), float(chosen / n_values)


def at_surface(sounding: Sounding, readings: Readings, waves: Waves) -> float:
    """Many beams pin down the ends, but at the surface each wave still has only Q values to go by.

    So this weighs those alone: each principal component of the fit, against what it leaves.
    """
    field, crosses = sounding.field(waves)[0].astype(complex), waves.crosses[0]
    surface, n_patterns, n_waves = sounding.surface, field.shape[1], int(crosses.sum())
    fitted, left = (
        each.swapaxes(1, 2).reshape(-1, n_patterns)
        for each in (field - field.mean(axis=1, keepdims=True), readings.residual(field))
    )
    vectors, values, _ = np.linalg.svd(fitted, full_matrices=False)
    missed = np.sum(power(vectors[:, :n_waves].conj().T @ left), axis=1) / readings.seen**2
    missed = np.maximum(missed, n_patterns * waves.variance[0]) + 1e-12
    n_values = np.full(len(missed), 2 * readings.seen * n_patterns)
    # One component's phases are lost. It also has to tell the curvatures and the direct path.
    n_values[0] = n_patterns - len(surface.bend) - 2
    # Waves that the ends cannot tell apart share components, and have a gain in each.
    beams = sounding.factors(waves)[1][0, crosses, 0]
    overlap = power(beams @ beams.conj().T)
    n_gains = np.minimum(overlap.sum(axis=1) / (overlap.diagonal() + 1e-12), len(field))
    snr = np.sum(power(waves.gain[0][:, crosses]), axis=0) * field[0].size * n_patterns / missed[0]
    price = np.log(surface.n_beams) + (len(surface.place) / 2 + n_gains) * np.log1p(snr)
    return float(n_values @ np.log1p(values[:n_waves] ** 2 / missed) / 2 - price.sum())

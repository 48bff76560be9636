"""The channel, given the waves that the search found.

It is those waves and a diffuse rest that is independent from element to element, all Gaussian. The
missing phases are integrated out by expectation propagation (Minka, 2001): each reading's phase is
inferred from what all other readings predict for it. That prediction has never seen the reading,
so its error is also the one to expect under new patterns.
"""

import numpy as np

from ...model.checks import ComplexArray, RealArray
from ..sounding.kernels import power
from ..sounding.paths import BS, UE
from ..sounding.sounding import Sounding
from ..tuning import DAMPING

# A variance that is far under the noise floor of any measurement.
_TINY = 1e-18


class Diffuse:
    """The eigenvectors of what a diffuse channel makes the readings [Q, L], and `values` [R]."""

    def __init__(self, sounding: Sounding) -> None:
        bs, ue = (sounding.weights[end] @ sounding.weights[end].conj().T for end in (BS, UE))
        self._of_links, patterns = bs * ue, sounding.patterns
        vectors, values, _ = np.linalg.svd(patterns, full_matrices=False)
        self._surface, of_surface = _significant(values**2, vectors)
        self._ends, of_ends = _significant(*np.linalg.eigh(self._of_links))
        self._scale = (len(patterns) - 1) * len(bs) / (of_ends.sum() * of_surface.sum())
        self.values = np.outer(of_ends, of_surface).ravel() * self._scale

    def on_links(self, weight: ComplexArray) -> ComplexArray:
        """The factors [P, Q, L] of each pattern's conjugate in a diffuse part of `weight`."""
        return weight @ self._of_links.T * self._scale

    def into(self, readings: ComplexArray) -> ComplexArray:
        """[K, Q, L] along the eigenvectors, as [K, R]."""
        rows = np.tensordot(readings, self._ends.conj(), 1).swapaxes(1, 2)
        return np.tensordot(rows, self._surface.conj(), 1).reshape(len(rows), -1)

    def back(self, rotated: ComplexArray) -> ComplexArray:
        rows = rotated.reshape(len(rotated), self._ends.shape[1], -1)
        return np.tensordot(np.tensordot(rows, self._surface.T, 1), self._ends, (1, 1))

    def left_out(self, left: ComplexArray, shrink: RealArray) -> tuple[ComplexArray, RealArray]:
        """What a fit that has `left` [K, Q, L] would leave of patterns that it had not seen, and
        the mean factor [K] between the two. It took the share `shrink` [K, R] of each eigenvector.
        """
        taken = shrink.reshape(len(left), self._ends.shape[1], -1).sum(axis=2) + 1
        excess = taken / np.maximum(left.shape[1] - taken, 1e-9)
        more = (left @ self._ends.conj() * excess[:, None]) @ self._ends.T
        return left + more, 1 + excess.sum(axis=1) / left.shape[2]


def _significant(values: RealArray, vectors: ComplexArray) -> tuple[ComplexArray, RealArray]:
    kept = values > 1e-12 * values.max()
    return vectors[:, kept], values[kept]


class Propagation:
    """K independent channels, each with the waves' `terms` [U, Q, L] and variances of its own.

    `values` [K, Q, L] are the readings with a first guess of their phases, whose noise is at least
    `least_noise`.

    Attributes:
        mean: [K, Q, L], what the other readings predict for each.
        variance: [K], that of a reading about this prediction.
        gain: [K, U], of the waves.
        static: [K, L], what is the same under all patterns.
        weight: [K, Q, L], of each reading's patterns and beams in the diffuse part.
    """

    def __init__(
        self, diffuse: Diffuse, terms: ComplexArray, values: ComplexArray, least_noise: float = 0.0
    ) -> None:
        self._diffuse, self._values, self._least = diffuse, values, max(least_noise, _TINY)
        self._terms, self._rotated = terms.reshape(len(terms), -1), diffuse.into(terms)
        flat = (values - values.mean(axis=1, keepdims=True)).reshape(len(values), -1)
        gain = flat @ np.linalg.pinv(self._terms, rcond=1e-2)
        rest = np.mean(power(flat - gain @ self._terms), axis=1) + _TINY
        self._wave_power = power(gain) + _TINY
        # With fewer patterns than elements, noise and the diffuse part look much alike.
        self._noise = np.full(len(rest), self._least) if least_noise else rest / 2
        self._diffuse_power = np.maximum(rest - self._noise, rest / 4)
        # What the unknown phases add to the noise of `values`.
        self._doubt = rest
        self._solve()

    def absorb(self, mean: ComplexArray, variance: RealArray) -> None:
        """Take the readings' `mean` [K, Q, L] and `variance` [K], given the present prediction."""
        kept = np.minimum(variance / self.variance, 0.8)
        values = self.mean + (mean - self.mean) / (1 - kept)[:, None, None]
        self._values = self._values + DAMPING * (values - self._values)
        self._doubt = self._doubt + DAMPING * (self.variance * kept / (1 - kept) - self._doubt)
        self._solve()

    def _solve(self) -> None:
        """The prediction under the present variances, which then take a step of MacKay's update."""
        diffuse, terms, rotated = self._diffuse, self._terms, self._rotated
        white, n_readings = self._noise + self._doubt, terms.shape[1] - self._values.shape[2]
        self.static = self._values.mean(axis=1)
        varying = self._values - self.static[:, None]
        # Without the waves, the inverse covariance is (1 − shrink)/white along each eigenvector.
        shrink: RealArray = 1.0 - 1.0 / (
            1.0 + np.outer(self._diffuse_power / white, diffuse.values)
        )

        def products(taken: RealArray) -> ComplexArray:
            inside = np.tensordot(rotated * taken[:, None], rotated.conj().T, 1)
            return (terms @ terms.conj().T - inside) / white[:, None, None]

        prior = np.eye(len(terms)) / self._wave_power[:, None]
        covariance: ComplexArray = np.linalg.inv(np.add(products(shrink), prior))
        flat, along = varying.reshape(len(white), -1), diffuse.into(varying)
        match = (flat @ terms.conj().T - (along * shrink) @ rotated.conj().T) / white[:, None]
        self.gain = (match[:, None] @ covariance)[:, 0]
        explained = (along - self.gain @ rotated) * shrink
        left = (flat - self.gain @ terms).reshape(self._values.shape) - diffuse.back(explained)
        self.weight = left * (self._diffuse_power / white)[:, None, None]

        # The readings' degrees of freedom go to the noise, the waves and the diffuse part.
        spread = np.einsum("kuu->ku", covariance).real
        to_waves = np.sum(1 - spread / self._wave_power, axis=1)
        shared = np.einsum("kuv,kvu->k", covariance, products(shrink * (2.0 - shrink))).real
        to_noise = np.maximum(n_readings - shrink.sum(axis=1) - shared, 1e-9)
        to_diffuse = np.maximum(n_readings - to_noise - to_waves, 1e-9)
        unseen, growth = diffuse.left_out(left, shrink)
        by_waves = (n_readings - shrink.sum(axis=1)) / to_noise
        self.mean = self._values - unseen * by_waves[:, None, None]
        self.variance = np.maximum(white * growth * by_waves - self._doubt, self._noise)

        self._wave_power = power(self.gain) + spread
        self._diffuse_power = power(explained) @ (1 / diffuse.values) / to_diffuse + _TINY
        ratio = np.sum(power(left), axis=(1, 2)) / (white * to_noise)
        self._noise = np.maximum(self._noise * ratio, self._least)

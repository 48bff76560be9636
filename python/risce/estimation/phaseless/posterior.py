"""The channel, given the waves that the search found.

It is those waves and a diffuse rest that is independent from element to element, all Gaussian. The
missing phases are integrated out by expectation propagation (Minka, 2001): each reading's phase is
inferred from what all other readings predict for it. That prediction has never seen the reading,
so its error is also the one to expect under new patterns.
"""

import numpy as np

from ...model.checks import ComplexArray, RealArray
from .aperture import Aperture, power
from .tuning import DAMPING
from .waves import Sounding


class Diffuse:
    """The eigenvectors of what a diffuse channel makes the readings [Q, L], and `values` [R]."""

    def __init__(self, sounding: Sounding) -> None:
        (self._surface, of_surface), (self._ends, of_ends) = map(_eigenvectors, sounding)
        self.values = np.outer(of_ends, of_surface).ravel()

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
        taken = shrink.reshape(len(left), self._ends.shape[1], -1).sum(axis=2)
        excess = taken / np.maximum(left.shape[1] - taken, 1e-9)
        more = (left @ self._ends.conj() * excess[:, None]) @ self._ends.T
        return left + more, 1 + excess.sum(axis=1) / left.shape[2]


def _eigenvectors(aperture: Aperture) -> tuple[ComplexArray, RealArray]:
    vectors, values, _ = np.linalg.svd(aperture.patterns, full_matrices=False)
    kept = values > 1e-6 * values[0]
    return vectors[:, kept], values[kept] ** 2


class Posterior:
    """K independent channels, each with the waves' `terms` [U, Q, L] and variances of its own.

    `values` [K, Q, L] are the readings with a first guess of their phases, whose noise is at least
    `least_noise`.

    Attributes:
        mean: [K, Q, L], what the other readings predict for each.
        variance: [K], that of a reading about this prediction.
        gain: [K, U], of the waves.
        weight: [K, Q, L], of each reading's patterns and beams in the diffuse part.
    """

    def __init__(
        self, diffuse: Diffuse, terms: ComplexArray, values: ComplexArray, least_noise: float = 0.0
    ) -> None:
        self._diffuse, self._values, self._least = diffuse, values, max(least_noise, 1e-9)
        self._terms, self._rotated = terms.reshape(len(terms), -1), diffuse.into(terms)
        flat = values.reshape(len(values), -1)
        gain = flat @ np.linalg.pinv(self._terms, rcond=1e-2)
        rest = np.mean(power(flat - gain @ self._terms), axis=1) + 1e-9
        self._wave_power = power(gain) + 1e-9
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
        white, n_readings = self._noise + self._doubt, terms.shape[1]
        # Without the waves, the inverse covariance is (1 − shrink)/white along each eigenvector.
        shrink: RealArray = 1.0 - 1.0 / (
            1.0 + np.outer(self._diffuse_power / white, diffuse.values)
        )

        def products(taken: RealArray) -> ComplexArray:
            inside = np.tensordot(rotated * taken[:, None], rotated.conj().T, 1)
            return (terms @ terms.conj().T - inside) / white[:, None, None]

        prior = np.eye(len(terms)) / self._wave_power[:, None]
        covariance: ComplexArray = np.linalg.inv(np.add(products(shrink), prior))
        flat, along = self._values.reshape(len(white), -1), diffuse.into(self._values)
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
        self._diffuse_power = power(explained) @ (1 / diffuse.values) / to_diffuse + 1e-12
        ratio = np.sum(power(left), axis=(1, 2)) / (white * to_noise)
        self._noise = np.maximum(self._noise * ratio, self._least)


def mean_cosine(concentration: RealArray) -> RealArray:
    """I₁/I₀, the mean cosine of a von Mises phase, to within 4%."""
    return concentration / (0.5 + np.sqrt(concentration**2 + 2.25 / (1 + 0.15 * concentration)))

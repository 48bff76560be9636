"""The channel of one antenna at each end, given the waves that the search found.

It is a constant, those waves, and a diffuse rest that is independent from element to element, all
Gaussian. What was not measured is integrated out by expectation propagation (Minka, 2001): each
pattern's phases are inferred from what all the other patterns predict for it. That prediction has
never seen the pattern, so its error is also the one to expect on new patterns.
"""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from ...model.checks import ComplexArray, RealArray

_DAMPING = 0.7


class Diffuse:
    """The eigenvectors [Q, R] and eigenvalues of what a diffuse channel makes `patterns` read."""

    def __init__(self, patterns: ComplexArray) -> None:
        self.patterns = patterns if patterns.imag.any() else patterns.real
        tall = len(patterns) > patterns.shape[1]
        narrow = self.patterns.conj().T if tall else self.patterns
        values, vectors = np.linalg.eigh(narrow @ narrow.conj().T)
        kept = values > 1e-9 * values[-1]
        self.values, vectors = values[kept], vectors[:, kept]
        self.vectors = self.patterns @ vectors / np.sqrt(self.values) if tall else vectors

    @cached_property
    def shares(self) -> RealArray:
        return np.abs(self.vectors.T) ** 2


class Belief(NamedTuple):
    """For K groups of N columns: what the other patterns predict [K, N, Q] and the `variance`
    [K, 1, Q] of a reading about that, the terms' `gain` [K, N, U], and the `weight` [K, N, Q] of
    each pattern in the diffuse part."""

    mean: ComplexArray
    variance: RealArray
    gain: ComplexArray
    weight: ComplexArray


class Posterior:
    """Learns variances and a belief from `values` [K, N, Q]. A group's columns share variances.

    `terms` [U, Q] are what the patterns read of the constant and the waves. The noise is at least
    `least_noise`.
    """

    def __init__(
        self, diffuse: Diffuse, terms: ComplexArray, values: ComplexArray, least_noise: float = 0.0
    ) -> None:
        self._diffuse, self._terms, self._values = diffuse, terms, values
        self._least = max(least_noise, 1e-9)
        gram = terms @ terms.conj().T
        gain = values @ terms.conj().T @ np.linalg.inv(gram + 1e-3 * np.diag(gram.diagonal()))
        rest = _power(values - gain @ terms).mean(axis=(1, 2)) + 1e-9
        self.term_power = _power(gain).mean(axis=1) + 1e-9
        # With fewer patterns than elements, noise and the diffuse part look much alike.
        self.noise = np.maximum(rest / 2 if not least_noise else 0 * rest, self._least)
        self.diffuse_power = np.maximum(rest - self.noise, rest / 4)
        self._doubt = rest
        self.belief = self._solve()

    def absorb(self, mean: ComplexArray, variance: RealArray) -> None:
        """Take the readings' `mean` [K, N, Q] and mean `variance` [K], given the present belief."""
        before = self.belief.variance.mean(axis=(1, 2))
        kept = np.minimum(variance / before, 0.8)
        values = self.belief.mean + (mean - self.belief.mean) / (1 - kept)[:, None, None]
        self._values = self._values + _DAMPING * (values - self._values)
        self._doubt = self._doubt + _DAMPING * (before * kept / (1 - kept) - self._doubt)
        self.belief = self._solve()

    def _solve(self) -> Belief:
        """The belief under the present variances, which then take one step of MacKay's update."""
        diffuse, terms, n_terms = self._diffuse, self._terms, len(self._terms)
        white = (self.noise + self._doubt)[:, None]
        inverse = 1 / (white + self.diffuse_power[:, None] * diffuse.values)
        excess = inverse - 1 / white

        both = np.concatenate([np.repeat(terms[None], len(white), 0), self._values], axis=1)
        rotated = both @ diffuse.vectors.conj()
        weighed = both / white[:, None] + (rotated * excess[:, None]) @ diffuse.vectors.T
        products = weighed @ terms.conj().T
        prior = np.eye(n_terms) / self.term_power[:, None]
        covariance = np.linalg.inv(products[:, :n_terms] + prior)
        gain = products[:, n_terms:] @ covariance
        weight = weighed[:, n_terms:] - gain @ weighed[:, :n_terms]

        def explained(rows: ComplexArray) -> RealArray:
            return np.sum((covariance @ rows) * rows.conj(), axis=1).real

        precision = 1 / white + excess @ diffuse.shares - explained(weighed[:, :n_terms])
        precision = np.maximum(precision, 1e-9 / white)
        belief = Belief(
            self._values - weight / precision[:, None],
            np.maximum(1 / precision - self._doubt[:, None], self.noise[:, None])[:, None],
            gain,
            weight * self.diffuse_power[:, None, None],
        )

        self.term_power = _power(gain).mean(axis=1) + np.einsum("kuu->ku", covariance).real
        seen = _power(weight @ diffuse.vectors.conj()).mean(axis=1) @ diffuse.values
        expected = (inverse - explained(rotated[:, :n_terms] * inverse[:, None])) @ diffuse.values
        self.diffuse_power = self.diffuse_power * seen / np.maximum(expected, 1e-30) + 1e-12
        ratio = _power(weight).mean(axis=1).sum(axis=1) / precision.sum(axis=1)
        self.noise = np.maximum(self.noise * ratio, self._least)
        return belief


def mean_cosine(concentration: RealArray) -> RealArray:
    """I₁/I₀, the mean cosine of a von Mises phase, by a bound of Amos's that is good to 4%."""
    return concentration / (0.5 + np.sqrt(concentration**2 + 2.25 / (1 + 0.15 * concentration)))


def _power(values: ComplexArray) -> RealArray:
    return values.real**2 + values.imag**2

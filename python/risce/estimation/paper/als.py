"""The decomposition by alternating least squares, for a known rank and for an unknown one."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from ...kernels import core
from ...model.checks import ComplexArray, IndexArray, RealArray
from .tensors import (
    ROUNDING_FLOOR,
    Factors,
    compose,
    gram_of_terms,
    leading_vectors,
    matrix_rank_in_noise,
    solve_first_factor,
    unfold,
)

# Limits on a run: its sweeps, and the fraction of the residual that a sweep must still remove.
_SCOUT = (30, 1e-4)
_CONVERGE = (500, 1e-7)
_MOST_EXCHANGES = 6
_SPARE_COMPONENTS = 2


def most_paths(shape: tuple[int, int, int]) -> int:
    """The rank past which a tensor of `shape` cannot have a unique decomposition.

    A matrix has none beyond rank 1. Otherwise the entries must outnumber the factors' unknowns,
    and the Khatri-Rao product of any two factors must have full column rank.
    """
    shortest, middle, _ = sorted(shape)
    if shortest == 1:
        return 1
    return min(math.prod(shape) // (sum(shape) - 2), shortest * middle)


@dataclass(frozen=True, eq=False)
class Fit:
    """Factors, and the squared norm of what they leave of the tensor."""

    factors: Factors
    residual: float

    @property
    def rank(self) -> int:
        return self.factors[0].shape[1]

    @property
    def norms(self) -> RealArray:
        """The norm of each rank-one term."""
        return np.prod([np.linalg.norm(factor, axis=0) for factor in self.factors], axis=0)

    def take(self, index: ArrayLike) -> Factors:
        return [factor[:, np.asarray(index)] for factor in self.factors]


class Als:
    """Decomposes one tensor, whose norm is about 1.

    ALS only descends, and from a random start it often spends two terms on a strong path and none
    on a weak one. So it runs from several starts that the tensor suggests, and keeps the best.
    """

    def __init__(self, tensor: ComplexArray) -> None:
        self._tensor = tensor
        self._kernel = core.cpd.Als(tensor)
        none = [np.zeros((length, 0), complex) for length in tensor.shape]
        self._nothing = Fit(none, float(np.vdot(tensor, tensor).real))

    def at_rank(self, rank: int) -> Fit:
        """Minimise ‖Y − Σ_u a_u ∘ b_u ∘ c_u‖² over `rank` terms."""
        fits = [self._run(start, _SCOUT) for start in self._pencil_starts(rank)]
        if all(fit.residual > ROUNDING_FLOOR for fit in fits):
            grown = self._nothing
            while grown.rank < rank:
                grown = self._grow(grown)
            fits.append(grown)
        best = min(fits, key=lambda fit: max(fit.residual, ROUNDING_FLOOR))
        return self._exchange(self._run(best.factors, _CONVERGE))

    def regularised(self, most: int) -> Fit:
        """Minimise ‖Y − X‖² + μ·(‖A‖² + ‖B‖² + ‖C‖²) from too high a rank, and drop what vanishes.

        A term of norm λ costs 3μ·λ^⅔ at best, which leaves no minimum but λ = 0 to one that would
        be below 4·(μ/3)^¾. So μ is chosen to put that limit at the strongest term that noise holds.
        """
        # The tensor's rank cannot be below that of an unfolding.
        least = max(matrix_rank_in_noise(unfold(self._tensor, mode)) for mode in range(3))
        fit = self.at_rank(min(least, most)) if least else self._nothing
        while fit.rank < most:
            grown = self._grow(fit)
            if fit.residual - grown.residual < self._noise_limit(grown) ** 2:
                break
            fit = self._run(grown.factors, _CONVERGE)
        limit = self._noise_limit(fit)
        for _ in range(min(_SPARE_COMPONENTS, most - fit.rank)):
            fit = self._grow(fit)
        shrunk = self._run(_balanced(fit), _CONVERGE, ridge=3 * (limit / 4) ** (4 / 3))
        # What survives is a quarter of the limit or more. A last run undoes its shrinkage.
        kept = shrunk.norms > limit / 8
        return (
            self._exchange(self._run(shrunk.take(kept), _CONVERGE)) if kept.any() else self._nothing
        )

    def _run(self, factors: Factors, limits: tuple[int, float], ridge: float = 0.0) -> Fit:
        return Fit(*self._kernel.run(factors, ridge, *limits)[:2])

    def _noise_limit(self, fit: Fit) -> float:
        """A bound on the norm of the best rank-one fit to noise as strong as `fit` leaves."""
        shape = self._tensor.shape
        freedom = max(self._tensor.size - fit.rank * (sum(shape) - 2), 1)
        noise_var = fit.residual / freedom
        return max(np.sqrt(noise_var) * np.sqrt(shape).sum(), np.sqrt(ROUNDING_FLOOR))

    def _grow(self, fit: Fit) -> Fit:
        """`fit` with one more term, started from the strongest in what it leaves."""
        rest = self._tensor - compose(fit.factors)
        a = leading_vectors(unfold(rest, 0), 1)
        slab = np.tensordot(a[:, 0].conj(), rest, 1)
        b = leading_vectors(slab, 1)
        term = core.cpd.Als(rest).run([a, b, slab.T @ b.conj()], 0.0, *_SCOUT)[0]
        return self._run([np.hstack(pair) for pair in zip(fit.factors, term, strict=True)], _SCOUT)

    def _exchange(self, fit: Fit) -> Fit:
        """Leave a local minimum: add a term and drop the least needed one, while that pays."""
        for _ in range(_MOST_EXCHANGES):
            if fit.residual < ROUNDING_FLOOR:
                break
            grown = self._grow(fit)
            other = self._run(grown.take(_most_needed(grown, fit.rank)), _CONVERGE)
            if other.residual > fit.residual * (1 - 1 / self._tensor.size):
                break
            fit = other
        return fit

    def _pencil_starts(self, rank: int) -> list[Factors]:
        """Factors that are exact without noise, where two of the three have full column rank.

        Two mixtures of the slices along the shortest axis are A·D₁·Bᵀ and A·D₂·Bᵀ with diagonal D,
        so A holds the eigenvectors of one times the other's inverse.
        """
        order = np.argsort([-length for length in self._tensor.shape], kind="stable")
        tensor = self._tensor.transpose(order)
        if tensor.shape[1] < rank or tensor.shape[2] < 2:
            return []
        left, right, mix = (
            leading_vectors(unfold(tensor, mode), count)
            for mode, count in enumerate((rank, rank, 2))
        )
        first, second = left.conj().T @ (tensor @ mix.conj()).transpose(2, 0, 1) @ right.conj()
        a = left @ np.linalg.eig(second @ np.linalg.pinv(first))[1]
        slabs = (np.linalg.pinv(a) @ unfold(tensor, 0)).reshape(rank, *tensor.shape[1:])
        b, _, c = np.linalg.svd(slabs, full_matrices=False)
        b, c = b[:, :, 0].T, c[:, 0].T
        factors = solve_first_factor(tensor, b, c), b, c
        return [[factors[mode] for mode in np.argsort(order)]]


def _balanced(fit: Fit) -> Factors:
    """The same terms, each with three columns of equal norm: the least penalty they can pay."""
    size = np.cbrt(fit.norms)
    tiny = np.finfo(float).tiny
    return [f * size / np.maximum(np.linalg.norm(f, axis=0), tiny) for f in fit.factors]


def _most_needed(fit: Fit, count: int) -> IndexArray:
    """The `count` terms whose removal would cost most, if the others' sizes were fitted again."""
    gram = gram_of_terms(fit.factors)
    gram += ROUNDING_FLOOR * gram.diagonal().real.max() * np.eye(fit.rank)
    return np.argsort(np.linalg.inv(gram).diagonal().real)[:count]

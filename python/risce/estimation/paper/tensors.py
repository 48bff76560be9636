"""Three-way tensors: their factors, their unfoldings, and the rank that stands out of noise."""

from collections.abc import Sequence

import numpy as np

from ...model.checks import ComplexArray

# A [Q, U], B [T·Ns, U] and C [P, U], of the tensor Σ_u a_u ∘ b_u ∘ c_u.
Factors = Sequence[ComplexArray]

# What lies this far below a tensor's energy is rounding error, if only of single precision.
ROUNDING_FLOOR = 1e-12
# The largest singular value of noise scatters about its limit, and more so in a small matrix.
_EDGE_MARGIN = 1.5


def compose(factors: Factors) -> ComplexArray:
    """Σ_u a_u ∘ b_u ∘ c_u"""
    a, b, c = factors
    return (a[:, None] * b) @ c.T


def unfold(tensor: ComplexArray, mode: int) -> ComplexArray:
    """A row for each index along `mode`."""
    return np.moveaxis(tensor, mode, 0).reshape(tensor.shape[mode], -1)


def leading_vectors(matrix: ComplexArray, count: int) -> ComplexArray:
    """The first `count` left singular vectors, or as many as there are."""
    if len(matrix) > matrix.shape[1]:
        return np.linalg.svd(matrix, full_matrices=False)[0][:, :count]
    return np.linalg.eigh(matrix @ matrix.conj().T)[1][:, ::-1][:, :count]


def solve_first_factor(tensor: ComplexArray, b: ComplexArray, c: ComplexArray) -> ComplexArray:
    """The least-squares A, given B and C."""
    product = (b[:, None] * c).reshape(len(b) * len(c), -1)
    return np.linalg.lstsq(product, unfold(tensor, 0).T, rcond=None)[0].T


def fit_gains(tensor: ComplexArray, factors: Factors) -> ComplexArray:
    """The least-squares g of Σ_u g_u · a_u ∘ b_u ∘ c_u. Terms that coincide share their gain."""
    a, b, c = (factor.conj() for factor in factors)
    overlap = np.einsum("iu,ju,iju->u", a, b, tensor @ c)
    return np.linalg.lstsq(gram_of_terms(factors), overlap, rcond=ROUNDING_FLOOR)[0]


def gram_of_terms(factors: Factors) -> ComplexArray:
    """The inner products [U, U] of the rank-one terms."""
    return np.prod([factor.conj().T @ factor for factor in factors], axis=0)


def matrix_rank_in_noise(matrix: ComplexArray) -> int:
    """How many singular values stand above white noise of unknown power.

    With r of them taken as signal, the rest are those of an (m − r) × (n − r) matrix of noise,
    whose largest is near σ·(√(m − r) + √(n − r)). The rank is one more than the last r at which
    the next value is well past that. At least one value must be noise, so it is below min(m, n).
    """
    power = np.linalg.svd(matrix, compute_uv=False) ** 2
    rows, columns = (length - np.arange(len(power) - 1) for length in matrix.shape)
    below = np.cumsum(power[::-1])[::-1][1:]
    noise_var = below / ((rows - 1) * (columns - 1))
    edge = np.sqrt(rows) + np.sqrt(columns) + _EDGE_MARGIN
    # The smallest values of a square matrix of noise are too few and too uneven to judge by.
    judged = (rows - 1) * (columns - 1) >= min(16, matrix.size // 4)
    stands_out = power[:-1] > np.maximum(noise_var * edge**2, ROUNDING_FLOOR * power.sum())
    return int(np.max(np.flatnonzero(judged & stands_out), initial=-1)) + 1

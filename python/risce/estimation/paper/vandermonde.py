"""The closed-form decomposition of a tensor whose third factor is a Vandermonde matrix."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from ...model.checks import ComplexArray, RealArray
from .tensors import Factors, leading_vectors, matrix_rank_in_noise, solve_first_factor

_SPACING_TOLERANCE = 1e-3


def evenly_spaced(tone_hz: RealArray) -> bool:
    """Whether the tones, in some order, are two or more at equal steps."""
    steps = np.diff(np.sort(tone_hz))
    return len(steps) > 0 and bool(np.ptp(steps) < _SPACING_TOLERANCE * steps.mean())


def most_paths(shape: tuple[int, int, int]) -> int:
    """The highest rank that the method finds, given Q patterns, T·Ns beams and P tones."""
    n_slots, n_beams, n_tones = shape
    return max(min(k * n_slots, (n_tones - k) * n_beams) for k in range(1, n_tones + 1))


def estimate_rank(tensor: ComplexArray, most: int, n_patterns: int) -> int:
    """The rank, up to `most`, of the unfolding that `decompose` starts from."""
    return min(matrix_rank_in_noise(_smoothed_unfolding(tensor, most, n_patterns)), most)


def decompose(tensor: ComplexArray, rank: int, n_patterns: int) -> Factors:
    """Factors of `tensor` [Q, T·Ns, P], with `n_patterns` independent slots and even, rising tones.

    The unfolding's column space U is that of C ⊙ B, so U·M = C ⊙ B for some M. Dropping the last
    tone or the first gives U₂·M = U₁·M·diag(z): z and M come from the X in U₁·X = U₂, as its
    eigenvalues and eigenvectors. The paper's unfolding needs Q ≥ U; one smoothed over k shifts of
    the tones needs k·Q ≥ U.
    """
    _, n_beams, n_tones = tensor.shape
    basis = leading_vectors(_smoothed_unfolding(tensor, rank, n_patterns), rank)
    generators, mixing = np.linalg.eig(_total_least_squares(basis[:-n_beams], basis[n_beams:]))
    # A delay turns the phase only; a modulus other than 1 is noise, which the powers would raise.
    c = np.exp(1j * np.outer(np.arange(n_tones), np.angle(generators)))
    columns = (basis @ mixing).reshape(-1, n_beams, len(generators))
    b = np.einsum("pu,pju->ju", c[: len(columns)].conj(), columns) / len(columns)
    return solve_first_factor(tensor, b, c), b, c


def _total_least_squares(left: ComplexArray, right: ComplexArray) -> ComplexArray:
    """X in left·X = right, where both sides are noisy.

    The pseudo-inverse takes `left` as exact, which shrinks X and mixes paths of like delay.
    """
    rank = left.shape[1]
    rows = np.linalg.svd(np.linalg.qr(np.hstack([left, right]))[1])[2][:rank]
    return np.linalg.lstsq(rows[:, :rank], rows[:, rank:], rcond=None)[0]


def _smoothed_unfolding(tensor: ComplexArray, rank: int, n_patterns: int) -> ComplexArray:
    """Row (p, beam) and column (slot, k) hold tensor[slot, beam, p + k].

    It has the fewest shifts k that give it `rank` independent columns.
    """
    n_shifts = -(-rank // n_patterns)
    windows = sliding_window_view(tensor, n_shifts, axis=2)
    return windows.transpose(2, 1, 0, 3).reshape(-1, len(tensor) * n_shifts)

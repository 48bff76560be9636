"""Which paths the surface should serve: the paper's rule, and one that ranks by rate."""

from collections.abc import Iterator
from functools import lru_cache

import numpy as np

from ..model.checks import ComplexArray, IndexArray, RealArray
from .problem import Problem

# The paper's δ_BS and δ_UE. This is just above a linear array's highest side lobe.
MAX_OVERLAP = 0.3
MAX_CANDIDATES = 128
MAX_SETS = 128


def strongest_set(problem: Problem) -> IndexArray:
    """The paper's Ns paths with the largest Σ|gain|² whose directions differ at both ends.

    There are fewer if no more can be told apart.
    """
    order, ue_overlap, bs_overlap = _candidates(problem)
    distinct = np.maximum(ue_overlap, bs_overlap) < MAX_OVERLAP
    power = problem.reach[order] ** 2
    *_, (sets, _) = _grow(power, distinct.astype(float), problem.options.n_streams, None)
    return order[sets[0]]


def promising_shares(problem: Problem, n_sets: int) -> ComplexArray:
    """Ways [S, paths] to share the surface among paths, for `Problem.beams`.

    They come from the `n_sets` sets of at most Ns paths that promise the highest rate, among which
    is the best of each size. Each set is served alone, and with the paths that cross between its
    members: from one member's direction at the base station to another's at the user.
    """
    order, ue_overlap, bs_overlap = _candidates(problem)
    novelty = (1 - np.square(ue_overlap)) * (1 - np.square(bs_overlap))
    power = problem.reach[order] ** 2
    ue_match, bs_match = ue_overlap**8, bs_overlap**8
    ranked = sorted(
        (place > 0, -rate, members)
        for sets, rates in _grow(power, novelty, problem.options.n_streams, problem.snr)
        for place, (members, rate) in enumerate(zip(sets[:n_sets].tolist(), rates, strict=False))
    )
    ways: dict[frozenset[int], ComplexArray] = {}
    for *_, members in ranked[:n_sets]:
        ways[frozenset(members)] = alone = np.zeros(len(problem.reach), complex)
        alone[order[members]] = 1
        if len(members) > 1:
            match = ue_match.take(members, 0)[:, None] * bs_match.take(members, 0)
            crossing = (match * power).argmax(axis=2)
            if (key := frozenset(crossing.flat)) in ways:
                continue
            # With a DFT's phases these n² paths make n orthogonal streams. Their beams add up to a
            # flatter modulus than n beams do, so a surface that sets only phases loses less.
            ways[key] = block = np.zeros(len(problem.reach), complex)
            block[order[crossing]] = _dft(len(members)) * match.max(axis=2)
    return np.array(list(ways.values()))


@lru_cache(maxsize=8)
def _dft(size: int) -> ComplexArray:
    return np.fft.fft(np.eye(size))


def _candidates(problem: Problem) -> tuple[IndexArray, RealArray, RealArray]:
    """The strongest cascade paths, and |a_iᴴ·a_j| between them at the user and the base station."""
    order = (-problem.reach[: problem.n_cascade]).argsort(kind="stable")[:MAX_CANDIDATES]
    ue, bs = problem.ue[:, order], problem.bs[:, order]
    return order, np.abs(ue.conj().T @ ue), np.abs(bs.conj().T @ bs)


def _grow(
    power: RealArray, novelty: RealArray, most_paths: int, snr: float | None
) -> Iterator[tuple[IndexArray, RealArray]]:
    """For n = 1, 2, …, the best sets [S, n] of paths and their scores [S], best first.

    `power` [U] is in falling order. A path keeps the share `novelty` [U, U] of it beside each
    stronger member. The score is the sum of what is kept or, given the `snr`, the rate when the
    surface and the transmitter each split their power n ways. Each size extends the size before.
    """
    rank = np.arange(len(power))
    sets, kept = rank[:, None], power[:, None]
    yield sets, power if snr is None else np.log1p(power * snr)
    novelty = novelty * ((rank[:, None] < rank) & (novelty > 1e-6))
    on_offer = novelty * power
    for size in range(2, most_paths + 1):
        parent, added = on_offer.nonzero()
        if not len(added):
            return
        kept = np.concatenate([kept[parent], on_offer[parent, added, None]], axis=1)
        score = (kept if snr is None else np.log1p(kept * (snr / size**2))).sum(axis=1)
        best = (-score).argsort(kind="stable")[:MAX_SETS]
        parent, added, kept = parent[best], added[best], kept[best]
        sets = np.concatenate([sets[parent], added[:, None]], axis=1)
        yield sets, score[best]
        on_offer = on_offer[parent] * novelty[added]

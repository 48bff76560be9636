"""The paper's choice of one strong path for each stream."""

import numpy as np

from ..model.checks import IndexArray
from .problem import Problem

# The paper's δ_BS and δ_UE. This is just above a linear array's highest side lobe.
MAX_OVERLAP = 0.3
MAX_CANDIDATES = 128
MAX_SETS = 128


def strongest_sets(problem: Problem) -> list[IndexArray]:
    """Sets of cascade paths whose directions differ at both ends, by falling Σ|gain|².

    Item n − 1 holds the sets of n paths, as [sets, n]. The list ends at Ns paths, or earlier if no
    more can be told apart. Each size extends the best `MAX_SETS` of the size before.
    """
    order = np.argsort(-problem.reach[: problem.n_cascade], kind="stable")[:MAX_CANDIDATES]
    power = problem.reach[order] ** 2
    ue, bs = problem.ue[:, order], problem.bs[:, order]
    overlap = np.maximum(np.abs(ue.conj().T @ ue), np.abs(bs.conj().T @ bs))
    rank = np.arange(len(order))
    may_follow = (overlap < MAX_OVERLAP) & (rank[:, None] < rank)
    sets, totals, allowed = rank[:, None], power, may_follow
    by_size = [order[sets]]
    while len(by_size) < problem.options.n_streams and allowed.any():
        parent, added = np.nonzero(allowed)
        totals = totals[parent] + power[added]
        best = np.argsort(-totals, kind="stable")[:MAX_SETS]
        parent, added, totals = parent[best], added[best], totals[best]
        sets = np.concatenate([sets[parent], added[:, None]], axis=1)
        allowed = allowed[parent] & may_follow[added]
        by_size.append(order[sets])
    return by_size

"""The ALS kernel beside TensorLy's, sweep for sweep."""

from collections.abc import Iterator

import numpy as np
from gnuradio.risce.estimation.paper.tensors import Factors, compose
from gnuradio.risce.kernels import core
from gnuradio.risce.model.checks import ComplexArray
from gnuradio.risce.model.scene import complex_normal
from tensorly.cp_tensor import CPTensor
from tensorly.decomposition import parafac

from .harness import Row, median_db, median_ms, paper_rounds

RANK, SWEEPS = 9, 100
Problem = tuple[ComplexArray, Factors]


def ours(problem: Problem) -> Factors:
    tensor, start = problem
    return core.cpd.Als(tensor).run(start, 0.0, SWEEPS, 0.0)[0]


def tensorly(problem: Problem) -> Factors:
    tensor, start = problem
    # Without a tolerance it runs every sweep, and is spared the computing of its error.
    begin = CPTensor((None, [factor.copy() for factor in start]))
    weights, (a, b, c) = parafac(tensor, RANK, n_iter_max=SWEEPS, init=begin, tol=0)
    return a * weights, b, c


def run() -> Iterator[Row]:
    rng = np.random.default_rng(0)
    tensors = [capture.y.reshape(16, -1, 16) for _, capture in paper_rounds(20)]
    problems = [(y, [complex_normal(rng, (n, RANK)) for n in y.shape]) for y in tensors]

    def left_db(results: list[Factors]) -> float:
        return median_db(
            float(np.linalg.norm(y - compose(factors)) / np.linalg.norm(y)) ** 2
            for y, factors in zip(tensors, results, strict=True)
        )

    (our_ms, found), (peer_ms, peers) = (median_ms(work, problems) for work in (ours, tensorly))
    yield Row(
        f"ALS, {SWEEPS} sweeps at rank {RANK} from the same start",
        our_ms,
        "TensorLy's parafac",
        peer_ms,
        target=5,
        note=f"residual {left_db(found):.2f} dB of the tensor; TensorLy's {left_db(peers):.2f} dB",
    )

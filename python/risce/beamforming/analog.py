"""The analog stages, one for all tones at each end, and the weights built on them."""

from typing import Any, NamedTuple

import numpy as np

from ..model import surface
from ..model.checks import ComplexArray
from .problem import Problem, Subspaces
from .waves import kernels

ANY_PHASE = np.zeros(0, complex)
# The power that steering may miss, as a share of the weakest stream's.
MAX_LOSS = 1e-3
MOST_PATHS_STEERED_AT = 32
MOST_STARTS = 48
MAX_SWEEPS = 30
TOLERANCE = 1e-4
# Rounding must not lift a tone's power above 1, in whatever order a reader multiplies.
HEADROOM = 1 - 1e-10


class Stage(NamedTuple):
    """Phase shifters `rf` [N, R] with an orthonormal `basis` = rf·to_basis in their span."""

    rf: ComplexArray
    basis: ComplexArray
    to_basis: ComplexArray


class Stages:
    """The analog stages of both ends."""

    def __init__(self, ue: Stage, bs: Stage) -> None:
        self.ue, self.bs, self.subspaces = ue, bs, Subspaces(ue.basis, bs.basis)


def steer_at_paths(problem: Problem) -> Stages | None:
    """Point a chain in each direction, which suits every pattern; None if that would lose power.

    It loses none where the paths have no more directions than chains, as steering vectors have
    entries of one modulus. The bases leave out chains that no path needs.
    """
    options = problem.options
    if options.analog_bits or len(problem.reach) > MOST_PATHS_STEERED_AT:
        return None
    stages, total = [], float(problem.reach @ problem.reach)
    for responses, n_chains in ((problem.ue, options.n_rf_ue), (problem.bs, options.n_rf_bs)):
        (rf, basis, to_basis), by_chain = kernels.steer(responses, problem.reach, n_chains)
        caught = by_chain.tolist()
        if total - sum(caught) > MAX_LOSS * min(caught[: options.n_streams]) + 1e-12 * total:
            return None
        rank = max(options.n_streams, sum(power > 1e-14 * total for power in caught))
        stages.append(Stage(rf, basis[:, :rank], to_basis[:, :rank]))
    return Stages(*stages)


def factorise(
    problem: Problem, within: Subspaces, combiner: ComplexArray, precoder: ComplexArray
) -> Stages:
    """Minimise Σ_k ‖F[k] − rf·baseband[k]‖²_F at each end, for F [K, ·, Ns] `within` subspaces.

    The best baseband is a least-squares fit, which leaves a problem in Σ_k F[k]·F[k]ᴴ alone.
    """
    options = problem.options
    states = surface.ris_states(options.analog_bits)
    phases = ANY_PHASE if states is None else states

    starts: Any = slice(None)
    if not problem.has_paths:
        starts = np.argsort(-problem.reach, kind="stable")[:MOST_STARTS]

    def stage(target: ComplexArray, responses: ComplexArray, n_chains: int) -> Stage:
        return Stage(
            *kernels.fit_analog(
                target, responses[:, starts], n_chains, phases, MAX_SWEEPS, TOLERANCE
            )
        )

    return Stages(
        stage(within.ue @ _covariance_root(combiner), problem.ue, options.n_rf_ue),
        stage(within.bs @ _covariance_root(precoder), problem.bs, options.n_rf_bs),
    )


def _covariance_root(vectors: ComplexArray) -> ComplexArray:
    """B for which B·Bᴴ = Σ_k vectors[k]·vectors[k]ᴴ."""
    rows = vectors.transpose(0, 2, 1).reshape(-1, vectors.shape[1])
    values, basis = np.linalg.eigh(rows.T @ rows.conj())
    return basis * np.sqrt(np.maximum(values, 0))

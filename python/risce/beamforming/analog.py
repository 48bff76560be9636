"""The analog stages, one for all tones at each end, and the weights built on them."""

from typing import NamedTuple

import numpy as np

from ..model import Weights, surface
from ..model.checks import ComplexArray
from .problem import Problem, Subspaces, kernels

MAX_SWEEPS = 30
TOLERANCE = 1e-4
# Rounding must not lift a tone's power above 1, in whatever order a reader multiplies.
HEADROOM = 1 - 1e-10


class Stage(NamedTuple):
    """Phase shifters `rf` [N, R] with an orthonormal `basis` = rf·to_basis of their span."""

    rf: ComplexArray
    basis: ComplexArray
    to_basis: ComplexArray


class Stages(NamedTuple):
    """The analog stages of both ends."""

    ue: Stage
    bs: Stage

    @property
    def subspaces(self) -> Subspaces:
        return Subspaces(self.ue.basis, self.bs.basis)

    def weights(
        self, problem: Problem, ris: ComplexArray, combiner: ComplexArray, precoder: ComplexArray
    ) -> Weights:
        """Weights from a `combiner` [K, Rr, Ns] and a `precoder` [K, Rt, Ns] in the bases."""
        f_bb = _on_each_tone(self.bs.to_basis * HEADROOM, precoder)
        w_bb = _on_each_tone(self.ue.to_basis, combiner)
        return Weights(ris, self.bs.rf, f_bb, self.ue.rf, w_bb, problem.tone_hz)


def steer_at_paths(problem: Problem) -> Stages:
    """Point a chain in each direction, which is exact if `problem.has_chain_per_direction`."""
    return _fit(problem, problem.ue * problem.reach, problem.bs * problem.reach, max_sweeps=0)


def factorise(
    problem: Problem, within: Subspaces, combiner: ComplexArray, precoder: ComplexArray
) -> Stages:
    """Minimise Σ_k ‖F[k] − rf·baseband[k]‖²_F at each end, for F [K, ·, Ns] `within` subspaces.

    The best baseband is a least-squares fit, which leaves a problem in Σ_k F[k]·F[k]ᴴ alone.
    """
    ue_target = within.ue @ _covariance_root(combiner)
    bs_target = within.bs @ _covariance_root(precoder)
    return _fit(problem, ue_target, bs_target, MAX_SWEEPS)


def _fit(
    problem: Problem, ue_target: ComplexArray, bs_target: ComplexArray, max_sweeps: int
) -> Stages:
    options = problem.options
    states = surface.ris_states(options.analog_bits)
    phases = np.zeros(0, complex) if states is None else states

    def stage(target: ComplexArray, responses: ComplexArray, n_chains: int) -> Stage:
        return Stage(
            *kernels.fit_analog(target, responses, n_chains, phases, max_sweeps, TOLERANCE)
        )

    return Stages(
        stage(ue_target, problem.ue, options.n_rf_ue), stage(bs_target, problem.bs, options.n_rf_bs)
    )


def _covariance_root(vectors: ComplexArray) -> ComplexArray:
    """B for which B·Bᴴ = Σ_k vectors[k]·vectors[k]ᴴ."""
    rows = vectors.transpose(0, 2, 1).reshape(-1, vectors.shape[1])
    values, basis = np.linalg.eigh(rows.T @ rows.conj())
    return basis * np.sqrt(np.maximum(values, 0))


def _on_each_tone(matrix: ComplexArray, vectors: ComplexArray) -> ComplexArray:
    """matrix·vectors[k] for all k, as one product and not as K tiny ones."""
    n_tones, size, n_streams = vectors.shape
    product = matrix @ vectors.transpose(1, 0, 2).reshape(size, -1)
    return product.reshape(-1, n_tones, n_streams).transpose(1, 0, 2)

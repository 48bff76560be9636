"""Cramér–Rao bounds: the paper's, and the lower one that knows the cascade is a product."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from ..model import InputError, Paths, Scene, TrainingPlan, checks
from ..model.checks import RealArray
from .likelihood.prepared import PreparedPlan


@dataclass(frozen=True, eq=False)
class Bound:
    """The least mean squared errors of an unbiased estimator.

    `variance` is [U, 6], for each cascade path's gain, delay_s, ris_y, ris_z, bs and ue. `nmse` is
    the cascade's, as a ratio. What the plan cannot identify has an infinite bound.
    """

    variance: RealArray
    nmse: float


def cramer_rao_bound(
    truth: Scene | Paths,
    plan: TrainingPlan,
    noise_var: float,
    *,
    structured: bool = False,
    tone_hz: ArrayLike | None = None,
) -> Bound:
    """The inverse of the Fisher information (2/σ²)·Re(JᴴJ), with J taken after whitening.

    The paper's bound has seven real unknowns for each cascade path. The `structured` one has the
    6·(L + Lr) − 5 of a scene's two hops. The NMSE is on `tone_hz`: by default, the training tones.
    """
    paths = truth.channel().cascade if isinstance(truth, Scene) else truth
    if structured and not isinstance(truth, Scene):
        raise InputError("the structured bound needs a Scene, as Paths do not tell the hops apart")
    if paths.arrays != plan.arrays:
        raise InputError(f"the channel has {paths.arrays}, but the plan has {plan.arrays}")
    if not paths.gain.any():
        raise InputError("the bound is not defined, as the true channel is zero")
    n_columns = len(truth.ue_hop) if structured and isinstance(truth, Scene) else 0
    tones = plan.tone_hz if tone_hz is None else checks.array("tone_hz", tone_hz, float, ("K",))
    prepared = PreparedPlan(plan)
    geometry, gain = prepared.from_paths(paths)
    scale = np.abs(gain).max()
    noise = checks.positive("noise_var", noise_var) / scale / scale
    covariance, nmse = prepared.sounding.uncertainty(
        geometry, gain / scale, n_columns, 0.0, 0.0, prepared.delays.rate_of(tones)
    )
    if not np.isfinite(nmse):
        return Bound(np.full((len(paths), 6), np.inf), np.inf)
    variance = prepared.standard_errors(noise * covariance, paths) ** 2
    variance[:, 1:][:, np.logical_not(prepared.visible)] = np.inf
    return Bound(variance, np.inf if prepared.is_blind else noise * nmse)

"""Cramér–Rao bounds: the paper's, and the lower one that knows the cascade is a product."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from ..model import Channel, InputError, Paths, Scene, TrainingPlan, checks
from ..model.checks import RealArray
from .likelihood.fit import Observation
from .likelihood.plans import prepare
from .likelihood.prepared import PathSet, PreparedPlan, energy
from .likelihood.structure import Structure
from .likelihood.uniform import UniformPlan
from .search.attempts import find_paths


@dataclass(frozen=True, eq=False)
class Bound:
    """The least mean squared errors of an unbiased estimator.

    `variance` is [U, 6], for each cascade path's gain, delay_s, ris_y, ris_z, bs and ue. `nmse` is
    the cascade's, as a ratio. What the plan cannot identify has an infinite bound.
    """

    variance: RealArray
    nmse: float


def cramer_rao_bound(
    truth: Scene | Paths | Channel,
    plan: TrainingPlan,
    noise_var: float,
    *,
    structured: bool = False,
    tone_hz: ArrayLike | None = None,
    direct_path: bool = False,
) -> Bound:
    """The inverse of the Fisher information (2/σ²)·Re(JᴴJ), with J taken after whitening.

    Args:
        truth: Paths and scenes are plane waves between uniform arrays. A channel that is more than
            that, such as one from places, is bounded at the waves that fit it best under the
            plan's geometry, strongest first, with their curvatures as further unknowns.
        plan: The training.
        noise_var: Per antenna.
        structured: Use the 6·(L + Lr) − 5 unknowns of two hops, not the paper's seven for each
            cascade path.
        tone_hz: The tones of the NMSE: by default, the training tones.
        direct_path: The static term is unknown too.

    Example:
        >>> import numpy as np
        >>> from gnuradio import risce
        >>> scene = risce.draw_paper_scene(np.random.default_rng(0))
        >>> cramer_rao_bound(scene, risce.design_training(), 1e-3).variance.shape
        (9, 6)
    """
    if isinstance(truth, Channel) and truth.terms is None:
        truth = truth.cascade
    if truth.arrays != plan.arrays:
        raise InputError(f"the channel has {truth.arrays}, but the plan has {plan.arrays}")
    tones = plan.tone_hz if tone_hz is None else checks.array("tone_hz", tone_hz, float, ("K",))
    if isinstance(truth, Channel):
        prepared, paths = _fitted_waves(truth, plan, direct_path)
        if not structured:
            paths = PathSet.free(paths.place, paths.gain)
    else:
        if structured and not isinstance(truth, Scene):
            raise InputError(
                "the structured bound needs a Scene, as Paths do not tell the hops apart"
            )
        cascade = truth.channel().cascade if isinstance(truth, Scene) else truth
        n_ue_paths = len(truth.ue_hop) if structured and isinstance(truth, Scene) else None
        prepared = uniform = UniformPlan(plan, direct_path)
        paths = PathSet(*uniform.from_paths(cascade), Structure(len(cascade), n_ue_paths))
    if not paths.gain.any():
        raise InputError("the bound is not defined, as the true channel is zero")
    bound = bound_at(prepared, paths, checks.positive("noise_var", noise_var), tones)
    if isinstance(truth, Channel):
        return Bound(bound.variance[np.argsort(-np.abs(paths.gain))], bound.nmse)
    return bound


def bound_at(prepared: PreparedPlan, paths: PathSet, noise_var: float, tone_hz: RealArray) -> Bound:
    """The bound for `paths` in the plan's units."""
    scale = float(np.abs(paths.gain).max())
    paths, noise = paths._replace(gain=paths.gain / scale), noise_var / scale / scale
    covariance, nmse = prepared.uncertainty(paths, 0.0, prepared.delays.rate_of(tone_hz))
    if not np.isfinite(nmse):
        return Bound(np.full((len(paths.gain), 6), np.inf), np.inf)
    variance = prepared.describe(paths, scale, noise * covariance).errors ** 2
    variance[variance == 0] = np.inf
    return Bound(variance, np.inf if prepared.blind_spots else noise * nmse)


def _fitted_waves(
    truth: Channel, plan: TrainingPlan, direct_path: bool
) -> tuple[PreparedPlan, PathSet]:
    prepared, y = (
        prepare(plan, direct_path, truth.calibration),
        plan.observe(truth.without_direct()),
    )
    # The search is told of a noise that hides what its model of a wave leaves out.
    noise_var = 1e-3 * energy(prepared.whiten(y)) / prepared.n_samples
    fit = find_paths(Observation(prepared, y, noise_var=noise_var))[0]
    return prepared, fit.paths._replace(gain=fit.gain * fit.unit)

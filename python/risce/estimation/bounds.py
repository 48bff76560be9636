"""Cramér–Rao bounds: the paper's, and the lower one that knows the cascade is a product."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from ..model import Channel, ChannelLike, InputError, Scene, TrainingPlan, as_channel, checks
from ..model.checks import RealArray
from .measurement.coherent import Coherent
from .search.search import search
from .sounding.description import describe, from_paths
from .sounding.kernels import energy
from .sounding.paths import PathSet, Structure
from .sounding.sounding import Sounding


@dataclass(frozen=True, eq=False)
class Bound:
    """The least mean squared errors of an unbiased estimator.

    `variance` is [U, 6], for each cascade path's gain, delay_s, ris_y, ris_z, bs and ue. `nmse` is
    the cascade's, as a ratio. What the plan cannot identify has an infinite bound.
    """

    variance: RealArray
    nmse: float


def cramer_rao_bound(
    truth: ChannelLike,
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
            that, such as a room's, is bounded at the waves that fit it best under the
            plan's geometry, strongest first, with their curvatures as further unknowns. A
            channel's calibration counts as known.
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
    channel = as_channel("truth", truth)
    if channel.arrays != checks.instance("plan", plan, TrainingPlan).arrays:
        raise InputError(f"the channel has {channel.arrays}, but the plan has {plan.arrays}")
    tones = plan.tone_hz if tone_hz is None else checks.array("tone_hz", tone_hz, float, ("K",))
    is_plane = channel.terms is None
    sounding = Sounding(plan, direct_path, channel.calibration, is_uniform=is_plane)
    if not is_plane:
        paths = _fitted_waves(sounding, channel)
        paths = paths if structured else PathSet.unpaired(paths.parameters, paths.gain)
    elif structured and not isinstance(truth, Scene):
        raise InputError("the structured bound needs a Scene, as Paths do not tell the hops apart")
    else:
        n_ue_paths = len(truth.ue_hop) if structured and isinstance(truth, Scene) else None
        paths = from_paths(sounding, channel.cascade, Structure(len(channel.cascade), n_ue_paths))
    if not paths.gain.any():
        raise InputError("the bound is not defined, as the true channel is zero")
    bound = bound_at(sounding, paths, checks.positive("noise_var", noise_var), tones)
    return bound if is_plane else Bound(bound.variance[np.argsort(-np.abs(paths.gain))], bound.nmse)


def bound_at(sounding: Sounding, paths: PathSet, noise_var: float, tone_hz: RealArray) -> Bound:
    """The bound for `paths` in the plan's units."""
    scale = float(np.abs(paths.gain).max())
    paths, noise = paths._replace(gain=paths.gain / scale), noise_var / scale / scale
    covariance, nmse = sounding.uncertainty(paths, 0.0, sounding.delays.rate_of(tone_hz))
    if not np.isfinite(nmse):
        return Bound(np.full((len(paths.gain), 6), np.inf), np.inf)
    variance = describe(sounding, paths, scale, noise * covariance).errors ** 2
    variance[variance == 0] = np.inf
    return Bound(variance, np.inf if sounding.resolution.blind_spots else noise * nmse)


def _fitted_waves(sounding: Sounding, truth: Channel) -> PathSet:
    y = sounding.plan.observe(truth.without_direct())
    # The search is told of a noise that hides what its model of a wave leaves out.
    noise_var = 1e-3 * energy(sounding.whiten(y)) / sounding.n_samples
    fit = search(Coherent(sounding, y, noise_var=noise_var)).fit
    return fit.paths._replace(gain=fit.gain * fit.unit)

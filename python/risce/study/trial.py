"""One method on one channel: the unit of work, which depends on nothing but its own fields."""

import functools
import math
import warnings
from dataclasses import dataclass

import numpy as np
from threadpoolctl import ThreadpoolController

from .. import beamforming
from ..estimation import Estimator, EstimatorOptions, PlanWarning, cramer_rao_bound
from ..estimation.method import MethodFile
from ..estimation.options import names_a_file
from ..model import Channel, Estimate, InputError, Room, Scene, Status, TrainingPlan, checks, nmse
from ..model.location import layout_of, locate
from ..model.paths import PATH_FIELDS
from .errors import parameter_mse, parameters_of
from .setting import Setting

# Figures by name; or, under REFUSED, why the method cannot run on the setting.
Outcome = dict[str, float | str]
REFUSED = "refused"

# The estimator's method, whether it is told the number of paths, and SOMP's grid.
_ESTIMATORS = {
    "ml": ("ml", False, 128),
    "als": ("als", True, 128),
    "als-auto": ("als", False, 128),
    "vandermonde": ("vandermonde", True, 128),
    "vandermonde-auto": ("vandermonde", False, 128),
    "somp-128": ("somp", True, 128),
    "somp-256": ("somp", True, 256),
}
BOUNDS = ("bound", "structured-bound")
PERFECT = "perfect"
METHODS = (*_ESTIMATORS, *BOUNDS, PERFECT)


@dataclass(frozen=True)
class Job:
    """A method on a setting. With `rates`, both beamformers run on what it finds."""

    setting: Setting
    method: str
    rates: bool = False

    def __post_init__(self) -> None:
        if not names_a_file(self.method):
            checks.one_of("method", self.method, METHODS)


@dataclass(frozen=True, eq=False)
class Trial:
    """Channel number `index` of a job.

    A ray-traced channel and a method's file travel with it, as workers may lack the files.
    """

    job: Job
    index: int
    ray_traced: Scene | None = None
    method_file: MethodFile | None = None


def run_trial(trial: Trial) -> Outcome:
    """Draw, estimate and judge."""
    # One thread: more would fight the other workers, and would change the rounding of sums.
    with _thread_pools().limit(limits=1), warnings.catch_warnings():
        # Studies cross Kruskal's condition on purpose.
        warnings.simplefilter("ignore", PlanWarning)
        try:
            return dict(_measure(trial))
        except InputError as error:
            return {REFUSED: str(error)}


@functools.cache
def _thread_pools() -> ThreadpoolController:
    return ThreadpoolController()


def _measure(trial: Trial) -> dict[str, float]:
    job, setting, index = trial.job, trial.job.setting, trial.index
    scene: Scene | Room
    if setting.room is None:
        scene = trial.ray_traced or setting.random_scene(index)
    else:
        scene = setting.random_room(index)
    plan = setting.plan(index)
    if job.method in BOUNDS:
        if isinstance(scene, Room):
            raise InputError("it holds for a few plane waves, which a room's rays are not")
        return _bound(job, scene, plan)
    truth = scene.channel()
    if hardware := setting.hardware(index):
        truth = truth.through(hardware)
    if job.method == PERFECT:
        return _rates(setting, truth, truth, plan)
    method, told, grid = _ESTIMATORS.get(job.method, (job.method, False, 128))
    has_direct = isinstance(scene, Room) and truth.direct is not None
    has_direct |= setting.imperfections.has_static_term
    n_paths = setting.n_paths if told else None
    options = EstimatorOptions(
        trial.method_file or method, n_paths, somp_grid=grid, direct_path=has_direct
    )
    estimate = Estimator(plan, options).estimate(setting.capture(index, truth, plan).y)
    found = estimate.channel
    if setting.is_ideal:
        figures = {"nmse": nmse(found, truth, setting.judged_tone_hz(plan))}
    else:
        figures = _held_out(estimate, truth, setting.held_out(index, plan), has_direct)
    figures |= {"ok": float(estimate.status is Status.OK), "paths": float(len(found.cascade))}
    if isinstance(scene, Room):
        figures |= _user_error(estimate, scene)
    else:
        errors = parameter_mse(found.cascade, truth.cascade, plan)
        figures |= {f"mse_{name}": error for name, error in errors.items()}
    return figures | (_rates(setting, found, truth, plan) if job.rates else {})


def _held_out(
    estimate: Estimate, truth: Channel, plan: TrainingPlan, has_direct: bool
) -> dict[str, float]:
    """A real surface is not linear in its pattern, so the error is that of new measurements."""
    y = plan.observe(truth)
    error = np.sum(np.abs(plan.observe(estimate.channel) - y) ** 2)
    varying = y - y.mean(axis=0) if has_direct else y
    figures = {"nmse": float(error / np.sum(np.abs(varying) ** 2))}
    if math.isfinite(estimate.predicted_nmse):
        figures["predicted_nmse"] = estimate.predicted_nmse
    return figures


def _user_error(estimate: Estimate, room: Room) -> dict[str, float]:
    if layout_of(estimate.geometry, "ris") is None:
        return {}
    user, true_m = locate(estimate, room.bs_place_m).user, room.user_in()
    if user is None:
        return {}
    cosine = float(user.unit @ true_m / np.linalg.norm(true_m))
    return {"user_error_deg": math.degrees(math.acos(min(cosine, 1)))}


def _bound(job: Job, scene: Scene, plan: TrainingPlan) -> dict[str, float]:
    bound = cramer_rao_bound(
        scene,
        plan,
        plan.noise_var_for(scene.channel(), job.setting.snr_db),
        structured=job.method == "structured-bound",
        tone_hz=job.setting.judged_tone_hz(plan),
    )
    least = dict(zip(PATH_FIELDS, bound.variance.mean(axis=0).tolist(), strict=True))
    return {"nmse": float(bound.nmse), **{f"mse_{n}": least[n] for n in parameters_of(plan.arrays)}}


def _rates(
    setting: Setting, known: Channel, truth: Channel, plan: TrainingPlan
) -> dict[str, float]:
    """What each beamformer's weights for the `known` channel reach on the true one."""
    noise_var, tone_hz = setting.link_noise_var(truth), setting.judged_tone_hz(plan)
    rates = {}
    for method in beamforming.METHODS:
        options = beamforming.BeamformerOptions(
            method,
            setting.n_streams,
            n_rf_bs=min(setting.n_rf_chains, plan.arrays.n_bs),
            n_rf_ue=min(setting.n_rf_chains, plan.arrays.n_ue),
            ris_bits=setting.ris_bits,
        )
        weights = beamforming.beamform(known, tone_hz, noise_var, options)
        rates[f"rate_{method}"] = beamforming.spectral_efficiency(truth, weights, noise_var)
    return rates

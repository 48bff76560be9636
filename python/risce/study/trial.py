"""One method on one channel: the unit of work, which depends on nothing but its own fields."""

import functools
import warnings
from dataclasses import dataclass

from threadpoolctl import ThreadpoolController

from .. import beamforming
from ..estimation import Estimator, EstimatorOptions, PlanWarning, cramer_rao_bound
from ..model import Channel, InputError, Scene, Status, TrainingPlan, checks, nmse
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
        checks.one_of("method", self.method, METHODS)


@dataclass(frozen=True, eq=False)
class Trial:
    """Channel number `index` of a job. A ray-traced one travels with it, as workers lack files."""

    job: Job
    index: int
    ray_traced: Scene | None = None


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
    job, setting = trial.job, trial.job.setting
    scene, plan = trial.ray_traced or setting.random_scene(trial.index), setting.plan(trial.index)
    if job.method in BOUNDS:
        return _bound(job, scene, plan)
    truth = scene.channel()
    if job.method == PERFECT:
        return _rates(setting, truth, truth, plan)
    method, told, grid = _ESTIMATORS[job.method]
    options = EstimatorOptions(method, setting.n_paths if told else None, somp_grid=grid)
    estimate = Estimator(plan, options).estimate(setting.capture(trial.index, truth, plan).y)
    found = estimate.channel.cascade
    errors = parameter_mse(found, truth.cascade, plan)
    return {
        "nmse": nmse(found, truth.cascade, setting.judged_tone_hz(plan)),
        "ok": float(estimate.status is Status.OK),
        "paths": float(len(found)),
        **{f"mse_{name}": error for name, error in errors.items()},
        **(_rates(setting, estimate.channel, truth, plan) if job.rates else {}),
    }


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
    noise_var, tone_hz = 10 ** (-setting.link_snr_db / 10), setting.judged_tone_hz(plan)
    rates = {}
    for method in beamforming.METHODS:
        options = beamforming.BeamformerOptions(
            method,
            setting.n_streams,
            n_rf_bs=min(setting.n_rf_chains, setting.n_bs),
            n_rf_ue=min(setting.n_rf_chains, setting.n_ue),
            ris_bits=setting.ris_bits,
        )
        weights = beamforming.beamform(known, tone_hz, noise_var, options)
        rates[f"rate_{method}"] = beamforming.spectral_efficiency(truth, weights, noise_var)
    return rates

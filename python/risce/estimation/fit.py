"""Paths that were fitted to a measurement, and the one score by which fits are compared."""

import math
from collections.abc import Iterable

import numpy as np
from numpy.typing import NDArray

from ..model import Channel
from ..model.checks import IndexArray, RealArray
from . import tuning
from .lazy import lazy
from .measurement.base import Measurement, Solution
from .noise.residual import Residual
from .noise.subspace import Subspace
from .sounding.description import channel_of
from .sounding.kernels import Single
from .sounding.paths import BS, DELAY, RIS, UE, PathSet, Structure
from .sounding.sounding import SLOT

_MOST_TIGHT_STEPS = 40


class Fit:
    """The paths of a `solution`, which have a `structure`, and the `residual` that they leave."""

    def __init__(self, measurement: Measurement, solution: Solution, structure: Structure) -> None:
        self.measurement, self.sounding, self.solution = measurement, measurement.sounding, solution
        self.parameters, self.gain, self.nuisance = solution[:3]
        self.structure, self.cost = structure, solution.cost
        self.paths = PathSet(self.parameters, self.gain, structure)
        self.n_unknowns = self.sounding.resolution.count_unknowns(structure)
        self.residual = Residual(measurement, solution, self.n_unknowns)

    @classmethod
    def nothing(cls, measurement: Measurement, nuisance: RealArray | None = None) -> "Fit":
        """The fit without paths."""
        return cls(measurement, measurement.nothing(nuisance), Structure.of(0))

    @classmethod
    def of(
        cls,
        measurement: Measurement,
        start: PathSet,
        nuisance: RealArray,
        tolerance: float = tuning.LOOSE,
        n_steps: int | None = None,
    ) -> "Fit":
        """The maximum of the likelihood that is nearest to `start`."""
        if not len(start.gain):
            return cls.nothing(measurement, nuisance)
        if n_steps is None:
            n_steps = tuning.LOOSE_STEPS if tolerance >= tuning.LOOSE else _MOST_TIGHT_STEPS
        return cls(
            measurement, measurement.solve(start, nuisance, tolerance, n_steps), start.structure
        )

    def __len__(self) -> int:
        return len(self.gain)

    def changed(self, paths: PathSet, tolerance: float = tuning.LOOSE) -> "Fit":
        """Other paths, refined on the same measurement. If they then cancel, only the gains are."""
        fit = Fit.of(self.measurement, paths, self.nuisance, tolerance)
        if math.isinf(fit.penalty):
            return Fit.of(self.measurement, paths, self.nuisance, n_steps=0)
        return fit

    def on(self, measurement: Measurement) -> "Fit":
        """The same solution, judged on a copy of the measurement."""
        return Fit(measurement, self.solution, self.structure)

    def moved_to(self, measurement: Measurement, tolerance: float = tuning.LOOSE) -> "Fit":
        """The same paths, refined on another view of the same values."""
        return Fit.of(measurement, self.paths, self.nuisance, tolerance)

    def converged(self) -> "Fit":
        is_there = self.solution.nats_left < tuning.TIGHT
        return self if is_there else self.changed(self.paths, tuning.TIGHT)

    @property
    def score(self) -> float:
        """The penalised negative log-likelihood in white noise. Lower is better."""
        return self.solution.objective + self.penalty

    def lead(self, other: "Fit") -> float:
        """The nats by which this fit is likelier than `other`: the score that a search goes by.

        It is the difference of `score`, with the likelihoods taken in the covariance of the closer
        fit's residual, where that has a diffuse part.
        """
        if other is self:
            return 0.0
        if other.cost < self.cost:
            return -other.lead(self)
        covariance = self.residual.covariance
        if covariance.is_white or math.isinf(self.penalty + other.penalty):
            return other.score - self.score
        change = other.residual.tensor - self.residual.tensor
        hosts = (other.residual.subspaces[mode] for mode in covariance.modes if len(other))
        return (
            self.significance(other.cost - self.cost, change, hosts) + other.penalty - self.penalty
        )

    def significance(self, gain: float, change: Single, hosts: Iterable[Subspace]) -> float:
        """The nats of a `change` that lowers the error by `gain`, in this fit's covariance."""
        residual = self.residual
        return residual.covariance.significance(
            gain, change, hosts, residual.noise_var, self.overfit
        )

    @lazy
    def penalty(self) -> float:
        """The sum of the thresholds that the groups had to pass, or infinity for no channel."""
        if not len(self):
            return 0.0
        cancels = self.solution.separate_energy > tuning.MOST_CANCELLATION * self.signal
        if cancels or self._is_overcrowded:
            return math.inf
        threshold, measurement = self.sounding.resolution.thresholds, self.measurement
        penalty = math.log(
            measurement.n_starts * tuning.FALSE_ALARM_FURTHER / tuning.FALSE_ALARM_FIRST
        )
        # A curvature that all paths share is searched too.
        penalty += 2 * self.sounding.resolution.n_shared
        if self.structure.is_product:
            n_bs_paths, n_ue_paths = self.structure.shape
            penalty += threshold[None] + (n_ue_paths - 1) * threshold[UE]
            penalty += (n_bs_paths - 1) * threshold[BS]
        else:
            penalty += len(self) * threshold[None]
        # The fewer samples are left over, the larger the share of them that chance explains.
        used = min(self.n_unknowns / (2 * measurement.n_samples), 0.99)
        return -penalty * math.log1p(-used) / used

    @property
    def _is_overcrowded(self) -> bool:
        """Whether so many paths differ only at the surface that they would fit anything there.

        The strong ones may have half as many unknowns as the patterns give values.
        """
        sounding = self.sounding
        if not sounding.has_phase or np.count_nonzero(self.overlap) == len(self):
            return False
        # Patterns that reach all elements leave nothing to chance. Otherwise repeats add nothing.
        n_slots = sounding.lengths[SLOT] if sounding.space.is_complete else sounding.space.n_free
        most = max(n_slots / max(2 + sounding.resolution.n_visible[RIS], 4), 1)
        crowd = self.near[..., DELAY] & self.near[..., BS] & self.near[..., UE]
        is_strong = np.abs(self.gain) ** 2 > tuning.MOST_DOUBT / 2 * self.signal
        return bool(max(crowd[:, is_strong].sum(axis=1).max(), crowd.sum(axis=1).max() / 2) > most)

    @lazy
    def evidence(self) -> float:
        """The nats by which the paths beat none, if a first path is as likely as a further one."""
        margin = math.log(tuning.FALSE_ALARM_FURTHER / tuning.FALSE_ALARM_FIRST)
        return self.lead(Fit.nothing(self.measurement)) + margin - self.measurement.idle_nats

    @lazy
    def signal(self) -> float:
        """The energy that the paths explain."""
        return self.measurement.signal(self.solution)

    @lazy
    def overfit(self) -> float:
        """Roughly the share of a diffuse part that the paths' unknowns at the surface take up."""
        n_unknowns = self.structure.count(2 + self.sounding.resolution.n_visible[RIS], 0, 0)
        if not self.measurement.has_phase:
            # Choosing among directions fits chance as well as the logarithm of their number does.
            chosen = n_unknowns + len(self) * math.log(self.sounding.plan.arrays.n_ris)
            return self.residual.share_taken(round(chosen / (2 * self.measurement.seen)))
        return self.residual.share_taken(n_unknowns)

    @lazy
    def model_error(self) -> float:
        """The energy that the model of a path is expected to leave of these."""
        if not len(self):
            return 0.0
        # What a calibration left of other captures counts as far as this residual would hide it.
        left = (self.sounding.calibration.residual_nmse or 0.0) * self.signal
        hidden = math.sqrt(tuning.TEST_NATS * self.sounding.n_samples) * self.residual.variance
        return self.sounding.model_error(self.paths) * self.signal + min(left, hidden)

    @lazy
    def uncertainty(self) -> tuple[RealArray, float]:
        """Each path's covariance and the NMSE on the training tones, per unit of noise."""
        return self.sounding.uncertainty(
            self.paths, self.residual.variance, self.sounding.delays.rate
        )

    @lazy
    def strongest_first(self) -> IndexArray:
        return (-np.abs(self.gain)).argsort(kind="stable")

    @lazy
    def near(self) -> NDArray[np.bool_]:
        """[U, U, 4]: whether two paths are the same to a search in delay, and at each array."""
        return self.sounding.resolution.coincide(self.parameters)

    @lazy
    def overlap(self) -> NDArray[np.bool_]:
        """[U, U]: whether two paths differ only at the surface, or only at the ends."""
        near = self.near
        return near[..., DELAY] & (near[..., RIS] | near[..., BS] & near[..., UE])

    @property
    def unit(self) -> complex:
        """What takes a gain to the units of the capture."""
        return self.measurement.unit(self.nuisance)

    def channel(self) -> Channel:
        """The paths alone."""
        return channel_of(self.sounding, self.paths, self.unit)

"""One round's measurement, and a set of paths fitted to it."""

import cmath
import copy
import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from ...model import Paths
from ...model.checks import ComplexArray, IndexArray, RealArray
from ..budget import Budget
from ..diagnostics.whiteness import Spread
from .detection import FALSE_ALARM_FIRST, FALSE_ALARM_FURTHER
from .prepared import AXES, BS, DELAY, RIS_Y, RIS_Z, UE, PreparedPlan, energy

# Share of a tensor's energy that always counts as noise. Single precision is exact to 1e-14.
NOISE_FLOOR = 1e-10
# A refinement stops once a step promises fewer nats: loosely within a search, tightly at its end.
GAINS_ONLY, LOOSE, TIGHT = math.inf, 3.0, 0.2
# The carrier offsets that a search starts from, in radians a round: four turns either way.
OFFSET_GRID = np.arange(-24.0, 25.0, 2.0)
# Paths that have this many times the energy of their sum cancel, and predict nothing but the fit.
_MOST_CANCELLATION = 3.0
_SAMPLES_OF_KNOWN_NOISE = 10_000
_SAME_PLACE_CELLS = 0.3
# The axes on which paths agree that differ only at the surface, and only at the arrays.
_SHARED_AXES = np.eye(len(AXES))[[[DELAY, BS, UE], [DELAY, RIS_Y, RIS_Z]], :].sum(axis=1).T
_ANGLE_VARIANCE = np.pi**2 / 3


class Observation:
    """`y` as a whitened tensor [P, Q, K] of unit energy, and the means to fit paths to it.

    `scale` takes a gain back to the measurement's units. With a direct path, `tensor` lacks its
    mean over the slots. With `slot_time_s` [Q, T] every fit includes a carrier offset. `noise_var`
    is given where it is known from elsewhere.
    """

    def __init__(
        self,
        prepared: PreparedPlan,
        y: ComplexArray,
        slot_time_s: RealArray | None = None,
        budget: Budget | None = None,
        noise_var: float | None = None,
    ) -> None:
        self.prepared, self.budget = prepared, budget or Budget()
        whitened = prepared.whiten(y)
        norm = math.sqrt(energy(whitened))
        if not 1e-100 < norm < 1e100:
            peak = float(np.abs(whitened).max())
            norm = peak * math.sqrt(energy(whitened / peak)) if peak else 1.0
        parts = whitened.view(float)
        parts *= 1 / norm
        self.scale, self._whole = norm, whitened
        # A known variance enters the likelihood as further samples that hold nothing but noise.
        self.n_samples, self.floor = prepared.n_samples, NOISE_FLOOR
        if noise_var is not None:
            self.n_samples += _SAMPLES_OF_KNOWN_NOISE
            self.floor += _SAMPLES_OF_KNOWN_NOISE * noise_var / norm / norm
        # Times [Q, K] run over an interval of length 1 about 0, so a rate is radians a round.
        self.time: RealArray | None = None
        self.mid_time_s, self.duration_s = 0.0, 1.0
        if slot_time_s is not None:
            self.mid_time_s, self.duration_s = float(slot_time_s.mean()), float(np.ptp(slot_time_s))
            self.time = (slot_time_s[:, prepared.links.frame] - self.mid_time_s) / self.duration_s
        self.tensor = self.varying_part(0.0)

    def turned_back(self, rate: float) -> ComplexArray:
        """The whole tensor, without a carrier offset of `rate` radians a round."""
        return self._whole if self.time is None else self._whole * np.exp(-1j * rate * self.time)

    def varying_part(self, rate: float) -> ComplexArray:
        """What the cascade has to explain, at a carrier offset of `rate`."""
        tensor = self.turned_back(rate)
        return tensor - tensor.mean(axis=1, keepdims=True) if self.prepared.direct_path else tensor

    def turned_by(self, phase: RealArray) -> "Observation":
        """A copy in which each slot and frame is turned by `phase` [Q, T]."""
        turned = copy.copy(self)
        by_link = np.repeat(phase, self.prepared.links.n_links, axis=1)
        turned._whole = self._whole * np.exp(1j * by_link)
        turned.tensor = turned.varying_part(0.0)
        return turned

    def nothing(self, rate: float = 0.0) -> "Fit":
        """The fit without paths."""
        return self.fit_of(np.zeros((0, len(AXES))), np.zeros(0, complex), rate)

    def fit_of(self, geometry: RealArray, gain: ComplexArray, rate: float = 0.0) -> "Fit":
        """Free paths exactly as given."""
        residual = self.varying_part(rate) if rate else self.tensor
        if len(gain):
            residual = residual - self.prepared.sounding.tensor(geometry, gain)
        cost = energy(residual)
        objective = self.n_samples * math.log(cost + self.floor)
        return Fit(self, 0, geometry, gain, rate, residual, cost, objective)

    def refine(
        self,
        geometry: RealArray,
        gain: ComplexArray,
        n_columns: int = 0,
        rate: float = 0.0,
        tolerance: float = LOOSE,
    ) -> "Fit":
        """The nearest maximum of the likelihood. Only the ratios of the gains have to be right."""
        if not len(gain):
            return self.nothing(rate)
        self.budget.work += 1 + (len(gain) / 10) ** 2
        result = self.prepared.sounding.refine(
            self.tensor if self.time is None else self._whole,
            geometry,
            gain,
            n_columns,
            self.n_samples,
            self.floor,
            tolerance,
            12 if tolerance >= LOOSE else 40,
            self.time,
            self.prepared.direct_path,
            rate,
        )
        return Fit(self, n_columns, *result)


@dataclass(eq=False)
class Fit:
    """Paths, and what they leave of an observation.

    They are free if `n_columns` is 0. Otherwise path m·n_columns + n pairs BS-side path m (a row)
    with user-side path n (a column). `rate` is the carrier offset in radians a round, `cost` the
    residual's energy, and `objective` the negative log-likelihood up to a constant.
    `separate_energy` sums the energies of the paths, each on its own. `grams` is what the
    core keeps of a refinement for the uncertainty.
    """

    observation: Observation
    n_columns: int
    geometry: RealArray
    gain: ComplexArray
    rate: float
    residual: ComplexArray
    cost: float
    objective: float
    separate_energy: float = 0.0
    rate_variance: float = 0.0
    grams: object = None

    def __post_init__(self) -> None:
        self.prepared = self.observation.prepared

    def __len__(self) -> int:
        return len(self.gain)

    @property
    def n_unknowns(self) -> int:
        return self.prepared.count_unknowns(len(self), self.n_columns)

    @cached_property
    def noise_var(self) -> float:
        """Per sample of the observation's tensor."""
        observation = self.observation
        left = max(observation.n_samples - self.n_unknowns / 2, 0.5)
        return (self.cost + observation.floor) / left

    @cached_property
    def signal(self) -> float:
        """The energy that the paths explain."""
        direct_path = self.prepared.direct_path
        total = energy(self.observation.varying_part(self.rate)) if direct_path else 1.0
        return max(total - self.cost, NOISE_FLOOR)

    @cached_property
    def score(self) -> float:
        """The objective plus the threshold that each part had to pass. Lower is better."""
        if not len(self):
            return self.objective
        if self.separate_energy > _MOST_CANCELLATION * self.signal:
            return math.inf
        threshold = self.prepared.thresholds
        n_offsets = 1 if self.observation.time is None else len(OFFSET_GRID)
        penalty = math.log(n_offsets * FALSE_ALARM_FURTHER / FALSE_ALARM_FIRST)
        if self.n_columns:
            penalty += threshold[None] + (self.n_columns - 1) * threshold[UE]
            penalty += (len(self) // self.n_columns - 1) * threshold[BS]
        else:
            penalty += len(self) * threshold[None]
        # The fewer samples are left over, the larger the share of them that chance explains.
        used = min(self.n_unknowns / (2 * self.observation.n_samples), 0.99)
        return self.objective - penalty * math.log1p(-used) / used

    @cached_property
    def coarse_residual(self) -> NDArray[np.complex64]:
        return self.residual.astype(np.complex64)

    @cached_property
    def delay_profile(self) -> RealArray:
        return self.prepared.delays.profile(self.coarse_residual)

    @cached_property
    def crowds(self) -> tuple[int, int]:
        """`crowds_of` the paths that matter each on its own."""
        return self.crowds_of(self.geometry[np.abs(self.gain) ** 2 > 0.005 * self.signal])

    def crowds_of(self, geometry: RealArray) -> tuple[int, int]:
        """The most paths that differ only at the surface, and only at the arrays."""
        far = self.prepared.cells_apart(geometry[:, None], geometry) > _SAME_PLACE_CELLS
        at_surface, at_arrays = (
            (far @ _SHARED_AXES == 0).sum(axis=1).max(axis=0, initial=0).tolist()
        )
        return at_surface, at_arrays

    @cached_property
    def spread(self) -> Spread:
        return Spread(self.prepared, self.coarse_residual)

    @cached_property
    def misfit(self) -> float:
        """Roughly the residual's energy that is not noise: 0 if it passes for white."""
        return self.spread.structured_energy(self.n_unknowns) if self.cost > NOISE_FLOOR else 0.0

    @cached_property
    def uncertainty(self) -> tuple[RealArray, float]:
        """Each path's covariance [U, 7, 7], and the NMSE that follows on the training tones.

        The parameters are the real and imaginary parts of the gain's relative error, then the axes.
        """
        prepared, noise_var = self.prepared, self.noise_var
        covariance, nmse = prepared.sounding.uncertainty(
            self.geometry,
            self.gain,
            self.n_columns,
            noise_var,
            noise_var / (2 * _ANGLE_VARIANCE),
            prepared.delays.rate,
            self.grams,
        )
        return noise_var * covariance, noise_var * nmse

    def correlate(self, places: RealArray) -> tuple[ComplexArray, RealArray]:
        """⟨path, residual⟩ and ‖path‖², for paths of unit gain at `places`."""
        slot, link, tone = (factor.conj() for factor in self.prepared.factors(places))
        at_delay = np.einsum("pqk,pu->uqk", self.residual, tone)
        norms = [np.sum(np.abs(factor) ** 2, axis=0) for factor in (slot, link)]
        return np.einsum("uqk,qu,ku->u", at_delay, slot, link), norms[0] * norms[1]

    def changed(
        self, geometry: RealArray, gain: ComplexArray, n_columns: int, tolerance: float = LOOSE
    ) -> "Fit":
        """Other paths, refined on the same observation, unless that makes them cancel."""
        fit = self.observation.refine(geometry, gain, n_columns, self.rate, tolerance)
        if math.isinf(fit.score):
            return self.observation.refine(geometry, gain, n_columns, self.rate, GAINS_ONLY)
        return fit

    def converged(self) -> "Fit":
        return self.changed(self.geometry, self.gain, self.n_columns, TIGHT)

    def paths(
        self, order: IndexArray | slice = slice(None), delay_slack: RealArray | float = 0.0
    ) -> Paths:
        """The model's paths. Their gains refer to time 0."""
        observation = self.observation
        turn = cmath.exp(-1j * self.rate * observation.mid_time_s / observation.duration_s)
        gain = self.gain[order] * (observation.scale * turn)
        return self.prepared.to_paths(self.geometry[order], gain, delay_slack)

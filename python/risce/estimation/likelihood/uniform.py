"""Uniform arrays in the far field: the fast case, which the C++ kernels fit."""

import math
import operator
from functools import cached_property
from typing import Any

import numpy as np

from ...kernels import core
from ...model import Calibration, InputError, Paths, TrainingPlan
from ...model.arrays import wrap
from ...model.checks import ComplexArray, RealArray
from ...model.paths import PATH_FIELDS
from .. import tuning
from .aperture import Aperture
from .kernels import Scanner, Sounding
from .prepared import (
    Coarse,
    Described,
    Objective,
    PathSet,
    PreparedPlan,
    Refined,
    energy,
    most_steps,
    points_per_cell,
)
from .structure import BS, DELAY, RIS, UE

# The columns of a place [U, 5]. Delays are in the units of `DelayAxis`, angles in radians.
AXES = PATH_FIELDS[1:]
MAX_ELEMENTS_PER_AXIS = 1024
_ANGLE_VARIANCE = np.pi**2 / 3
_REST = operator.itemgetter(*Refined._fields[1:])


def uniform_apertures(plan: TrainingPlan) -> dict[int, Aperture]:
    """The model conjugates the base station's response, which negates its angle."""
    arrays = plan.arrays
    return {
        RIS: Aperture.uniform(arrays.ris_shape),
        BS: Aperture.uniform((arrays.n_bs,), -1),
        UE: Aperture.uniform((arrays.n_ue,)),
    }


class UniformPlan(PreparedPlan):
    """The paper's model, whatever the plan's geometry. `kernels` is the build of the core."""

    def __init__(
        self,
        plan: TrainingPlan,
        direct_path: bool = False,
        calibration: Calibration | None = None,
        kernels: Any = core,
    ) -> None:
        self.sizes = (*plan.arrays.ris_shape, plan.arrays.n_bs, plan.arrays.n_ue)
        if max(self.sizes) > MAX_ELEMENTS_PER_AXIS:
            raise InputError(f"the estimator takes up to {MAX_ELEMENTS_PER_AXIS} elements in a row")
        super().__init__(plan, uniform_apertures(plan), direct_path, calibration, kernels)
        self._path_unit = self.gain_unit * math.sqrt(math.prod(self.sizes))
        middle = (np.array(self.sizes) - 1) / 2 * [1, 1, -1, 1]
        # The phase of a path in the model's convention, less that in the kernels', per axis.
        self._phase_slope = np.array([self.delays.centre_phase, *middle])
        # So in the model's convention, the phase of a gain moves with these seven parameters.
        self._gain_phase = np.concatenate([[0, 1], -self._phase_slope])

    @cached_property
    def sounding(self) -> Sounding:
        return self.kernels.Sounding(
            ris=self.patterns.reshape(-1, *self.sizes[:2]),
            precoder=self.precoder,
            combiner=self.combiner,
            frame=self.links.frame,
            tone_rate=self.delays.rate,
            visible=self.visible.tolist(),
        )

    @cached_property
    def scanner(self) -> Scanner:
        """The grids of angles. Few measurements make narrow peaks, which need finer ones."""
        _, n_slots, n_links = self.shape
        ris, link = points_per_cell(n_slots, 16), points_per_cell(n_links, 24)
        grid = [
            min(max(size, 8) * factor, 2 * MAX_ELEMENTS_PER_AXIS) if visible else 1
            for size, factor, visible in zip(
                self.sizes, (ris, ris, link, link), self.visible[1:], strict=True
            )
        ]
        return self.kernels.Scanner(self.sounding, [1, *grid])

    @cached_property
    def has_high_side_lobes(self) -> bool:  # type: ignore[override]
        lobes, own = [self.delays.side_lobe], self.factors(self.probes)
        for mode, axes, find_peaks in (
            (1, [1, 2], self.scanner.ris_peaks),
            (2, [3, 4], self.scanner.link_peaks),
        ):
            peaks = [find_peaks(vector, 2) for vector in own[mode].T]
            place = self.probes.copy()
            place[:, axes] = [each[-1] if len(each) else (0, 0) for each in peaks]
            pairs = zip(own[mode].T, self.factors(place)[mode].T, peaks, strict=True)
            likeness = [_likeness(mine, rival) * (len(each) > 1) for mine, rival, each in pairs]
            lobes.append(sorted(likeness)[len(likeness) // 2])
        return max(lobes) > tuning.HIGH_SIDE_LOBE

    def factors(self, place: RealArray) -> tuple[ComplexArray, ComplexArray, ComplexArray]:
        slot, link, tone = self.sounding.factors(place)
        return tone.T, slot.T, link.T

    def tensor(self, place: RealArray, gain: ComplexArray) -> ComplexArray:
        return self.sounding.tensor(place, gain)

    def refine(
        self, objective: Objective, start: PathSet, offset: float, tolerance: float
    ) -> Refined:
        found = self.sounding.refine(
            y=objective.tensor,
            geometry=start.place,
            gain=start.gain,
            n_ue_paths=start.structure.n_ue_paths or 0,
            n_samples=objective.n_samples,
            floor=objective.floor,
            tolerance=tolerance,
            max_steps=most_steps(tolerance),
            time=objective.time,
            remove_mean=self.direct_path,
            offset=offset,
        )
        return Refined(PathSet(found["geometry"], found["gain"], start.structure), *_REST(found))

    def uncertainty(
        self, paths: PathSet, noise_var: float, tone_rate: RealArray, grams: Any = None
    ) -> tuple[RealArray, float]:
        return self.sounding.uncertainty(
            geometry=paths.place,
            gain=paths.gain,
            n_ue_paths=paths.structure.n_ue_paths or 0,
            gain_prior=noise_var,
            geometry_prior=noise_var / (2 * _ANGLE_VARIANCE),
            tone_rate=tone_rate,
            grams=grams,
        )

    def scan(
        self,
        residual: Coarse,
        delays: RealArray,
        width: int,
        like: PathSet | None,
        side: int | None,
    ) -> tuple[RealArray, RealArray]:
        if like is None or side is None:
            return self.scanner.paths(residual, delays, width)
        axis = self.columns[side].start
        shifts, energies = self.scanner.lines(residual, axis, like.place, like.gain, delays, width)
        # The kernel gives the part's own angle. As a shift, it is applied like the other axes.
        shifts[:, axis] -= like.place[0, axis]
        return shifts, energies

    def to_paths(
        self, place: RealArray, gain: ComplexArray, delay_slack: RealArray | float = 0.0
    ) -> Paths:
        """The model's paths, with angles in [−π, π) and delays wrapped into the window."""
        delay_s, turn = self.delays.to_seconds(place[:, DELAY], delay_slack)
        gain = gain * turn * np.exp(-1j * (place[:, 1:] @ self._phase_slope[1:])) * self._path_unit
        return Paths(self.plan.arrays, gain, delay_s, *wrap(place[:, 1:]).T)

    def from_paths(self, paths: Paths) -> tuple[RealArray, ComplexArray]:
        """The places and the gains of the model's paths."""
        place = np.stack([getattr(paths, name) for name in AXES], axis=1)
        place[:, DELAY] /= self.delays.unit_s
        return place, paths.gain * np.exp(1j * (place @ self._phase_slope)) / self._path_unit

    def describe(self, paths: PathSet, scale: complex, covariance: RealArray) -> Described:
        found = self.to_paths(paths.place, paths.gain * scale, self.delays.slack(covariance))
        return Described(found, self.standard_errors(covariance, found), {})

    def standard_errors(self, covariance: RealArray, paths: Paths) -> RealArray:
        """[U, 6] in the model's units, from the kernels' covariance [U, 7, 7] of `paths`."""
        variance = covariance.diagonal(axis1=1, axis2=2)
        errors = variance[:, 1:].copy()
        errors[:, 0] = variance[:, 0] + covariance @ self._gain_phase @ self._gain_phase
        errors = np.sqrt(np.abs(errors))
        errors[:, 0] *= np.abs(paths.gain)
        errors[:, 1 + DELAY] *= self.delays.unit_s
        return errors


def _likeness(first: ComplexArray, second: ComplexArray) -> float:
    return float(abs(np.vdot(first, second))) ** 2 / (energy(first) * energy(second) or 1.0)

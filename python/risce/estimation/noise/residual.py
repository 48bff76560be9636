"""What a fit leaves, split into noise, a diffuse part, outliers and what none of these explains."""

import math

import numpy as np

from ...model.checks import RealArray
from .. import tuning
from ..lazy import lazy
from ..measurement.base import Measurement, Solution
from ..sounding.kernels import energy
from ..sounding.sounding import LINK, SLOT, TONE
from .covariance import Covariance
from .subspace import Subspace
from .whiteness import Spread, has_loud_subspace


class Residual:
    """That of `solution`, whose paths have `n_unknowns`. Energies are shares of the measurement."""

    def __init__(self, measurement: Measurement, solution: Solution, n_unknowns: int) -> None:
        self._measurement, self._sounding = measurement, measurement.sounding
        self._solution, self._n_unknowns = solution, n_unknowns
        self.tensor, self.energy = solution.residual, solution.cost + measurement.floor
        # Its complex degrees of freedom.
        self.n_left = max(measurement.n_samples - n_unknowns / 2, 0.5)
        # Per sample, with the diffuse part.
        self.variance = self.energy / self.n_left

    @property
    def noise_var(self) -> float:
        """Per sample, without the diffuse part."""
        return self.variance if self.covariance.is_white else self.covariance.total / self.n_left

    @property
    def diffuse(self) -> float:
        """The energy that the covariance holds beside the noise."""
        return 0.0 if self.covariance.is_white else max(self.energy - self.covariance.total, 0.0)

    @lazy
    def misfit(self) -> float:
        """Roughly the energy that has any structure: 0 if the residual passes for white."""
        is_exact = self._solution.cost <= tuning.NOISE_FLOOR or self._measurement.assumes_white
        return 0.0 if is_exact else self._spread.structured_energy(self._n_unknowns)

    @property
    def structure(self) -> float:
        """The energy that is not noise, by whichever test finds more."""
        return max(self.misfit, self.diffuse)

    @lazy
    def unmodelled(self) -> float:
        """The `misfit` that the diffuse part does not account for."""
        if self.covariance.is_white:
            return self.misfit
        whitened = Spread(self._sounding, self.covariance.residual)
        return whitened.structured_energy(self._n_unknowns)

    @lazy
    def subspaces(self) -> dict[int, Subspace]:
        """Along each mode that is longer than 1."""
        factors, gain = self._solution.factors, self._solution.gain
        modes = [mode for mode in (LINK, SLOT, TONE) if len(gain) and self.tensor.shape[mode] > 1]
        return {mode: Subspace(factors, gain, mode) for mode in modes}

    @lazy
    def covariance(self) -> Covariance:
        measurement = self._measurement
        is_white = measurement.assumes_white or self._is_plainly_white
        subspaces = None if is_white else list(self.subspaces.values())
        return Covariance(
            self._sounding, self.tensor, subspaces, measurement.n_samples, measurement.floor
        )

    @property
    def _is_plainly_white(self) -> bool:
        """Whether cheap tests show that `Covariance` would find nothing, as on a clean capture."""
        sounding, solution = self._sounding, self._solution
        if sounding.space.span is not None or self._measurement.n_samples > sounding.n_samples:
            return False
        if self.misfit or self._spread.has_spike or not len(solution.gain):
            return False
        return not has_loud_subspace(sounding, self.tensor, solution.factors, solution.gain)

    @lazy
    def _spread(self) -> Spread:
        return Spread(self._sounding, self.tensor)

    @lazy
    def delay_profile(self) -> RealArray:
        return self._sounding.delays.profile(self.tensor)

    @lazy
    def outliers(self) -> RealArray:
        """[Q, T]: the energy in each slot and frame that is far off the fit, and elsewhere 0."""
        spread, sounding = self._spread, self._sounding
        if not self._measurement.has_phase or not spread.is_uneven(self.noise_var):
            return np.zeros((1, 1))
        model = self._measurement.varying(self._solution.nuisance) - self.tensor
        by_link = np.sum(model.real**2 + model.imag**2, axis=0, dtype=float)
        own, power = sounding.links.sum_by_frame(by_link), spread.by_frame
        allowed = tuning.MOST_SLOT_ERROR * np.maximum(own, tuning.MOST_DOUBT * own.mean())
        noise, diffuse = spread.most_by_frame(self.noise_var, by_link)
        is_off = power - noise - diffuse > allowed
        # A pattern that forms a beam can gather far more of a diffuse part than others do.
        for slot in np.flatnonzero(is_off.any(axis=1)):
            most = noise + diffuse[slot] * sounding.space.directivity(slot)
            is_off[slot] = power[slot] - most > allowed[slot]
        return power * is_off

    def share_taken(self, n_unknowns: int) -> float:
        """Roughly the share of a diffuse part that so many unknowns at the surface take up."""
        if SLOT not in self.subspaces:
            return 0.0
        strength = self.subspaces[SLOT].strength
        n_directions = strength.sum() / math.sqrt(strength @ strength)
        n_directions *= math.sqrt(np.count_nonzero(strength > tuning.MOST_DOUBT * strength[-1]))
        return min(float(n_unknowns / 2 / n_directions) / self._sounding.space.n_free, 0.5)

    def diffuse_in(self, mode: int) -> float:
        """The energy in the subspace along `mode` that is not noise."""
        along = self.subspaces[mode].coordinates(self.tensor)
        noise = self.noise_var * self._sounding.lengths[mode] * along.shape[1]
        return max(energy(along) - noise, 0.0)

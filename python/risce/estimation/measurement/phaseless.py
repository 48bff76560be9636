"""Measurements whose phases are lost: for each value, or for each pattern and tone.

They see a field, which is the paths' tensor and a static term. lib/likelihood/phaseless.h has the
model and its nuisance.
"""

import abc
import math

import numpy as np

from ...model.checks import ComplexArray, RealArray
from .. import tuning
from ..budget import Budget
from ..sounding.kernels import Single, power, unit
from ..sounding.paths import DELAY, PathSet
from ..sounding.sounding import LINK, Sounding
from .base import Measurement, Solution

# Of the cascade's power, magnitudes vary by a half beside a strong direct path and else by a fifth.
_VARYING_SHARE = 0.35


class Phaseless(Measurement):
    """`values` [P, Q, K] on the links of a sounding that allows for a direct path.

    A value at `lowest` may in truth be any lower. That is negative if there is no such limit.
    """

    has_phase, lowest = False, -1.0

    def __init__(
        self, sounding: Sounding, values: Single, budget: Budget | None, scale: float | None
    ) -> None:
        super().__init__(sounding, budget)
        peak = float(np.abs(values).max()) or 1.0
        variance = float(np.abs(values / peak).var(axis=1).mean())
        self.varies = variance > 1e-18
        self.scale = scale or peak * math.sqrt(variance * values.size / _VARYING_SHARE) or 1.0
        self.values, self.assumes_white = values / self.scale, values.shape[2] == 1
        # Neighbouring tones repeat each other, and so do their errors.
        magnitude = np.abs(self.values)
        varying = (magnitude - magnitude.mean(axis=1, keepdims=True)).reshape(len(values), -1)
        self._energies = np.linalg.svd(varying, compute_uv=False) ** 2 + 1e-30
        # Each further component of a complex field over the band shows as two in its magnitudes.
        n_unlike = self._energies.sum() ** 2 / np.sum(self._energies**2)
        self._share_unlike = min((2 * n_unlike - 1) / len(values), 1)

    def solve(
        self, start: PathSet, nuisance: RealArray, tolerance: float, n_steps: int
    ) -> Solution:
        """An empty `nuisance` is guessed from the paths."""
        if not len(nuisance):
            nuisance = self._guess(self.sounding.tensor(start))
        solution = super().solve(start, nuisance, tolerance, n_steps)
        # Both are brought to the size of the field's error.
        return solution._replace(
            residual=solution.residual * np.float32(self.seen**-0.5), cost=solution.cost / self.seen
        )

    def signal(self, solution: Solution) -> float:
        return max(solution.separate_energy, tuning.NOISE_FLOOR)

    def nothing(self, nuisance: RealArray | None = None) -> Solution:
        silent = self.sounding.scanner.one_path._replace(gain=np.full(1, 1e-12, complex))
        found = self.solve(silent, np.zeros(0), math.inf, 0)
        return self._without_paths(np.zeros(0), found.residual, found.cost)._replace(
            objective=found.objective
        )

    def field(self, solution: Solution) -> ComplexArray:
        """The paths' tensor as the radios pass it, and the static term."""
        paths = self.sounding.tensor(PathSet.unpaired(solution.parameters, solution.gain))
        n_tones, _, n_links = paths.shape
        nuisance = solution.nuisance.reshape(n_tones, 1, n_links, -1)
        response = nuisance[..., 3] if nuisance.shape[3] > 2 else 1
        return nuisance[..., 0] + 1j * nuisance[..., 1] + response * paths

    @abc.abstractmethod
    def _guess(self, paths: Single) -> RealArray:
        """The nuisance that goes with the tensor of `paths`."""

    @abc.abstractmethod
    def field_error(self, field: ComplexArray) -> ComplexArray:
        """The least change that makes `field` agree, scaled to the size of the whole error."""


class Magnitudes(Phaseless):
    """Each of the `values` has lost its phase. The instrument adds the power `known_floor`."""

    def __init__(
        self,
        sounding: Sounding,
        values: Single,
        budget: Budget | None = None,
        scale: float | None = None,
    ) -> None:
        super().__init__(sounding, np.abs(values), budget, scale)
        # An instrument's limit shows as a lowest reading that is far commoner than the next.
        levels, counts = np.unique(self.values, return_counts=True)
        is_cut = len(counts) > 1 and counts[0] > 2 * counts[1]
        self.lowest, self.known_floor = float(levels[0]) * (1 + 1e-6) if is_cut else -1.0, 0.0
        self.seen = float(np.mean(self.values > self.lowest)) / 2 or 0.5
        self.n_samples = sounding.n_samples * (
            self.seen * self._share_unlike if self.assumes_white else 1
        )
        self.kernel = self._kernel(True, 0.0)
        # Each tone's static term and response let a path fit that tone in its own way.
        n_tones, n_slots, n_links = values.shape
        n_idle = (n_tones * n_links - 1) * (3 if n_links == 1 else 2)
        self.idle_nats = n_idle * self.n_samples / (n_tones * n_slots * n_links)

    def with_floor(self, known_floor: float) -> "Magnitudes":
        """The same values, for a fit that leaves the floor as its nuisance has it."""
        return self.but(kernel=self._kernel(False, 0.0), known_floor=known_floor)

    def decorrelated(self) -> "Magnitudes":
        """The same values of a single link, whose errors have a free covariance over the tones."""
        kernel = self._kernel(True, tuning.LOADING)
        return self.but(kernel=kernel, n_samples=self.sounding.n_samples * self.seen)

    def _kernel(self, has_floor: bool, loading: float) -> object:
        n_tones, _, n_links = self.values.shape
        weight = tuning.RESPONSE_WEIGHT / self.values.size if n_tones > 1 and n_links == 1 else 1e9
        return self.sounding.kernels.magnitudes(
            self.values, self.lowest, has_floor, weight, loading
        )

    def _guess(self, paths: Single) -> RealArray:
        """|d + s|² − |s|² is linear in 1 and in the two parts of s."""
        terms = np.stack([2 * paths.real, 2 * paths.imag], axis=3).swapaxes(1, 2).astype(float)
        left = (self.values**2 - power(paths)).swapaxes(1, 2)
        level = left.mean(axis=2)
        ridge = 1e-3 / self.values.size * terms.shape[2] * np.eye(2)
        moments = terms.swapaxes(2, 3) @ (left - level[..., None])[..., None]
        static = np.linalg.solve(terms.swapaxes(2, 3) @ terms + ridge, moments)[..., 0]
        size = np.sum(static**2, axis=2)
        # Without a floor, the first steps would be steered by the deepest fades.
        least = np.mean(self.values**2, axis=1) / 20
        static *= np.sqrt(np.minimum(np.maximum(level, least) / (size + 1e-30), 1))[..., None]
        return np.dstack([static, np.maximum(level - size, least), np.ones(size.shape)]).ravel()

    def compared(self, field: ComplexArray) -> tuple[RealArray, ComplexArray]:
        """The magnitudes' errors, and their gradients with respect to the field."""
        magnitude = np.sqrt(power(field) + self.known_floor + 1e-30)
        error = self.values - magnitude
        return np.where(self.values <= self.lowest, np.minimum(error, 0), error), field / magnitude

    def field_error(self, field: ComplexArray) -> ComplexArray:
        error, slope = self.compared(field)
        return error * unit(field) / np.sqrt(self.seen * np.mean(power(slope)) + 1e-12)

    def close_delays(self, solution: Solution) -> tuple[RealArray, RealArray] | None:
        """Across a narrow band: the delays at which to seek a further path, and a weight for each.

        There the magnitudes' slope over the band is far smaller than their mean, but tells as much
        once it is weighed against its own error. So delays well within a cell matter.
        """
        if solution.whitening is None:
            return None
        energies, rate = self._energies, self.sounding.delays.rate
        spread = math.sqrt(energies[1] / energies[0]) / float(rate.std() + 1e-30)
        middle = np.average(solution.parameters[:, DELAY], weights=power(solution.gain))
        delays = middle + spread * np.linspace(-3, 3, 13)
        turned = (
            np.exp(1j * np.outer(delays, rate))[:, None]
            * unit(self.field(solution)[..., 0].T).conj()
        )
        return delays, 1 / np.mean(power(turned @ solution.whitening.T), axis=(1, 2))


class Bursts(Phaseless):
    """On each tone, a pattern's K `values` have lost only the one phase that they share."""

    def __init__(
        self,
        sounding: Sounding,
        values: Single,
        budget: Budget | None = None,
        scale: float | None = None,
    ) -> None:
        super().__init__(sounding, values, budget, scale)
        self.seen = 1 - 0.5 / sounding.shape[LINK]
        self.n_samples = sounding.n_samples
        self.kernel = sounding.kernels.bursts(self.values)

    def _guess(self, paths: Single) -> RealArray:
        """A static term is what the bursts have in common, in the phase that suits the paths."""
        common = np.linalg.svd(self.values, full_matrices=False)
        weight, direction = common[0][..., 0] * common[1][:, :1], common[2][:, 0]
        along = np.einsum("pqk,pk->pq", paths, direction.conj())
        left = power(weight) - power(along)
        cross = np.sum((left - left.mean(axis=1, keepdims=True)) * along, axis=1)
        size = np.sqrt(
            np.maximum(np.abs(weight).mean(axis=1) ** 2 - 3 * np.abs(weight).var(axis=1), 0)
        )
        return (
            np.ascontiguousarray((unit(cross) * size)[:, None] * direction, complex)
            .view(float)
            .ravel()
        )

    def field_error(self, field: ComplexArray) -> ComplexArray:
        turn = unit(np.sum(field * self.values.conj(), axis=-1, keepdims=True))
        return (self.values * turn - field) / math.sqrt(self.seen)

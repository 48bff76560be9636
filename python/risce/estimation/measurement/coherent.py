"""A measurement that has kept its phases, but for a carrier offset and perhaps some phase noise."""

import cmath
import math

import numpy as np

from ...model.checks import ComplexArray, RealArray
from .. import tuning
from ..budget import Budget
from ..sounding.kernels import Single, energy
from ..sounding.sounding import Sounding
from .base import Measurement, Solution

# The carrier offsets that a search starts from, in radians a round: four turns either way.
_OFFSETS = np.arange(-24.0, 25.0, 2.0)
# A known variance enters the likelihood as so many further samples that hold nothing but noise.
_SAMPLES_OF_KNOWN_NOISE = 10_000
_NEWTON_STEPS = 4
_NO_OFFSET = np.zeros(0)


class Coherent(Measurement):
    """`y` [Q, T, Ns, P] as a whitened tensor. With a direct path it lacks its mean over the slots.

    With `slot_time_s` [Q, T], the nuisance is a carrier offset in radians a round. `noise_var` is
    given where it is known from elsewhere.
    """

    def __init__(
        self,
        sounding: Sounding,
        y: ComplexArray,
        slot_time_s: RealArray | None = None,
        budget: Budget | None = None,
        noise_var: float | None = None,
    ) -> None:
        super().__init__(sounding, budget)
        whitened = sounding.whiten(y)
        self.scale = math.sqrt(energy(whitened))
        if not 1e-100 < self.scale < 1e100:
            peak = float(np.abs(whitened).max())
            self.scale = peak * math.sqrt(energy(whitened / peak)) if peak else 1.0
        self.n_samples = sounding.n_samples
        if noise_var is not None:
            self.n_samples += _SAMPLES_OF_KNOWN_NOISE
            self.floor += _SAMPLES_OF_KNOWN_NOISE * noise_var / self.scale / self.scale
        # Times [Q, K] run over an interval of length 1 about 0.
        self._time: RealArray | None = None
        self._middle_s, self._duration_s = 0.0, 1.0
        if slot_time_s is not None:
            self._middle_s, self._duration_s = float(slot_time_s.mean()), float(np.ptp(slot_time_s))
            self._time = (slot_time_s[:, sounding.links.frame] - self._middle_s) / self._duration_s
            self.n_starts = len(_OFFSETS)
        parts = whitened.view(float)
        parts *= 1 / self.scale
        self._hold(whitened)

    def _hold(self, whole: ComplexArray) -> None:
        self._whole, self._varying = whole, self._less_static(whole)
        values = self._varying if self._time is None else whole
        self.kernel = self.sounding.kernels.coherent(values, self._time, self.sounding.direct_path)

    def _less_static(self, tensor: ComplexArray) -> Single:
        if self.sounding.direct_path:
            tensor = tensor - tensor.mean(axis=1, keepdims=True)
        return tensor.astype(np.complex64)

    def whole(self, nuisance: RealArray) -> ComplexArray:
        """The tensor with its static term, and without the carrier offset."""
        if self._time is None:
            return self._whole
        return self._whole * np.exp(-1j * nuisance[0] * self._time)

    def varying(self, nuisance: RealArray) -> Single:
        return self._varying if self._time is None else self._less_static(self.whole(nuisance))

    def nothing(self, nuisance: RealArray | None = None) -> Solution:
        if nuisance is None:
            nuisance = _NO_OFFSET if self._time is None else np.zeros(1)
        tensor = self.varying(nuisance)
        return self._without_paths(nuisance, tensor, energy(tensor))

    def signal(self, solution: Solution) -> float:
        total = energy(self.varying(solution.nuisance)) if self.sounding.direct_path else 1.0
        return max(total - solution.cost, tuning.NOISE_FLOOR)

    def unit(self, nuisance: RealArray) -> complex:
        """Gains refer to time 0."""
        return self.scale * cmath.exp(-2j * np.pi * self.cfo_hz(nuisance) * self._middle_s)

    def cfo_hz(self, nuisance: RealArray) -> float:
        return float(nuisance[0]) / (2 * np.pi * self._duration_s) if len(nuisance) else 0.0

    def offsets(self) -> list[RealArray]:
        """The nuisances that a search chooses from."""
        if self._time is None:
            return [_NO_OFFSET]
        offsets = list(_OFFSETS[:, None])
        if self.sounding.direct_path:
            # Off the offset at which most is static, a strong direct path would bury the cascade.
            offset = min(offsets, key=lambda each: energy(self.varying(each)))
            for _ in range(_NEWTON_STEPS):
                turned = self.whole(offset)
                slope = self._less_static(-1j * turned * self._time)
                offset = offset - np.sum(slope.conj() * turned).real / (energy(slope) or 1.0)
            offsets.append(offset)
        return offsets

    def phase_noise(self, solution: Solution, noise_var: float, misfit: float) -> RealArray | None:
        """The phase [Q, T] of each slot and frame, if such phases explain most of the `misfit`.

        On a strong direct path, a phase that wanders can outweigh the cascade.
        """
        if not len(solution.gain) or not misfit:
            return None
        model, by_frame = (
            self.whole(solution.nuisance) - solution.residual,
            self.sounding.links.sum_by_frame,
        )
        inner = by_frame(np.einsum("pqk,pqk->qk", model.conj(), solution.residual))
        power = by_frame(np.sum(model.real**2 + model.imag**2, axis=0)) + 1e-300
        turned, scaled = (float(np.sum(part**2 / power)) for part in (inner.imag, inner.real))
        noise = inner.size * noise_var / 2
        if turned - scaled < max(misfit / 2, noise * tuning.TEST_NATS / math.sqrt(inner.size)):
            return None
        # Any other cause splits its energy evenly, with a degree of freedom per pattern or frame.
        share = max(scaled - noise, 1e-9 * turned) / (turned + scaled - 2 * noise)
        if (
            share >= 0.5
            or -max(inner.shape) / 2 * math.log(4 * share * (1 - share)) < tuning.TEST_NATS
        ):
            return None
        phase = np.angle(power + inner)
        # Slots of little power say little of their phase, so that is drawn towards 0.
        variance = np.average(phase**2, weights=power)
        return phase * variance * power / (variance * power + noise_var / 2)

    def turned_back(self, phase: RealArray) -> "Coherent":
        """The measurement without a `phase` [Q, T] in each slot and frame."""
        other = self.but()
        other._hold(
            self._whole * np.exp(-1j * np.repeat(phase, self.sounding.links.n_links, axis=1))
        )
        return other

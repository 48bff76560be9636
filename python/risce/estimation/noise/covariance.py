"""The covariance of what paths leave: noise, and a diffuse part that is learnt from the residual.

Errors of the hardware lie in the paths' own subspaces. Clutter, and whatever else is no path, still
keeps to a few delays. Both make false paths that white noise would not, and in the likelihood with
this covariance those no longer pay for themselves.
"""

import math
from collections.abc import Iterable, Sequence

import numpy as np

from ...model.checks import ComplexArray, RealArray
from .. import tuning
from ..sounding.kernels import Single, column_energy, energy
from ..sounding.sounding import LINK, SLOT, TONE, Sounding
from .evidence import best_evidence
from .subspace import Subspace, unfolded


class Covariance:
    """`residual`, whitened by one layer of covariance after another while a layer is significant.

    `modes` gives the diffuse part's variance in the subspaces of each mode with one, per unit of
    their strength, and `past_subspaces` is the residual without only that. `total` is the whitened
    energy, with a `floor` that always counts as noise. Without `subspaces`, it is white.
    """

    def __init__(
        self,
        sounding: Sounding,
        residual: Single,
        subspaces: Sequence[Subspace] | None,
        n_samples: float,
        floor: float,
    ) -> None:
        self.residual = self.past_subspaces = residual
        self._lengths, self._n_samples, self._floor = sounding.lengths, n_samples, floor
        self._space, self._linear = sounding.space, 0.0
        self.total, self.peak = energy(residual) + floor, 0.0
        self.modes: dict[int, float] = {}
        self._delays, self._delay_variance = np.zeros((len(residual), 0), np.complex64), np.zeros(0)
        if subspaces is None or self.total < 2 * floor <= 4 * tuning.NOISE_FLOOR:
            return
        # Errors in two modes multiply, so each mode's subspaces run through the others' factors.
        factors, used = list(subspaces[0].factors) if subspaces else [], []
        for each in subspaces:
            used.append(Subspace(factors, each.gain, each.mode) if self.modes else each)
            factors[each.mode] = factors[each.mode] + self._add_subspace(used[-1])
        self.past_subspaces = self.residual
        self._add_delays()
        if sounding.space.span is not None:
            self._add_linear(sounding.space.span)
        # The first layers took the later ones' energy for noise, and so did too little.
        if len(self.modes) + bool(self._delays.size) > 1:
            for each in used:
                self._add_subspace(each)

    @property
    def is_white(self) -> bool:
        """Otherwise `peak` bounds the diffuse part's variance along any tensor."""
        return not self.peak

    def significance(
        self, gain: float, change: Single, hosts: Iterable[Subspace], noise_var: float, used: float
    ) -> float:
        """The nats of a `change` of some paths that lowers the residual's energy by `gain`.

        That is measured against the variance along the change, from the delays and the subspaces
        of those paths, its `hosts`. As in Student's t, it counts for less where the variance rests
        on few samples, which Satterthwaite's rule counts, or the paths have `used` a share of them.
        """
        n_tones, n_slots, n_links = self._lengths
        norm, density = energy(change) or 1.0, n_slots / self._space.n_free
        at_delays = column_energy(unfolded(change, TONE).T @ self._delays.conj())
        # The shares of the variance that are estimated apart, and the samples behind each.
        shares = [
            (np.array([self._linear]), self._space.n_free * n_tones * n_links),
            (at_delays * self._delay_variance * density / norm, self._space.n_free * n_links),
        ]
        for each in hosts:
            along = column_energy(each.coordinates(change)) * each.strength
            along *= self.modes[each.mode] / norm
            if each.mode == SLOT:
                shares.append((along * density, self._space.n_free))
            else:
                # The paths of a hop meet the same errors of its antennas.
                shares.append((along.sum(keepdims=True), self._lengths[each.mode]))
        diffuse = sum(float(parts.sum()) for parts, _ in shares)
        doubt = sum(float(parts @ parts) / degrees for parts, degrees in shares)
        total = noise_var + diffuse
        n = 1 / (doubt / total**2 + 1 / self._n_samples)
        return float(n * math.log1p(gain / total / n) * (1 - used * diffuse / total))

    def _add_linear(self, span: Single) -> None:
        """White over the elements, and so within the `span` of the patterns."""
        along = span.conj().T @ self.residual
        found = best_evidence(
            np.ones(1), np.array([energy(along)]), along.size, self._n_samples, self.total
        )
        if found.nats > tuning.TEST_NATS:
            self._linear = found.ratio * found.noise_var
            self._remove(span @ along * np.float32(1 - (1 + found.ratio) ** -0.5), self._linear)

    def _add_subspace(self, subspace: Subspace) -> ComplexArray | float:
        """Returns the posterior mean of the change in the paths' factors."""
        along, count = subspace.coordinates(self.residual), self._lengths[subspace.mode]
        found = subspace.evidence(along, count, self._n_samples, self.total)
        if found.nats <= tuning.TEST_NATS:
            return 0.0
        ratio, variance = found.ratio * subspace.strength, found.ratio * found.noise_var
        # Where the subspace is all that there is, the weakest direction sets the noise level.
        level = 1 + ratio.min() * (along.size == self.residual.size)
        removed = subspace.tensor(along * (1 - np.sqrt(level / (1 + ratio))), self.residual.shape)
        self._remove(removed, variance * subspace.strength[-1])
        self.modes[subspace.mode] = self.modes.get(subspace.mode, 0.0) + variance
        return subspace.factor_change(along * (ratio / (1 + ratio)))

    def _add_delays(self) -> None:
        """A free covariance of low rank over the tones."""
        by_tone = unfolded(self.residual, TONE)
        power, directions = principal(by_tone)
        n_rows, n_columns = self._lengths[TONE], self._lengths[SLOT] * self._lengths[LINK]
        count, noise_var = spikes(power, n_rows, n_columns, self._n_samples, self.total)
        if count:
            variance, kept = power[:count] / n_columns, directions[:, :count].astype(np.complex64)
            self._delays, self._delay_variance = kept, variance - noise_var
            share = (1 - np.sqrt(noise_var * max(n_rows / n_columns, 1) / variance)).astype(
                np.float32
            )
            removed = (kept * share) @ (kept.conj().T @ by_tone)
            self._remove(removed.reshape(self.residual.shape), variance[0])

    def _remove(self, removed: Single, peak: float) -> None:
        self.residual = np.ascontiguousarray(self.residual - removed)
        self.total, self.peak = (
            energy(self.residual) + self._floor,
            self.peak + float(peak) * self._lengths[SLOT] / self._space.n_free,
        )


def spikes(
    power: RealArray, n_rows: int, n_columns: int, n_samples: float, total: float
) -> tuple[int, float]:
    """How many of a matrix's squared singular values are no noise, and the variance of that.

    Each pays what the largest of noise would gain, at the edge of Marchenko and Pastur's law.
    """
    n_rows, n_columns = sorted((n_rows, n_columns))
    power = np.maximum(power[: n_rows - 1], 1e-7 * total / n_rows)
    count = np.arange(1, len(power) + 1)
    left = np.maximum(total - np.cumsum(power), 1e-7 * total)
    noise_var = left / (n_samples - count * n_columns)
    edge = (1 + math.sqrt(n_rows / n_columns)) ** 2
    price = n_columns * (edge - 1 - math.log(edge)) + tuning.TEST_NATS
    nats = n_samples * np.log(total / n_samples / noise_var) - count * price
    nats -= n_columns * (np.cumsum(np.log(power / n_columns)) - count * np.log(noise_var))
    nats[power < edge * n_columns * noise_var] = 0
    if not len(nats) or nats.max() <= 0:
        return 0, total / n_samples
    best = int(nats.argmax())
    return best + 1, float(noise_var[best])


def principal(matrix: Single) -> tuple[RealArray, Single]:
    """The squared singular values, largest first, and the left singular vectors."""
    is_tall = len(matrix) > matrix.shape[1]
    wide = matrix.conj().T if is_tall else matrix
    power, vectors = np.linalg.eigh(wide @ wide.conj().T)
    power, vectors = np.maximum(power[::-1], 1e-30), vectors[:, ::-1]
    return power.astype(float), matrix @ (vectors / np.sqrt(power)) if is_tall else vectors

"""Takes together what a plan measures more than once."""

from dataclasses import replace

import numpy as np

from ...model import TrainingPlan
from ...model.checks import ComplexArray, RealArray
from .alignment import Aligner, steadied
from .aperture import power


class Repeats:
    """Frames repeat each other between single antennas, and any plan may repeat its patterns.

    Repeats lower the noise, but would vouch for each other's prediction, whatever the channel.

    Attributes:
        kept: The numbers of the patterns that are no repeats, rising.
        plan: What is left of the one given. Its patterns stay where under `fewest` differ.
        noise_gain: The noise of a merged measurement, over that at an antenna.
        beam_gain: The power that a frame measured, over that of a merged measurement.
    """

    def __init__(self, plan: TrainingPlan, fewest: int) -> None:
        _, first, group = np.unique(plan.ris, axis=0, return_index=True, return_inverse=True)
        if not fewest <= len(first) < len(plan.ris):
            first = group = np.arange(len(plan.ris))
        self._first, self._group, self._count = first, group.ravel(), np.bincount(group.ravel())
        self.kept = np.sort(first)
        self.plan, self._beams, self.beam_gain = replace(plan, ris=plan.ris[first]), None, 1.0
        self.noise_gain = np.sum(power(plan.combiner), axis=1).mean() * np.mean(1 / self._count)
        if plan.arrays.n_bs == plan.arrays.n_ue == 1:
            one, self._beams = np.ones((1, 1), complex), plan.combiner[:, 0].conj() * plan.precoder
            self.plan = replace(self.plan, precoder=one, combiner=one[None])
            self.beam_gain = float(np.mean(power(self._beams)))
            self.noise_gain /= np.sum(power(self._beams))

    def magnitudes(self, y: ComplexArray) -> RealArray:
        """Those of the mean powers of `y` [Q, T, Ns, P], as [P, Q′, L]."""
        powers = np.moveaxis(power(y), 3, 0).reshape(y.shape[3], len(y), -1)
        if self._beams is not None:
            powers = powers.mean(axis=2, keepdims=True) / self.beam_gain
        return np.sqrt(self._mean(powers))

    def aligned(self, y: ComplexArray, aligner: Aligner) -> ComplexArray:
        """The means of `y` [Q, T, Ns, P], each repeat at its first's phase and delay."""
        y, beams = np.moveaxis(y, 3, 0), self._beams
        if beams is not None:
            y = np.mean(steadied(y, beams) * beams.conj(), axis=(2, 3)) / self.beam_gain
        y = y.reshape(*y.shape[:2], -1)
        if len(self._first) < y.shape[1]:
            products = np.sum(y * y[:, self._first[self._group]].conj(), axis=2)
            y = y * aligner.turns(products)[..., None]
        return self._mean(y)

    def _mean(self, values: np.ndarray) -> np.ndarray:
        sums = np.zeros((len(self._first), len(values), values.shape[2]), values.dtype)
        np.add.at(sums, self._group, values.swapaxes(0, 1))
        return np.ascontiguousarray(sums.swapaxes(0, 1)) / self._count[:, None]

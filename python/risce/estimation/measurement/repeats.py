"""Takes together what a plan measures more than once, where phases cannot simply be averaged."""

from dataclasses import replace

import numpy as np

from ...model import Calibration, TrainingPlan
from ...model.checks import ComplexArray
from ..sounding.kernels import power
from .alignment import Aligner, steadied


class Repeats:
    """Frames repeat each other between single antennas, and any plan may repeat its patterns.

    Repeats lower the noise, but would vouch for each other's prediction, whatever the channel.

    Attributes:
        plan: What is left of the one given. Its patterns stay where under `fewest` differ.
        noise_gain: The noise of a merged link, over that at an antenna.
        output_gain: The power at an output of the given plan, over that of a merged link.
    """

    def __init__(self, plan: TrainingPlan, calibration: Calibration | None, fewest: int) -> None:
        _, first, group = np.unique(plan.ris, axis=0, return_index=True, return_inverse=True)
        if not fewest <= len(first) < len(plan.ris):
            first = group = np.arange(len(plan.ris))
        order = np.argsort(first)
        self._first, self._group = first[order], np.argsort(order)[group.ravel()]
        self._count, self._beams = np.bincount(self._group), None
        self.plan = replace(plan, ris=plan.ris[self._first])
        self.noise_gain = float(np.mean(1 / self._count))
        chains = (calibration or Calibration()).chains(plan.shape[2])
        self.output_gain = float(np.sum(power(plan.combiner * chains), axis=1).mean())
        if plan.arrays.n_bs == plan.arrays.n_ue == 1:
            self._beams = plan.combiner[:, 0].conj() * plan.precoder * chains / chains[0]
            one = np.ones((1, 1), complex)
            self.plan = replace(self.plan, precoder=one, combiner=one[None])
            self.noise_gain *= self.output_gain / float(np.sum(power(self._beams * chains[0])))
            self.output_gain = float(np.mean(power(self._beams * chains[0])))

    def magnitudes(self, y: ComplexArray) -> ComplexArray:
        """Those of the mean powers of `y` [Q, T, Ns, P]."""
        peak = np.abs(y).max() or 1.0
        powers = power(y / peak)
        if self._beams is not None:
            powers = powers.mean(axis=(1, 2), keepdims=True) / np.mean(power(self._beams))
        return np.sqrt(self._mean(powers)) * complex(peak)

    def aligned(self, y: ComplexArray) -> ComplexArray:
        """The means of `y` [Q, T, Ns, P], each repeat at its first's phase and delay."""
        peak = np.abs(y).max() or 1.0
        y, beams = np.moveaxis(y / peak, 3, 0), self._beams
        if beams is not None:
            y = np.sum(steadied(y, beams) * beams.conj(), axis=(2, 3), keepdims=True)
            y /= np.sum(power(beams))
        if len(self._first) < y.shape[1]:
            products = np.sum(y * y[:, self._first[self._group]].conj(), axis=(2, 3))
            y = y * Aligner(self.plan).turns(products)[..., None, None]
        return self._mean(np.moveaxis(y, 0, 3)) * peak

    def _mean(self, values: np.ndarray) -> np.ndarray:
        sums = np.zeros((len(self._first), *values.shape[1:]), values.dtype)
        np.add.at(sums, self._group, values)
        return sums / self._count[:, None, None, None]

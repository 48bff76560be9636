"""Squint: a path is evaluated at a few frequencies, its nodes, and is a polynomial between them."""

import math
from typing import NamedTuple

import numpy as np

from ...model.checks import IndexArray, RealArray

# A derivative may be taken from a node whose phases are off by this much, rms.
_SLOPE_ERROR_RAD = 0.25


class Nodes(NamedTuple):
    """Frequencies as ratios to the middle one, and the `weights` [P, n] of each on each tone.

    The derivatives at the node `nearest` [P] stand for each tone's.
    """

    ratio: RealArray
    weights: RealArray
    nearest: IndexArray

    @classmethod
    def across(cls, ratio: RealArray, phase_rms: float, accuracy: float) -> "Nodes":
        """Chebyshev's, as many as keep all but the share `accuracy` of a wave's energy.

        The wave's phases have `phase_rms` over the elements.
        """
        lowest, highest = float(ratio.min()), float(ratio.max())
        middle, half = (highest + lowest) / 2, (highest - lowest) / 2
        count, error = 1, phase_rms * half * math.sqrt(3)
        while error > math.sqrt(accuracy):
            count += 1
            error *= phase_rms * half * math.sqrt(3) / (2 * count)
        if count == 1:
            return cls(np.array([middle]), np.ones((len(ratio), 1)), np.zeros(len(ratio), int))
        nodes = np.unique(ratio)
        weights = 1.0 * (ratio[:, None] == nodes)
        if count < len(nodes):
            basis, at = np.polynomial.chebyshev.chebvander, _chebyshev_points(count)
            weights = basis((ratio - middle) / half, count - 1) @ np.linalg.inv(
                basis(at, count - 1)
            )
            nodes = middle + half * at
        n_bands = math.ceil(phase_rms * half / _SLOPE_ERROR_RAD)
        centres = middle + half * (2 * np.arange(n_bands) + 1 - n_bands) / n_bands
        chosen = _nearest(centres, nodes)
        return cls(nodes, weights, chosen[_nearest(ratio, nodes[chosen])])


def _chebyshev_points(count: int) -> RealArray:
    return -np.cos(np.pi * (np.arange(count) + 0.5) / count)


def _nearest(values: RealArray, among: RealArray) -> IndexArray:
    return np.abs(values[:, None] - among).argmin(axis=1)

"""How strong a Gaussian term is beside white noise, by the greatest marginal likelihood."""

import math
from typing import NamedTuple

import numpy as np

from ...model.checks import RealArray
from ..sounding.kernels import KERNELS

# The strongest direction's variance over the noise: from −20 to 80 dB, in steps of 2.5 dB.
LEVELS = np.logspace(-2, 8, 41)


class Evidence(NamedTuple):
    """Direction i has the variance `noise_var`·(1 + `ratio`·strength[i]), which gains `nats`."""

    ratio: float
    nats: float
    noise_var: float


def evidence_curve(
    ratios: RealArray, strength: RealArray, energy: RealArray, count: float, n: float, total: float
) -> tuple[RealArray, RealArray]:
    """The nats that each of `ratios` gains over white noise, and the noise variance with it.

    `n` complex samples hold the energy `total`. Of these, `count` lie along each direction i, in
    which the term has the relative variance `strength[i]`, and hold `energy[i]`.
    """
    return KERNELS.evidence_curve(ratios, strength, energy, count, n, total)


def best_evidence(
    strength: RealArray, energy: RealArray, count: float, n: float, total: float
) -> Evidence:
    """The top of `evidence_curve`."""
    ratios = LEVELS / strength.max()
    nats = evidence_curve(ratios, strength, energy, count, n, total)[0]
    best = int(nats.argmax())
    if nats[best] <= 0:
        return Evidence(0.0, 0.0, total / n)
    ratio = ratios[best]
    if 0 < best < len(ratios) - 1:
        before, at, after = nats[best - 1 : best + 2].tolist()
        ratio *= math.pow(LEVELS[1] / LEVELS[0], (after - before) / (2 * at - before - after) / 2)
    nats, noise_var = evidence_curve(np.array([ratio]), strength, energy, count, n, total)
    return Evidence(float(ratio), float(nats[0]), float(noise_var[0]))

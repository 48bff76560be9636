"""Tells whether a capture that may be incoherent is in fact coherent."""

import numpy as np

from ...model.checks import ComplexArray
from .aperture import Aperture

_FALSE_ALARM = 1e-2


def may_be_coherent(surface: Aperture, y: ComplexArray) -> bool:
    """Whether a constant or one wave fits the phases of `y` [Q, …] better than chance would.

    Only the strongest component's phases count, so that loud patterns cannot fake it.
    """
    rows = y.reshape(len(y), -1)
    strongest = np.linalg.svd(rows, full_matrices=False)[0][:, 0]
    phases = np.exp(1j * np.angle(strongest))
    residual = np.tile(phases, (len(surface.curvatures), 1, 1))
    wave = surface.spectrum(residual, surface.curvatures).max()
    # Under random phases each of these is exponential, with a mean of 1.
    level = -np.log(_FALSE_ALARM)
    constant = np.abs(phases.sum()) ** 2 / len(y)
    return bool(constant > level or wave > level + np.log(len(surface.grid)))

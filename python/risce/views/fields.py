"""The power that weighted elements send in each direction."""

import numpy as np
import scipy.sparse

from ..model.checks import ComplexArray, RealArray
from ..model.layout import Layout, unit_vectors

_FEWEST_CELLS, _MOST_CELLS, _CELLS_PER_LOBE = 96, 512, 4


def widest_axes(positions_m: RealArray) -> list[int]:
    """y and z, unless the elements were given a face that looks another way than +x."""
    x, y, z = np.ptp(positions_m, axis=0)
    if x <= min(y, z) or x < 0.1 * max(y, z):
        return [1, 2]
    return [0, 1] if y > z else [0, 2]


def cell_centres(reach: float, phases: RealArray) -> RealArray:
    """Of even cells over ±`reach`, fine enough for elements whose `phases` [N] grow by that."""
    n_lobes = reach * np.ptp(phases) / np.pi
    count = int(np.clip(_CELLS_PER_LOBE * n_lobes, _FEWEST_CELLS, _MOST_CELLS))
    return reach * ((2 * np.arange(count) + 1) / count - 1)


def power_over(weights: ComplexArray, phases: RealArray, a: RealArray, b: RealArray) -> RealArray:
    """Σ_i |Σ_n weights[n, i]·exp(j·phases[n]·(a, b))|² as [A, B], for `phases` [N, 2]."""
    # On a grid the elements share a few rows and columns.
    (rows, row), (columns, column) = (np.unique(x, return_inverse=True) for x in phases.T)
    along_a, along_b = np.exp(1j * np.outer(a, rows)), np.exp(1j * np.outer(columns, b))
    power = np.zeros((len(a), len(b)))
    for each in weights.T:
        power += np.abs(along_a @ (scipy.sparse.csr_matrix((each, (row, column))) @ along_b)) ** 2
    return power


def sphere_limits(layout: Layout) -> tuple[float, float, float, float]:
    """The azimuths and elevations that an array sees. One with no depth sees only its front."""
    widest = 90 if _faces_front(layout) else 180
    return -widest, widest, -90, 90


def power_over_sphere(weights: ComplexArray, layout: Layout) -> RealArray:
    """As `power_over`, towards the centres of even cells within `sphere_limits`: [el, az]."""
    phases = 2 * np.pi / layout.wavelength_m * layout.centred_m
    if not _faces_front(layout):
        units = unit_vectors(np.arange(-179.0, 180, 2), np.arange(-89.0, 90, 2)[:, None])
        return np.array(
            [np.sum(np.abs(np.exp(1j * u @ phases.T) @ weights) ** 2, 1) for u in units]
        )
    sines = [np.linspace(-1, 1, 2 * len(cell_centres(1, each)) + 1) for each in phases.T[1:]]
    azimuth, elevation = (90 * cell_centres(1, 2 * each) for each in phases.T[1:])
    units = np.moveaxis(unit_vectors(azimuth, elevation[:, None]), 2, 0)[1:]
    nearest = [
        np.rint((u + 1) / 2 * (len(s) - 1)).astype(int) for u, s in zip(units, sines, strict=True)
    ]
    return power_over(weights, phases[:, 1:], *sines)[nearest[0], nearest[1]]


def _faces_front(layout: Layout) -> bool:
    return bool(layout.span[0, 0] < 1e-4)

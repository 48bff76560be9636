"""The shape of each path's wave at an array whose positions are known."""

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike

from . import checks
from .checks import RealArray

ARRAY_NAMES = ("ris", "bs", "ue")
WAVEFRONT_SHAPES = {
    "direction": (3,),
    "curvature": (3, 3),
    "direction_error": (3,),
    "curvature_error": (3, 3),
}


@dataclass(frozen=True, eq=False)
class Wavefronts:
    """At p metres from the array's centroid, path u is longer by ½·pᵀ·C·p − d·p.

    d is `direction[u]` [3] and C is `curvature[u]` [3, 3], in 1/m and in the array's own frame. A
    point r metres away along the unit vector e has d = e and C = (I − e·eᵀ)/r. At the surface both
    hops add. A component along which the array has no extent is 0. The errors are standard errors.
    """

    direction: RealArray
    curvature: RealArray
    direction_error: RealArray
    curvature_error: RealArray

    def __post_init__(self) -> None:
        count: int | str = "U"
        for name, shape in WAVEFRONT_SHAPES.items():
            values = checks.array(name, getattr(self, name), float, (count, *shape))
            checks.settle(self, **{name: values})
            count = len(values)

    def __len__(self) -> int:
        return len(self.direction)

    def lengths_m(self, centred_m: RealArray) -> RealArray:
        """By how much each path is longer at the places `centred_m` [N, 3], as [N, U]."""
        bent = np.einsum("ni,uij,nj->nu", centred_m, self.curvature, centred_m, optimize=True)
        return bent / 2 - centred_m @ self.direction.T

    def take(self, index: ArrayLike) -> "Wavefronts":
        chosen = np.asarray(index)
        return replace(self, **{name: getattr(self, name)[chosen] for name in WAVEFRONT_SHAPES})

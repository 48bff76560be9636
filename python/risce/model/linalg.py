"""What the oldest supported NumPy lacks."""

import numpy as np

from .checks import ComplexArray

_QR_TAKES_STACKS = np.lib.NumpyVersion(np.__version__) >= "1.22.0"


def stacked_qr(matrices: ComplexArray) -> tuple[ComplexArray, ComplexArray]:
    """The reduced QR decomposition of each of `matrices` [count, rows, columns]."""
    if _QR_TAKES_STACKS:
        orthonormal, triangular = np.linalg.qr(matrices)
    else:
        orthonormal, triangular = map(np.array, zip(*map(np.linalg.qr, matrices), strict=True))
    return orthonormal, triangular

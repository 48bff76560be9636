"""Magnitudes as an instrument gives them."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ...model.checks import RealArray


class Readings(NamedTuple):
    """`magnitude` [C, Q] in C columns, which are tones or beams.

    Where `at_floor`, the true value may be anything up to the reading.
    """

    magnitude: RealArray
    at_floor: NDArray[np.bool_]

    @classmethod
    def of(cls, magnitude: RealArray) -> "Readings":
        """An instrument's floor shows as a lowest value that is commoner than the next."""
        counts = np.unique(magnitude, return_counts=True)[1]
        is_clipped = len(counts) > 1 and counts[0] > 2 * counts[1]
        return cls(magnitude, (magnitude == magnitude.min()) & is_clipped)

    @property
    def n_independent(self) -> float:
        """How many independent columns these are worth."""
        centred = self.magnitude - self.magnitude.mean(axis=1, keepdims=True)
        energy = np.linalg.svd(centred, compute_uv=False) ** 2 + 1e-100
        return float(energy.sum() ** 2 / np.sum(energy**2))

    def error(self, magnitude: RealArray) -> RealArray:
        error = self.magnitude - magnitude
        return np.where(self.at_floor, np.minimum(error, 0), error)

    def take(self, columns: np.ndarray | slice, patterns: np.ndarray | slice) -> "Readings":
        return Readings(self.magnitude[columns][:, patterns], self.at_floor[columns][:, patterns])

    def denoised(self) -> tuple["Readings", float]:
        """Without the noise that sets like columns apart, and its variance in the complex field.

        Where the columns are few or unlike, they stay as they are and the variance is 0.
        """
        left, values, right = np.linalg.svd(self.magnitude, full_matrices=False)
        count = max(1, int(np.sum(values > noise_edge(values, self.magnitude.shape))))
        smooth = np.abs((left * values)[:, :count] @ right[:count])
        # Noise is flat. A tail that still falls is the channel's, as with tones far apart.
        if 3 * count > len(values):
            return self, 0.0
        n_left = np.prod(np.subtract(smooth.shape, count))
        return self._replace(magnitude=smooth), 2 * float(np.sum(values[count:] ** 2) / n_left)


def noise_edge(values: RealArray, shape: tuple[int, ...]) -> float:
    """The singular value under which a component does more harm than good.

    This is Gavish and Donoho's threshold for an unknown noise level (2014).
    """
    ratio = min(shape) / max(shape)
    return float(np.polyval([0.56, -0.95, 1.82, 1.43], ratio) * np.median(values))

"""Where an error of the hardware lies: it changes one factor of each path, and keeps the others."""

import numpy as np

from ...model.checks import ComplexArray
from ..sounding.kernels import Factors, Single, column_energy
from .evidence import Evidence, best_evidence

# Relative to the strongest: a weaker direction of a subspace is rounding.
_RANK_TOLERANCE = 1e-6


class Subspace:
    """All tensors that differ from the paths along `mode` only: r directions of the other modes.

    If the paths' factors along the mode change by D [n, U], the tensor's coordinates change by
    D·`mix` [U, r]. `strength` [r] is the paths' energy in each direction.
    """

    def __init__(self, factors: Factors, gain: ComplexArray, mode: int) -> None:
        first, second = (factor for other, factor in enumerate(factors) if other != mode)
        columns = ((first * gain)[:, None] * second).reshape(-1, len(gain))
        strength, basis = np.linalg.eigh(columns.conj().T @ columns)
        kept = strength > _RANK_TOLERANCE * strength[-1]
        self.factors, self.gain, self.mode, self.strength = factors, gain, mode, strength[kept]
        self.mix: ComplexArray = basis[:, kept].conj() * np.sqrt(self.strength)
        # Directions are columns·`weights`.
        self.weights: ComplexArray = basis[:, kept] / np.sqrt(self.strength)
        self._directions = (columns @ self.weights).astype(np.complex64)

    def coordinates(self, tensor: Single) -> Single:
        """[n, r]"""
        return unfolded(tensor, self.mode) @ self._directions.conj()

    def tensor(self, coordinates: Single | ComplexArray, shape: tuple[int, ...]) -> Single:
        """The inverse of `coordinates`, within the subspace."""
        rows = coordinates.astype(np.complex64) @ self._directions.T
        others = (length for mode, length in enumerate(shape) if mode != self.mode)
        return np.moveaxis(rows.reshape(-1, *others), 0, self.mode)

    def factor_change(self, coordinates: Single | ComplexArray) -> ComplexArray:
        """[n, U]: the least change of the paths' factors that gives `coordinates`."""
        return coordinates @ self.weights.T

    def evidence(self, coordinates: Single, count: int, n_samples: float, total: float) -> Evidence:
        """For a diffuse part that is white along the mode, and as strong as each path is."""
        return best_evidence(self.strength, column_energy(coordinates), count, n_samples, total)


def unfolded(tensor: Single, mode: int) -> Single:
    """A row for each index along `mode`."""
    order = ((0, 1, 2), (1, 0, 2), (2, 0, 1))[mode]
    return tensor.transpose(order).reshape(tensor.shape[mode], -1)

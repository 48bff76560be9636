"""The three antenna arrays and their responses."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from . import checks
from .checks import ComplexArray, InputError, RealArray

MAX_ANTENNAS = 4096
MAX_RIS_ELEMENTS = 1 << 18


def steering(n_elements: int, phase_step: ArrayLike) -> ComplexArray:
    """a(n, x) = [1, e^{jx}, …, e^{j(n−1)x}]/√n, as [n, U] for U phase steps in radians."""
    turn = np.exp(1j * np.asarray(phase_step, dtype=float))
    powers = np.empty((n_elements, *turn.shape), complex)
    powers[0], powers[1:] = n_elements**-0.5, turn
    return np.multiply.accumulate(powers, out=powers)


def ris_steering(shape: tuple[int, int], ris_y: ArrayLike, ris_z: ArrayLike) -> ComplexArray:
    """a(My, ris_y) ⊗ a(Mz, ris_z), as [M, U]: element m is my·Mz + mz."""
    along_y, along_z = steering(shape[0], ris_y), steering(shape[1], ris_z)
    return (along_y[:, None] * along_z[None]).reshape(shape[0] * shape[1], *along_y.shape[1:])


def tone_response(tone_hz: ArrayLike, delay_s: ArrayLike) -> ComplexArray:
    """exp(−j2π·f·delay), as [tones, U]."""
    return np.exp(-2j * np.pi * np.multiply.outer(np.asarray(tone_hz), np.asarray(delay_s)))


def wrap(angle: ArrayLike) -> RealArray:
    """The same angle within [−π, π)."""
    return (np.asarray(angle, dtype=float) + np.pi) % (2 * np.pi) - np.pi


@dataclass(frozen=True)
class Arrays:
    """Sizes of the base station's and the user's linear arrays and of the planar surface.

    Args:
        n_bs: The base station's antennas, Nt.
        n_ue: The user's antennas, Nr.
        ris_shape: The surface's elements along y and z, My and Mz.

    Example:
        >>> Arrays(n_bs=8, n_ue=1, ris_shape=(4, 16)).n_ris
        64
    """

    n_bs: int = 32
    n_ue: int = 32
    ris_shape: tuple[int, int] = (16, 16)

    def __post_init__(self) -> None:
        rows, columns = checks.array("ris_shape", self.ris_shape, float, (2,))
        checks.settle(
            self,
            n_bs=checks.whole("n_bs", self.n_bs, most=MAX_ANTENNAS),
            n_ue=checks.whole("n_ue", self.n_ue, most=MAX_ANTENNAS),
            ris_shape=(checks.whole("ris_shape", rows), checks.whole("ris_shape", columns)),
        )
        if self.n_ris > MAX_RIS_ELEMENTS:
            raise InputError(f"ris_shape {self.ris_shape} has over {MAX_RIS_ELEMENTS} elements")

    @property
    def n_ris(self) -> int:
        return self.ris_shape[0] * self.ris_shape[1]

    def without_ris(self) -> "Arrays":
        """The arrays of the direct link: a surface of one element, whose state is always 1."""
        return Arrays(self.n_bs, self.n_ue, (1, 1))

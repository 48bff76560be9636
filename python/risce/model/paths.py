"""Plane waves between uniform arrays."""

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike

from . import checks
from .arrays import Arrays, ris_steering, steering, tone_response
from .checks import ComplexArray
from .terms import Factors

PATH_FIELDS = ("gain", "delay_s", "ris_y", "ris_z", "bs", "ue")


@dataclass(frozen=True, eq=False)
class Paths:
    """U paths between `arrays`. Angles are phase steps per element, in radians.

    H(v, f) = Σ gain · (vᵀ a_RIS) · exp(−j2π·f·delay) · a(Nr, ue) a(Nt, bs)ᴴ

    Args:
        arrays: The sizes of the three arrays.
        gain: [U], each path's complex gain.
        delay_s: [U], its delay.
        ris_y: [U], its phase step along the surface's y axis.
        ris_z: [U], that along the surface's z axis.
        bs: [U], that along the base station's array.
        ue: [U], that along the user's array.

    Example:
        >>> len(Paths(Arrays(), [1j], [30e-9], [0.8], [0.0], [-0.2], [0.5]))
        1
    """

    arrays: Arrays
    gain: ComplexArray
    delay_s: checks.RealArray
    ris_y: checks.RealArray
    ris_z: checks.RealArray
    bs: checks.RealArray
    ue: checks.RealArray

    def __post_init__(self) -> None:
        gain = checks.array("gain", self.gain, complex, ("U",))
        rest = checks.real_rows({n: getattr(self, n) for n in PATH_FIELDS[1:]}, len(gain))
        checks.settle(self, gain=gain, **rest)

    @classmethod
    def empty(cls, arrays: Arrays) -> "Paths":
        none = np.zeros(0)
        return cls(arrays, none.astype(complex), none, none, none, none, none)

    def __len__(self) -> int:
        return len(self.gain)

    def take(self, index: ArrayLike) -> "Paths":
        """The paths that an index array or a mask selects."""
        chosen = np.asarray(index) if np.size(index) else np.zeros(0, int)
        return replace(self, **{name: getattr(self, name)[chosen] for name in PATH_FIELDS})

    def strongest_first(self) -> "Paths":
        return self.take(np.argsort(-np.abs(self.gain), kind="stable"))

    def ris_steering(self) -> ComplexArray:
        """[M, U]"""
        return ris_steering(self.arrays.ris_shape, self.ris_y, self.ris_z)

    def bs_steering(self) -> ComplexArray:
        """[Nt, U]"""
        return steering(self.arrays.n_bs, self.bs)

    def ue_steering(self) -> ComplexArray:
        """[Nr, U]"""
        return steering(self.arrays.n_ue, self.ue)

    def factors(self, tone_hz: ArrayLike) -> Factors:
        """One term for each path, whose gain is in its `tone`."""
        tone = tone_response(tone_hz, self.delay_s) * self.gain
        return Factors(self.ris_steering(), self.bs_steering(), self.ue_steering(), tone)

    def response(self, ris: ArrayLike, tone_hz: ArrayLike) -> ComplexArray:
        """H(v, f) for the pattern `ris` [M] on K tones, as [K, Nr, Nt]."""
        gain = self.gain * (np.asarray(ris) @ self.ris_steering())
        on_tone = tone_response(tone_hz, self.delay_s) * gain
        return (self.ue_steering() * on_tone[:, None]) @ self.bs_steering().conj().T

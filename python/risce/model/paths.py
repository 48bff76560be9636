"""The channel as a sum of paths, and the distance between two such channels."""

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike

from . import checks
from .arrays import Arrays, ris_steering, steering, tone_response
from .checks import ComplexArray, InputError

PATH_FIELDS = ("gain", "delay_s", "ris_y", "ris_z", "bs", "ue")


@dataclass(frozen=True, eq=False)
class Paths:
    """U paths between `arrays`. Angles are phase steps per element, in radians.

    H(v, f) = Σ gain · (vᵀ a_RIS) · exp(−j2π·f·delay) · a(Nr, ue) a(Nt, bs)ᴴ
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
        rest = {n: checks.array(n, getattr(self, n), float, gain.shape) for n in PATH_FIELDS[1:]}
        checks.settle(self, gain=gain, **rest)

    @classmethod
    def empty(cls, arrays: Arrays) -> "Paths":
        none = np.zeros(0)
        return cls(arrays, none.astype(complex), none, none, none, none, none)

    def __len__(self) -> int:
        return len(self.gain)

    def take(self, index: ArrayLike) -> "Paths":
        """The paths that an index array or a mask selects."""
        chosen = np.asarray(index)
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

    def response(self, ris: ArrayLike, tone_hz: ArrayLike) -> ComplexArray:
        """H(v, f) for the pattern `ris` [M] on K tones, as [K, Nr, Nt]."""
        gain = self.gain * (np.asarray(ris) @ self.ris_steering())
        on_tone = tone_response(tone_hz, self.delay_s) * gain
        return (self.ue_steering() * on_tone[:, None]) @ self.bs_steering().conj().T


@dataclass(frozen=True, eq=False)
class Channel:
    """The paths by way of the surface, and those that pass it by.

    `direct` has the arrays of `Arrays.without_ris`; it is None where the direct link is blocked.
    """

    cascade: Paths
    direct: Paths | None = None

    def __post_init__(self) -> None:
        if self.direct is not None and self.direct.arrays != self.arrays.without_ris():
            raise InputError("the direct paths must have the cascade's antennas and no surface")

    @property
    def arrays(self) -> Arrays:
        return self.cascade.arrays

    def response(self, ris: ArrayLike, tone_hz: ArrayLike) -> ComplexArray:
        """The whole channel under the pattern `ris` [M] on K tones, as [K, Nr, Nt]."""
        total = self.cascade.response(ris, tone_hz)
        if self.direct is not None:
            total += self.direct.response([1.0], tone_hz)
        return total


def spatial_gram(left: Paths, right: Paths) -> ComplexArray:
    """The inner products of the paths' responses over all three arrays, as [U_left, U_right]."""
    arrays = left.arrays
    gram = np.ones((len(left), len(right)), complex)
    for size, a, b in (
        (arrays.ris_shape[0], left.ris_y, right.ris_y),
        (arrays.ris_shape[1], left.ris_z, right.ris_z),
        (arrays.n_bs, -left.bs, -right.bs),
        (arrays.n_ue, left.ue, right.ue),
    ):
        gram *= steering(size, a).conj().T @ steering(size, b)
    return gram


def cascade_inner(left: Paths, right: Paths, tone_hz: ArrayLike) -> complex:
    """Σ_f ⟨H_left(f), H_right(f)⟩ over the Nt·Nr × M cascade matrices, without forming them."""
    gram = tone_response(tone_hz, left.delay_s).conj().T @ tone_response(tone_hz, right.delay_s)
    return complex(left.gain.conj() @ (gram * spatial_gram(left, right)) @ right.gain)


def nmse(estimate: Paths, truth: Paths, tone_hz: ArrayLike) -> float:
    """The paper's Σ_f ‖Ĥ(f) − H(f)‖² / Σ_f ‖H(f)‖² of the cascade. Rounding limits it to 1e-16."""
    if estimate.arrays != truth.arrays:
        raise InputError(f"the estimate has {estimate.arrays}, but the truth has {truth.arrays}")
    power = cascade_inner(truth, truth, tone_hz).real
    if power <= 0:
        raise InputError("the NMSE is not defined, as the true channel is zero")
    error = cascade_inner(estimate, estimate, tone_hz) - 2 * cascade_inner(estimate, truth, tone_hz)
    return max(error.real / power + 1, 1e-16)

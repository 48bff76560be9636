"""The whole channel, and the distance between two channels."""

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike

from . import checks
from .arrays import Arrays
from .calibration import Calibration
from .checks import ComplexArray, InputError
from .dense import nearest_paths, terms_of
from .paths import Paths
from .terms import Factors, Terms

_ENTRIES_AT_ONCE = 1 << 22


@dataclass(frozen=True, eq=False)
class Channel:
    """The link from the base station to the user, under any pattern of the surface.

    It is one list of components of rank one, each of the cascade or direct, which `as_terms` gives
    and from which everything is computed. `cascade` and `direct` are a view of that list as plane
    waves, for reading off angles and delays. To score or use a channel, pass the channel itself:
    the view lacks curvature, squint, the diffuse part and the calibration.

    Args:
        cascade: The plane waves by way of the surface.
        direct: Those that pass it by, with the arrays of `Arrays.without_ris`. It is None where
            the direct link is blocked.
        terms: The components. Without them, each plane wave is one.
        calibration: The errors of the hardware, through which all components are seen.

    Example:
        >>> Channel(Paths.empty(Arrays(4, 2))).response(np.ones(256), [0.0]).shape
        (1, 2, 4)
    """

    cascade: Paths
    direct: Paths | None = None
    terms: Terms | None = None
    calibration: Calibration | None = None

    def __post_init__(self) -> None:
        if isinstance(self.cascade, np.ndarray):
            raise InputError("cascade must be a risce.Paths: give an array to Channel.from_array")
        arrays, terms = checks.instance("cascade", self.cascade, Paths).arrays, self.terms
        for name, kind in (("direct", Paths), ("terms", Terms), ("calibration", Calibration)):
            if (given := getattr(self, name)) is not None:
                checks.instance(name, given, kind)
        if self.direct is not None and self.direct.arrays != arrays.without_ris():
            raise InputError("the direct paths must have the cascade's antennas and no surface")
        sizes = (arrays.n_ris, arrays.n_bs, arrays.n_ue)
        if terms is not None and (len(terms.ris), len(terms.bs), len(terms.ue)) != sizes:
            raise InputError("the terms must have the paths' numbers of elements and antennas")
        if self.calibration is not None:
            self.calibration.check_fits(arrays)

    @classmethod
    def from_array(
        cls, dense: ArrayLike, tone_hz: ArrayLike, ris_shape: tuple[int, int] = (16, 16)
    ) -> "Channel":
        """The channel whose response under the pattern `ris` is `dense` [K, Nr, Nt, M] @ `ris`.

        It is exact on the K tones `tone_hz`. On others it is exact for a few plane waves whose
        delays the tones tell apart, and otherwise interpolated.
        """
        tones = checks.array("tone_hz", tone_hz, float, ("K",))
        n_ris = Arrays(1, 1, ris_shape).n_ris
        values = checks.array("the array", dense, complex, (len(tones), "Nr", "Nt", n_ris))
        if not values.size:
            raise InputError(f"the array is empty, with the shape {list(values.shape)}")
        arrays = Arrays(values.shape[2], values.shape[1], ris_shape)
        terms = terms_of(values, tones, arrays)
        return cls(nearest_paths(terms, arrays), terms=terms)

    def to_array(self, tone_hz: ArrayLike) -> ComplexArray:
        """[K, Nr, Nt, M], whose product with a pattern is the response, less any direct path.

        Of a calibration it holds the gains of the elements and the antennas. The states' response,
        the offsets and the coupling are not linear in the pattern, so no such array holds them.
        """
        return self.factors(checks.array("tone_hz", tone_hz, float, ("K",))).cascade().dense()

    @property
    def arrays(self) -> Arrays:
        return self.cascade.arrays

    def without_direct(self) -> "Channel":
        """The part that the surface's pattern changes."""
        terms = None if self.terms is None else self.terms.cascade()
        return replace(self, direct=None, terms=terms)

    def through(self, hardware: Calibration) -> "Channel":
        """This channel as `hardware` would measure it."""
        own, hardware = self.calibration, checks.instance("hardware", hardware, Calibration)
        return replace(self, calibration=hardware if own is None else own.times(hardware))

    def as_terms(self) -> Terms:
        """The list of components, with those of the cascade first. The calibration is not in it."""
        if self.terms is not None:
            return self.terms
        groups = [paths for paths in (self.cascade, self.direct) if paths is not None]
        return Terms(
            self.cascade.ris_steering(),
            np.hstack([paths.bs_steering() for paths in groups]),
            np.hstack([paths.ue_steering() for paths in groups]),
            np.concatenate([paths.delay_s for paths in groups]),
            np.zeros(1),
            np.concatenate([paths.gain for paths in groups])[None],
        )

    def factors(self, tone_hz: ArrayLike) -> Factors:
        """The terms on K tones, with the gains of the elements and the antennas."""
        factors = self.as_terms().factors(tone_hz)
        return factors if self.calibration is None else self.calibration.applied(factors)

    def reflected(
        self, patterns: ComplexArray, factors: Factors, tone_hz: ArrayLike
    ) -> ComplexArray:
        """Each term's first factor under `patterns` [Q, M]: [K, Q, R], or [1, Q, R] if flat."""
        hardware, tones = self.calibration or Calibration(), np.asarray(tone_hz)
        n_parts = 1
        if hardware.states is not None:
            n_parts = min(1 + len(tones) * patterns.size // _ENTRIES_AT_ONCE, len(tones))
        parts = np.array_split(tones, n_parts)
        states, shape = (hardware.reflection(patterns, f) for f in parts), self.arrays.ris_shape
        cascade = np.concatenate([hardware.on_surface(v, shape) @ factors.ris for v in states])
        direct = np.ones((*cascade.shape[:2], factors.bs.shape[1] - factors.n_cascade))
        return np.concatenate([cascade, direct], axis=2)

    def response(self, ris: ArrayLike, tone_hz: ArrayLike) -> ComplexArray:
        """The whole channel under the pattern `ris` [M] on K tones, as [K, Nr, Nt]."""
        factors = self.factors(tone_hz)
        on_tone = self.reflected(np.asarray(ris)[None], factors, tone_hz) * factors.tone[:, None]
        return (factors.ue * on_tone) @ factors.bs.conj().T


class HoldsChannel:
    """An `Estimate`, a `Scene` or a `Room`, which can stand for its channel."""

    def _held_channel(self) -> Channel:
        raise NotImplementedError


ChannelLike = Channel | Paths | HoldsChannel


def as_channel(name: str, value: object) -> Channel:
    """The channel that the argument `name` stands for."""
    if isinstance(value, Channel):
        return value
    if isinstance(value, HoldsChannel):
        return value._held_channel()
    if isinstance(value, Paths):
        return Channel(value)
    advice = ": give an array to Channel.from_array" if isinstance(value, np.ndarray) else ""
    raise InputError(
        f"{name} must be a risce.Channel, Paths, Estimate, Scene or Room, "
        f"not {type(value).__name__}{advice}"
    )


def nmse(estimate: ChannelLike, truth: ChannelLike, tone_hz: ArrayLike) -> float:
    """The paper's Σ_f ‖Ĥ(f) − H(f)‖² / Σ_f ‖H(f)‖² of the cascade, as a ratio.

    Args:
        estimate: A channel, or an `Estimate`, `Scene`, `Room` or `Paths`. All of its components by
            way of the surface count, with the gains of its elements and antennas.
        truth: Likewise.
        tone_hz: The tones to sum over.

    Rounding limits the result to 1e-16.

    Example:
        >>> truth = draw_paper_scene(np.random.default_rng(0)).channel()
        >>> round(nmse(Paths.empty(Arrays()), truth, [0.0]), 6)
        1.0
    """
    estimate, truth = as_channel("estimate", estimate), as_channel("truth", truth)
    if estimate.arrays != truth.arrays:
        raise InputError(f"the estimate has {estimate.arrays}, but the truth has {truth.arrays}")
    tones = checks.array("tone_hz", tone_hz, float, ("K",))
    found, true = (each.factors(tones).cascade() for each in (estimate, truth))
    if (power := true.powers().sum()) <= 0:
        raise InputError("the NMSE is not defined, as the true channel is zero")
    error = found.powers().sum() - 2 * found.inner(true).sum().real
    return max(float(error / power) + 1, 1e-16)

"""The whole channel, and the distance between two channels."""

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike

from . import checks
from .arrays import Arrays, steering, tone_response
from .calibration import Calibration
from .checks import ComplexArray, InputError
from .dense import nearest_paths, terms_of
from .paths import Paths
from .terms import Factors, Terms

_ENTRIES_AT_ONCE = 1 << 22


@dataclass(frozen=True, eq=False)
class Channel:
    """The link from the base station to the user, under any pattern of the surface.

    Args:
        cascade: The paths by way of the surface.
        direct: The paths that pass it by, with the arrays of `Arrays.without_ris`. It is None
            where the direct link is blocked.
        terms: The whole channel, where plane waves between uniform arrays cannot hold it. The
            paths are then only the nearest such waves, and take no part in the response.
        calibration: The errors of the hardware, which apply to the paths and the terms alike.

    Example:
        >>> Channel(Paths.empty(Arrays(4, 2))).response(np.ones(256), [0.0]).shape
        (1, 2, 4)
    """

    cascade: Paths
    direct: Paths | None = None
    terms: Terms | None = None
    calibration: Calibration | None = None

    def __post_init__(self) -> None:
        arrays, terms = self.arrays, self.terms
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

    @property
    def is_ideal(self) -> bool:
        """Whether the paths are all that there is to it."""
        return self.terms is None and self.calibration is None

    def without_direct(self) -> "Channel":
        """The part that the surface's pattern changes."""
        terms = None if self.terms is None else self.terms.cascade()
        return replace(self, direct=None, terms=terms)

    def through(self, hardware: Calibration) -> "Channel":
        """This channel as `hardware` would measure it."""
        own = self.calibration
        return replace(self, calibration=hardware if own is None else own.times(hardware))

    def as_terms(self) -> Terms:
        """The terms, or one for each path. The calibration is not in them."""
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


def cascade_inner(left: Paths | Channel, right: Paths | Channel, tone_hz: ArrayLike) -> complex:
    """Σ_f ⟨H_left(f), H_right(f)⟩ over the Nt·Nr × M cascade matrices, without forming them."""
    if isinstance(left, Paths) and isinstance(right, Paths):
        gram = tone_response(tone_hz, left.delay_s).conj().T @ tone_response(tone_hz, right.delay_s)
        return complex(left.gain.conj() @ (gram * spatial_gram(left, right)) @ right.gain)
    both = (each.factors(tone_hz).cascade() for each in (left, right))
    ris, bs, ue, tone = (a.conj().T @ b for a, b in zip(*both, strict=True))
    return complex(np.sum(ris * bs.conj() * ue * tone))


def nmse(estimate: Paths | Channel, truth: Paths | Channel, tone_hz: ArrayLike) -> float:
    """The paper's Σ_f ‖Ĥ(f) − H(f)‖² / Σ_f ‖H(f)‖² of the cascade, as a ratio.

    Args:
        estimate: A channel, with its terms and the gains of its elements and antennas, or paths
            alone.
        truth: Likewise.
        tone_hz: The tones to sum over.

    Rounding limits the result to 1e-16.

    Example:
        >>> truth = draw_paper_scene(np.random.default_rng(0)).channel()
        >>> round(nmse(Paths.empty(Arrays()), truth, [0.0]), 6)
        1.0
    """
    if estimate.arrays != truth.arrays:
        raise InputError(f"the estimate has {estimate.arrays}, but the truth has {truth.arrays}")
    estimate, truth = (
        each.cascade if isinstance(each, Channel) and each.is_ideal else each
        for each in (estimate, truth)
    )
    power = cascade_inner(truth, truth, tone_hz).real
    if power <= 0:
        raise InputError("the NMSE is not defined, as the true channel is zero")
    error = cascade_inner(estimate, estimate, tone_hz) - 2 * cascade_inner(estimate, truth, tone_hz)
    return max(error.real / power + 1, 1e-16)

"""Any channel, as a sum of terms of rank one."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from . import checks
from .arrays import tone_response
from .checks import ComplexArray, IndexArray, InputError, RealArray

_MANY_TERMS = 512


def interpolate(knot_hz: RealArray, values: ComplexArray, tone_hz: ArrayLike) -> ComplexArray:
    """`values` [F, …] at other tones: straight between the knots, and constant beyond them."""
    place = np.interp(np.asarray(tone_hz, float), knot_hz, np.arange(len(knot_hz)))
    below = place.astype(int)
    share = (place - below).reshape(-1, *[1] * (values.ndim - 1))
    return (1 - share) * values[below] + share * values[np.minimum(below + 1, len(values) - 1)]


def checked_knots(knot_hz: ArrayLike) -> RealArray:
    knots = checks.array("knot_hz", knot_hz, float, ("F",))
    if not len(knots) or (np.diff(knots) <= 0).any():
        raise InputError("knot_hz must hold one or more rising frequencies")
    return knots


class Factors(NamedTuple):
    """H(v, f_k) = Σ_r (vᵀ·ris[:, r]) · tone[k, r] · ue[:, r]·bs[:, r]ᴴ, on K tones.

    `ris` is [M, C], `bs` [Nt, R], `ue` [Nr, R] and `tone` [K, R]. The terms from C on pass the
    surface by: their first factor is 1.
    """

    ris: ComplexArray
    bs: ComplexArray
    ue: ComplexArray
    tone: ComplexArray

    @property
    def n_cascade(self) -> int:
        return self.ris.shape[1]

    def cascade(self) -> "Factors":
        """The terms that cross the surface."""
        return Factors(*(factor[:, : self.n_cascade] for factor in self))

    def inner(self, other: "Factors") -> ComplexArray:
        """⟨H(f_k), H_other(f_k)⟩ [K] over the Nr·Nt × M matrices of two cascades."""
        ris, bs, ue = (a.conj().T @ b for a, b in zip(self[:3], other[:3], strict=True))
        return np.sum((self.tone.conj() @ (ris * bs.conj() * ue)) * other.tone, axis=1)

    def powers(self) -> RealArray:
        """‖H(f_k)‖² [K] of a cascade."""
        if self.n_cascade > _MANY_TERMS:
            starts = self._runs()
            bs, ue = (end[:, starts].conj().T @ end[:, starts] for end in (self.bs, self.ue))
            overlap = np.abs(bs * ue)
            # Runs that are orthogonal at the ends spare the inner products of all pairs of terms.
            if (np.triu(overlap, 1) <= 1e-12 * overlap.diagonal().min()).all():
                runs = map(Factors, *(np.split(each, starts[1:], axis=1) for each in self))
                return np.sum([run.inner(run).real for run in runs], axis=0)
        return self.inner(self).real

    def dense(self) -> ComplexArray:
        """A cascade as [K, Nr, Nt, M]."""
        (ris, bs, ue, tone), starts = self, self._runs()
        ends = (ue[:, None, starts] * bs[:, starts].conj()).reshape(len(ue) * len(bs), len(starts))
        dense, by_term = np.zeros((len(tone), len(ends), len(ris)), complex), ris.T.copy()
        for on_tone, gain in zip(dense, tone, strict=True) if len(starts) else ():
            on_tone[:] = ends @ np.add.reduceat(by_term * gain[:, None], starts)
        return dense.reshape(len(tone), len(ue), len(bs), len(ris))

    def _runs(self) -> IndexArray:
        """The first of each run of terms with the same vectors at both ends.

        A noisy array makes thousands of terms, in such runs.
        """
        is_new = np.ones(self.n_cascade, bool)
        is_new[1:] = np.diff(self.bs).any(axis=0) | np.diff(self.ue).any(axis=0)
        return np.flatnonzero(is_new)


@dataclass(frozen=True, eq=False)
class Terms:
    """A channel whose waves need not be plane, nor its response over frequency a few delays.

    `ris` [M, C], `bs` [Nt, R] and `ue` [Nr, R] are as in `Factors`. Term r has the response
    envelope_r(f) · exp(−j2π·f·delay_s[r]), where `envelope` [F, R] is sampled at `knot_hz` [F].
    """

    ris: ComplexArray
    bs: ComplexArray
    ue: ComplexArray
    delay_s: RealArray
    knot_hz: RealArray
    envelope: ComplexArray

    def __post_init__(self) -> None:
        delay_s = checks.array("the terms' delay_s", self.delay_s, float, ("R",))
        knot_hz, count = checked_knots(self.knot_hz), len(delay_s)
        checks.settle(
            self,
            ris=checks.array("the terms' ris", self.ris, complex, ("M", "C")),
            bs=checks.array("the terms' bs", self.bs, complex, ("Nt", count)),
            ue=checks.array("the terms' ue", self.ue, complex, ("Nr", count)),
            delay_s=delay_s,
            knot_hz=knot_hz,
            envelope=checks.array("envelope", self.envelope, complex, (len(knot_hz), count)),
        )
        if self.n_cascade > count:
            raise InputError(f"the terms' ris has {self.n_cascade} columns, but bs only {count}")

    def __len__(self) -> int:
        return len(self.delay_s)

    @property
    def n_cascade(self) -> int:
        return self.ris.shape[1]

    def factors(self, tone_hz: ArrayLike) -> Factors:
        envelope = interpolate(self.knot_hz, self.envelope, tone_hz)
        return Factors(self.ris, self.bs, self.ue, envelope * tone_response(tone_hz, self.delay_s))

    def cascade(self) -> "Terms":
        """The terms that cross the surface."""
        n = self.n_cascade
        bs, ue, envelope = (factor[:, :n] for factor in (self.bs, self.ue, self.envelope))
        return Terms(self.ris, bs, ue, self.delay_s[:n], self.knot_hz, envelope)

    def joined(self, other: "Terms") -> "Terms":
        """The sum of both channels."""
        knot_hz, both = np.union1d(self.knot_hz, other.knot_hz), (self, other)
        is_direct = np.concatenate([np.arange(len(each)) >= each.n_cascade for each in both])
        order = np.argsort(is_direct, kind="stable")
        envelopes = [interpolate(each.knot_hz, each.envelope, knot_hz) for each in both]
        return Terms(
            np.hstack([self.ris, other.ris]),
            np.hstack([self.bs, other.bs])[:, order],
            np.hstack([self.ue, other.ue])[:, order],
            np.append(self.delay_s, other.delay_s)[order],
            knot_hz,
            np.hstack(envelopes)[:, order],
        )

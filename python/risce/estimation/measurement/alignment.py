"""Undoes the phase and the delay that each pattern's measurements have of their own."""

import numpy as np

from ...model import TrainingPlan
from ...model.arrays import tone_response
from ...model.checks import ComplexArray, RealArray
from ...model.numerology import tone_grid_hz
from ..sounding.kernels import power, unit

_OVERSAMPLING, _MOST_DELAYS = 4, 1024
# What may be left of a delay, as the phase at the band's edge: fine near 0, and up to ±0.5 rad.
_TILTS_RAD = 0.5 * np.sinh(np.linspace(-4, 4, 17)) / np.sinh(4)


class Aligner:
    """For the tones of `plan`. Two patterns' delays differ by no more than its window's width."""

    def __init__(self, plan: TrainingPlan) -> None:
        self._tone_hz = plan.tone_hz - plan.tone_hz.mean()
        span_hz = float(np.ptp(plan.tone_hz))
        reach_s = min(float(np.ptp(plan.delay_window_s)), 0.5 / tone_grid_hz(plan.tone_hz))
        count = min(int(reach_s * span_hz * _OVERSAMPLING) + 1, _MOST_DELAYS) if span_hz else 0
        self._step_s = 1 / (_OVERSAMPLING * span_hz or 1.0)
        self._delay_s = np.arange(-count, count + 1) * self._step_s
        self._scan = tone_response(self._tone_hz, self._delay_s).conj().T
        self._edge = 2 * self._tone_hz / (span_hz or 1.0)

    def delays(self, values: ComplexArray) -> RealArray:
        """The delay in seconds of the strongest echo in each column of `values` [P, N]."""
        delay_s = self._delay_s[np.abs(self._scan @ values).argmax(axis=0)]
        moments = np.vander(2 * np.pi * self._tone_hz, 3, increasing=True).T
        for _ in range(3):  # Newton's steps.
            level, first, second = moments @ (values * tone_response(self._tone_hz, -delay_s))
            bend = (level.conj() * second).real - power(first)
            step_s = -(level.conj() * first).imag / np.where(bend > 0, bend, np.inf)
            delay_s = delay_s + np.clip(step_s, -self._step_s, self._step_s)
        return delay_s

    def turns(self, products: ComplexArray) -> ComplexArray:
        """The phases and delays [P, Q] that make the most of the sums of `products` [P, Q]."""
        turn = tone_response(self._tone_hz, -self.delays(products))
        return turn * np.exp(-1j * np.angle(np.sum(products * turn, axis=0)))

    def onto(self, y: ComplexArray, field: ComplexArray) -> tuple[ComplexArray, float]:
        """`y` [P, Q, L] aligned to a `field` whose tones have unknown phases, and their match."""
        products = np.sum(y * field.conj(), axis=2)
        by_tone = products[:, np.abs(products).sum(axis=0).argmax()]
        for _ in range(3):
            turn = self.turns(products * unit(by_tone).conj()[:, None])
            by_tone = np.sum(products * turn, axis=1)
        return y * turn[..., None], float(np.abs(by_tone).sum())

    def inferred(
        self,
        aligned: ComplexArray,
        basis: ComplexArray,
        mean: ComplexArray,
        variance: RealArray,
        noise_var: float,
    ) -> tuple[ComplexArray, ComplexArray, RealArray]:
        """Weighs each pattern's phases and delays by how well they suit a prediction.

        That has `mean` [K, Q, L] and `variance` [K] along `basis` [P, K], and only noise beside it.
        Returns `aligned` anew, and the mean and variance of its K components.
        """
        tilted = basis.conj().T * np.exp(1j * np.outer(_TILTS_RAD, self._edge))[:, None]
        values = np.tensordot(tilted, aligned, 1)
        match = np.einsum("gkql,kql->gq", values, mean.conj() / variance[:, None, None])
        energy = np.sum(power(values), axis=3)
        # The phase integrates to the Bessel function I₀(2·|match|).
        likelihood = 2 * np.abs(match) - np.log1p(4 * np.pi * np.abs(match)) / 2
        likelihood += (1 / noise_var - 1 / variance) @ energy
        weight = np.exp(likelihood - likelihood.max(axis=0)) * np.gradient(_TILTS_RAD)[:, None]
        weight /= weight.sum(axis=0)
        turn = weight * mean_cosine(2 * np.abs(match)) * unit(match).conj()
        found = np.einsum("gq,gkql->kql", turn, values)
        spread = np.einsum("gq,gkq->k", weight, energy) - np.sum(power(found), axis=(1, 2))
        back = np.exp(1j * (np.outer(self._edge, _TILTS_RAD @ weight) + np.angle(turn.sum(axis=0))))
        return aligned * back[..., None], found, np.maximum(spread, 0) / found[0].size


def steadied(y: ComplexArray, expected: ComplexArray) -> ComplexArray:
    """`y` [P, Q, T, Ns] without the turn from frame to frame that a burst's carrier offset leaves.

    `expected` has its shape but for that, and for any phase on each tone and pattern.
    """
    match, n_frames = np.sum(y * expected.conj(), axis=3), y.shape[2]
    turn = np.zeros(y.shape[1])
    for lag in sorted({1, n_frames // 2} - {0}):
        left = np.sum(match[..., lag:] * match[..., :-lag].conj(), axis=(0, 2))
        turn += np.angle(left * np.exp(-1j * lag * turn)) / lag
    return y * np.exp(-1j * np.outer(turn, np.arange(n_frames) - (n_frames - 1) / 2))[..., None]


def mean_cosine(concentration: RealArray) -> RealArray:
    """I₁/I₀, the mean cosine of a von Mises phase, to within 4%."""
    return concentration / (0.5 + np.sqrt(concentration**2 + 2.25 / (1 + 0.15 * concentration)))

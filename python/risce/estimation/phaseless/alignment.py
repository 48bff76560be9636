"""Undoes the phase and the delay that each pattern's measurements have of their own."""

from typing import NamedTuple

import numpy as np

from ...model import TrainingPlan
from ...model.arrays import tone_response
from ...model.checks import ComplexArray, RealArray
from ...model.training import tone_grid_hz
from .posterior import mean_cosine

_OVERSAMPLING, _MOST_DELAYS = 4, 2048


class Step(NamedTuple):
    """The measurements [P, Q] as now aligned, and their components' `mean` [K, Q] and mean
    `variance` [K]."""

    aligned: ComplexArray
    mean: ComplexArray
    variance: RealArray


def unit(values: ComplexArray) -> ComplexArray:
    return values / (np.abs(values) + 1e-300)


class Aligner:
    """For the tones of `plan`. Two patterns' delays differ by no more than its window's width."""

    def __init__(self, plan: TrainingPlan) -> None:
        self.tone_hz = plan.tone_hz - plan.tone_hz.mean()
        span_hz = float(np.ptp(plan.tone_hz))
        reach_s = min(float(np.ptp(plan.delay_window_s)), 0.5 / tone_grid_hz(plan.tone_hz))
        count = min(int(reach_s * span_hz * _OVERSAMPLING) + 1, _MOST_DELAYS // 2) if span_hz else 0
        self.delay_s = np.arange(-count, count + 1) / (_OVERSAMPLING * span_hz or 1.0)
        self.scan = tone_response(self.tone_hz, self.delay_s).conj().T
        self._edge = (2 * self.tone_hz / (span_hz or 1.0))[:, None]

    def delays(self, values: ComplexArray) -> RealArray:
        """The delay in seconds of the strongest echo in each column of `values` [P, N]."""
        delay_s = self.delay_s[np.abs(self.scan @ values).argmax(axis=0)]
        if len(self.delay_s) == 1:
            return delay_s
        rate, limit_s = 2 * np.pi * self.tone_hz, self.delay_s[1] - self.delay_s[0]
        for _ in range(3):
            turned = values * tone_response(self.tone_hz, -delay_s)
            level, first, second = np.vander(rate, 3, increasing=True).T @ turned
            bend = (level.conj() * second).real - np.abs(first) ** 2
            step_s = -(level.conj() * first).imag / np.where(bend > 0, bend, np.inf)
            delay_s = delay_s + np.clip(step_s, -limit_s, limit_s)
        return delay_s

    def turns(self, products: ComplexArray) -> ComplexArray:
        """The phase and delay [P, Q] that make the most of the sums of `products` [P, Q]."""
        turn = tone_response(self.tone_hz, -self.delays(products))
        return turn * np.exp(-1j * np.angle(np.sum(products * turn, axis=0)))

    def to_magnitudes(self, y: ComplexArray, field: ComplexArray) -> tuple[ComplexArray, float]:
        """`y` [P, Q] aligned to a `field` whose tones have unknown phases, and how well it fits."""
        products = y * field.conj()
        by_tone = products[:, np.abs(products).sum(axis=0).argmax()]
        for _ in range(3):
            turn = self.turns(products * unit(by_tone).conj()[:, None])
            by_tone = np.sum(products * turn, axis=1)
        return y * turn, float(np.abs(by_tone).sum())

    def step(
        self,
        aligned: ComplexArray,
        basis: ComplexArray,
        mean: ComplexArray,
        variance: RealArray,
        noise_var: float,
    ) -> Step:
        """One Newton step towards a prediction with `mean` and `variance` [K, Q] along `basis`.

        Outside the basis [P, K] there is only noise.
        """

        def weighed(values: ComplexArray) -> ComplexArray:
            inside = basis.conj().T @ values
            outside = (values - basis @ inside) / noise_var if noise_var else 0
            return basis @ (inside / variance) + outside

        def inner(left: ComplexArray, right: ComplexArray) -> RealArray:
            return np.sum(left.conj() * right, axis=0).real

        expected, tilted = basis @ (mean / variance), self._edge * aligned
        match = np.sum(expected.conj() * aligned, axis=0)
        cosine, turn = mean_cosine(2 * np.abs(match)), np.exp(-1j * np.angle(match))
        aligned, tilted, pull = aligned * turn, tilted * turn, weighed(aligned * turn)
        # The part of a tilt that a change of phase could undo says nothing of the delay.
        lever = inner(tilted, expected) / (np.abs(match) + 1e-12)
        bend = inner(tilted, weighed(tilted)) - inner(self._edge * tilted, pull - cosine * expected)
        bend = bend - cosine * lever**2 * np.abs(match)
        floor = 0.5 * inner(tilted, weighed(tilted)) - 0.5 * inner(tilted, pull) ** 2 / (
            inner(aligned, pull) + 1e-12
        )
        spread = 1 / (2 * np.maximum(bend, floor) + 1)
        tilt = np.clip(2 * spread * inner(1j * tilted, cosine * expected - pull), -0.5, 0.5)
        aligned = aligned * np.exp(1j * (self._edge - lever.clip(-1, 1)) * tilt)

        values = basis.conj().T @ aligned
        by_tilt = basis.conj().T @ ((self._edge - lever.clip(-1, 1)) * aligned)
        doubt = np.abs(values) ** 2 * (1 - cosine**2) + np.abs(by_tilt) ** 2 * spread
        return Step(aligned, values * cosine, doubt.mean(axis=1))

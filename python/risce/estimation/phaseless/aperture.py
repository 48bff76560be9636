"""An array under its training patterns: what a wave from each direction makes them read."""

import itertools
import math
from functools import cached_property

import numpy as np

from ...model import TrainingPlan
from ...model.checks import ComplexArray, IndexArray, RealArray

# At an array's edge. A wave midway between two steps keeps 90% of its power on either.
CURVATURE_STEP_RAD = 2.0
# An array of 16 × 16 half wavelengths has two such steps when both ends are as near as it is wide.
_N_CURVATURES = 3
# Along fewer elements, a wavefront from beyond the array's own size is as good as flat.
_FEWEST_CURVED = 8
# Fewer patterns cannot spare three unknowns: some curved wave would fit them by chance.
_FEWEST_PATTERNS_CURVED = 32
_MOST_FINE_GRID_POINTS = 1 << 14

# The elements' coordinates [M], and the steepest phase that a wave can have, in radians per unit.
Axis = tuple[RealArray, float]


class Aperture:
    """`patterns` [Q, M] on elements that lie along D axes.

    A wave is exp(j·(slope·place + curvature·bend)). `place` [D, M] runs from −1 to 1 and `bend`
    [E, M] holds its products, so slopes and curvatures are phases at the array's edge. The
    patterns are multiplied by `scale`, so that they read a mean power of 1 from a wave.
    """

    def __init__(self, patterns: ComplexArray, axes: list[Axis], may_curve: bool) -> None:
        self.scale = math.sqrt(len(patterns)) / float(np.linalg.norm(patterns))
        self.patterns, self._axes, self._may_curve = patterns * self.scale, axes, may_curve
        # The axes along which the array has an extent, and half of that.
        self.halves = {
            axis: float(np.ptp(along)) / 2
            for axis, (along, steepest) in enumerate(axes)
            if np.ptp(along) and np.ptp(along) * steepest > np.pi / 8
        }
        places = [(axes[i][0] - axes[i][0].min()) / half - 1 for i, half in self.halves.items()]
        self.place = np.reshape(places, (len(places), patterns.shape[1]))
        self._lattice = [np.unique(along.round(4), return_inverse=True) for along in places]

        curved = [i for i, (levels, _) in enumerate(self._lattice) if len(levels) >= _FEWEST_CURVED]
        self.pairs = list(itertools.combinations_with_replacement(curved if may_curve else [], 2))
        bend = np.reshape([places[i] * places[j] for i, j in self.pairs], (-1, patterns.shape[1]))
        self.bend = bend - bend.mean(axis=1, keepdims=True)
        steps = -CURVATURE_STEP_RAD * np.arange(_N_CURVATURES if self.pairs else 1)
        self.curvatures = np.outer(steps, [i == j for i, j in self.pairs])

        # Slopes reach as far as a wave can, or until the elements' spacing repeats them.
        reaches = [
            min(axes[axis][1] * half, np.pi / np.diff(levels).min())
            for (axis, half), (levels, _) in zip(self.halves.items(), self._lattice, strict=True)
        ]
        n_beams = [max(1.0, 2 * float(reach) / np.pi) for reach in reaches]
        self.n_beams = math.prod(n_beams)
        density = 3 if 3 ** len(reaches) * self.n_beams <= _MOST_FINE_GRID_POINTS else 2
        self._ticks = [
            np.linspace(-reach, reach, round(count * density), endpoint=False)
            for reach, count in zip(reaches, n_beams, strict=True)
        ]
        self.grid = np.array(list(itertools.product(*self._ticks)), float)

    @classmethod
    def of_surface(cls, plan: TrainingPlan) -> "Aperture":
        # Both hops add their slopes here, so the sum can be twice as steep as a wave.
        return cls(
            plan.ris,
            _axes(plan, "ris", plan.ris_shape, n_hops=2),
            len(plan.ris) >= _FEWEST_PATTERNS_CURVED,
        )

    @classmethod
    def of_ends(cls, plan: TrainingPlan) -> "Aperture":
        """Both ends as one array of Nr·Nt pairs of antennas, under the T·Ns pairs of beams."""
        n_bs, n_ue = plan.arrays.n_bs, plan.arrays.n_ue
        pairs = np.einsum("trs,tb->tsrb", plan.combiner.conj(), plan.precoder)
        axes = [(np.repeat(along, n_bs), most) for along, most in _axes(plan, "ue", (n_ue,))]
        axes += [(np.tile(along, n_ue), most) for along, most in _axes(plan, "bs", (n_bs,))]
        return cls(pairs.reshape(-1, n_ue * n_bs), axes, may_curve=False)

    def under(self, index: IndexArray) -> "Aperture":
        """The same array under some of its patterns."""
        return Aperture(self.patterns[index], self._axes, self._may_curve)

    def flat(self) -> "Aperture":
        """The same array, for plane waves alone."""
        return Aperture(self.patterns, self._axes, may_curve=False)

    def waves(self, slope: RealArray, curvature: RealArray) -> ComplexArray:
        """[B, U, M], for `slope` [B, U, D] and the `curvature` [B, E] that U waves share."""
        phase = (slope @ self.place + (curvature @ self.bend)[:, None]).astype(np.float32)
        return np.cos(phase) + 1j * np.sin(phase)

    def read(self, slope: RealArray, curvature: RealArray) -> ComplexArray:
        """What the patterns read of those waves, then its derivatives, as [B, U, 1 + D + E, Q]."""
        flat = self.waves(slope, curvature).reshape(-1, self.patterns.shape[1]) @ self._weighted
        return flat.reshape(*slope.shape[:2], -1, len(self.patterns))

    @cached_property
    def _weighted(self) -> ComplexArray:
        weights = np.vstack([np.ones(self.patterns.shape[1]), 1j * self.place, 1j * self.bend])
        return np.vstack([self.patterns * row for row in weights]).T.astype(np.complex64)

    @cached_property
    def tables(self) -> list[ComplexArray]:
        """What the patterns read of the grid's G waves: [Q, G] for each of `curvatures`."""
        bent = (self.patterns * np.exp(1j * each @ self.bend) for each in self.curvatures)
        return [self._on_grid(rows.astype(np.complex64)) for rows in bent]

    def _on_grid(self, rows: ComplexArray) -> ComplexArray:
        sizes = [len(levels) for levels, _ in self._lattice]
        if not sizes or math.prod(sizes) > rows.shape[1] * len(sizes) ** 2:
            return rows @ np.exp(1j * (self.grid @ self.place).T.astype(np.float32))
        # Sums over a lattice go axis by axis, which is far cheaper.
        sums: np.ndarray = np.zeros((*sizes, len(rows)), np.complex64)
        np.add.at(sums, tuple(index for _, index in self._lattice), rows.T)
        for (levels, _), ticks in zip(self._lattice, self._ticks, strict=True):
            turns = np.exp(1j * np.outer(levels, ticks)).astype(np.complex64)
            sums = np.tensordot(sums, turns, (0, 0))
        return sums.reshape(len(rows), -1)

    def spectrum(self, values: ComplexArray, step: int = 0) -> RealArray:
        """The energy of `values` [C, Q] that each wave of table `step` explains, as [G]."""
        sums = values.conj().astype(np.complex64) @ self.tables[step]
        return np.sum(power(sums), axis=0) / self._energies[step]

    @cached_property
    def _energies(self) -> list[RealArray]:
        # A direction that the patterns hardly sound counts as if one of them did.
        return [np.sum(power(table), axis=0) + 1 for table in self.tables]

    def peaks(self, score: RealArray, count: int) -> IndexArray:
        """The highest local maxima of `score` [G], highest first."""
        around = cube = score.reshape([len(ticks) for ticks in self._ticks])
        for axis in range(cube.ndim):
            beside = np.maximum(np.roll(around, 1, axis), np.roll(around, -1, axis))
            around = np.maximum(around, beside)
        found = np.flatnonzero(cube >= around)
        return found[np.argsort(-score[found])[:count]]


def power(values: np.ndarray) -> RealArray:
    return values.real**2 + values.imag**2


def unit(values: ComplexArray) -> ComplexArray:
    return values / (np.abs(values) + 1e-30)


def _axes(plan: TrainingPlan, name: str, shape: tuple[int, ...], n_hops: int = 1) -> list[Axis]:
    geometry = plan.geometry
    positions = None if geometry is None else geometry.positions.get(f"{name}_positions_m")
    if geometry is None or positions is None:
        return [(along.ravel().astype(float), np.inf) for along in np.indices(shape)]
    return [(along, n_hops * 2 * np.pi / geometry.wavelength_m) for along in positions.T[1:]]

"""An array under its training patterns: what a wave from each direction makes them measure."""

import copy
import math
from collections.abc import Iterator
from functools import cached_property

import numpy as np

from ...model import TrainingPlan
from ...model.checks import ComplexArray, IndexArray, RealArray

# A grid has this many points to a beam's width, or fewer where it would outgrow the limit.
_OVERSAMPLING, _MOST_GRID_POINTS = (4, 3, 2, 1), 1 << 14
_ENTRIES_AT_ONCE = 1 << 20
# At an array's edge. A curvature midway between two of these keeps 90% of a wave's power.
_CURVATURES_RAD = (0.0, -2.0, -4.0)
# Along fewer elements, a wavefront from beyond the array's own size is as good as flat.
_FEWEST_CURVED = 8

Axes = list[tuple[RealArray, float]]


class Aperture:
    """`patterns` [Q, M] on elements that lie along D axes.

    An axis is the elements' coordinates [M], and the steepest phase that a wave can have along it,
    in radians per unit. A wave is exp(j·(place·slope + place²·curvature)), where `place` runs from
    −1 to 1: slopes and curvatures are phases at the array's edge.
    """

    def __init__(self, patterns: ComplexArray, axes: Axes, curved: bool) -> None:
        self.patterns = patterns / np.sqrt(np.mean(np.abs(patterns) ** 2) * patterns.shape[1])
        self.scale = float(np.linalg.norm(self.patterns) / np.linalg.norm(patterns))
        # Any two states are ±1, but for a factor and an offset that other unknowns take up.
        swing = self.patterns - self.patterns.mean(axis=0)
        self.is_real = bool(np.abs(np.sum(swing**2)) > 0.99 * np.sum(np.abs(swing) ** 2))
        places, self._levels, self._index, reaches = [], [], [], []
        for along, steepest in axes:
            half = np.ptp(along) / 2
            if half * min(steepest, 1e9) > 0.1:
                places.append((along - along.min()) / half - 1)
                levels, index = np.unique(places[-1].round(4), return_inverse=True)
                self._levels.append(levels)
                self._index.append(index)
                reaches.append(min(steepest * half, np.pi / np.diff(levels).min()))
        self.place = np.reshape(places, (len(places), patterns.shape[1]))
        # Sums over a lattice go axis by axis, which is far cheaper.
        n_sites = math.prod(len(levels) for levels in self._levels)
        n_taken = len(set(zip(*self._index, strict=True)))
        self._is_lattice = n_taken == patterns.shape[1] and n_sites <= 16 * n_taken
        is_long = [curved and len(levels) >= _FEWEST_CURVED for levels in self._levels]
        squares = self.place[np.array(is_long, bool)] ** 2
        self.bend = squares - squares.mean(axis=1, keepdims=True)
        self.n_beams = math.prod(max(1.0, 2 * float(reach) / np.pi) for reach in reaches)
        for density in _OVERSAMPLING:
            counts = [max(2, round(2 * reach / np.pi * density)) for reach in reaches]
            if np.prod(counts) <= _MOST_GRID_POINTS:
                break
        self.grid_shape = tuple(counts)
        self._ticks = [
            np.linspace(-reach, reach, count, endpoint=False)
            for reach, count in zip(reaches, counts, strict=True)
        ]
        points = np.meshgrid(*self._ticks, indexing="ij")
        self.grid = np.reshape(points, (len(counts), int(np.prod(counts)))).T

    @classmethod
    def of_surface(cls, plan: TrainingPlan, patterns: ComplexArray) -> "Aperture":
        # Both hops add their slopes here, so the sum can be twice as steep as a wave.
        return cls(patterns, _axes(plan, "ris", plan.ris_shape, 2), curved=True)

    @classmethod
    def of_ends(cls, plan: TrainingPlan) -> "Aperture":
        """Both ends as one array, whose patterns are the T·Ns pairs of beams."""
        n_bs, n_ue = plan.arrays.n_bs, plan.arrays.n_ue
        pairs = np.einsum("trs,tb->tsrb", plan.combiner.conj(), plan.precoder)
        axes = [(np.repeat(along, n_bs), most) for along, most in _axes(plan, "ue", (n_ue,), 1)]
        axes += [(np.tile(along, n_ue), most) for along, most in _axes(plan, "bs", (n_bs,), 1)]
        return cls(pairs.reshape(-1, n_ue * n_bs), axes, curved=False)

    def with_patterns(self, index: IndexArray) -> "Aperture":
        """The same array under some of the patterns. Take it before the first `spectrum`."""
        other = copy.copy(self)
        other.patterns = self.patterns[index]
        return other

    @property
    def curvatures(self) -> RealArray:
        """Those to start a search from."""
        return np.outer(_CURVATURES_RAD if len(self.bend) else [0.0], np.ones(len(self.bend)))

    def waves(self, slope: RealArray, curvature: RealArray) -> ComplexArray:
        """[…, U, M], for `slope` […, U, D] and the `curvature` […, D′] that they share."""
        return np.exp(1j * (slope @ self.place + (curvature @ self.bend)[..., None, :]))

    def measure(self, waves: ComplexArray) -> ComplexArray:
        """What each pattern reads of `waves` […, M], as […, Q]. Its mean power is about 1."""
        flat = waves.reshape(-1, waves.shape[-1]) @ self.patterns.T
        return flat.reshape(*waves.shape[:-1], len(self.patterns))

    def on_grid(self, rows: ComplexArray) -> Iterator[tuple[slice, ComplexArray]]:
        """Σ_m rows[n, m]·wave_g[m] for the grid's plane waves, as [N, G] in runs of rows."""
        sizes = [len(levels) for levels in self._levels]
        step = max(1, _ENTRIES_AT_ONCE // len(self.grid))
        for start in range(0, len(rows), step):
            part = rows[start : start + step].astype(np.complex64)
            if self._is_lattice:
                sums: np.ndarray = np.zeros((len(part), *sizes), np.complex64)
                sums[(slice(None), *self._index)] = part
                for levels, ticks in zip(self._levels, self._ticks, strict=True):
                    turns = np.exp(1j * np.outer(levels, ticks)).astype(np.complex64)
                    sums = np.tensordot(sums, turns, (1, 0))
            else:
                sums = part @ self._grid_waves
            yield slice(start, start + step), sums.reshape(len(part), -1)

    @cached_property
    def _grid_waves(self) -> ComplexArray:
        return np.exp(1j * (self.grid @ self.place).T.astype(np.float32))

    def spectrum(self, residual: ComplexArray, curvature: RealArray) -> RealArray:
        """The energy of `residual` [B, C, Q] that each wave of the grid explains, as [B, G]."""
        centred = residual - residual.mean(axis=2, keepdims=True)
        rows = (centred.conj() @ self.patterns) * np.exp(1j * curvature @ self.bend)[:, None]
        sums = self.on_grid(rows.reshape(-1, rows.shape[2]))
        power = np.vstack([part.real**2 + part.imag**2 for _, part in sums])
        return power.reshape(*rows.shape[:2], -1).sum(axis=1) / self._grid_energy

    @cached_property
    def _grid_energy(self) -> RealArray:
        sums = self.on_grid(self.patterns - self.patterns.mean(axis=0))
        energy = np.sum([np.sum(np.abs(part) ** 2, axis=0) for _, part in sums], axis=0)
        # A direction that the patterns hardly sound must not win by its noise.
        return energy + 0.05 * energy.mean() + 1e-12

    def peaks(self, score: RealArray) -> RealArray:
        """`score` [B, G] at its local maxima, and 0 elsewhere."""
        cube = score.reshape(len(score), *self.grid_shape)
        around = cube
        for axis in range(1, cube.ndim):
            shifted = np.maximum(np.roll(around, 1, axis), np.roll(around, -1, axis))
            around = np.maximum(around, shifted)
        return np.where(cube >= around, cube, 0).reshape(score.shape)


def _axes(plan: TrainingPlan, name: str, shape: tuple[int, ...], n_hops: int) -> Axes:
    geometry = plan.geometry
    positions = None if geometry is None else geometry.positions.get(f"{name}_positions_m")
    if geometry is None or positions is None:
        return [(along.ravel().astype(float), np.inf) for along in np.indices(shape)]
    return [(along, n_hops * 2 * np.pi / geometry.wavelength_m) for along in positions.T[1:]]

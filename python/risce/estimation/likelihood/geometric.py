"""Arrays with positions: any shape, curved wavefronts and squint."""

import math
from functools import cached_property
from typing import Any

import numpy as np

from ...kernels import core
from ...model import Calibration, Paths, Terms, TrainingPlan
from ...model.arrays import wrap
from ...model.checks import ComplexArray, RealArray
from ...model.geometry import POSITION_FIELDS
from ...model.wavefronts import ARRAY_NAMES, Wavefronts
from .. import tuning
from . import wave_fit
from .aperture import Aperture
from .colour import column_energy
from .prepared import Coarse, Described, Objective, PathSet, PreparedPlan, Refined
from .structure import BS, DELAY, RIS, UE
from .uniform import uniform_apertures
from .wave_scan import WaveScanner
from .waves import Nodes, Waves, couplings, gram_of

# An estimate's envelopes have so many knots, over a band that is wider than the training's by this.
_N_KNOTS, _BAND_MARGIN = 49, 1.25


class GeometricPlan(PreparedPlan):
    """A path's place is its delay, and at each array the axes of that `Aperture`.

    At each end they are followed by the `couplings` with the surface, in 1/m.
    """

    def __init__(
        self, plan: TrainingPlan, direct_path: bool = False, calibration: Calibration | None = None
    ) -> None:
        assert plan.geometry is not None
        self.geometry, apertures = plan.geometry, uniform_apertures(plan)
        for group, name in zip(apertures, POSITION_FIELDS, strict=True):
            positions, n_hops = self.geometry.positions.get(name, ()), 1 + (group == RIS)
            if len(positions) > 1:
                apertures[group] = Aperture.placed(
                    np.asarray(positions), self.geometry.wavelength_m, n_hops
                )
        size_m = max(aperture.size_m for aperture in apertures.values())
        self.most_curvature = 1 / (tuning.NEAREST_APERTURES * size_m)
        super().__init__(plan, apertures, direct_path, calibration, core)
        # The priors of the axes. Those of the directions only keep the equations solvable.
        self.precision = np.where(self.is_direction, 1 / np.pi**2, self.most_curvature**-2)
        self.visible &= self.is_direction | (
            self._phase_rms * self.most_curvature > (10 * tuning.WAVE_ACCURACY) ** 0.5
        )
        ratio = 1 + plan.tone_hz / self.geometry.carrier_hz
        self.nodes = Nodes.across(ratio, self._typical_phase)
        hats = np.eye(len(self.nodes.ratio))
        self.node_shares = np.array([np.interp(ratio, self.nodes.ratio, hat) for hat in hats]).T
        self.ratio_per_rate = -1 / (2 * np.pi * self.delays.unit_s * self.geometry.carrier_hz)

    def work(self, n_paths: int) -> float:
        each = self.n_samples + 6 * self.patterns.size + 10 * n_paths * self.n_axes**2
        return 1e6 + len(self.nodes.ratio) * n_paths * each

    def model_error(self, paths: PathSet) -> float:
        """The next terms: a coupling's square, and each bend times the angle of its array."""
        bends = np.where(self.is_direction, 0, paths.place)
        phase, is_coupling = (bends * self._phase_rms) ** 2, self.waves.is_coupling[1:]
        coupled = phase[:, is_coupling].sum(axis=1)
        error = coupled**2
        for group, aperture in self.apertures.items():
            own = (self.groups == group) & ~is_coupling
            angle = (
                np.abs(bends[:, own]).max(axis=1) * aperture.size_m / math.sqrt(12) / aperture.reach
            )
            error += (phase[:, own].sum(axis=1) + 4 * coupled) * angle**2 / 4
        return float(np.average(error, weights=np.abs(paths.gain) ** 2)) + tuning.WAVE_ACCURACY / 3

    def _n_axes(self, group: int) -> int:
        aperture = self.apertures[group]
        return aperture.n_axes + (group != RIS) * len(couplings(self.apertures[RIS], aperture))

    @cached_property
    def _phase_rms(self) -> RealArray:
        """For a unit of each axis, over the elements."""
        ris, bs, ue = (np.append(1, each.phase.std(axis=0)) for each in self.apertures.values())
        _, slot, link = self.waves.blocks
        return (ris[slot] * np.append(bs, ue[1:])[link] * np.abs(self.waves.weight))[1:]

    @property
    def _typical_phase(self) -> float:
        """The rms phase, over all placed elements, of a wave from half as far off as it can be."""
        placed = [each for each in self.apertures.values() if each.is_placed]
        return math.sqrt(
            sum(
                (each.reach / 2) ** 2 * each.phase[:, : each.n_directions].var(axis=0).sum()
                for each in placed
            )
        )

    @cached_property
    def grating_lobes(self) -> list[tuple[int, float, float]]:
        """The axis, period and reach of each direction whose lobes only squint tells apart."""
        return [
            (self.columns[group].start + axis, period, aperture.reach)
            for group, aperture in self.apertures.items()
            for axis, period in enumerate(aperture.period.tolist())
            if aperture.is_placed and len(self.nodes.ratio) > 1 and period < 2.2 * aperture.reach
        ]

    @cached_property
    def waves(self) -> Waves:
        sensing = {RIS: self.patterns, BS: self.precoder[self.links.frame], UE: self.combiner}
        return Waves(self.apertures, self.columns, sensing, 2 * np.pi / self.geometry.wavelength_m)

    @cached_property
    def scanner(self) -> WaveScanner:
        return WaveScanner(self)

    @cached_property
    def has_high_side_lobes(self) -> bool:  # type: ignore[override]
        place = self.probes * self.span / (2 * np.pi * self.probes.max())
        place[:, DELAY], lobes = self.delays.grid[0], []
        for own in place:
            tensor = self.tensor(own[None], np.ones(1, complex))
            rivals, heights = self.scanner.paths(tensor.astype(np.complex64), own[:1], 3)
            is_flat = ~rivals[:, ~self.is_direction].any(axis=1)
            is_other = is_flat & (self.cells_apart(rivals, own).max(axis=1) > 1)
            lobes.append(heights[is_other].max(initial=0) / (heights[0] or 1))
        return max(self.delays.side_lobe, sorted(lobes)[len(lobes) // 2]) > tuning.HIGH_SIDE_LOBE

    def on_tones(self, place: RealArray) -> Coarse:
        """[U, P, n]: what takes each path from its nodes to the tones."""
        return (self.tones(place).T[:, :, None] * self.nodes.weights).astype(np.complex64)

    def tensor(self, place: RealArray, gain: ComplexArray) -> ComplexArray:
        spatial = self.waves.spatial(place, self.waves.measured(place, self.nodes.ratio))
        tones = (self.on_tones(place) * gain[:, None, None]).swapaxes(0, 1)
        return (tones.reshape(len(tones), -1) @ spatial.reshape(-1, spatial.shape[2])).reshape(
            self.shape
        )

    def refine(
        self, objective: Objective, start: PathSet, offset: float, tolerance: float
    ) -> Refined:
        return wave_fit.refine(self, objective, start, offset, tolerance)

    def uncertainty(
        self, paths: PathSet, noise_var: float, tone_rate: RealArray, grams: Any = None
    ) -> tuple[RealArray, float]:
        information, place, n_paths = (
            wave_fit.Information(self, paths),
            paths.place,
            len(paths.gain),
        )
        normal = grams
        if normal is None:
            normal = information.measured(self.waves.measured(place, self.nodes.ratio))
        normal = normal + noise_var * information.prior()[0]
        covariance = np.linalg.inv(normal + 1e-6 * np.diag(normal.diagonal() + 1e-30)) / 2
        ties = information.ties.reshape(-1, n_paths, len(normal)).swapaxes(0, 1)
        own = np.zeros((n_paths, 2 + self.n_axes, 2 + self.n_axes))
        # The ties have the gain's imaginary part first.
        index = np.concatenate([[1, 0], 2 + np.flatnonzero(self.visible)])
        own[:, index[:, None], index] = ties @ covariance @ ties.swapaxes(1, 2)

        ris, bs, ue = (gram_of(each) for each in self.waves.arrays(place, np.ones(1)))
        n_bs, n_ue = bs.shape[1], ue.shape[1]
        at_bs, at_ue = (
            np.r_[:n_bs, [0] * (n_ue - 1)].astype(int),
            np.r_[[0] * n_bs, 1:n_ue].astype(int),
        )
        link = bs[:, at_bs][:, :, :, at_bs] * ue[:, at_ue][:, :, :, at_ue]
        tone = wave_fit.tone_gram(tone_rate, np.ones((len(tone_rate), 1)), place)
        power = (
            paths.gain.conj()
            @ (tone * ris[:, :1, :, :1] * link[:, :1, :, :1])[0, 0, :, 0]
            @ paths.gain
        )
        return own, abs(
            float(np.sum(covariance * information.normal(tone, ris, link)) / power.real)
        )

    def scan(
        self,
        residual: Coarse,
        delays: RealArray,
        width: int,
        like: PathSet | None,
        side: int | None,
    ) -> tuple[RealArray, RealArray]:
        if like is None or side is None:
            like = PathSet.free(np.zeros((1, self.n_axes)), np.ones(1, complex))
            places, energies = self.scanner.paths(residual, delays, width)
        else:
            places, energies = self.scanner.hop_paths(residual, delays, width, like, side)
        return self._on_best_lobes(residual, places, energies, like, width, side)

    def _on_best_lobes(
        self,
        residual: Coarse,
        shifts: RealArray,
        energies: RealArray,
        like: PathSet,
        width: int,
        side: int | None,
    ) -> tuple[RealArray, RealArray]:
        """The best of a scan's `shifts`, each on the grating lobe that squint suits best.

        Where squint is slight, it hardly tells until the other paths are in place.
        """
        ratio = float(np.std(self.delays.rate)) * abs(self.ratio_per_rate)
        lobes = [
            (axis, period, reach)
            for axis, period, reach in self.grating_lobes
            if self.groups[axis] in (RIS, side or self.groups[axis])
            and period * self._phase_rms[axis] * ratio > 1 / 2
        ]
        if not lobes:
            return shifts, energies
        count = min(np.count_nonzero(energies > energies[0] / 2), max(width, 2))
        shifts, energies = shifts[:count].copy(), energies[:count].copy()
        for index, shift in enumerate(shifts):
            options = [shift]
            for axis, period, reach in lobes:
                steps = np.arange(-2 * reach // period - 1, 2 * reach // period + 2) * period
                steps = steps[
                    np.abs(like.place[0, axis] + shift[axis] + steps) < reach + period / 16
                ]
                options = [
                    each + step * (np.arange(self.n_axes) == axis)
                    for each in options
                    for step in steps
                ] or options
            place = (np.array(options)[:, None] + like.place).reshape(-1, self.n_axes)
            paths = self.on_tones(place) @ self.waves.plain(place, self.nodes.ratio)
            parts = like.gain.astype(np.complex64) @ paths.reshape(len(options), len(like.gain), -1)
            explained = np.abs(parts @ residual.ravel().conj()) ** 2 / column_energy(parts.T)
            shifts[index], energies[index] = options[explained.argmax()], explained.max()
        order = np.argsort(-energies)
        return shifts[order], energies[order]

    @cached_property
    def _steps(self) -> RealArray:
        """[4, axes]: the usual phase step between neighbours, along each axis of uniform arrays."""
        steps, arrays = np.zeros((4, self.n_axes)), self.plan.arrays
        rows = (
            (RIS, arrays.ris_shape, 0),
            (RIS, arrays.ris_shape, 1),
            (BS, (-1,), 0),
            (UE, (-1,), 0),
        )
        for step, (group, shape, axis) in zip(steps, rows, strict=True):
            count = self.apertures[group].n_directions
            phase = self.apertures[group].phase[:, :count]
            differences = np.diff(phase.reshape(*shape, count), axis=axis).reshape(-1, count)
            if len(differences):
                step[self.columns[group]][:count] = np.median(differences, axis=0)
        return steps * [[1], [1], [-1], [1]]

    def describe(self, paths: PathSet, scale: complex, covariance: RealArray) -> Described:
        """The nearest plane waves between uniform arrays, each as strong as its path."""
        place, variance = paths.place, np.abs(covariance.diagonal(axis1=1, axis2=2))
        delay_s, turn = self.delays.to_seconds(place[:, DELAY], self.delays.slack(covariance))
        arrays, angles = self.plan.arrays, wrap(self._steps @ place.T)
        size = math.sqrt(arrays.n_ris * arrays.n_bs * arrays.n_ue)
        plane = Paths(arrays, paths.gain, delay_s, *angles)
        steerings = plane.ris_steering().conj(), plane.bs_steering(), plane.ue_steering().conj()
        overlap = np.prod(
            [
                np.sum(a * b, axis=0)
                for a, b in zip(steerings, self.responses(place).values(), strict=True)
            ],
            axis=0,
        )
        gain = paths.gain * turn * np.exp(1j * np.angle(overlap)) * (scale * self.gain_unit * size)
        errors = np.column_stack(
            [
                np.abs(gain) ** 2 * (variance[:, 0] + variance[:, 1]),
                variance[:, 2] * self.delays.unit_s**2,
                variance[:, 2:] @ self._steps.T**2,
            ]
        )
        # What the fit holds at 0 is known only as well as its prior says.
        variance = np.where(self.visible, variance[:, 2:], 1 / self.precision)
        wavefronts = {}
        for name, (group, aperture) in zip(ARRAY_NAMES, self.apertures.items(), strict=True):
            if aperture.is_placed:
                own = self.columns[group]
                spread = map(np.sqrt, aperture.wavefronts(variance[:, own], squared=True))
                wavefronts[name] = Wavefronts(*aperture.wavefronts(place[:, own]), *spread)
        return Described(Paths(arrays, gain, delay_s, *angles), np.sqrt(errors), wavefronts)

    @cached_property
    def _band(self) -> tuple[RealArray, Nodes]:
        """The knots of an estimate's envelopes, and nodes across them."""
        tone_hz = self.plan.tone_hz
        middle = float(np.clip(0, tone_hz.min(), tone_hz.max()))
        half = _BAND_MARGIN * float(np.abs(tone_hz - middle).max())
        knot_hz = np.unique(
            np.linspace(
                max(middle - half, tone_hz.min() - half / 4),
                min(middle + half, tone_hz.max() + half / 4),
                _N_KNOTS,
            )
        )
        return knot_hz, Nodes.across(1 + knot_hz / self.geometry.carrier_hz, self._typical_phase)

    def terms(self, paths: PathSet, scale: complex) -> Terms | None:
        """A term for each node of each path, and of each of its couplings that matters."""
        place, (knot_hz, nodes) = paths.place, self._band
        if not len(place):
            return None
        ris, bs, ue = self.waves.arrays(place, nodes.ratio)
        mixing, n_bs = self.waves.mixing(place), bs.shape[2]
        share = np.abs(paths.gain[:, None] * place * self._phase_rms) ** 2 / np.sum(
            np.abs(paths.gain) ** 2
        )
        found = [(np.arange(len(place)), ris[:, :, 0], bs[:, :, 0], ue[:, :, 0])]
        for side, block in (
            (side, block) for side in (BS, UE) for block in range(1, mixing.shape[1])
        ):
            axes = (self.waves.is_coupling & (self.waves.blocks[1] == block))[1:] & (
                self.groups == side
            )
            path = np.flatnonzero(share[:, axes].sum(axis=1) > tuning.WAVE_ACCURACY / 3)
            weights, ends = mixing[path, block, None], [bs[:, path, 0], ue[:, path, 0]]
            if side == BS:
                ends[0] = (weights[..., :n_bs] @ bs[:, path])[:, :, 0]
            else:
                ends[1] = (weights[..., n_bs:] @ ue[:, path, 1:])[:, :, 0]
            found.append((path, ris[:, path, block], ends[0], ends[1]))
        path = np.concatenate([each[0] for each in found])
        ris, bs, ue = (
            np.concatenate([each[i] for each in found], axis=1)
            .reshape(len(nodes.ratio) * len(path), -1)
            .T
            for i in (1, 2, 3)
        )
        delay_s, turn = self.delays.to_seconds(place[:, DELAY])
        gain = (paths.gain * turn * (scale * self.gain_unit))[path]
        envelope = (nodes.weights[:, :, None] * gain).reshape(len(knot_hz), -1)
        return Terms(
            ris, bs.conj(), ue, np.tile(delay_s[path], len(nodes.ratio)), knot_hz, envelope
        )

"""A training plan in the form that the kernels search: whitened, scaled, with its grids."""

import math
from functools import cached_property
from typing import Any

import numpy as np

from ...kernels import core
from ...model import InputError, Paths, TrainingPlan
from ...model.arrays import wrap
from ...model.checks import ComplexArray, RealArray
from ...model.paths import PATH_FIELDS
from .delays import MAX_DELAY_CELLS, DelayAxis
from .detection import detection_threshold
from .whitening import Links

# The columns of a geometry [U, 5]. Delays are in the units of `DelayAxis`, angles in radians.
AXES = PATH_FIELDS[1:]
DELAY, RIS_Y, RIS_Z, BS, UE = range(len(AXES))

MAX_ELEMENTS_PER_AXIS = 1024
# As a ratio of powers. Sixteen random patterns or frames stay well under it.
HIGH_SIDE_LOBE = 0.5
# Places with no special relation to any array, at which a plan's sensitivity is probed.
_PROBES = np.sqrt(np.arange(2, 17).reshape(3, 5) * 1.7)


class PreparedPlan:
    """What every round under `plan` shares.

    A tensor is [P, Q, K], with K whitened links. A path at unit gain has unit energy on average,
    and its phase refers to the middle of each array and of the band. With `direct_path` the
    patterns lose their mean, as the tensor does. `kernels` is the build of the core to use.
    """

    def __init__(self, plan: TrainingPlan, direct_path: bool = False, kernels: Any = core) -> None:
        self.plan, self.direct_path, self.kernels = plan, direct_path, kernels.likelihood
        arrays = plan.arrays
        self.sizes = (*arrays.ris_shape, arrays.n_bs, arrays.n_ue)
        if max(self.sizes) > MAX_ELEMENTS_PER_AXIS:
            raise InputError(f"the estimator takes up to {MAX_ELEMENTS_PER_AXIS} elements in a row")
        self.delays = DelayAxis(plan, self.kernels)
        self.links = Links(plan.combiner)
        ris = plan.ris - plan.ris.mean(axis=0) if direct_path else plan.ris
        if np.abs(ris).max() < 1e-6 * np.abs(plan.ris).max():
            raise InputError("direct_path needs at least two different RIS patterns")
        ris_norm = _norm(ris)
        link_norm = _norm(plan.precoder[self.links.frame])
        self.ris = (ris / ris_norm).reshape(-1, *arrays.ris_shape)
        self.precoder = plan.precoder / link_norm
        self.shape = (len(plan.tone_hz), len(ris), len(self.links.frame))
        self.n_samples = self.shape[0] * (self.shape[1] - direct_path) * self.shape[2]
        self._gain_unit = math.sqrt(math.prod(self.sizes) / self.shape[0]) / ris_norm / link_norm
        middle = (np.array(self.sizes) - 1) / 2 * [1, 1, -1, 1]
        # The phase of a path in the model's convention, less that in the kernels', per axis.
        self.phase_slope = np.array(
            [-2 * np.pi * self.delays.centre_hz * self.delays.unit_s, *middle]
        )
        # So in the model's convention, the phase of a gain moves with these seven parameters.
        self._gain_phase = np.concatenate([[0, 1], -self.phase_slope])
        self.visible = self._find_visible()
        self.sounding = self._make_sounding(self.visible)
        self.n_cells = np.where(self.visible, [max(self.delays.n_cells, 1), *self.sizes], 1)
        # Delays that never repeat are given a period far beyond any window.
        period = min(self.delays.period, 1e3 * MAX_DELAY_CELLS)
        self._period = np.array([period, *[2 * np.pi] * 4])
        self._cells_per_period = np.array([period, *self.sizes])

    def _make_sounding(self, visible: Any) -> Any:
        links = self.links
        return self.kernels.Sounding(
            self.ris, self.precoder, links.combiner, links.frame, self.delays.rate, visible
        )

    def _find_visible(self) -> list[bool]:
        """For each axis, whether moving along it changes a path's tensor by more than a factor."""
        slot, link, tone = (
            factor.reshape(-1, len(_PROBES), factor.shape[1])
            for factor in self._make_sounding([True] * 5).factors(_PROBES, True)
        )
        visible = []
        for blocks in (tone, slot, link):
            value, slopes = blocks[0], blocks[1:]
            along = np.sum(value.conj() * slopes, axis=-1)
            energy = np.sum(np.abs(blocks) ** 2, axis=-1)
            across = energy[1:] * energy[0] - np.abs(along) ** 2
            visible += np.any(across > 1e-9 * energy[0] * energy.sum(axis=0), axis=1).tolist()
        return visible

    @cached_property
    def scanner(self) -> Any:
        """The grids of angles. Few measurements make narrow peaks, which need finer ones."""
        _, n_slots, n_links = self.shape
        per_ris_cell = 2 if n_slots >= 16 else 4
        per_link_cell = 2 if n_links >= 24 else 4 if n_links >= 8 else 8
        per_cell = (per_ris_cell, per_ris_cell, per_link_cell, per_link_cell)
        grid = [
            min(max(size * factor, 16), 2 * MAX_ELEMENTS_PER_AXIS) if visible else 1
            for size, factor, visible in zip(self.sizes, per_cell, self.visible[1:], strict=True)
        ]
        return self.kernels.Scanner(self.sounding, [1, *grid])

    @cached_property
    def is_crowded(self) -> bool:
        """Whether a path has side lobes so high that a search has to look at each of them."""
        slot, link, _ = self.factors(_PROBES)
        lobes = [self.delays.side_lobe]
        for factor, index, axes, find_peaks in (
            (slot, 0, [RIS_Y, RIS_Z], self.scanner.ris_peaks),
            (link, 1, [BS, UE], self.scanner.link_peaks),
        ):
            likeness = []
            for probe, vector in zip(_PROBES, factor.T, strict=True):
                peaks = find_peaks(vector, 2)
                places = np.tile(probe, (len(peaks), 1))
                places[:, axes] = peaks
                rival = self.factors(places[-1:])[index][:, 0]
                likeness.append(_likeness(vector, rival) if len(peaks) > 1 else 0.0)
            lobes.append(sorted(likeness)[len(likeness) // 2])
        return max(lobes) > HIGH_SIDE_LOBE

    @cached_property
    def thresholds(self) -> dict[int | None, float]:
        """The nats that a new row (`BS`), column (`UE`) or free path (None) has to gain."""
        return {
            None: detection_threshold(self.n_cells),
            BS: detection_threshold(self.n_cells[:UE]),
            UE: detection_threshold(np.delete(self.n_cells, BS)),
        }

    @cached_property
    def ris_rank(self) -> int:
        """How many of the patterns are linearly independent."""
        patterns = self.ris.reshape(len(self.ris), -1)
        wide = patterns if len(patterns) <= patterns.shape[1] else patterns.T
        return int(np.sum(np.linalg.eigvalsh(wide @ wide.conj().T) > 1e-12))

    @cached_property
    def most_at_surface(self) -> float:
        """How many paths that differ only at the surface the patterns can tell apart.

        More would fit any slots, and say nothing of other patterns, unless these span them all.
        """
        if self.ris_rank >= self.plan.arrays.n_ris - self.direct_path:
            return math.inf
        per_path = 2 + self.visible[RIS_Y] + self.visible[RIS_Z]
        return max(2 / 3 * 2 * self.ris_rank / per_path, 1)

    @property
    def is_blind(self) -> bool:
        """Whether the training cannot see an angle on which the channel does depend."""
        return any(n > 1 and not seen for n, seen in zip(self.sizes, self.visible[1:], strict=True))

    def whiten(self, y: ComplexArray) -> ComplexArray:
        """From [Q, T, Ns, P] to a tensor [P, Q, K], whose noise is white."""
        return self.sounding.whiten(y, self.links.mix)

    def count_unknowns(self, n_paths: int, n_columns: int = 0) -> int:
        """Real unknowns. If all axes are seen: 7·U of free paths, 6·(L + Lr) − 5 of a product."""
        visible = self.visible
        if not n_columns:
            return n_paths * (2 + sum(visible))
        n_rows = n_paths // n_columns
        shared = 2 + sum(visible[:BS])
        return (n_rows + n_columns - 1) * shared + n_rows * visible[BS] + n_columns * visible[UE]

    def factors(self, geometry: RealArray) -> tuple[ComplexArray, ComplexArray, ComplexArray]:
        """The factors [Q, U], [K, U] and [P, U] of paths at unit gain."""
        slot, link, tone = self.sounding.factors(geometry)
        return slot.T, link.T, tone.T

    def cells_apart(self, first: RealArray, second: RealArray) -> RealArray:
        """|first − second| along each axis of two geometries, in cells of resolution."""
        turns = (first - second) / self._period
        return np.abs(turns - np.rint(turns)) * self._cells_per_period

    def to_paths(
        self, geometry: RealArray, gain: ComplexArray, delay_slack: RealArray | float = 0.0
    ) -> Paths:
        """The model's paths, with angles in [−π, π) and delays wrapped into the window."""
        delay = self.delays.wrap(geometry[:, DELAY], delay_slack)
        # Where the tones' grid misses the carrier, an alias has another phase.
        alias = 2 * np.pi * self.plan.tone_hz[0] * self.delays.unit_s * (delay - geometry[:, DELAY])
        gain = gain * np.exp(1j * (alias - geometry @ self.phase_slope)) * self._gain_unit
        return Paths(self.plan.arrays, gain, delay * self.delays.unit_s, *wrap(geometry[:, 1:]).T)

    def from_paths(self, paths: Paths) -> tuple[RealArray, ComplexArray]:
        """The geometry and the gains of the model's paths."""
        geometry = np.stack([getattr(paths, name) for name in AXES], axis=1)
        geometry[:, DELAY] /= self.delays.unit_s
        return geometry, paths.gain * np.exp(1j * (geometry @ self.phase_slope)) / self._gain_unit

    def standard_errors(self, covariance: RealArray, paths: Paths) -> RealArray:
        """[U, 6] in the model's units, from the kernels' covariance [U, 7, 7] of `paths`."""
        variance = covariance.diagonal(axis1=1, axis2=2)
        errors = variance[:, 1:].copy()
        errors[:, 0] = variance[:, 0] + covariance @ self._gain_phase @ self._gain_phase
        errors = np.sqrt(np.abs(errors))
        errors[:, 0] *= np.abs(paths.gain)
        errors[:, 1 + DELAY] *= self.delays.unit_s
        return errors


def _likeness(first: ComplexArray, second: ComplexArray) -> float:
    return float(abs(np.vdot(first, second))) ** 2 / (energy(first) * energy(second) or 1.0)


def energy(values: ComplexArray) -> float:
    """Σ|value|², without the BLAS, which would wake its threads for a whole tensor."""
    parts = np.ascontiguousarray(values).reshape(-1).view(float)
    return float(np.einsum("i,i", parts, parts))


def _norm(values: ComplexArray) -> float:
    """The Frobenius norm, without overflow."""
    peak = np.abs(values).max()
    if not peak:
        raise InputError("no frame has both a precoder and a combiner that are not zero")
    return float(peak * np.linalg.norm(values / peak))

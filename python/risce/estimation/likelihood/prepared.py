"""A training plan in the form that a search needs: whitened, scaled, and with its axes."""

import abc
import copy
import itertools
import math
from functools import cached_property
from typing import Any, NamedTuple, TypeVar

import numpy as np
from numpy.typing import NDArray

from ...model import Calibration, InputError, Paths, Terms, TrainingPlan
from ...model.checks import ComplexArray, IndexArray, RealArray
from ...model.wavefronts import Wavefronts
from .. import tuning
from .aperture import Aperture
from .delays import DelayAxis
from .detection import detection_threshold
from .kernels import KERNELS, Coarse, Kernels
from .structure import BS, DELAY, RIS, UE, Structure
from .whitening import Links

energy = KERNELS.energy
_Plan = TypeVar("_Plan", bound="PreparedPlan")
# Relative to a factor's energy: a smaller change along an axis is rounding.
_UNSEEN = 1e-9
# The products that finding the patterns' span may take, and the patterns whose rank is found.
_MOST_SPANNED, _MOST_RANKED = 1e10, 64


class PathSet(NamedTuple):
    """Paths in a prepared plan's units: `place` [U, axes] and `gain` [U]."""

    place: RealArray
    gain: ComplexArray
    structure: Structure

    @classmethod
    def free(cls, place: RealArray, gain: ComplexArray) -> "PathSet":
        return cls(place, gain, Structure.of(len(gain)))


class Objective(NamedTuple):
    """n_samples·log(cost + floor), where the cost is the energy that paths leave of `tensor`.

    With `time` [Q, K], the tensor is first turned back by a carrier offset that is fitted too.
    """

    tensor: ComplexArray
    n_samples: float
    floor: float
    time: RealArray | None = None


class Refined(NamedTuple):
    """Paths at a minimum of an `Objective`, which has the value `objective` there.

    `offset` is the carrier offset in radians a round. `separate_energy` sums the energies of the
    paths, each on its own. `grams` is what the plan keeps for `uncertainty`, and `factors` are
    the paths', where it had them at hand. Further steps would gain about `nats_left`.
    """

    paths: PathSet
    offset: float
    residual: ComplexArray
    cost: float
    objective: float
    separate_energy: float = 0.0
    offset_variance: float = 0.0
    grams: Any = None
    factors: tuple[ComplexArray, ComplexArray, ComplexArray] | None = None
    nats_left: float = math.inf


class Described(NamedTuple):
    """Paths in the model's terms, with their standard errors [U, 6]."""

    paths: Paths
    errors: RealArray
    wavefronts: dict[str, Wavefronts]


class PreparedPlan(abc.ABC):
    """What every round under `plan` shares.

    A tensor is [P, Q, K], with K whitened links. A path at unit gain has unit energy on average,
    and its phase refers to the middle of each array and of the band. With `direct_path` the
    patterns lose their mean, as the tensor does. `columns[group]` are the axes of each group of a
    path's place. The `calibration` is folded into `patterns`, `precoder` and `combiner`.
    """

    def __init__(
        self,
        plan: TrainingPlan,
        apertures: dict[int, Aperture],
        direct_path: bool,
        calibration: Calibration | None,
        kernels: Any,
    ) -> None:
        self.plan, self.apertures, self.direct_path = plan, apertures, direct_path
        self.kernels: Kernels = kernels.likelihood
        self.calibration = calibration or Calibration()
        self.is_calibrated = calibration is not None
        self.calibration.check_fits(plan.arrays)
        self.delays = DelayAxis.of(plan, self.kernels)
        self.links = Links(plan.combiner * self.calibration.chains(plan.shape[2]).conj())
        patterns = self.calibration.flat_reflection(plan.ris, plan.tone_hz)
        patterns = self.calibration.on_surface(patterns, plan.ris_shape)
        if direct_path:
            if (patterns == patterns[0]).all():
                raise InputError("direct_path needs at least two different RIS patterns")
            patterns = patterns - patterns.mean(axis=0)
        ris_norm, link_norm = _norm(patterns), _norm(plan.precoder[self.links.frame])
        self.patterns, self.precoder = patterns / ris_norm, plan.precoder / link_norm
        self.by_chain = self.links.by_chain
        self.shape = (len(plan.tone_hz), len(patterns), len(self.links.frame))
        self.lengths = (self.shape[0], self.shape[1] - direct_path, self.shape[2])
        self.n_samples = math.prod(self.lengths)
        # What a unit gain is, between elements and antennas whose responses have the modulus 1.
        self.gain_unit = 1 / math.sqrt(self.shape[0]) / ris_norm / link_norm
        widths = np.cumsum([0, 1, *(self._n_axes(group) for group in (RIS, BS, UE))]).tolist()
        self.columns = [slice(*pair) for pair in itertools.pairwise(widths)]
        self.n_axes: int = widths[-1]
        self.groups = np.repeat(np.arange(4), np.diff(widths))
        self._fold(self.calibration.ris_gain, self.calibration.bs_gain, self.calibration.ue_gain)
        self.visible = self._find_visible()

    def _n_axes(self, group: int) -> int:
        return self.apertures[group].n_axes

    def _fold(self, *gains: ComplexArray | None) -> None:
        for name, gain in zip(("patterns", "precoder", "by_chain"), gains, strict=True):
            if gain is not None:
                setattr(self, name, getattr(self, name) * gain)
        self.combiner = self.by_chain.sum(axis=1)

    def through(self: _Plan, errors: Calibration) -> _Plan:
        """This plan on hardware with further `errors`, for tensors that are whitened as before."""
        other = copy.copy(self)
        other.by_chain = self.by_chain * errors.chains(self.by_chain.shape[1])[:, None]
        other._fold(errors.ris_gain, errors.bs_gain, errors.ue_gain)
        for cached in ("sounding", "scanner", "waves"):
            vars(other).pop(cached, None)
        return other

    @abc.abstractmethod
    def tensor(self, place: RealArray, gain: ComplexArray) -> ComplexArray:
        """What the plan measures of these paths."""

    @abc.abstractmethod
    def refine(
        self, objective: Objective, start: PathSet, offset: float, tolerance: float
    ) -> Refined:
        """The nearest minimum, to `tolerance` nats. Only the gains' ratios have to be right."""

    @abc.abstractmethod
    def uncertainty(
        self, paths: PathSet, noise_var: float, tone_rate: RealArray, grams: Any = None
    ) -> tuple[RealArray, float]:
        """Each path's covariance, and the NMSE on the tones of `tone_rate`, per unit of noise.

        The covariance is [U, 2 + axes, 2 + axes]: of the real and imaginary parts of the gain's
        relative error, then the axes. `noise_var` weighs the priors, which 0 leaves out.
        """

    @abc.abstractmethod
    def scan(
        self,
        residual: Coarse,
        delays: RealArray,
        width: int,
        like: PathSet | None,
        side: int | None,
    ) -> tuple[RealArray, RealArray]:
        """Places [n, axes] in `residual` at about `delays`, and their energies, best first.

        They are those of free paths or, given the members `like` of a part on `side`, the shifts
        that would make another such part of it. `width` is how many peaks each stage follows.
        """

    @abc.abstractmethod
    def describe(self, paths: PathSet, scale: complex, covariance: RealArray) -> Described:
        """The model's paths, with gains in the measurement's units, which `scale` gives."""

    def work(self, n_paths: int) -> float:
        """Roughly the multiplications in a step of a refinement, with its overhead."""
        return 1e5 + n_paths * (self.n_samples + self.patterns.size + 500 * n_paths)

    def model_error(self, paths: PathSet) -> float:
        """The share of real waves like `paths` that this model of them leaves out."""
        return 0.0

    def terms(self, paths: PathSet, scale: complex) -> Terms | None:
        """The channel, where the model's paths cannot hold it."""
        return None

    def responses(self, place: RealArray) -> dict[int, ComplexArray]:
        """Each array's response [N, U] at the carrier."""
        return {
            group: aperture.response(place[:, self.columns[group]][:, : aperture.n_axes])
            for group, aperture in self.apertures.items()
        }

    def tones(self, place: RealArray) -> ComplexArray:
        """The paths' factors [P, U] over the tones."""
        return np.exp(1j * np.outer(self.delays.rate, place[:, 0])) / math.sqrt(self.shape[0])

    def factors(self, place: RealArray) -> tuple[ComplexArray, ComplexArray, ComplexArray]:
        """The factors [P, U], [Q, U] and [K, U] of paths at unit gain, without squint."""
        ris, bs, ue = self.responses(place).values()
        link = (self.precoder @ bs)[self.links.frame] * (self.combiner @ ue)
        return self.tones(place), self.patterns @ ris, link

    @cached_property
    def probes(self) -> RealArray:
        """Places with no special relation to any array, at which the plan is tried."""
        place = np.zeros((3, self.n_axes))
        irrational = np.sqrt(np.arange(2, 2 + place.size).reshape(place.shape) * 1.7)
        place[:, self.is_direction] = irrational[:, self.is_direction]
        return place

    @cached_property
    def is_direction(self) -> NDArray[np.bool_]:
        """For each axis, whether it is the delay or a direction, which a search has to cover."""
        marks = np.arange(self.n_axes) == DELAY
        for group, aperture in self.apertures.items():
            marks[self.columns[group]][: aperture.n_directions] = True
        return marks

    def _find_visible(self) -> NDArray[np.bool_]:
        """For each axis, whether moving along it changes a path's tensor by more than a factor."""
        visible = np.ones(self.n_axes, bool)
        visible[DELAY] = self.delays.rate.any()
        responses, sent = self.responses(self.probes), self.precoder[self.links.frame]
        sensing = {RIS: self.patterns, BS: sent, UE: self.combiner}
        other = {RIS: 1, BS: self.combiner @ responses[UE], UE: sent @ responses[BS]}
        for group, aperture in self.apertures.items():
            slopes = aperture.phase.T[:, :, None] * responses[group]
            blocks = (
                sensing[group] @ np.concatenate([responses[group][None], slopes]) * other[group]
            )
            along = np.sum(blocks[0].conj() * blocks[1:], axis=1)
            power = np.sum(np.abs(blocks) ** 2, axis=1)
            across = power[1:] * power[0] - np.abs(along) ** 2
            seen = np.any(across > _UNSEEN * power[0] * power.sum(axis=0), axis=1)
            visible[self.columns[group]][: aperture.n_axes] = seen
        return visible

    @cached_property
    def _resolution(self) -> tuple[RealArray, RealArray, RealArray]:
        """For each axis: cells in a unit, the period, and the range that a search covers."""
        cells, period, span = np.zeros((3, self.n_axes))
        period[:] = math.inf
        cells[DELAY], period[DELAY], span[DELAY] = 1, self.delays.period, self.delays.n_cells
        for group, aperture in self.apertures.items():
            own, count = self.columns[group], aperture.n_directions
            cells[own][:count] = aperture.cells_per_unit[:count]
            period[own][:count] = aperture.period
            span[own][:count] = np.minimum(aperture.period, 2 * aperture.reach)
        # An axis that never repeats is given a period far beyond any range.
        return cells, np.minimum(period, 1e9), span

    @property
    def span(self) -> RealArray:
        """For each axis, the range that a search covers."""
        return self._resolution[2]

    @property
    def anywhere(self) -> RealArray:
        """The covariance, as `uncertainty` has it, of a path of which nothing is known."""
        return np.diag(np.concatenate([[0.5, 0.5], self.span**2 / 12 * self.visible]))

    def cells_apart(self, first: RealArray, second: RealArray) -> RealArray:
        """For each group, the furthest that two places lie apart on its axes, in cells."""
        cells, period, _ = self._resolution
        turns = (first - second) / period
        apart = np.abs(turns - np.rint(turns)) * (period * cells)
        return np.maximum.reduceat(apart, [own.start for own in self.columns], axis=-1)

    def coincide(self, place: RealArray) -> NDArray[np.bool_]:
        """[U, U, groups]: whether two paths are the same to a search on all axes of a group."""
        return self.kernels.coincide(place, *self._sameness)

    @cached_property
    def _sameness(self) -> tuple[RealArray, RealArray, IndexArray]:
        """For each axis: how near is the same, the period, and the group."""
        cells, period, span = self._resolution
        # At an end of a few antennas all paths lie within a cell, and are yet told apart.
        least = (self.groups >= BS) * (cells > 0) * self.visible * 8 / (span + 1e-30)
        return tuning.SAME_CELLS / (np.maximum(cells, least) + 1e-300), period, self.groups

    @cached_property
    def thresholds(self) -> dict[int | None, float]:
        """The nats that a part on each side, or a free path (None), has to gain."""
        cells, _, span = self._resolution
        n_cells = np.where(self.visible, np.maximum(cells * span, 1), 1)
        thresholds: dict[int | None, float] = {}
        for side, tied in ((None, slice(0)), (BS, self.columns[UE]), (UE, self.columns[BS])):
            free = self.visible.copy()
            free[tied] = False
            # Akaike's nat for each further unknown, which is refined but not searched.
            further = np.count_nonzero(free & ~self.is_direction)
            thresholds[side] = detection_threshold(n_cells[free]) + further
        return thresholds

    @property
    def has_high_side_lobes(self) -> bool:
        """Whether a search has to look at each side lobe of a path."""
        return self.delays.side_lobe > tuning.HIGH_SIDE_LOBE

    @cached_property
    def ris_rank(self) -> int:
        """How many of the patterns are linearly independent."""
        patterns = self.patterns
        wide = patterns if len(patterns) <= patterns.shape[1] else patterns.T
        return int(np.sum(np.linalg.eigvalsh(wide @ wide.conj().T) > 1e-12))

    @cached_property
    def n_free_patterns(self) -> int:
        """The freedom of a diffuse part over the slots. Among many, repeats hardly count."""
        most = min(self.lengths[1], self.patterns.shape[1])
        return max(self.ris_rank, 1) if most <= _MOST_RANKED else most

    @property
    def surface_grid(self) -> tuple[IndexArray, tuple[int, int]]:
        """The order that puts the surface's elements on a grid, and its shape, as best is known."""
        as_given = np.arange(self.patterns.shape[1]), self.plan.ris_shape
        return self.apertures[RIS].lattice or as_given

    def directivity(self, slot: int) -> float:
        """The gain of a pattern's strongest beam, over the most that a random one has by chance."""
        order, shape = self.surface_grid
        pattern = self.patterns[slot, order].reshape(shape)
        power = np.abs(np.fft.fft2(pattern, [2 * length for length in pattern.shape])) ** 2
        chance = math.log(power.size) + 2
        return max(float(power.max() / (power.mean() or 1)) / chance, 1.0) ** 2

    @property
    def has_few_fibres(self) -> bool:
        """Whether only the patterns can tell a diffuse part from noise, not tones or links."""
        n_tones, n_slots, n_links = self.lengths
        return n_tones * n_links == 1 or 8 * n_tones * n_links <= n_slots

    @cached_property
    def pattern_span(self) -> Coarse | None:
        """[Q, M], orthonormal: all that is linear in the pattern, where only that can tell."""
        n_slots, n_elements = self.patterns.shape
        if not self.has_few_fibres or not n_elements < n_slots < _MOST_SPANNED / n_elements**2:
            return None
        return np.linalg.qr(self.patterns)[0].astype(np.complex64)

    @cached_property
    def blind_spots(self) -> list[int]:
        """The arrays at which the training cannot see a direction that the channel depends on."""
        unseen = self.is_direction & ~self.visible & (self._resolution[0] > 0)
        return [group for group in self.apertures if unseen[self.columns[group]].any()]

    @cached_property
    def _unknowns(self) -> tuple[int, int, int]:
        delay, ris, bs, ue = (int(self.visible[own].sum()) for own in self.columns)
        return 2 + delay + ris, bs, ue

    @cached_property
    def unknowns_at_surface(self) -> int:
        """The real unknowns of a path's factor over the slots: its gain, and its wave there."""
        return 2 + int(self.visible[self.columns[RIS]].sum())

    def count_unknowns(self, structure: Structure) -> int:
        """Real unknowns. On uniform arrays: 7·U of free paths, 6·(L + Lr) − 5 of a product."""
        return structure.count(*self._unknowns)

    def to_links(self, y: ComplexArray) -> ComplexArray:
        """From [Q, T, Ns, P] to a tensor [P, Q, K], whose noise is white."""
        return self.kernels.whiten(y, self.links.mix, self.links.frame)

    def whiten(self, y: ComplexArray) -> ComplexArray:
        """`to_links`, without the response over the tones that calibrated states share."""
        tensor = self.to_links(y)
        return tensor if self._state_turn is None else tensor / self._state_turn[:, None, None]

    @cached_property
    def _state_turn(self) -> ComplexArray | None:
        """The factor [P] on each tone that comes nearest to what the calibrated states do there."""
        plan, calibration = self.plan, self.calibration
        if calibration.states is None:
            return None
        used = plan.ris.ravel()[:: 1 + plan.ris.size // 4096]
        flat = calibration.flat_reflection(used, plan.tone_hz)
        flat = flat - self.direct_path * flat.mean()
        turn = calibration.reflection(used, plan.tone_hz) @ flat.conj() / (energy(flat) or 1.0)
        return np.where(turn == 0, 1, turn)


def _norm(values: ComplexArray) -> float:
    """The Frobenius norm, without overflow."""
    peak = np.abs(values).max()
    if not peak:
        raise InputError("no frame has both a precoder and a combiner that are not zero")
    return float(peak * math.sqrt(energy(values / peak)))


def most_steps(tolerance: float) -> int:
    """A refinement that takes more has lost its way."""
    return 12 if tolerance >= tuning.LOOSE else 40


def points_per_cell(n_measurements: int, ample: int) -> int:
    """Of a grid of directions. Under an `ample` number of measurements, peaks are narrower."""
    return 2 if n_measurements >= ample else 4 if n_measurements >= 8 else 8

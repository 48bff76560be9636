"""A training plan in the form that a fit needs: whitened, scaled, and with its axes."""

import copy
import math
from typing import Any

import numpy as np

from ...kernels import core
from ...model import Calibration, InputError, TrainingPlan
from ...model.checks import ComplexArray, IndexArray, RealArray
from ...model.manifold import phasor
from .. import tuning
from ..lazy import lazy
from .axes import Axes, Resolution
from .delays import DelayAxis
from .kernels import Kernels, Single, SoundingKernel, energy
from .links import Links
from .paths import BS, DELAY, RIS, UE, PathSet
from .patterns import PatternSpace
from .scan import Scanner
from .squint import Nodes
from .tables import Tables

# The modes of a tensor.
TONE, SLOT, LINK = range(3)
# Under fewer patterns, some curved wave would fit magnitudes by chance.
FEWEST_CURVED = 32
# Relative to a factor's energy: a smaller change along an axis is rounding.
_UNSEEN = 1e-9
# The values of `Freedom` in lib/likelihood/sounding.h.
_FIXED, _COMMON = 1, 2


class Sounding:
    """What every round under `plan` shares.

    A tensor is [P, Q, K], with K whitened links. A path at unit gain has unit energy on average,
    and its phase refers to the middle of each array and of the band.

    Args:
        plan: The patterns, beams and tones.
        direct_path: The patterns lose their mean, as the tensor does.
        calibration: It is folded into the `weights` of each array.
        is_uniform: Take the paper's uniform arrays, whatever the plan's geometry.
        has_phase: False leaves the links unmixed, and gives all paths one curvature at the surface,
            which the nearer end mostly sets: magnitudes have too few values to spare for more.
            They have that curvature even where the plan has no positions.
        kernels: The build of the core.
    """

    def __init__(
        self,
        plan: TrainingPlan,
        direct_path: bool = False,
        calibration: Calibration | None = None,
        *,
        is_uniform: bool = False,
        has_phase: bool = True,
        kernels: Any = core,
    ) -> None:
        self.plan, self.direct_path, self.has_phase = plan, direct_path, has_phase
        self.kernels: Kernels = kernels.likelihood
        self.calibration, self.is_calibrated = calibration or Calibration(), calibration is not None
        self.calibration.check_fits(plan.arrays)
        self.axes = Axes.of(plan, is_uniform, may_curve=not has_phase)
        self.delays = DelayAxis.of(plan, self.kernels)
        self.links = Links(plan.combiner * self.calibration.chains(plan.shape[2]).conj(), has_phase)
        patterns = self.calibration.flat_reflection(plan.ris, plan.tone_hz)
        patterns = self.calibration.on_surface(patterns, plan.ris_shape)
        if direct_path:
            if (patterns == patterns[0]).all():
                raise InputError("direct_path needs at least two different RIS patterns")
            patterns = patterns - patterns.mean(axis=0)
        ris_norm, link_norm = _norm(patterns), _norm(plan.precoder[self.links.frame])
        self.patterns, self.precoder = patterns * (1 / ris_norm), plan.precoder * (1 / link_norm)
        self.by_chain = self.links.by_chain
        self.shape = (len(plan.tone_hz), len(patterns), len(self.links.frame))
        # Along each mode, the values that are independent of each other.
        self.lengths = (self.shape[TONE], self.shape[SLOT] - direct_path, self.shape[LINK])
        self.n_samples = math.prod(self.lengths)
        # What a unit gain is, between elements and antennas whose responses have the modulus 1.
        self.gain_unit = 1 / math.sqrt(self.shape[TONE]) / ris_norm / link_norm
        self.nodes = self.nodes_across(plan.tone_hz)
        self._fold(self.calibration)
        self.resolution = Resolution.of(self.axes, self.delays, self._visible(), not has_phase)

    def _fold(self, errors: Calibration) -> None:
        gains = errors.ris_gain, errors.bs_gain, errors.ue_gain
        for name, gain in zip(("patterns", "precoder", "by_chain"), gains, strict=True):
            if gain is not None:
                setattr(self, name, getattr(self, name) * gain)
        # What each slot or link makes of each element or antenna.
        self.weights = {
            RIS: self.patterns,
            BS: self.precoder[self.links.frame],
            UE: self.by_chain.sum(axis=1),
        }

    def through(self, errors: Calibration) -> "Sounding":
        """This plan on hardware with further `errors`, for tensors that are whitened as before."""
        other = self._copy()
        other.by_chain = self.by_chain * errors.chains(self.by_chain.shape[1])[:, None]
        other._fold(errors)
        return other

    def coarse(self, is_flat: bool) -> "Sounding":
        """This plan for a search that can do without a slight squint, and perhaps any curvature."""
        other, visible = (
            self._copy(),
            self.resolution.visible & (self.axes.is_direction | (not is_flat)),
        )
        other.nodes = self.nodes_across(self.plan.tone_hz, tuning.COARSE_ACCURACY)
        other.resolution = Resolution.of(
            self.axes, self.delays, tuple(visible.tolist()), not self.has_phase
        )
        return other

    def _copy(self) -> "Sounding":
        other = copy.copy(self)
        for cached in ("kernel", "scanner", "tables", "lobe_loss"):
            vars(other).pop(cached, None)
        return other

    def nodes_across(self, tone_hz: RealArray, accuracy: float = tuning.WAVE_ACCURACY) -> Nodes:
        axes, middle_hz = self.axes, self.axes.middle_hz or 1.0
        ratio: RealArray = 1.0 + (tone_hz - self.delays.centre_hz) / middle_hz
        return Nodes.across(ratio, axes.typical_phase, accuracy)

    @lazy
    def kernel(self) -> SoundingKernel:
        axes, nodes = self.axes, self.nodes
        weights = self.patterns, self.precoder, self.weights[UE]
        return self.kernels.Sounding(
            arrays=[
                (manifold.phase.T, manifold.is_placed, each)
                for manifold, each in zip(axes.manifolds.values(), weights, strict=True)
            ],
            frame=self.links.frame,
            tone_rate=self.delays.rate,
            node_ratio=nodes.ratio,
            node_weight=nodes.weights,
            nearest_node=nodes.nearest,
            owner=axes.owner,
            blocks=axes.blocks,
            coupling=axes.coupling,
            freedom=np.where(self.resolution.visible, _COMMON * self.resolution.is_shared, _FIXED),
            precision=axes.precision,
            is_pulled=~axes.is_direction,
        )

    @lazy
    def scanner(self) -> Scanner:
        return Scanner(
            self.kernels, self.kernel, self.axes, self.delays, self.resolution, self.shape
        )

    @lazy
    def lobe_loss(self) -> float:
        """The share of energy that squint takes from a wave on the next grating lobe, if small."""
        axes = self.axes
        if len(self.nodes.ratio) == 1:
            return 0.0
        phase = np.max(axes.has_lobes * self.resolution.period * axes.phase_rms)
        return float(phase * self.plan.tone_hz.std() / axes.middle_hz) ** 2

    @lazy
    def tables(self) -> Tables:
        return Tables(self.axes, self.resolution, self.weights)

    @lazy
    def space(self) -> PatternSpace:
        return PatternSpace(self.patterns, self.lengths, self.surface_grid)

    @property
    def surface_grid(self) -> tuple[IndexArray, tuple[int, int]]:
        """The order that puts the surface's elements on a grid, and its shape, as best is known."""
        as_given = np.arange(self.patterns.shape[1]), self.plan.ris_shape
        return self.axes.manifolds[RIS].lattice or as_given

    def tensor(self, paths: PathSet) -> Single:
        """What the plan measures of `paths`."""
        return self.kernel.tensor(paths.parameters, paths.gain)

    def uncertainty(
        self, paths: PathSet, noise_var: float, tone_rate: RealArray | None
    ) -> tuple[RealArray, float]:
        """Each path's covariance, and the NMSE on the tones of `tone_rate`, per unit of noise.

        The covariance is [U, 2 + axes, 2 + axes]: of the real and imaginary parts of the gain's
        relative error, then the axes. `noise_var` weighs the priors, which 0 leaves out.
        """
        n_ue_paths = paths.structure.n_ue_paths or 0
        return self.kernel.uncertainty(*paths[:2], n_ue_paths, noise_var, tone_rate)

    def responses(self, parameters: RealArray) -> dict[int, ComplexArray]:
        """Each array's response [N, U] in the middle of the band."""
        return {
            array: manifold.response(self.axes.own(parameters, array))
            for array, manifold in self.axes.manifolds.items()
        }

    def tones(self, parameters: RealArray) -> ComplexArray:
        """The paths' factors [P, U] over the tones."""
        return phasor(np.outer(self.delays.rate, parameters[:, DELAY])) / math.sqrt(self.shape[0])

    def work(self, n_paths: int) -> float:
        """Roughly the complex multiplications in a step of the solver, with its overhead."""
        each = 4 * self.n_samples + self.patterns.size * (1 + self.axes.manifolds[RIS].n_axes)
        return 3e5 + n_paths * (len(self.nodes.ratio) * each + 20 * n_paths * len(self.axes) ** 2)

    def model_error(self, paths: PathSet) -> float:
        """The share of real waves like `paths` that their model leaves out.

        That is the next terms: a coupling's square, and each bend times the angle of its array.
        """
        axes = self.axes
        if not axes.is_placed:
            return 0.0
        bends = np.where(axes.is_direction, 0, paths.parameters)
        phase = (bends * axes.phase_rms) ** 2
        coupled = phase[:, axes.is_coupling].sum(axis=1)
        error = coupled**2
        for array, manifold in axes.manifolds.items():
            own = (axes.owner == array) & ~axes.is_coupling
            angle = np.abs(bends[:, own]).max(axis=1) * manifold.size_m / manifold.reach
            error += (phase[:, own].sum(axis=1) + 4 * coupled) * angle**2 / 48
        return float(np.average(error, weights=np.abs(paths.gain) ** 2)) + tuning.WAVE_ACCURACY / 3

    def _visible(self) -> tuple[bool, ...]:
        """For each axis, whether moving along it changes a path's tensor by more than a factor."""
        axes = self.axes
        visible = axes.phase_rms * axes.most_curvature > math.sqrt(10 * tuning.WAVE_ACCURACY)
        if not axes.is_placed and self.shape[SLOT] < FEWEST_CURVED:
            visible &= axes.is_direction
        visible[DELAY] = self.delays.rate.any()
        measured = {array: self.weights[array] @ probes for array, probes in axes.probes.items()}
        n_probes = measured[RIS].shape[1] // (1 + axes.manifolds[RIS].n_axes)
        other = {RIS: 1, BS: measured[UE][:, None, :n_probes], UE: measured[BS][:, None, :n_probes]}
        for array, each in measured.items():
            blocks = each.reshape(len(each), -1, n_probes) * other[array]
            inner = np.einsum("nap,nbp->abp", blocks.conj(), blocks)
            power = np.einsum("aap->ap", inner).real
            across = power[1:] * power[0] - np.abs(inner[0, 1:]) ** 2
            seen = (across > _UNSEEN * power[0] * power.sum(axis=0)).any(axis=1)
            first = axes.columns[array].start
            own = slice(first, first + len(seen))
            visible[own] = seen & (visible[own] | axes.is_direction[own])
        return tuple(visible.tolist())

    def to_links(self, y: ComplexArray) -> ComplexArray:
        """From [Q, T, Ns, P] to a tensor [P, Q, K], whose noise is white."""
        return self.kernels.whiten(y, self.links.mix, self.links.frame)

    def whiten(self, y: ComplexArray) -> ComplexArray:
        """`to_links`, without the response over the tones that calibrated states share."""
        tensor = self.to_links(y)
        return tensor if self._state_turn is None else tensor / self._state_turn[:, None, None]

    def from_links(self, tensor: ComplexArray) -> ComplexArray:
        """The inverse of `whiten`, for links that are not mixed."""
        links = self.links
        y = np.zeros((tensor.shape[1], *self.plan.shape[1:]), complex)
        tensor = tensor if self._state_turn is None else tensor * self._state_turn[:, None, None]
        y[:, links.frame, np.abs(links.mix).argmax(axis=1)] = np.moveaxis(
            tensor / links.mix.sum(axis=1), 0, 2
        )
        return y

    @lazy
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
    if 1e-200 < (total := energy(values)) < 1e200:
        return math.sqrt(total)
    peak = np.abs(values).max()
    if not peak:
        raise InputError("no frame has both a precoder and a combiner that are not zero")
    return float(peak * math.sqrt(energy(values / peak)))

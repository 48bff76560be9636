"""Levenberg–Marquardt on waves between arrays with positions, as the kernels do on plane ones."""

import math
from functools import cached_property, lru_cache
from typing import TYPE_CHECKING

import numpy as np

from ...model.checks import ComplexArray, RealArray
from .. import tuning
from .prepared import Coarse, Objective, PathSet, Refined, energy, most_steps
from .structure import RIS, Structure
from .waves import Blocks, gram_of

if TYPE_CHECKING:
    from .geometric import GeometricPlan

_FIRST_DAMPING, _MOST_DAMPING = 1e-4, 1e2


class Information:
    """The normal matrix Re(JᴴJ) of `paths`, in their unknowns."""

    def __init__(self, plan: "GeometricPlan", paths: PathSet) -> None:
        self.plan, self.paths = plan, paths
        self.terms = np.flatnonzero(np.append(True, plan.visible))
        self.scale = plan.waves.weight[self.terms, None] * paths.gain
        self._groups = tuple(plan.groups[plan.visible].tolist())
        self.ties = _ties(paths.structure, self._groups)

    def normal(self, tone: ComplexArray, slot: Coarse, link: Coarse) -> RealArray:
        """From the Gram matrices of the three factors."""
        blocks = self.plan.waves.blocks[:, self.terms]
        return self.plan.kernels.tied_normal(tone, slot, link, blocks, self.scale, self.ties)

    def measured(self, blocks: Blocks) -> RealArray:
        plan = self.plan
        tone = tone_gram(plan.delays.rate, plan.node_shares, self.paths.place)
        return self.normal(tone, gram_of(blocks.slot), gram_of(blocks.link))

    def projected(self, correlation: Coarse) -> RealArray:
        """Re(Jᴴ·tensor), from the tensor's `correlation` [U, 2, slot blocks, link blocks]."""
        tone, slot, link = self.plan.waves.blocks[:, self.terms]
        inner = self.scale.conj() * correlation[:, tone, slot, link].T
        return np.concatenate([inner[:1].imag, inner.real]).ravel() @ self.ties

    def prior(self, stiffness: float = 1.0) -> tuple[RealArray, RealArray]:
        """The priors' share of the normal matrix and of the gradient, per unit of noise.

        `stiffness` weighs those of the curvatures and couplings.
        """
        plan, (place, gain, structure) = self.plan, self.paths
        precision = (plan.precision * np.where(plan.is_direction, 1, stiffness))[plan.visible] / 2
        pull = (precision * (place * ~plan.is_direction)[:, plan.visible]).T
        power = np.abs(gain)[None] ** 2
        normal = _axes_prior(structure, self._groups, tuple(precision.tolist())).copy()
        # The gains' unknowns come first.
        count = 2 * (structure.n_parts - structure.is_product)
        ties = self.ties[: 2 * len(gain), :count]
        normal[:count, :count] += (ties.T * np.tile(power, 2)) @ ties
        return normal, -np.concatenate([0 * power, power, pull]).ravel() @ self.ties

    def moved(self, step: RealArray) -> PathSet:
        place, gain, structure = self.paths
        change = (self.ties @ step).reshape(-1, len(gain))
        place = place.copy()
        place[:, self.plan.visible] += change[2:].T
        # An exponential keeps the gains a product. They are solved for again, so it may be cut.
        turn = change[1] + 1j * change[0]
        return PathSet(place, gain * np.exp(turn) if np.abs(turn).max() < 2 else gain, structure)


@lru_cache(maxsize=64)
def _ties(structure: Structure, groups: tuple[int, ...]) -> RealArray:
    """How the gains' imaginary and real parts and each axis of each path move with the unknowns."""
    blocks = [structure.ties(group) for group in (RIS, RIS, *groups)]
    ties = np.zeros((len(blocks), structure.n_paths, sum(each.shape[1] for each in blocks)))
    first = 0
    for rows, block in zip(ties, blocks, strict=True):
        rows[:, first : first + block.shape[1]] = block
        first += block.shape[1]
    return ties.reshape(-1, first)


@lru_cache(maxsize=16)
def _axes_prior(
    structure: Structure, groups: tuple[int, ...], precision: tuple[float, ...]
) -> RealArray:
    ties = _ties(structure, groups)
    return (ties.T * np.repeat([0, 0, *precision], structure.n_paths)) @ ties


def tone_gram(rate: RealArray, shares: RealArray, place: RealArray) -> ComplexArray:
    """The Gram matrix of the tone factors, split between nodes by `shares` [P, n]."""
    tone = np.exp(1j * np.outer(place[:, 0], rate)) / math.sqrt(len(rate))
    both = np.stack([tone, 1j * rate * tone], axis=1)
    return gram_of((both * np.sqrt(shares.T)[:, None, None]).astype(np.complex64))


class _Point:
    """The fit at one set of places and one carrier offset, with the gains solved for."""

    def __init__(
        self, plan: "GeometricPlan", objective: Objective, start: PathSet, offset: float
    ) -> None:
        self.plan, self.goal, self.offset = plan, objective, offset
        self.tensor, self.slope = _turned_back(objective, offset, plan.direct_path)
        place = start.place
        self.blocks = plan.waves.measured(place, plan.nodes.ratio)
        self.tone = plan.on_tones(place)
        # Each path is a sum over nodes, of a factor over the tones times one over the rest.
        n_paths, n_tones, n_nodes = self.tone.shape
        tone = self.tone.transpose(1, 0, 2).reshape(n_tones, -1)
        spatial = plan.waves.spatial(place, self.blocks).reshape(n_paths * n_nodes, -1)
        conjugate, by_tone = spatial.conj(), self.tensor.reshape(n_tones, -1)
        gram = (tone.conj().T @ tone) * (conjugate @ spatial.T)
        gram = gram.reshape(n_paths, n_nodes, n_paths, n_nodes).sum(axis=(1, 3), dtype=complex)
        inner = (tone.conj() * (by_tone @ conjugate.T)).reshape(-1, n_paths, n_nodes)
        ridge, n_ue_paths = 1 / objective.n_samples / 100, start.structure.n_ue_paths or 0
        gain = plan.kernels.fit_gains(gram, inner.sum(axis=(0, 2)), start.gain, n_ue_paths, ridge)
        self.paths = start._replace(gain=gain)
        model = (tone * gain.repeat(n_nodes).astype(np.complex64)) @ spatial
        self.residual = self.tensor - model.reshape(self.tensor.shape)
        self.cost = energy(self.residual)
        self.noise_var = (self.cost + objective.floor) / objective.n_samples
        self.separate_energy = float(gram.diagonal().real @ np.abs(gain) ** 2)
        self.bent = float(np.sum((place * ~plan.is_direction) ** 2 @ plan.precision)) / 2
        self.objective = objective.n_samples * math.log(self.cost + objective.floor)
        self.objective += energy(gain) + self.bent

    def correlate(self, tensor: Coarse) -> Coarse:
        """[U, 2, slot blocks, link blocks]: ⟨product of blocks, tensor⟩ at unit gains."""
        n_paths, n_tones, n_nodes = self.tone.shape
        tone = self.tone.conj().transpose(2, 0, 1)
        both = np.stack([tone, tone * (-1j * self.plan.delays.rate).astype(np.complex64)], axis=2)
        at_delay = both.reshape(-1, n_tones) @ tensor.reshape(n_tones, -1)
        at_delay = at_delay.reshape(n_nodes, n_paths, 2, *tensor.shape[1:])
        slot, link = (each.conj()[:, :, None] for each in self.blocks)
        return (slot @ at_delay @ link.swapaxes(3, 4)).sum(axis=0)

    @cached_property
    def correlation(self) -> Coarse:
        return self.correlate(self.residual)

    @cached_property
    def information(self) -> Information:
        return Information(self.plan, self.paths)

    @cached_property
    def normal(self) -> RealArray:
        return self.information.measured(self.blocks)

    def equations(self, normal: RealArray, stiffness: float = 1.0) -> tuple[RealArray, RealArray]:
        """The `normal` matrix with the priors, and the gradient. The offset is the last unknown."""
        prior, pull = self.information.prior(stiffness)
        normal = normal + self.noise_var * prior
        gradient = self.information.projected(self.correlation) + self.noise_var * pull
        if self.slope is None:
            return normal, gradient
        across = -self.information.projected(self.correlate(self.slope))
        own = energy(self.slope) + self.noise_var
        normal = np.block([[normal, across[:, None]], [across, own]])
        return normal, np.append(gradient, -np.vdot(self.slope, self.residual).real)

    def other_lobes(self, least: float) -> list[PathSet]:
        """The paths with one part on another grating lobe, where squint promises `least` for it.

        Lobes are the same at the carrier. Their difference grows with the offset from it, so it is
        in the product of the derivatives by delay and by direction.
        """
        plan, (place, gain, structure) = self.plan, self.paths
        if not plan.grating_lobes:
            return []
        axes, periods, reaches = (np.array(each) for each in zip(*plan.grating_lobes, strict=True))
        _, slot, link = plan.waves.blocks[:, 1 + axes]
        inner = (1j * gain.conj() * self.correlation[:, 1, slot, link].T).real * plan.ratio_per_rate
        slot_power, link_power = (
            np.sum(np.abs(each[:, :, block]) ** 2, axis=3).mean(axis=0).T
            for each, block in zip(self.blocks, (slot, link), strict=True)
        )
        norm = np.abs(gain) ** 2 * slot_power * link_power * np.mean(plan.delays.rate**2)
        parts, found = structure.parts(), []
        is_member = np.zeros((len(gain), len(parts)))
        for index, part in enumerate(parts):
            is_member[part.members, index] = 1
        # From here on these are [axes, parts].
        inner, norm = inner @ is_member, norm @ is_member * plan.ratio_per_rate**2
        lobes = inner / (norm * periods[:, None] + 1e-30)
        for row, index in np.argwhere(np.abs(lobes) > 1 / 4):
            (side, members), axis, period = parts[index], axes[row], periods[row]
            if side not in (None, plan.groups[axis]) and plan.groups[axis] != RIS:
                continue
            shift = period * np.copysign(max(round(abs(lobes[row, index])), 1), lobes[row, index])
            strongest = members[np.abs(gain[members]).argmax()]
            if abs(place[strongest, axis] + shift) < reaches[row] + period / 8:
                moved = place.copy()
                moved[members, axis] += shift
                found.append((abs(inner[row, index] * shift), PathSet(moved, gain, structure)))
        return [
            paths
            for worth, paths in sorted(found, key=lambda pair: -pair[0])
            if worth > self.noise_var + least
        ]


def _turned_back(
    objective: Objective, offset: float, direct_path: bool
) -> tuple[Coarse, Coarse | None]:
    """The tensor without a carrier offset, and its derivative by that."""
    if objective.time is None:
        return objective.tensor.astype(np.complex64, copy=False), None
    turned = objective.tensor * np.exp(-1j * offset * objective.time)
    both = np.stack([turned, -1j * objective.time * turned])
    tensor, slope = (both - direct_path * both.mean(axis=2, keepdims=True)).astype(np.complex64)
    return tensor, slope


def refine(
    plan: "GeometricPlan", objective: Objective, start: PathSet, offset: float, tolerance: float
) -> Refined:
    """`PreparedPlan.refine`"""
    if objective.time is None:
        objective = objective._replace(tensor=objective.tensor.astype(np.complex64))
    point, damping = _Point(plan, objective, start, offset), _FIRST_DAMPING
    normal, is_near, nats_left = None, False, math.inf
    # Within a search the cost is mostly other paths, which fill few fibres. Against those, unlike
    # noise, only a stiff prior keeps a wave from bending until it fits anything.
    is_loose = tolerance >= tuning.LOOSE
    stiffness = max(is_loose * int(point.cost * plan.n_samples / plan.shape[1] / 4), 1)
    for _ in range(most_steps(tolerance) if math.isfinite(tolerance) else 0):
        # Near the minimum the normal matrix hardly changes, and it is half of a step's work.
        normal = normal if is_near and normal is not None else point.normal
        matrix, gradient = point.equations(normal, stiffness)
        step = np.linalg.solve(matrix + damping * np.diag(matrix.diagonal()), gradient)
        promise = float(step @ gradient)
        power = np.abs(point.paths.gain) ** 2
        weakest = point.separate_energy * power.min() / power.sum()
        is_near = promise < 1e-3 * weakest + len(step) * point.noise_var
        # A structured residual slows the last steps, which then only fit that structure.
        nats = promise / (point.noise_var + 1e-3 * point.cost / 3)
        is_slight = is_loose and promise < min(point.cost**2, weakest) / 10
        if nats > tolerance and not is_slight and damping < _MOST_DAMPING:
            n_unknowns = point.information.ties.shape[1]
            moved = point.information.moved(step[:n_unknowns])
            trial = _Point(plan, objective, moved, point.offset + float(step[n_unknowns:].sum()))
            if trial.objective + (stiffness - 1) * (trial.bent - point.bent) < point.objective:
                point, damping = trial, max(damping / 10, _FIRST_DAMPING)
            else:
                damping, is_near = max(10 * damping, 1e-2), False
            continue
        # Beside other paths that are still missing, a lobe can wait.
        lobes = point.other_lobes((stiffness > 1) * point.cost**2 / 10)
        trials = (_Point(plan, objective, each, point.offset) for each in lobes[:2])
        better = next((trial for trial in trials if trial.objective < point.objective), None)
        if better is None:
            nats_left = nats if stiffness == 1 else math.inf
            break
        point, damping, is_near = better, _FIRST_DAMPING, False
    variance = 0.0
    if point.slope is not None:
        variance = point.noise_var / 2 * np.linalg.inv(point.equations(point.normal)[0])[-1, -1]
    fields = point.residual, point.cost, point.objective, point.separate_energy, variance
    return Refined(point.paths, point.offset, *fields, normal, nats_left=nats_left)

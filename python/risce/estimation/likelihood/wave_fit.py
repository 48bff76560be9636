"""Levenberg–Marquardt on waves between arrays with positions, as the kernels do on plane ones."""

import math
from functools import cached_property, lru_cache
from typing import TYPE_CHECKING

import numpy as np

from ...model.checks import ComplexArray, RealArray
from .prepared import Coarse, Objective, PathSet, Refined, energy, most_steps
from .structure import BS, RIS, UE, Structure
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
        self.ties = _ties(paths.structure, tuple(plan.groups[plan.visible].tolist()))

    def normal(self, tone: ComplexArray, slot: Coarse, link: Coarse) -> RealArray:
        """From the Gram matrices of the three factors."""
        scale, n_paths = self.scale.ravel().astype(np.complex64), len(self.paths.gain)
        gram = self.plan.waves.gram(tone, slot, link, self.terms).reshape(len(scale), -1)
        gram *= scale.conj()[:, None] * scale
        # The column of a gain's imaginary part is j times that of its real part.
        gram = np.concatenate([1j * gram[:, :n_paths], gram], axis=1)
        real = np.concatenate([gram[:n_paths].imag, gram.real])
        ties = self.ties.astype(np.float32)
        return (ties.T @ real @ ties).astype(float)

    def measured(self, blocks: Blocks) -> RealArray:
        plan = self.plan
        tone = tone_gram(plan.delays.rate, plan.node_shares, self.paths.place)
        return self.normal(tone, gram_of(blocks.slot), gram_of(blocks.link))

    def projected(self, correlation: Coarse) -> RealArray:
        """Re(Jᴴ·tensor), from the tensor's `correlation` [U, 2, slot blocks, link blocks]."""
        tone, slot, link = self.plan.waves.blocks[:, self.terms]
        inner = self.scale.conj() * correlation[:, tone, slot, link].T
        return np.concatenate([inner[:1].imag, inner.real]).ravel() @ self.ties

    def prior(self) -> tuple[RealArray, RealArray]:
        """The priors' share of the normal matrix and of the gradient, per unit of noise."""
        plan, (place, gain, _) = self.plan, self.paths
        precision = np.repeat(plan.precision[plan.visible, None], len(gain), axis=1) / 2
        pull = precision * (place * ~plan.is_direction)[:, plan.visible].T
        power = np.abs(gain)[None] ** 2
        diagonal = np.concatenate([power, power, precision]).ravel()
        gradient = np.concatenate([0 * power, power, pull]).ravel()
        return (self.ties.T * diagonal) @ self.ties, -gradient @ self.ties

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
        paths = (self.tone @ plan.waves.spatial(place, self.blocks)).reshape(len(place), -1)
        conjugate = paths.conj()
        gram = (conjugate @ paths.T).astype(complex)
        ridge = 1 / objective.n_samples / 100
        gain = _solve_gains(gram, conjugate @ self.tensor.ravel(), start, ridge)
        self.paths = start._replace(gain=gain)
        self.residual = self.tensor - (gain.astype(np.complex64) @ paths).reshape(self.tensor.shape)
        self.cost = energy(self.residual)
        self.noise_var = (self.cost + objective.floor) / objective.n_samples
        self.separate_energy = float(gram.diagonal().real @ np.abs(gain) ** 2)
        bent = (place * ~plan.is_direction) ** 2 @ plan.precision
        self.objective = objective.n_samples * math.log(self.cost + objective.floor)
        self.objective += energy(gain) + float(bent.sum()) / 2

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

    def equations(self, normal: RealArray) -> tuple[RealArray, RealArray]:
        """The `normal` matrix with the priors, and the gradient. The offset is the last unknown."""
        prior, pull = self.information.prior()
        normal = normal + self.noise_var * prior
        gradient = self.information.projected(self.correlation) + self.noise_var * pull
        if self.slope is None:
            return normal, gradient
        across = -self.information.projected(self.correlate(self.slope))
        own = energy(self.slope) + self.noise_var
        normal = np.block([[normal, across[:, None]], [across, own]])
        return normal, np.append(gradient, -np.vdot(self.slope, self.residual).real)

    def other_lobes(self) -> list[PathSet]:
        """The paths with one part on another grating lobe, where the squint speaks for that.

        Lobes are the same at the carrier. Their difference grows with the offset from it, so it is
        in the product of the derivatives by delay and by direction.
        """
        plan, (place, gain, structure) = self.plan, self.paths
        rate, found = plan.delays.rate, []
        for axis, period, reach in plan.grating_lobes:
            _, slot, link = plan.waves.blocks[:, 1 + axis]
            inner = (
                1j * gain.conj() * self.correlation[:, 1, slot, link]
            ).real * plan.ratio_per_rate
            slot_power, link_power = (
                np.sum(np.abs(each[:, :, block]) ** 2, axis=2).mean(axis=0)
                for each, block in zip(self.blocks, (slot, link), strict=True)
            )
            norm = np.abs(gain) ** 2 * slot_power * link_power * np.mean(rate**2)
            norm *= plan.ratio_per_rate**2
            for side, members in structure.parts():
                if side not in (None, plan.groups[axis]) and plan.groups[axis] != RIS:
                    continue
                lobes = inner[members].sum() / (norm[members].sum() * period + 1e-30)
                shift = period * math.copysign(max(round(abs(lobes)), 1), lobes)
                strongest = members[np.abs(gain[members]).argmax()]
                if abs(lobes) > 1 / 4 and abs(place[strongest, axis] + shift) < reach + period / 8:
                    moved = place.copy()
                    moved[members, axis] += shift
                    found.append(
                        (abs(inner[members].sum() * shift), PathSet(moved, gain, structure))
                    )
        return [
            paths
            for worth, paths in sorted(found, key=lambda pair: -pair[0])
            if worth > self.noise_var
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


def _solve_gains(
    gram: ComplexArray, inner: ComplexArray, start: PathSet, ridge: float
) -> ComplexArray:
    """Least squares, for each hop in turn if the gains are a product."""
    gram = gram + ridge * np.eye(len(gram))
    if not start.structure.is_product or 1 in start.structure.shape:
        gain = np.linalg.solve(gram, inner)
        return np.where(gain == 0, 1e-9, gain)
    gain = start.gain
    for side in (UE, BS, UE, BS):
        columns = start.structure.ties(side) * gain[:, None]
        columns /= np.abs(columns).max(axis=0)
        rows = columns.conj().T
        gain = columns @ np.linalg.solve(rows @ gram @ columns, rows @ inner)
        gain = np.where(gain == 0, 1e-9, gain)
    return gain


def refine(
    plan: "GeometricPlan", objective: Objective, start: PathSet, offset: float, tolerance: float
) -> Refined:
    """`PreparedPlan.refine`"""
    if objective.time is None:
        objective = objective._replace(tensor=objective.tensor.astype(np.complex64))
    point, damping = _Point(plan, objective, start, offset), _FIRST_DAMPING
    normal, is_near = None, False
    for _ in range(most_steps(tolerance) if math.isfinite(tolerance) else 0):
        # Near the minimum the normal matrix hardly changes, and it is half of a step's work.
        normal = normal if is_near and normal is not None else point.normal
        matrix, gradient = point.equations(normal)
        step = np.linalg.solve(matrix + damping * np.diag(matrix.diagonal()), gradient)
        promise = float(step @ gradient)
        is_near = promise < 1e-3 * point.separate_energy * np.min(
            np.abs(point.paths.gain)
        ) ** 2 / energy(point.paths.gain)
        # A structured residual slows the last steps, which then only fit that structure.
        if (
            promise > tolerance * point.noise_var + 1e-3 * point.cost * (tolerance / 3)
            and damping < _MOST_DAMPING
        ):
            n_unknowns = point.information.ties.shape[1]
            moved = point.information.moved(step[:n_unknowns])
            trial = _Point(plan, objective, moved, point.offset + float(step[n_unknowns:].sum()))
            if trial.objective < point.objective:
                point, damping = trial, max(damping / 10, _FIRST_DAMPING)
            else:
                damping, is_near = max(10 * damping, 1e-2), False
            continue
        trials = (_Point(plan, objective, each, point.offset) for each in point.other_lobes()[:2])
        better = next((trial for trial in trials if trial.objective < point.objective), None)
        if better is None:
            break
        point, damping, is_near = better, _FIRST_DAMPING, False
    variance = 0.0
    if point.slope is not None:
        variance = point.noise_var / 2 * np.linalg.inv(point.equations(point.normal)[0])[-1, -1]
    fields = point.residual, point.cost, point.objective, point.separate_energy, variance
    return Refined(point.paths, point.offset, *fields, normal)

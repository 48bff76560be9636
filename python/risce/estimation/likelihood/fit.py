"""One round's measurement, and a set of paths fitted to it."""

import cmath
import copy
import math
from collections.abc import Iterable

import numpy as np
from numpy.typing import NDArray

from ...model import Channel
from ...model.checks import ComplexArray, IndexArray, RealArray
from .. import tuning
from ..budget import Budget
from .colour import LINK, SLOT, TONE, Colour, Fibres
from .lazy import lazy
from .prepared import Coarse, Described, Objective, PathSet, PreparedPlan, Refined, energy
from .structure import BS, DELAY, RIS, UE
from .whiteness import Spread, has_loud_fibres

# The carrier offsets that a search starts from, in radians a round: four turns either way.
OFFSET_GRID = np.arange(-24.0, 25.0, 2.0)
# A known variance enters the likelihood as so many further samples that hold nothing but noise.
_SAMPLES_OF_KNOWN_NOISE = 10_000


class Observation:
    """`y` as a whitened tensor [P, Q, K] of unit energy, and the means to fit paths to it.

    `scale` takes a gain back to the measurement's units. With a direct path, `tensor` lacks its
    mean over the slots. With `slot_time_s` [Q, T] every fit includes a carrier offset. `noise_var`
    is given where it is known from elsewhere.
    """

    def __init__(
        self,
        prepared: PreparedPlan,
        y: ComplexArray,
        slot_time_s: RealArray | None = None,
        budget: Budget | None = None,
        noise_var: float | None = None,
    ) -> None:
        self.prepared, self.budget = prepared, budget or Budget()
        whitened = prepared.whiten(y)
        norm = math.sqrt(energy(whitened))
        if not 1e-100 < norm < 1e100:
            peak = float(np.abs(whitened).max())
            norm = peak * math.sqrt(energy(whitened / peak)) if peak else 1.0
        parts = whitened.view(float)
        parts *= 1 / norm
        self.is_white = False
        self.scale, self._whole = norm, whitened
        self.n_samples, self.floor = prepared.n_samples, tuning.NOISE_FLOOR
        if noise_var is not None:
            self.n_samples += _SAMPLES_OF_KNOWN_NOISE
            self.floor += _SAMPLES_OF_KNOWN_NOISE * noise_var / norm / norm
        # Times [Q, K] run over an interval of length 1 about 0, so an offset is radians a round.
        self.time: RealArray | None = None
        self.mid_time_s, self.duration_s = 0.0, 1.0
        if slot_time_s is not None:
            self.mid_time_s, self.duration_s = float(slot_time_s.mean()), float(np.ptp(slot_time_s))
            self.time = (slot_time_s[:, prepared.links.frame] - self.mid_time_s) / self.duration_s
        self.tensor = self.varying_part(0.0)

    def turned_back(self, offset: float) -> ComplexArray:
        """The whole tensor, without a carrier offset of `offset` radians a round."""
        return self._whole if self.time is None else self._whole * np.exp(-1j * offset * self.time)

    def varying_part(self, offset: float) -> ComplexArray:
        """What the cascade has to explain, at a carrier offset of `offset`."""
        tensor = self.turned_back(offset)
        return tensor - tensor.mean(axis=1, keepdims=True) if self.prepared.direct_path else tensor

    def turned_by(self, phase: RealArray) -> "Observation":
        """A copy in which each slot and frame is turned by `phase` [Q, T]."""
        turned = copy.copy(self)
        by_link = np.repeat(phase, self.prepared.links.n_links, axis=1)
        turned._whole = self._whole * np.exp(1j * by_link)
        turned.tensor = turned.varying_part(0.0)
        return turned

    def as_white(self) -> "Observation":
        """The same tensor, to be fitted as if it had no diffuse part."""
        other = copy.copy(self)
        other.is_white = True
        return other

    def under(self, prepared: PreparedPlan) -> "Observation":
        """The same tensor, to be fitted through other hardware."""
        other = copy.copy(self)
        other.prepared = prepared
        return other

    def nothing(self, offset: float = 0.0) -> "Fit":
        """The fit without paths."""
        none = PathSet.free(np.zeros((0, self.prepared.n_axes)), np.zeros(0, complex))
        return self.fit_of(none, offset)

    def fit_of(self, paths: PathSet, offset: float = 0.0) -> "Fit":
        """Paths exactly as given."""
        residual = self.varying_part(offset) if offset else self.tensor
        if len(paths.gain):
            residual = residual - self.prepared.tensor(paths.place, paths.gain)
        cost = energy(residual)
        objective = self.n_samples * math.log(cost + self.floor)
        return Fit(self, Refined(paths, offset, residual, cost, objective))

    def refine(self, start: PathSet, offset: float = 0.0, tolerance: float = tuning.LOOSE) -> "Fit":
        """The nearest maximum of the likelihood. Only the ratios of the gains have to be right."""
        if not len(start.gain):
            return self.nothing(offset)
        prepared = self.prepared
        self.budget.spend(prepared.work(len(start.gain)))
        tensor = self.tensor if self.time is None else self._whole
        objective = Objective(tensor, self.n_samples, self.floor, self.time)
        return Fit(self, prepared.refine(objective, start, offset, tolerance))


class Fit:
    """Paths, and what they leave of an observation. `Refined` explains the fields."""

    def __init__(self, observation: Observation, refined: Refined) -> None:
        self.observation, self.prepared, self.refined = observation, observation.prepared, refined
        self.paths, self.offset, self.residual, self.cost = refined[:4]
        self.place, self.gain, self.structure = self.paths

    def __len__(self) -> int:
        return len(self.gain)

    @lazy
    def strongest_first(self) -> IndexArray:
        return (-np.abs(self.gain)).argsort(kind="stable")

    @lazy
    def n_unknowns(self) -> int:
        return self.prepared.count_unknowns(self.structure)

    @property
    def n_left(self) -> float:
        """The complex degrees of freedom of the residual."""
        return max(self.observation.n_samples - self.n_unknowns / 2, 0.5)

    @property
    def residual_var(self) -> float:
        """Per sample, with the diffuse part."""
        return (self.cost + self.observation.floor) / self.n_left

    @property
    def noise_var(self) -> float:
        """Per sample, without the diffuse part."""
        return self.colour.total / self.n_left

    @property
    def diffuse(self) -> float:
        """The residual's energy that is not noise."""
        if self.colour.is_white:
            return 0.0
        return max(self.cost + self.observation.floor - self.colour.total, 0.0)

    @lazy
    def signal(self) -> float:
        """The energy that the paths explain."""
        direct_path = self.prepared.direct_path
        total = energy(self.observation.varying_part(self.offset)) if direct_path else 1.0
        return max(total - self.cost, tuning.NOISE_FLOOR)

    @lazy
    def penalty(self) -> float:
        """The sum of the thresholds that the parts had to pass, or infinity for no real channel."""
        if not len(self):
            return 0.0
        cancels = self.refined.separate_energy > tuning.MOST_CANCELLATION * self.signal
        if cancels or self._is_overcrowded:
            return math.inf
        threshold = self.prepared.thresholds
        n_offsets = 1 if self.observation.time is None else len(OFFSET_GRID)
        penalty = math.log(n_offsets * tuning.FALSE_ALARM_FURTHER / tuning.FALSE_ALARM_FIRST)
        if self.structure.is_product:
            n_bs_paths, n_ue_paths = self.structure.shape
            penalty += threshold[None] + (n_ue_paths - 1) * threshold[UE]
            penalty += (n_bs_paths - 1) * threshold[BS]
        else:
            penalty += len(self) * threshold[None]
        # The fewer samples are left over, the larger the share of them that chance explains.
        used = min(self.n_unknowns / (2 * self.observation.n_samples), 0.99)
        return -penalty * math.log1p(-used) / used

    @property
    def score(self) -> float:
        """The penalised negative log-likelihood in white noise. Lower is better."""
        return self.refined.objective + self.penalty

    def lead(self, other: "Fit") -> float:
        """The nats by which this fit is likelier than `other`, allowing for a diffuse part.

        Both are measured in the covariance of the closer one's residual.
        """
        if other.cost < self.cost:
            return -other.lead(self)
        if other is self or self.colour.is_white or math.isinf(self.penalty + other.penalty):
            return other.score - self.score if other is not self else 0.0
        change = other.coarse_residual - self.coarse_residual
        hosts = (other.fibres[mode] for mode in self.colour.modes if len(other))
        nats = self.significance(other.cost - self.cost, change, hosts)
        return nats + other.penalty - self.penalty

    def significance(self, gain: float, change: Coarse, hosts: Iterable[Fibres]) -> float:
        """`Colour.significance`"""
        return self.colour.significance(gain, change, hosts, self.noise_var, self.share_of_patterns)

    @lazy
    def share_of_patterns(self) -> float:
        """Roughly the share of each fibre over the slots that the paths' unknowns take up."""
        if not len(self) or self.prepared.shape[SLOT] == 1:
            return 0.0
        strength, prepared = self._slot_fibres.strength, self.prepared
        n_fibres = strength.sum() / math.sqrt(strength @ strength)
        n_fibres *= math.sqrt(np.count_nonzero(strength > tuning.MOST_DOUBT * strength[-1]))
        n_unknowns = self.structure.count(prepared.unknowns_at_surface, 0, 0)
        return min(float(n_unknowns / 2 / n_fibres) / prepared.n_free_patterns, 0.5)

    @lazy
    def model_error(self) -> float:
        """The energy that the plan's model of a path is expected to leave of these."""
        if not len(self):
            return 0.0
        # What a calibration left of other captures counts as far as this residual would hide it.
        left = (self.prepared.calibration.residual_nmse or 0.0) * self.signal
        hidden = math.sqrt(tuning.TEST_NATS * self.prepared.n_samples) * self.residual_var
        return self.prepared.model_error(self.paths) * self.signal + min(left, hidden)

    @lazy
    def coarse_residual(self) -> Coarse:
        return self.residual.astype(np.complex64, copy=False)

    @lazy
    def delay_profile(self) -> RealArray:
        return self.prepared.delays.profile(self.coarse_residual)

    @lazy
    def fibres(self) -> dict[int, Fibres]:
        """Along each mode that is longer than 1."""
        modes = [mode for mode in (LINK, SLOT, TONE) if len(self) and self.prepared.shape[mode] > 1]
        return {
            mode: self._slot_fibres if mode == SLOT else Fibres(self._factors, self.gain, mode)
            for mode in modes
        }

    @lazy
    def _slot_fibres(self) -> Fibres:
        return Fibres(self._factors, self.gain, SLOT)

    @lazy
    def _factors(self) -> tuple[ComplexArray, ComplexArray, ComplexArray]:
        return self.refined.factors or self.prepared.factors(self.place)

    @lazy
    def colour(self) -> Colour:
        observation = self.observation
        fibres = (
            None if observation.is_white or self._is_plainly_white else list(self.fibres.values())
        )
        residual, n_samples = self.coarse_residual, observation.n_samples
        return Colour(self.prepared, residual, fibres, n_samples, observation.floor)

    @property
    def _is_plainly_white(self) -> bool:
        """Whether cheap tests show that `Colour` would find nothing, as on a clean capture."""
        prepared = self.prepared
        if prepared.pattern_span is not None or self.observation.n_samples > prepared.n_samples:
            return False
        if self.misfit or self.spread.has_spike or not len(self):
            return False
        return not has_loud_fibres(prepared, self.coarse_residual, self._factors, self.gain)

    @lazy
    def past_fibres(self) -> "Fit":
        """A stand-in without the diffuse part of the paths' fibres, in which to scan past that."""
        if not self.colour.modes:
            return self
        residual = self.colour.past_fibres
        return Fit(
            self.observation, self.refined._replace(residual=residual, cost=energy(residual))
        )

    @lazy
    def unmodelled(self) -> float:
        """The `misfit` that the diffuse part does not account for."""
        if self.colour.is_white:
            return self.misfit
        return Spread(self.prepared, self.colour.residual).structured_energy(self.n_unknowns)

    @lazy
    def near(self) -> NDArray[np.bool_]:
        """`PreparedPlan.coincide`"""
        return self.prepared.coincide(self.place)

    @lazy
    def share_a_fibre(self) -> NDArray[np.bool_]:
        """[U, U]: whether two paths differ only at the surface, or only at the ends."""
        near = self.near
        return near[..., DELAY] & (near[..., RIS] | near[..., BS] & near[..., UE])

    @property
    def _is_overcrowded(self) -> bool:
        """Whether so many paths share a fibre that they would fit anything in it.

        The strong ones may have half as many complex unknowns there as the fibre is long.
        """
        _, n_slots, n_links = self.prepared.lengths
        # Patterns that reach all elements leave nothing to chance. Otherwise repeats add nothing.
        if self.prepared.n_free_patterns < self.prepared.patterns.shape[1]:
            n_slots = self.prepared.n_free_patterns
        most_at_surface = n_slots / max(self.prepared.unknowns_at_surface, 4)
        most = min(most_at_surface, n_links / 4 if n_links > 1 else math.inf)
        # Each further path of a crowd makes two ordered pairs with the first.
        if len(self) <= most or np.count_nonzero(self.share_a_fibre) - len(self) <= 2 * (most - 1):
            return False
        near = self.near
        is_strong = np.abs(self.gain) ** 2 > tuning.MOST_DOUBT / 2 * self.signal
        at_surface, at_ends = near[..., BS] & near[..., UE], near[..., RIS]
        for length, limit, shared in (
            (n_slots, most_at_surface, at_surface),
            (n_links, n_links / 4, at_ends),
        ):
            crowd = shared & near[..., DELAY]
            most = max(crowd[:, is_strong].sum(axis=1).max(), crowd.sum(axis=1).max() / 2)
            if length > 1 and most > max(limit, 1):
                return True
        return False

    @lazy
    def spread(self) -> Spread:
        return Spread(self.prepared, self.coarse_residual)

    @lazy
    def spoilt(self) -> RealArray:
        """[Q, T]: the residual's energy in each slot and frame that is far off the fit, else 0."""
        if not self.spread.is_uneven(self.noise_var):
            return np.zeros((1, 1))
        model = self.observation.varying_part(self.offset) - self.residual
        by_link = np.sum(model.real**2 + model.imag**2, axis=0)
        own, power = self.prepared.links.sum_by_frame(by_link), self.spread.by_frame
        allowed = tuning.MOST_SLOT_ERROR * np.maximum(own, tuning.MOST_DOUBT * own.mean())
        noise, diffuse = self.spread.most_by_frame(self.noise_var, by_link)
        is_off = power - noise - diffuse > allowed
        # A pattern that forms a beam can gather far more of a diffuse part than others do.
        for slot in np.flatnonzero(is_off.any(axis=1)):
            most = noise + diffuse[slot] * self.prepared.directivity(slot)
            is_off[slot] = power[slot] - most > allowed[slot]
        return power * is_off

    @lazy
    def misfit(self) -> float:
        """Roughly the residual's energy that has any structure: 0 if it passes for white."""
        is_exact = self.cost <= tuning.NOISE_FLOOR
        return 0.0 if is_exact else self.spread.structured_energy(self.n_unknowns)

    @lazy
    def uncertainty(self) -> tuple[RealArray, float]:
        """`PreparedPlan.uncertainty` on the training tones, per unit of noise variance."""
        rate, grams = self.prepared.delays.rate, self.refined.grams
        return self.prepared.uncertainty(self.paths, self.residual_var, rate, grams)

    def correlate(self, places: RealArray) -> tuple[ComplexArray, RealArray]:
        """⟨path, residual⟩ and ‖path‖², for paths of unit gain at `places`."""
        tone, slot, link = (factor.conj() for factor in self.prepared.factors(places))
        at_delay = np.tensordot(tone.T, self.residual, 1)
        norms = [np.sum(np.abs(factor) ** 2, axis=0) for factor in (slot, link)]
        return np.einsum("uqk,qu,ku->u", at_delay, slot, link), norms[0] * norms[1]

    def changed(self, paths: PathSet, tolerance: float = tuning.LOOSE) -> "Fit":
        """Other paths, refined on the same observation. If they then cancel, only the gains are."""
        fit = self.observation.refine(paths, self.offset, tolerance)
        if math.isinf(fit.score):
            return self.observation.refine(paths, self.offset, math.inf)
        return fit

    def converged(self) -> "Fit":
        is_there = self.refined.nats_left < tuning.TIGHT
        return self if is_there else self.changed(self.paths, tuning.TIGHT)

    @property
    def unit(self) -> complex:
        """What takes a gain to the measurement's units, at time 0."""
        observation = self.observation
        turn = self.offset * observation.mid_time_s / observation.duration_s
        return observation.scale * cmath.exp(-1j * turn)

    def described(self, covariance: RealArray, order: IndexArray) -> Described:
        """The paths in the model's terms and in `order`, with errors from their `covariance`."""
        paths = PathSet.free(self.place[order], self.gain[order])
        return self.prepared.describe(paths, self.unit, np.minimum(covariance[order], 1e12))

    def channel(self) -> Channel:
        """The paths alone, as a channel."""
        exact = np.zeros((len(self), *[2 + self.prepared.n_axes] * 2))
        paths = self.described(exact, np.arange(len(self))).paths
        return Channel(paths, terms=self.prepared.terms(self.paths, self.unit))

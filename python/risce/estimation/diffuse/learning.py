"""From a fit of paths to all that the capture says: the hardware's errors and the diffuse part."""

from dataclasses import dataclass, field, replace

import numpy as np

from ...model import Calibration, Channel, Terms
from ...model.checks import ComplexArray
from .. import tuning
from ..likelihood.colour import LINK, SLOT, TONE, principal, spikes, unfolded
from ..likelihood.fit import Fit
from ..likelihood.prepared import Coarse, Described, PathSet, energy
from ..likelihood.structure import BS, RIS, UE
from ..search import moves
from . import band, shared, surface

# The gains of a mode are learnt from one capture if it has fewer of them, or of equations.
_MOST_GAINS = 1024


@dataclass(frozen=True, eq=False)
class Learnt:
    """The paths that a search `found`, their `fit` through the `gains` learnt, and the rest.

    `ripple` [P, U] multiplies each path, and `terms` add to them. `signal` is the energy that all
    these explain, and `unexplained` the diffuse energy that they will miss under other patterns.
    """

    found: Fit
    fit: Fit
    noise_var: float
    signal: float
    unexplained: float
    gains: Calibration | None = None
    ripple: ComplexArray | None = None
    terms: Terms | None = None
    has_signal: bool = field(default=True)

    @classmethod
    def nothing(cls, fit: Fit) -> "Learnt":
        """The paths alone."""
        left = max(fit.diffuse, fit.misfit)
        return cls(fit, fit, fit.noise_var, fit.signal, left, has_signal=len(fit) > 0)

    @property
    def nmse(self) -> float:
        """What to expect under other patterns and beams."""
        of_noise = self.fit.uncertainty[1] * self.noise_var if len(self.fit) else 0.0
        error = max(self.unexplained, self.fit.model_error)
        error *= self._overfit if error else 0
        return of_noise + min(error / (self.signal + self.unexplained), 2.0)

    @property
    def _overfit(self) -> float:
        """Akaike's factor: the paths took a share of the diffuse part, which counts twice."""
        share = self.found.share_of_patterns
        return (1 + share) / (1 - share)

    def describe(self) -> tuple[Channel, Described]:
        """The channel, and its paths with the strongest first."""
        fit, prepared = self.fit, self.fit.prepared
        hardware = (
            prepared.calibration if self.gains is None else self.gains.times(prepared.calibration)
        )
        if not len(fit) and self.terms is not None and self.has_signal:
            described = _nearest_path(fit)
            terms: Terms | None = self.terms
        else:
            covariance = (
                fit.uncertainty[0] if len(fit) else np.zeros((0, *[2 + prepared.n_axes] * 2))
            )
            # The standard errors allow for the diffuse part where it is strongest.
            level = self.noise_var + self.found.colour.peak
            order = np.argsort(-np.abs(fit.gain), kind="stable")
            described = fit.described(covariance * level, order)
            terms = self._terms()
        is_ideal = self.gains is None and not prepared.is_calibrated
        return Channel(described.paths, None, terms, None if is_ideal else hardware), described

    def _terms(self) -> Terms | None:
        fit = self.fit
        if self.ripple is None and self.terms is None:
            return fit.prepared.terms(fit.paths, fit.unit)
        terms = fit.channel().as_terms()
        if self.ripple is not None:
            delay_s = fit.prepared.delays.to_seconds(fit.place[:, 0])[0]
            path = np.abs(terms.delay_s[:, None] - delay_s).argmin(axis=1)
            terms = band.rippled(terms, path, fit.prepared.plan.tone_hz, self.ripple)
        return terms if self.terms is None else terms.joined(self.terms)


def learn(found: Fit) -> Learnt:
    """All that can be learnt beside the paths that a search `found`."""
    n_tones, n_slots, n_links = found.prepared.lengths
    # With few tones and links, only the patterns can tell a diffuse part from noise.
    is_hidden = 4 * n_tones * n_links <= n_slots or n_tones * n_links == 1
    is_noise = found.colour.is_white and not found.misfit and not is_hidden
    if is_noise or found.cost <= tuning.NOISE_FLOOR or found.observation.budget.ran_out:
        return Learnt.nothing(found)
    errors: dict[int, ComplexArray] = {}
    fit, at_ends = found, 0.0
    if LINK in found.colour.modes:
        fit, at_ends = _through_gains(found, fit, errors, LINK)
    options = [_as_process(found, fit)]
    if SLOT in fit.colour.modes and len(fit) > 1:
        mended, left = _through_gains(found, fit, errors := dict(errors), SLOT)
        if mended is not fit:
            outside = max(fit.diffuse - _diffuse_in(fit, SLOT), 0) + fit.unmodelled
            options.append(Learnt(found, mended, fit.noise_var, fit.signal, left + outside))
    best = min(options, key=lambda option: option.unexplained)
    if best is options[0]:
        errors.pop(SLOT, None)
    gains = shared.as_gains(found.prepared, errors) if errors else None
    return replace(best, gains=gains, unexplained=best.unexplained + at_ends)


def _diffuse_in(fit: Fit, mode: int) -> float:
    """The energy in the fibres along `mode` that is not noise."""
    along = fit.fibres[mode].coordinates(fit.coarse_residual)
    return max(energy(along) - fit.noise_var * fit.prepared.lengths[mode] * along.shape[1], 0.0)


def _through_gains(
    found: Fit, start: Fit, errors: dict[int, ComplexArray], mode: int
) -> tuple[Fit, float]:
    """`start` through the mode's shared gains, which join `errors`, and the energy they will miss.

    At the ends, where the equations outnumber the gains, that excludes what the residual shows.
    """
    bare, fit = found.prepared, start
    n_gains, strength = sum(shared.sizes(bare, mode)), start.fibres[mode].strength
    if min(n_gains, bare.shape[mode] * len(strength)) > _MOST_GAINS:
        return start, 0.0
    own, left = _diffuse_in(start, mode) / strength.sum(), 0.0
    # The links are linear in each end's gains but not in both, so they take a second step.
    for _ in range(2 if mode == LINK else 1):
        solution = shared.solve([shared.equations(fit, bare, errors, mode, own)])
        if solution.evidence.nats < tuning.TEST_NATS:
            break
        errors[mode], own = solution.errors, own * min(solution.evidence.noise_var, 1)
        observation = found.observation.under(bare.through(shared.as_gains(bare, errors)))
        fit = observation.refine(fit.paths, fit.offset, tuning.TIGHT)
        groups = np.split(solution.variance, np.cumsum(shared.sizes(bare, mode))[:-1])
        unknown = sum(float(group.mean()) for group in groups if len(group) > 1)
        left = (unknown + own * (mode == SLOT)) * float(strength.sum())
    return fit, left


def _as_process(found: Fit, fit: Fit) -> Learnt:
    """A ripple over the tones on each path, and a Gaussian process over the patterns."""
    prepared, residual, ripple = fit.prepared, fit.coarse_residual, None
    if TONE in fit.colour.modes:
        ripple, residual = _ripple(fit)
    left = energy(residual)
    diffuse = max(fit.diffuse - (fit.cost - left), 0.0)
    learnt = Learnt(found, fit, fit.noise_var, fit.signal + fit.cost - left, diffuse, None, ripple)
    learnt = replace(learnt, has_signal=len(fit) > 0)
    arrays, n_slots = prepared.plan.arrays, prepared.lengths[SLOT]
    if n_slots < 2 or arrays.n_ris < 2:
        return learnt
    focus = np.ones(arrays.n_ris, complex)
    if len(fit):
        focus = prepared.responses(fit.place[np.abs(fit.gain).argmax(), None])[RIS][:, 0]
    reaches_antennas = arrays.n_bs * arrays.n_ue <= prepared.shape[LINK]
    if reaches_antennas or SLOT not in fit.colour.modes:
        return _in_all_directions(learnt, residual, focus)
    return _along_paths(learnt, residual, focus)


def _ripple(fit: Fit) -> tuple[ComplexArray, Coarse]:
    """Each path's factor [P, U] over the tones beside its delay, and the residual without it."""
    fibres, observation, residual = fit.fibres[TONE], fit.observation, fit.coarse_residual
    along = fibres.coordinates(residual)
    ratio = fibres.evidence(along, len(along), observation.n_samples, fit.cost).ratio
    along = along * (1 - 1 / (1 + ratio * fibres.strength))
    change = fibres.factor_change(along)
    return 1 + change / fit.prepared.tones(fit.place), residual - fibres.tensor(
        along, residual.shape
    )


def _along_paths(learnt: Learnt, residual: Coarse, focus: ComplexArray) -> Learnt:
    """The process in the paths' own delays and beams, which are known beyond the training's."""
    fit, prepared = learnt.fit, learnt.fit.prepared
    fibres = fit.fibres[SLOT]
    along = fibres.coordinates(residual)
    inside = energy(along) - learnt.noise_var * prepared.lengths[SLOT] * along.shape[1]
    found = surface.regress(prepared, along, learnt.noise_var, focus)
    unexplained = max(learnt.unexplained - inside, 0) + found.unexplained
    if found.unexplained > (1 - tuning.LEAST_GAIN) * inside:
        return replace(learnt, unexplained=learnt.unexplained + fit.unmodelled)
    ends = prepared.responses(fit.place)
    delay_s, turn = prepared.delays.to_seconds(fit.place[:, 0])
    gain = fit.gain * turn * (fit.unit * prepared.gain_unit)
    ris = fibres.factor_change(found.elements)
    terms = Terms(ris, ends[BS].conj(), ends[UE], delay_s, np.zeros(1), gain[None])
    signal = learnt.signal + inside - found.unexplained
    return replace(learnt, terms=terms, signal=signal, unexplained=unexplained + fit.unmodelled)


def _in_all_directions(learnt: Learnt, residual: Coarse, focus: ComplexArray) -> Learnt:
    """The process with a free covariance over the tones and links."""
    fit, prepared = learnt.fit, learnt.fit.prepared
    n_tones, n_slots, n_links = prepared.lengths
    by_slot, total = unfolded(residual, SLOT), energy(residual)
    power, directions = principal(by_slot.T)
    directions = directions[:, : min(n_slots, n_tones * n_links)]
    count, noise_var = spikes(power, n_tones * n_links, n_slots, prepared.n_samples, total)
    noise_var = min(noise_var * prepared.n_samples / fit.n_left, learnt.noise_var)
    samples, n_weak = by_slot @ directions.conj(), n_tones * n_links - count
    is_all = n_tones * n_links == 1 and fit.signal < fit.cost
    strong, weak = samples[:, :count], samples[:, count:]
    found = surface.regress(prepared, strong, noise_var, focus, weak, n_weak, is_all)
    n_used = found.elements.shape[1]
    inside = energy(samples[:, :n_used]) - found.noise_var * n_slots * (
        count + n_weak * (n_used > count)
    )
    if not n_used or (found.unexplained > (1 - tuning.LEAST_GAIN) * inside and not is_all):
        return replace(learnt, unexplained=max(learnt.unexplained + fit.unmodelled, inside))
    responses = directions[:, :n_used].reshape(n_tones, n_links, n_used) * fit.unit
    # What the links do not reach of the antennas stays unknown.
    arrays = prepared.plan.arrays
    missed = 1 - min(n_links / (arrays.n_bs * arrays.n_ue), 1)
    unexplained = found.unexplained + missed * max(inside - found.unexplained, 0)
    if unexplained > (1 - tuning.LEAST_GAIN) * inside and n_slots < arrays.n_ris and missed:
        return replace(learnt, unexplained=max(learnt.unexplained + fit.unmodelled, inside))
    return replace(
        learnt,
        terms=band.link_terms(prepared, found.elements, responses),
        noise_var=found.noise_var,
        signal=max(learnt.signal + inside - unexplained, tuning.NOISE_FLOOR),
        unexplained=unexplained,
        has_signal=learnt.has_signal or count > 0 or found.nats > tuning.TEST_NATS,
    )


def _nearest_path(nothing: Fit) -> Described:
    """The one path that comes nearest to a diffuse channel, for programs that read paths alone."""
    prepared = nothing.prepared
    place = moves.propose_paths(nothing, tuning.WIDE)[0].place[None]
    inner, norm = nothing.correlate(place)
    anywhere = np.diag(np.concatenate([[0.5, 0.5], prepared.span**2 / 12 * prepared.visible]))
    return prepared.describe(PathSet.free(place, inner / norm), nothing.unit, anywhere[None])

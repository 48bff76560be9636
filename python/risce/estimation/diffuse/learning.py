"""From a fit of paths to all that the capture says: the hardware's errors and the diffuse part."""

from dataclasses import dataclass, replace

import numpy as np

from ...model import Calibration, Channel, Terms
from ...model.checks import ComplexArray
from .. import tuning
from ..likelihood.colour import LINK, SLOT, TONE, column_energy, principal, spikes, unfolded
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
    Where the paths were found through earlier gains, `mended_peak` is the `Colour.peak` without.
    """

    found: Fit
    fit: Fit
    noise_var: float
    signal: float
    unexplained: float
    gains: Calibration | None = None
    ripple: ComplexArray | None = None
    terms: Terms | None = None
    has_signal: bool = True
    mended_peak: float = 0.0

    @classmethod
    def nothing(cls, fit: Fit) -> "Learnt":
        """The paths alone."""
        left = max(fit.diffuse, fit.misfit)
        return cls(fit, fit, fit.noise_var, fit.signal, left, has_signal=len(fit) > 0)

    @property
    def nmse(self) -> float:
        """What to expect under other patterns and beams."""
        of_noise = self.fit.uncertainty[1] * self.noise_var if len(self.fit) else 0.0
        error = max(self.unexplained and self.unexplained * self._overfit, self.fit.model_error)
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
            level = self.noise_var + max(self.found.colour.peak, self.mended_peak)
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
    is_slight = max(found.diffuse, found.misfit) < 2 * found.model_error < found.cost / 2
    is_white = found.colour.is_white and not found.misfit
    is_noise = (is_white or is_slight) and not found.prepared.has_few_fibres
    if is_noise or found.cost <= tuning.NOISE_FLOOR or found.observation.budget.ran_out:
        return Learnt.nothing(found)
    found = _or_no_paths(found)
    errors: dict[int, ComplexArray] = {}
    fit, at_ends = found, 0.0
    if LINK in found.colour.modes:
        fit, at_ends = _through_gains(found, fit, errors, LINK)
    rippled, residual = _with_ripple(found, fit)
    best = _with_process(rippled, residual)
    # Elements' errors are a special case of the process, and are told far better where they hold.
    if SLOT in fit.colour.modes and len(fit) > 1:
        with_surface = dict(errors)
        mended, left = _through_gains(found, fit, with_surface, SLOT)
        left += max(rippled.unexplained - shared.diffuse_in(fit, SLOT), 0)
        if mended is not fit and (best.terms is None or left < best.unexplained):
            left = min(left, rippled.unexplained)
            best, errors = replace(rippled, fit=mended, unexplained=left), with_surface
    gains = shared.as_gains(found.prepared, errors) if errors else None
    return replace(best, gains=gains, unexplained=best.unexplained + at_ends)


def _or_no_paths(found: Fit) -> Fit:
    """On one tone and one link, the search cannot see that its paths only mimic a diffuse part."""
    prepared = found.prepared
    if prepared.shape[TONE] * prepared.shape[LINK] > 1 or not len(found) or not _has_surface(found):
        return found
    options = found, found.observation.nothing(found.offset)
    process = surface.Process(prepared, options[1].coarse_residual[0])
    return min(
        options, key=lambda fit: fit.score - max(process.evidence(fit.coarse_residual[0], 1)[0], 0)
    )


def _has_surface(fit: Fit) -> bool:
    return min(fit.prepared.lengths[SLOT], fit.prepared.plan.arrays.n_ris) > 1


def _through_gains(
    found: Fit, start: Fit, errors: dict[int, ComplexArray], mode: int
) -> tuple[Fit, float]:
    """`start` through the mode's shared gains, which join `errors`, and the energy they will miss.

    At the ends, where the equations outnumber the gains, that excludes what the residual shows.
    """
    bare, fit = found.prepared, start
    n_gains, strength = sum(shared.sizes(bare, mode)), start.fibres[mode].strength
    is_trivial = max(shared.sizes(bare, mode)) == 1
    if is_trivial or min(n_gains, bare.shape[mode] * len(strength)) > _MOST_GAINS:
        return start, 0.0
    own, left = shared.own_share(start, mode), 0.0
    # The links are linear in each end's gains but not in both, so they take a second step.
    for _ in range(2 if mode == LINK else 1):
        solution = shared.solve([shared.equations(fit, bare, errors, mode, own)], bare, mode)
        if solution.evidence.nats < tuning.TEST_NATS:
            break
        errors[mode], own = solution.errors, own * min(solution.evidence.noise_var, 1)
        observation = found.observation.under(bare.through(shared.as_gains(bare, errors)))
        fit = observation.refine(fit.paths, fit.offset, tuning.TIGHT)
        left = (sum(solution.variance) + own * (mode == SLOT)) * float(strength.sum())
    return fit, left


def _with_ripple(found: Fit, fit: Fit) -> tuple[Learnt, Coarse]:
    """With a factor over the tones on each path beside its delay, and the residual without it."""
    learnt = Learnt(found, fit, fit.noise_var, fit.signal, fit.diffuse + fit.unmodelled)
    learnt, residual = replace(learnt, has_signal=len(fit) > 0), fit.coarse_residual
    if TONE not in fit.colour.modes:
        return learnt, residual
    fibres = fit.fibres[TONE]
    along = fibres.coordinates(residual)
    ratio = fibres.evidence(along, len(along), fit.observation.n_samples, fit.cost).ratio
    along = along * (1 - 1 / (1 + ratio * fibres.strength))
    residual = residual - fibres.tensor(along, residual.shape)
    ripple = 1 + fibres.factor_change(along) / fit.prepared.tones(fit.place)
    # The ripple's noise goes on into the predictions.
    noise = fit.noise_var * len(along) * float(np.sum(1 - 1 / (1 + ratio * fibres.strength)))
    gained = fit.cost - energy(residual) - noise
    left = max(learnt.unexplained - gained, 0) + noise
    return replace(learnt, ripple=ripple, signal=fit.signal + gained, unexplained=left), residual


def _with_process(learnt: Learnt, residual: Coarse) -> Learnt:
    """With what a Gaussian process over the patterns predicts of `residual`."""
    fit, prepared = learnt.fit, learnt.fit.prepared
    if not _has_surface(fit):
        return learnt
    arrays, by_slot = prepared.plan.arrays, unfolded(residual, SLOT)
    process = surface.Process(prepared, by_slot[:, column_energy(by_slot).argmax(), None])
    focus = np.ones(arrays.n_ris, complex)
    if len(fit):
        focus = prepared.responses(fit.place[np.abs(fit.gain).argmax(), None])[RIS][:, 0]
    reach = min(prepared.shape[LINK] / (arrays.n_bs * arrays.n_ue), 1)
    if by_slot.shape[1] == 1:
        learnt = _in_all_directions(learnt, residual, process, focus, reach, 0.0)
        # Under fewer patterns than elements, what passes for noise on one tone may well be diffuse.
        # Paths that were fitted to it have taken much of the evidence, and each its threshold.
        share = process.linear_share(by_slot, 1 - 2 * fit.share_of_patterns)
        hidden = fit.cost + fit.penalty * fit.residual_var
        unseen = share * hidden * max(1 - len(by_slot) / arrays.n_ris, 0)
        return replace(learnt, unexplained=max(learnt.unexplained, unseen))
    if reach == 1 or SLOT not in fit.colour.modes:
        return _in_all_directions(learnt, residual, process, focus, reach, 0.0)
    fibres = fit.fibres[SLOT]
    along = fibres.coordinates(residual)
    learnt, inside = _along_paths(learnt, along, process, focus)
    if 2 * len(along) < arrays.n_ris:
        return learnt
    outside = residual - fibres.tensor(along, residual.shape)
    return _in_all_directions(learnt, outside, process, focus, reach, inside)


def _along_paths(
    learnt: Learnt, along: Coarse, process: surface.Process, focus: ComplexArray
) -> tuple[Learnt, float]:
    """In the paths' own delays and beams, which are known beyond the training's.

    Also returns the energy that stays unexplained `along` these fibres.
    """
    fit, prepared = learnt.fit, learnt.fit.prepared
    inside = energy(along) - learnt.noise_var * prepared.lengths[SLOT] * along.shape[1]
    elements, missed = process.regress(along, learnt.noise_var, focus)
    if missed > (1 - tuning.LEAST_GAIN) * inside:
        return learnt, max(inside, 0)
    ends = prepared.responses(fit.place)
    delay_s, turn = prepared.delays.to_seconds(fit.place[:, 0])
    gain = fit.gain * turn * (fit.unit * prepared.gain_unit)
    ris = fit.fibres[SLOT].factor_change(elements)
    terms = Terms(ris, ends[BS].conj(), ends[UE], delay_s, np.zeros(1), gain[None])
    signal, left = learnt.signal + inside - missed, max(learnt.unexplained - inside, 0) + missed
    return replace(learnt, terms=terms, signal=signal, unexplained=left), missed


def _in_all_directions(
    learnt: Learnt,
    residual: Coarse,
    process: surface.Process,
    focus: ComplexArray,
    reach: float,
    elsewhere: float,
) -> Learnt:
    """With a free covariance over the tones and the links, which `reach` a share of the antennas.

    The energy `elsewhere` is unexplained too, and no part of `residual`.
    """
    fit, prepared = learnt.fit, learnt.fit.prepared
    n_tones, n_slots, n_links = prepared.lengths
    by_slot, n_columns = unfolded(residual, SLOT), n_tones * n_links
    power, directions = principal(by_slot.T)
    directions = directions[:, : min(n_slots, n_columns)]
    samples = by_slot @ directions.conj()
    count, noise_var = spikes(power, n_columns, n_slots, prepared.n_samples, energy(residual))
    noise_var = min(noise_var * prepared.n_samples / fit.n_left, learnt.noise_var)
    # The columns that pass for noise may yet be linear in the pattern. A single one is all that
    # there is to go by, so it needs little evidence, and none where the paths explain little.
    is_all = n_columns == 1 and fit.signal < fit.cost
    nats, least_var = process.evidence(samples[:, count:], n_columns - count, is_all)
    has_signal = learnt.has_signal or count > 0 or nats > tuning.TEST_NATS
    if is_all or nats > (tuning.TEST_NATS if n_columns > 1 else 1):
        count, noise_var = samples.shape[1], least_var
    if not count:
        return learnt
    # Where columns outnumber patterns, each principal one has gathered the noise of several.
    samples, column_var = samples[:, :count], noise_var * max(n_columns / n_slots, 1)
    elements, missed = process.regress(samples, column_var, focus)
    inside = max(energy(samples) - column_var * n_slots * count, 0)
    if missed > (1 - tuning.LEAST_GAIN) * inside and not is_all:
        return replace(learnt, unexplained=max(learnt.unexplained, elsewhere + inside))
    responses = directions[:, :count].reshape(n_tones, n_links, count) * fit.unit
    terms, gained = band.link_terms(prepared, elements, responses), reach * (inside - missed)
    return replace(
        learnt,
        terms=terms if learnt.terms is None else learnt.terms.joined(terms),
        noise_var=noise_var,
        signal=max(learnt.signal + gained, tuning.NOISE_FLOOR),
        unexplained=elsewhere + inside - gained,
        has_signal=has_signal,
    )


def _nearest_path(nothing: Fit) -> Described:
    """The one path that comes nearest to a diffuse channel, for programs that read paths alone."""
    prepared = nothing.prepared
    place = moves.propose_paths(nothing, tuning.WIDE)[0].place[None]
    inner, norm = nothing.correlate(place)
    return prepared.describe(
        PathSet.free(place, inner / norm), nothing.unit, prepared.anywhere[None]
    )

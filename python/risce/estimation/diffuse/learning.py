"""From a fit of paths to all that the capture says: the hardware's errors and the diffuse part."""

import math
from dataclasses import dataclass, replace

import numpy as np

from ...model import Calibration, Terms
from ...model.checks import ComplexArray
from .. import tuning
from ..fit import Fit
from ..noise.covariance import principal, spikes
from ..noise.subspace import unfolded
from ..sounding.kernels import Single, column_energy, energy
from ..sounding.paths import BS, RIS, UE
from ..sounding.sounding import LINK, SLOT, TONE
from . import band, shared, surface

# The gains of a mode are learnt from one capture if it has fewer of them, or of equations.
_MOST_GAINS = 1024


@dataclass(frozen=True, eq=False)
class Learnt:
    """The paths that a search `found`, their `fit` through the `gains` learnt, and the rest.

    `ripple` [P, U] multiplies each path, and `terms` add to them. `signal` is the energy that all
    these explain, and `unexplained` the diffuse energy that they will miss under other patterns.
    `peak` bounds the diffuse part's variance along any tensor, before the gains were learnt.
    `gathered` is the share of the error that perfect weights would have gathered. Without phase,
    `static` [P, K] is the static term, and `evidence` the nats by which all this beats chance.
    """

    found: Fit
    fit: Fit
    noise_var: float
    signal: float
    unexplained: float
    peak: float
    gains: Calibration | None = None
    ripple: ComplexArray | None = None
    terms: Terms | None = None
    has_signal: bool = True
    static: ComplexArray | None = None
    gathered: float = 1.0
    evidence: float = math.inf

    @classmethod
    def nothing(cls, fit: Fit) -> "Learnt":
        """The paths alone."""
        residual = fit.residual
        figures = residual.noise_var, fit.signal, residual.structure, residual.covariance.peak
        return cls(fit, fit, *figures, has_signal=len(fit) > 0)


def learn(found: Fit) -> Learnt:
    """All that can be learnt beside the paths that a search `found`."""
    is_slight = found.residual.structure < 2 * found.model_error < found.cost / 2
    is_noise = (
        is_slight or not found.residual.structure
    ) and not found.sounding.space.is_only_witness
    if is_noise or found.cost <= tuning.NOISE_FLOOR or found.measurement.budget.ran_out:
        return Learnt.nothing(found)
    found = _or_no_paths(found)
    errors: dict[int, ComplexArray] = {}
    fit, at_ends = found, 0.0
    if LINK in found.residual.covariance.modes:
        fit, at_ends = _through_gains(found, fit, errors, LINK)
    rippled, residual = _with_ripple(found, fit)
    best = _with_process(rippled, residual)
    # Elements' errors are a special case of the process, and are told far better where they hold.
    if SLOT in fit.residual.covariance.modes and len(fit) > 1:
        with_surface = dict(errors)
        mended, left = _through_gains(found, fit, with_surface, SLOT)
        left += max(rippled.unexplained - fit.residual.diffuse_in(SLOT), 0)
        if mended is not fit and (best.terms is None or left < best.unexplained):
            left = min(left, rippled.unexplained)
            best, errors = replace(rippled, fit=mended, unexplained=left), with_surface
    gains = shared.as_gains(found.sounding, errors) if errors else None
    left, gathered = best.unexplained + at_ends, _share_along_beam(best.fit)
    return replace(best, gains=gains, unexplained=left, gathered=gathered)


def _share_along_beam(fit: Fit) -> float:
    """Only an error that lies along the strongest path turns the beams away from it."""
    residual = fit.residual
    if fit.sounding.shape[LINK] > 1 or not residual.diffuse or SLOT not in residual.subspaces:
        return 1.0
    subspace = residual.subspaces[SLOT]
    along = column_energy(subspace.coordinates(residual.tensor))[-1] / residual.diffuse
    return min(float(along * subspace.strength.sum() / subspace.strength[-1]), 1.0)


def _or_no_paths(found: Fit) -> Fit:
    """On one tone and one link, the search cannot see that its paths only mimic a diffuse part."""
    sounding = found.sounding
    if sounding.shape[TONE] * sounding.shape[LINK] > 1 or not len(found) or not _has_surface(found):
        return found
    options = found, Fit.nothing(found.measurement, found.nuisance)
    process = surface.Process(sounding, options[1].residual.tensor[0])
    return min(
        options, key=lambda fit: fit.score - max(process.evidence(fit.residual.tensor[0], 1)[0], 0)
    )


def _has_surface(fit: Fit) -> bool:
    return min(fit.sounding.lengths[SLOT], fit.sounding.plan.arrays.n_ris) > 1


def _through_gains(
    found: Fit, start: Fit, errors: dict[int, ComplexArray], mode: int
) -> tuple[Fit, float]:
    """`start` through the mode's shared gains, which join `errors`, and the energy they will miss.

    At the ends, where the equations outnumber the gains, that excludes what the residual shows.
    """
    bare, fit = found.sounding, start
    n_gains, strength = sum(shared.sizes(bare, mode)), start.residual.subspaces[mode].strength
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
        measurement = found.measurement.but(sounding=bare.through(shared.as_gains(bare, errors)))
        fit = fit.on(measurement).changed(fit.paths, tuning.TIGHT)
        left = (sum(solution.variance) + own * (mode == SLOT)) * float(strength.sum())
    return fit, left


def _with_ripple(found: Fit, fit: Fit) -> tuple[Learnt, Single]:
    """With a factor over the tones on each path beside its delay, and the residual without it."""
    left, peak = fit.residual.diffuse + fit.residual.unmodelled, found.residual.covariance.peak
    learnt = replace(Learnt.nothing(fit), found=found, unexplained=left, peak=peak)
    residual = fit.residual.tensor
    if TONE not in fit.residual.covariance.modes:
        return learnt, residual
    subspace = fit.residual.subspaces[TONE]
    along = subspace.coordinates(residual)
    ratio = subspace.evidence(along, len(along), fit.measurement.n_samples, fit.cost).ratio
    along = along * (1 - 1 / (1 + ratio * subspace.strength))
    residual = residual - subspace.tensor(along, residual.shape)
    ripple = 1 + subspace.factor_change(along) / fit.sounding.tones(fit.parameters)
    # The ripple's noise goes on into the predictions.
    noise = (
        fit.residual.noise_var * len(along) * float(np.sum(1 - 1 / (1 + ratio * subspace.strength)))
    )
    gained = fit.cost - energy(residual) - noise
    left = max(learnt.unexplained - gained, 0) + noise
    return replace(learnt, ripple=ripple, signal=fit.signal + gained, unexplained=left), residual


def _with_process(learnt: Learnt, residual: Single) -> Learnt:
    """With what a Gaussian process over the patterns predicts of `residual`."""
    fit, sounding = learnt.fit, learnt.fit.sounding
    if not _has_surface(fit):
        return learnt
    arrays, by_slot = sounding.plan.arrays, unfolded(residual, SLOT)
    process = surface.Process(sounding, by_slot[:, column_energy(by_slot).argmax(), None])
    focus = np.ones(arrays.n_ris, complex)
    if len(fit):
        focus = sounding.responses(fit.parameters[np.abs(fit.gain).argmax(), None])[RIS][:, 0]
    reach = min(sounding.shape[LINK] / (arrays.n_bs * arrays.n_ue), 1)
    if by_slot.shape[1] == 1:
        learnt = _in_all_directions(learnt, residual, process, focus, reach, 0.0)
        # Under fewer patterns than elements, what passes for noise on one tone may well be diffuse.
        # Paths that were fitted to it have taken much of the evidence, and each its threshold.
        share = process.linear_share(by_slot, 1 - 2 * fit.overfit)
        hidden = fit.cost + fit.penalty * fit.residual.variance
        unseen = share * hidden * max(1 - len(by_slot) / arrays.n_ris, 0)
        return replace(learnt, unexplained=max(learnt.unexplained, unseen))
    if reach == 1 or SLOT not in fit.residual.covariance.modes:
        return _in_all_directions(learnt, residual, process, focus, reach, 0.0)
    subspace = fit.residual.subspaces[SLOT]
    along = subspace.coordinates(residual)
    learnt, inside = _along_paths(learnt, along, process, focus)
    if 2 * len(along) < arrays.n_ris:
        return learnt
    outside = residual - subspace.tensor(along, residual.shape)
    return _in_all_directions(learnt, outside, process, focus, reach, inside)


def _along_paths(
    learnt: Learnt, along: Single, process: surface.Process, focus: ComplexArray
) -> tuple[Learnt, float]:
    """In the paths' own delays and beams, which are known beyond the training's.

    Also returns the energy that stays unexplained `along` that subspace.
    """
    fit, sounding = learnt.fit, learnt.fit.sounding
    inside = energy(along) - learnt.noise_var * sounding.lengths[SLOT] * along.shape[1]
    elements, missed = process.regress(along, learnt.noise_var, focus)
    if missed > (1 - tuning.LEAST_GAIN) * inside:
        return learnt, max(inside, 0)
    ends = sounding.responses(fit.parameters)
    delay_s, turn = sounding.delays.to_seconds(fit.parameters[:, 0])
    gain = fit.gain * turn * (fit.unit * sounding.gain_unit)
    ris = fit.residual.subspaces[SLOT].factor_change(elements)
    terms = Terms(ris, ends[BS].conj(), ends[UE], delay_s, np.zeros(1), gain[None])
    signal, left = learnt.signal + inside - missed, max(learnt.unexplained - inside, 0) + missed
    return replace(learnt, terms=terms, signal=signal, unexplained=left), missed


def _in_all_directions(
    learnt: Learnt,
    residual: Single,
    process: surface.Process,
    focus: ComplexArray,
    reach: float,
    elsewhere: float,
) -> Learnt:
    """With a free covariance over the tones and the links, which `reach` a share of the antennas.

    The energy `elsewhere` is unexplained too, and no part of `residual`.
    """
    fit, sounding = learnt.fit, learnt.fit.sounding
    n_tones, n_slots, n_links = sounding.lengths
    by_slot, n_columns = unfolded(residual, SLOT), n_tones * n_links
    power, directions = principal(by_slot.T)
    directions = directions[:, : min(n_slots, n_columns)]
    samples = by_slot @ directions.conj()
    count, noise_var = spikes(power, n_columns, n_slots, sounding.n_samples, energy(residual))
    noise_var = min(noise_var * sounding.n_samples / fit.residual.n_left, learnt.noise_var)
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
    terms, gained = band.link_terms(sounding, elements, responses), reach * (inside - missed)
    return replace(
        learnt,
        terms=terms if learnt.terms is None else learnt.terms.joined(terms),
        noise_var=noise_var,
        signal=max(learnt.signal + gained, tuning.NOISE_FLOOR),
        unexplained=elsewhere + inside - gained,
        has_signal=has_signal,
    )

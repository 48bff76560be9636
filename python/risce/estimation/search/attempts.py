"""The full search: ever more thorough attempts, until one explains the measurement."""

import math
from collections.abc import Iterator

import numpy as np

from .. import tuning
from ..diagnostics.ambiguity import contenders
from ..likelihood.colour import LINK, SLOT
from ..likelihood.fit import Fit, Observation
from ..likelihood.prepared import PathSet
from ..likelihood.structure import Structure
from ..tuning import FEW_PARTS, HASTY, NARROW, WIDE, Effort
from . import carrier_offset, local_search, moves


def find_paths(observation: Observation, most_work: float = tuning.AMPLE_WORK) -> list[Fit]:
    """The best fit that a full search finds, and then its rivals."""
    starts = carrier_offset.starts(observation, 3)
    fits: list[Fit] = []
    budget = observation.budget
    best = steady = starts[0]
    for fit in _attempts(starts):
        is_better = not fits or fit.lead(best) > 1
        fits.append(fit)
        if is_better:
            best, steady = fit, local_search.steady(fit)
        if budget.is_spent() or budget.work > most_work:
            break
        if _is_settled(steady, is_better):
            break
    return contenders(steady, fits if steady is best else ())


def as_paths_alone(fit: Fit) -> Fit:
    """`fit`, or a better one that needs no diffuse part, from a search with a new allowance."""
    best, budget = fit, fit.observation.budget
    most_work = budget.work + tuning.AMPLE_WORK * (1 + 2 * (fit.diffuse > tuning.MOST_NMSE))
    for other in _second_attempts(fit):
        best = local_search.best_of([best, other])
        if is_explained(best) or budget.work > most_work or budget.is_spent():
            break
    return fit if best is fit else local_search.prune(best).converged()


def _second_attempts(fit: Fit) -> Iterator[Fit]:
    """A new start where side lobes may mislead, growth with far more patience, and free paths."""
    strongest = [int(np.abs(fit.gain).argmax())]
    seed = fit.changed(PathSet.free(fit.place[strongest], fit.gain[strongest]))
    if fit.prepared.has_high_side_lobes:
        # Parts on side lobes may have to be added, and then moved, before any of them pays.
        white = fit.observation.as_white()
        yield fit.changed(find_paths(white, white.budget.work + tuning.AMPLE_WORK)[0].paths)
    elif fit.diffuse > tuning.MOST_NMSE:
        seeds = [seed, *_other_seeds([fit.observation.nothing(fit.offset)], seed)]
        # A true path leaves less in its own fibre than a side lobe does.
        seeds.sort(key=lambda each: each.colour.modes.get(SLOT, 0.0) if len(each) else math.inf)
        for other in filter(len, seeds[:3]):
            yield local_search.prune(local_search.grow(_as_product(other), NARROW, FEW_PARTS))
    yield local_search.grow(fit, WIDE, patience=3 * tuning.PATIENCE)
    if fit.structure.is_product:
        yield local_search.grow(seed, NARROW)


def is_sound(fit: Fit) -> bool:
    """Whether a fit shows none of the signs of a part on a side lobe that others patch up."""
    has_lobe = LINK in fit.colour.modes and not fit.model_error
    return is_explained(fit) and not has_lobe and not moves.twins(fit)


def is_explained(fit: Fit) -> bool:
    """Whether next to nothing is left but noise, and what the model of a path leaves out."""
    return max(fit.misfit, fit.diffuse) - 4 * fit.model_error < tuning.MOST_DOUBT / 5 * fit.signal


def _is_settled(fit: Fit, is_new: bool) -> bool:
    """Whether further attempts are unlikely to do better than `fit`."""
    if fit.prepared.has_high_side_lobes:
        return (
            is_new
            and fit.structure.is_product
            and is_sound(fit)
            and not local_search.has_stray(fit)
        )
    if not is_new or not fit.structure.is_product:
        return False
    is_modelled = fit.unmodelled < 2 * tuning.MOST_DOUBT * fit.signal
    return is_modelled and fit.diffuse < fit.signal and not local_search.has_stray(fit)


def _attempts(starts: list[Fit]) -> Iterator[Fit]:
    seed = local_search.add_path(starts[0], NARROW)
    if not len(seed):
        seed = local_search.closest_of(local_search.add_path(start, WIDE) for start in starts)
    if not len(seed):
        return
    has_side_lobes = seed.prepared.has_high_side_lobes
    if not has_side_lobes:
        yield _quick_product(seed)
    best = _improved_product(seed)
    yield best
    most = FEW_PARTS + 3
    free = local_search.improve(local_search.grow(seed, NARROW, most), most)
    yield free
    for anchor in np.argsort(-np.abs(free.gain))[:3]:
        product = local_search.improve(local_search.product_around(free, anchor), FEW_PARTS)
        yield product
        best = local_search.best_of([best, product])
    for other in _other_seeds(starts, seed) if has_side_lobes else ():
        product = _improved_product(other)
        yield product
        best = local_search.best_of([best, product])
    yield local_search.prune(local_search.grow(best, NARROW))
    yield local_search.prune(local_search.grow(free, NARROW))


def _as_product(seed: Fit) -> Fit:
    paths = seed.paths._replace(structure=Structure(1, 1))
    return Fit(seed.observation, seed.refined._replace(paths=paths))


def _quick_product(seed: Fit) -> Fit:
    """The product that grows from `seed`, which is all that an ample plan usually needs."""
    product = _grown(_as_product(seed), HASTY)
    is_doubtful = local_search.shares_a_beam(product) and not is_sound(product)
    if is_doubtful and not seed.observation.budget.is_spent():
        # Two paths of one hop in one beam can pass for the other hop's, until the rest is in place.
        rebuilt = local_search.product_around(product, int(np.abs(product.gain).argmax()))
        return local_search.best_of([product, _grown(rebuilt, NARROW)])
    return product


def _grown(product: Fit, effort: Effort) -> Fit:
    product = local_search.grow(product, effort)
    if product.signal < tuning.FAINT_NATS * product.noise_var or product.unmodelled:
        product = local_search.grow(product, WIDE)
    return local_search.prune(product)


def _improved_product(seed: Fit) -> Fit:
    return local_search.improve(local_search.grow(_as_product(seed), NARROW, FEW_PARTS), FEW_PARTS)


def _other_seeds(starts: list[Fit], seed: Fit) -> Iterator[Fit]:
    """Single paths at the places, away from `seed` and from each other, that explain most."""
    proposed = [(start, each) for start in starts for each in moves.propose_paths(start, WIDE)]
    tried = seed.place
    for start, proposal in sorted(proposed, key=lambda pair: pair[0].cost - pair[1].energy):
        apart = seed.prepared.cells_apart(proposal.place, tried)[:, 1:].max(axis=1)
        if len(tried) < tuning.THOROUGH.width and apart.min() > tuning.SAME_CELLS:
            tried = np.vstack([tried, proposal.place])
            yield moves.with_part(start, proposal)

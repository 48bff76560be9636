"""The starts of a search without phase: many candidates grow side by side, and the worse drop out.

The likelihood has many local maxima, and the path that fits best alone is often none of the true
ones.
"""

import itertools
from collections.abc import Iterable, Iterator

import numpy as np

from .. import tuning
from ..fit import Fit
from ..measurement.phaseless import Magnitudes, Phaseless
from ..sounding.paths import PathSet
from ..sounding.sounding import FEWEST_CURVED
from ..tuning import N_CANDIDATES, N_CHOICES, NARROW, RACE_TOLERANCE
from . import moves
from .proposals import extended, further_groups
from .regression import first_paths

# An empty nuisance is guessed from the paths.
_GUESS = np.zeros(0)


def climbs_without_phase(measurement: Phaseless, most_paths: int) -> Iterator[Fit]:
    """The winners of ever wider races."""
    n_tones, n_slots, n_links = measurement.values.shape
    # More values have fewer false maxima, and cost more.
    width = int(np.clip(N_CANDIDATES * 128 / (n_slots * n_links), N_CHOICES**2, N_CANDIDATES))
    wide = width * (1 + N_CHOICES)
    # Under few patterns or between arrays, a curvature would mostly let false paths fit.
    coarse = _coarse(measurement, is_flat=n_slots < FEWEST_CURVED or n_links > 1)
    seeds = first_paths(coarse, wide)
    if n_links > 1:
        for count in (width, wide):
            yield from _between_arrays(measurement, _winners(coarse, seeds[:count]), most_paths)
        coarse = _coarse(measurement, is_flat=False)
        winners = _winners(coarse, first_paths(coarse, wide))
        yield from _between_arrays(measurement, winners, most_paths)
        return
    first = _best(_winners(coarse, seeds[:width]), most_paths).moved_to(measurement, RACE_TOLERANCE)
    is_narrow = isinstance(measurement, Magnitudes) and 1 < n_tones <= tuning.NARROW_TONES
    yield _in_a_narrow_band(first, 2 * width, most_paths) if is_narrow else first
    yield _best(_winners(coarse, seeds), most_paths).moved_to(measurement, RACE_TOLERANCE)


def _in_a_narrow_band(first: Fit, width: int, most_paths: int) -> Fit:
    """Paths that explain all but noise, if there are such, and else `first`.

    The slope and bend over the band are far smaller than the mean, but tell as much once the tones'
    errors are decorrelated. Many paths of like strength have no evidence until nearly all are
    found, so this race goes on until little is left.
    """
    measurement = first.measurement
    assert isinstance(measurement, Magnitudes)
    # A sure fit that leaves much has a diffuse part, which no few paths will explain.
    is_rough = first.cost > tuning.MOST_NMSE and first.evidence > tuning.SURE_NATS
    if is_rough or first.cost < tuning.NEGLIGIBLE:
        return first
    coarse = _coarse(measurement.decorrelated(), is_flat=True)
    seeds = first_paths(coarse, width)
    # Once only noise is left, which no two tones share, each tone's values count.
    whole = measurement.but(n_samples=coarse.n_samples)
    winners = itertools.takewhile(lambda fit: len(fit) <= most_paths, _winners(coarse, seeds))
    fits = (fit.moved_to(whole, RACE_TOLERANCE) for fit in winners)
    close = itertools.dropwhile(lambda fit: fit.cost > tuning.MOST_DOUBT, fits)
    if (fit := next(close, None)) is None:
        return first
    fit = moves.pruned(_best(itertools.chain([fit], close), most_paths))
    # So many paths can also fit a diffuse part, but then fail where the tones count as one.
    strict = moves.pruned(fit.moved_to(measurement))
    return fit if strict.cost < tuning.MOST_DOUBT and strict.evidence > 0 else first


def _between_arrays(whole: Phaseless, winners: Iterable[Fit], most_paths: int) -> Iterator[Fit]:
    """The race only finds the strong paths. They are tried as a product, and then as they are."""
    fit = _best(winners, min(most_paths, tuning.FEW_GROUPS - 2)).moved_to(whole)
    white = fit.on(whole.but(assumes_white=True))
    for anchor in (
        fit.strongest_first[:N_CHOICES] if most_paths >= tuning.MOST_WITHOUT_PHASE else ()
    ):
        product = moves.climbed(moves.paired_around(white, int(anchor)), tuning.FEW_GROUPS)
        yield moves.pruned(moves.grown(product.on(whole), NARROW, most_paths))
    yield moves.pruned(moves.grown(fit, NARROW, most_paths))


def _coarse(measurement: Phaseless, is_flat: bool) -> Phaseless:
    """In white noise and on a coarse model of the paths, which are plane waves if it `is_flat`."""
    return measurement.but(sounding=measurement.sounding.coarse(is_flat), assumes_white=True)


def _winners(measurement: Phaseless, seeds: list[PathSet]) -> Iterator[Fit]:
    """The best of the `seeds`, then the best candidate with one more path, and so on."""
    starts, width, budget = [(paths, _GUESS) for paths in seeds], len(seeds), measurement.budget
    while starts:
        fits: list[Fit] = []
        for start in starts:
            if not fits or not budget.is_spent():
                fits.append(Fit.of(measurement, *start, RACE_TOLERANCE, tuning.LOOSE_STEPS - 1))
        width = max(width // 2, len(seeds) // N_CHOICES**2, 1)
        fits = _distinct(fits)[:width]
        winner = fits[0].moved_to(measurement, RACE_TOLERANCE)
        yield winner
        if budget.is_spent() or winner.cost < tuning.NOISE_FLOOR:
            return
        starts = [
            (extended(fit.paths, [proposal]), fit.nuisance)
            for fit in fits
            for proposal in further_groups(fit, [None], tuning.RACE)[:N_CHOICES]
            if moves.has_room(fit, None)
        ]


def _best(winners: Iterable[Fit], most_paths: int) -> Fit:
    """Of ever larger fits, until several in a row have done worse."""
    tried = []
    for fit in winners:
        tried.append(fit)
        best = moves.closest_of(tried)
        if len(fit) >= min(len(best) + tuning.PATIENCE, most_paths):
            break
    return best


def _distinct(fits: list[Fit]) -> list[Fit]:
    """The best first. Those that fit equally well have run into the same maximum, or its image."""
    fits = sorted(fits, key=lambda fit: fit.solution.objective)
    return [fits[0], *(b for a, b in itertools.pairwise(fits) if b.cost > 1.001 * a.cost)]

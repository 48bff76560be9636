"""The starts of a search with phase, the cheapest first, each climbed to the best fit near it."""

from collections.abc import Callable, Iterator

import numpy as np

from .. import tuning
from ..fit import Fit
from ..measurement.coherent import Coherent
from ..options import MAX_PATHS
from ..sounding.paths import RIS, Structure
from ..tuning import FEW_GROUPS, FULL, N_CHOICES, NARROW, WIDE
from . import moves
from .proposals import extended, further_groups


def climbs_with_phase(measurement: Coherent, best: Callable[[], Fit]) -> Iterator[Fit]:
    """First a product that grows from the strongest path, and then ones that unpaired paths span.

    `best` gives the best of the fits so far.
    """
    starts = [Fit.nothing(measurement, offset) for offset in measurement.offsets()]
    if len(starts) > 1:
        starts = sorted(starts, key=_left_by_one_path)[:N_CHOICES]
    seed = moves.added(starts[0], NARROW)
    for effort in (WIDE, FULL):
        if not len(seed):
            seed = moves.closest_of(moves.added(start, effort) for start in starts)
    if not len(seed):
        return
    has_side_lobes = seed.sounding.scanner.has_side_lobes
    product = Fit(measurement, seed.solution, Structure.of(1, 1))
    if has_side_lobes:
        yield moves.climbed(product, FEW_GROUPS + tuning.PATIENCE)
    else:
        yield _greedy(product)
        if moves.shares_a_beam(fit := best()):
            paired = moves.paired_around(fit, int(fit.strongest_first[0]))
            yield _greedy(paired, fit.structure.n_groups)
        yield moves.climbed(best(), best().structure.n_groups + tuning.PATIENCE)
    # A wrong start leaves so much that its own residual would pass for a diffuse part.
    white = measurement.but(assumes_white=True)
    for index, other in enumerate(_seeds(starts, seed)):
        unpaired = moves.climbed(other.on(white), FEW_GROUPS)
        for anchor in unpaired.strongest_first[:N_CHOICES].tolist():
            product = moves.climbed(moves.paired_around(unpaired, anchor), FEW_GROUPS)
            yield moves.pruned(moves.grown(product.on(measurement), NARROW))
        if not index:
            yield moves.pruned(moves.grown(unpaired.on(measurement), NARROW))
        if not has_side_lobes and best().residual.diffuse < best().signal:
            return


def _greedy(product: Fit, most_groups: int = MAX_PATHS) -> Fit:
    """Adds groups and moves none, with a wider scan where the narrow one may have missed some."""
    product = moves.grown(product, NARROW, most_groups)
    if product.measurement.budget.is_spent():
        return product
    if product.signal < tuning.FAINT_NATS * product.residual.noise_var:
        product = moves.grown(product, FULL, most_groups)
    elif product.residual.unmodelled > tuning.NEGLIGIBLE * product.signal:
        product = moves.grown(product, WIDE, most_groups)
    return moves.pruned(product)


def _left_by_one_path(nothing: Fit) -> float:
    proposals = further_groups(nothing, [None], NARROW)
    return nothing.cost - (proposals[0].energy if proposals else 0.0)


def _seeds(starts: list[Fit], first: Fit) -> Iterator[Fit]:
    """`first`, and other single paths that explain much: two at most of any wave at the surface."""
    yield first
    proposed = [
        (start, each) for start in starts for each in further_groups(start, [None], tuning.THOROUGH)
    ]
    tried = first.parameters
    for start, proposal in sorted(proposed, key=lambda pair: pair[0].cost - pair[1].energy):
        near = first.sounding.resolution.coincide(np.vstack([proposal.shift, tried]))[0, 1:]
        if np.count_nonzero(near[:, RIS]) < 2 and not near[:, RIS:].all(axis=1).any():
            tried = np.vstack([tried, proposal.shift])
            yield start.changed(extended(start.paths, [proposal]))

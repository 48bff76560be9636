"""Follows a channel from round to round, starting each fit from the last."""

from dataclasses import replace

from . import tuning
from .diffuse import Learnt
from .fit import Fit
from .measurement.base import Measurement
from .search import moves
from .search.rivals import contenders
from .search.search import Found, Stop, cut_short, is_sound, misses_a_path, search
from .sounding.paths import DELAY
from .sounding.sounding import SLOT
from .tuning import NARROW, ROUNDS_PER_SCAN, TIGHT


class Tracker:
    """Remembers the last good round. The next may have lost some of its patterns or frames."""

    def __init__(self) -> None:
        self._last: Learnt | None = None
        # The paths as they now are, which may have moved on through the last round's gains.
        self._latest: Fit | None = None
        self._count, self._had_rivals = 0, False

    def remember(self, learnt: Learnt, has_rivals: bool) -> None:
        self._last, self._latest, self._had_rivals = learnt, learnt.found, has_rivals

    def through_gains(self, measurement: Measurement) -> Learnt | None:
        """The new round through the hardware's gains as last learnt, if new ones are no better.

        Gains cost far more to learn than paths. But a capture shows only some combinations of them,
        so the residual grows as the user moves. So does it with a new path.
        """
        last, latest = self._last, self._latest
        if last is None or latest is None or last.gains is None:
            return None
        if last.terms is not None or last.ripple is not None or _has_side_lobes(last.found):
            return None
        is_same_plan = measurement.sounding is last.found.sounding
        sounding = last.fit.sounding if is_same_plan else measurement.sounding.through(last.gains)
        measurement, gains = measurement.but(sounding=sounding), last.gains
        n_gains = sum(
            len(g) for g in (gains.bs_gain, gains.ue_gain, gains.chain_gain) if g is not None
        )
        if gains.ris_gain is not None:
            n_gains += min(len(gains.ris_gain), sounding.lengths[SLOT] * len(latest))
        for start in (_moved, _retimed):
            fit = start(last.fit if latest is last.found else latest, measurement)
            # Each gain took one sample's noise, which now shows.
            growth = (
                fit.residual.structure
                - last.fit.residual.structure
                - n_gains * fit.residual.noise_var
            )
            if growth < tuning.LEAST_GAIN * last.unexplained and _is_alive(fit):
                if moves.pruned(fit) is not fit:
                    return None
                self._latest = fit
                unexplained = last.unexplained * fit.signal / last.signal + max(growth, 0)
                moved = replace(last, found=fit, fit=fit, unexplained=unexplained)
                return replace(moved, noise_var=fit.residual.noise_var, signal=fit.signal)
        return None

    def find(self, measurement: Measurement) -> Found:
        """The last round's paths moved to this one if that explains it, and else a search's."""
        if self._last is None or self._latest is None:
            return search(measurement)
        self._count += 1
        last = self._last.found
        fit, is_good = _followed(last, self._latest, measurement, self._count % ROUNDS_PER_SCAN)
        stop = cut_short(measurement) or Stop.EXPLAINED
        if is_good and not _has_side_lobes(last):
            return Found(fit, [], stop)
        if is_good and (is_sound(fit) or not is_sound(last)):
            # Side lobes that were hopeless stay so for a while, unless the paths have changed.
            is_same = fit.structure == last.structure and not self._had_rivals
            if not is_same or self._count % ROUNDS_PER_SCAN == 1:
                fit, *rivals = contenders(fit, ())
                return Found(fit, rivals, stop)
            return Found(fit, [], stop)
        found = search(measurement)
        if not _is_alive(fit) or fit.cost > 2 * found.fit.cost or fit.lead(found.fit) <= 0:
            return found
        fit, *rivals = contenders(fit, [found.fit, *found.rivals])
        return Found(fit, rivals, found.stop)


def _has_side_lobes(fit: Fit) -> bool:
    return fit.sounding.scanner.has_side_lobes


def _followed(last: Fit, latest: Fit, measurement: Measurement, turn: int) -> tuple[Fit, bool]:
    """`latest` with the groups that came and without those that went, and whether that will do."""
    start = _moved(latest, measurement)
    if not _is_as_good(start, last):
        start = moves.closest_of([start, _retimed(latest, measurement)])
    # After a jump, a search from nothing is far quicker than mending the old paths.
    # A strong new path leaves much too, but the old ones then keep their power.
    kept = start.signal / last.signal * min(measurement.scale / last.measurement.scale, 1e3) ** 2
    has_jumped = kept < 3 / 4 and start.cost > max(start.signal, 2 * last.cost)
    if has_jumped or not _is_alive(start):
        return start, False
    start = start.converged()
    fit = moves.pruned(moves.steadied(start, start.structure.n_groups))
    has_changed = not _is_as_good(fit, last)
    if has_changed or turn == 0:
        # One step is taken even when time is up, so that a hurried search goes on over the rounds.
        fit = moves.on_best_lobes(fit)
        larger = moves.added(fit, NARROW, is_past_diffuse=not has_changed)
        if moves.worth(larger, fit) > 0:
            fit = moves.grown(larger, NARROW, larger.structure.n_groups + 1)
    is_due = fit.structure.is_product and (has_changed or turn == ROUNDS_PER_SCAN // 2)
    is_whole = not (is_due and misses_a_path(fit))
    if fit is not start:
        fit = moves.pruned(fit).converged()
    return fit, _is_alive(fit) and is_whole and _is_as_good(fit, last)


def _is_alive(fit: Fit) -> bool:
    """A track that explains little more than a search would find in noise is lost."""
    by_chance = fit.sounding.resolution.thresholds[None] * fit.residual.variance
    return min(fit.signal, fit.solution.separate_energy) > 2 * by_chance


def _is_as_good(fit: Fit, last: Fit) -> bool:
    """Whether the misfit is not much above that of the last round, nor most of the measurement."""
    allowed = 2 * max(last.residual.structure, last.model_error) / last.signal
    most = 2 * tuning.MOST_DOUBT if cut_short(last.measurement) else 1
    return fit.residual.misfit / fit.signal <= min(allowed, most)


def _moved(last: Fit, measurement: Measurement) -> Fit:
    return Fit.of(measurement, last.paths, last.nuisance, TIGHT, tuning.LOOSE_STEPS)


def _retimed(last: Fit, measurement: Measurement) -> Fit:
    """`last` at the common delay that fits best: a receiver's timing jumps from round to round."""
    nothing, (parameters, gain, _) = (
        Fit.nothing(measurement, last.nuisance),
        last.paths.take(last.strongest_first),
    )
    best = measurement.sounding.delays.strongest(
        nothing.residual.delay_profile, 1, parameters[:, DELAY], gain
    )
    moved = last.parameters.copy()
    moved[:, DELAY] += best - parameters[0, DELAY]
    paths = last.paths._replace(parameters=moved)
    return Fit.of(measurement, paths, last.nuisance, TIGHT, tuning.LOOSE_STEPS)

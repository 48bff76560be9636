"""The default method on a capture without phase, or without coherence between patterns."""

import math
from dataclasses import replace

import numpy as np

from ..model import Capture, Channel, Estimate, InputError, Paths, Status, TrainingPlan
from ..model.checks import ComplexArray, RealArray
from ..model.numerology import tone_grid_hz
from . import tuning
from .budget import Budget
from .diffuse.retrieval import retrieve
from .direct_path import DirectLink
from .fit import Fit
from .measurement.alignment import Aligner, steadied
from .measurement.phaseless import Bursts, Magnitudes, Phaseless
from .measurement.repeats import Repeats
from .options import EstimatorOptions
from .posterior import Posterior
from .search.search import search
from .sounding.paths import BS, DELAY, RIS, PathSet
from .sounding.sounding import Sounding
from .status import estimate_from

FEWEST_PATTERNS, MOST_ELEMENTS = 8, 1 << 14
# Limits on the search's time and memory. The inference after it reads everything.
_MOST_TONES, _MOST_PATTERNS, _MOST_VALUES, _MOST_TABLE_ENTRIES = 32, 512, 2048, 1 << 21
_POLISHING_STEPS = 20
# An empty nuisance is guessed from the paths.
_GUESS = np.zeros(0)


def check_plan(plan: TrainingPlan) -> None:
    n_patterns, n_pairs = len(plan.ris), plan.arrays.n_bs * plan.arrays.n_ue
    if n_patterns < FEWEST_PATTERNS:
        raise InputError(
            f"an estimate without phase needs {FEWEST_PATTERNS} patterns or more, not {n_patterns}"
        )
    if max(plan.arrays.n_ris, n_pairs) > MOST_ELEMENTS:
        raise InputError(
            f"an estimate without phase takes up to {MOST_ELEMENTS} elements and as many pairs "
            f"of antennas, not {plan.arrays.n_ris} and {n_pairs}"
        )
    if (plan.ris == plan.ris[0]).all():
        raise InputError(f"all {n_patterns} patterns are the same: an estimate needs them to vary")


class WithoutPhase:
    """What the options `powers` and `incoherent` need, prepared once for a plan."""

    def __init__(self, plan: TrainingPlan, options: EstimatorOptions) -> None:
        check_plan(plan)
        self._options, self._repeats = options, Repeats(plan, options.calibration, FEWEST_PATTERNS)
        plan = self._repeats.plan
        if np.ptp(plan.tone_hz):  # Delays count from the first path's.
            reach_s = min(np.ptp(plan.delay_window_s), 0.5 / tone_grid_hz(plan.tone_hz))
            plan = replace(plan, delay_range_s=(-reach_s, reach_s))
        self.sounding = Sounding(plan, True, options.calibration, has_phase=False)
        self._direct = DirectLink(plan, options.calibration)
        _, n_slots, n_links = self.sounding.shape
        most = min(
            _MOST_PATTERNS, _MOST_VALUES // n_links, _MOST_TABLE_ENTRIES // plan.arrays.n_ris
        )
        self._slots = np.sort(
            np.random.default_rng(0).permutation(n_slots)[: max(most, 2 * FEWEST_PATTERNS)]
        )
        self._searched: dict[tuple[int, bool], Sounding] = {}

    def _searched_values(self, whole: Phaseless) -> Phaseless:
        """What the search reads: some of the patterns, and as few tones as tell all."""
        plan, values = self.sounding.plan, whole.values[:, self._slots]
        order, range_s = np.argsort(plan.tone_hz), plan.delay_range_s
        smooth = _smoothed(plan.tone_hz, values) if values.shape[2] == 1 else None
        if smooth is None:
            # An uneven choice of tones confuses no delays.
            tones = order[
                np.sort(
                    np.argsort(np.arange(len(order)) * (math.sqrt(5) - 1) / 2 % 1)[:_MOST_TONES]
                )
            ]
        else:
            count, fitted = smooth
            values = np.where(values <= whole.lowest, values, fitted)
            tones = order[np.rint((np.arange(count) + 0.5) * len(order) / count - 0.5).astype(int)]
            reach_s = min(
                (count - 1) / 2 / (np.ptp(plan.tone_hz[tones]) or 1), plan.delay_window_s[1]
            )
            range_s = -reach_s, reach_s
        if (key := (len(tones), smooth is None)) not in self._searched:
            some = replace(
                plan, ris=plan.ris[self._slots], tone_hz=plan.tone_hz[tones], delay_range_s=range_s
            )
            self._searched[key] = Sounding(some, True, self._options.calibration, has_phase=False)
        return type(whole)(self._searched[key], values[tones] * whole.scale, whole.budget, None)

    def estimate(self, capture: Capture, budget: Budget) -> Estimate:
        sounding, is_powers = self.sounding, self._options.powers
        y = self._repeats.magnitudes(capture.y) if is_powers else self._repeats.aligned(capture.y)
        values = sounding.whiten(y)
        n_tones, _, n_links = values.shape
        # A phase and a delay take all that two tones have.
        has_phases = not is_powers and (n_links > 1 or n_tones > 2)
        kind = Bursts if has_phases and n_links > 1 else Magnitudes
        whole = kind(sounding, values, budget)
        if not whole.varies:
            reason = "the readings do not change with the pattern: check that the surface switches"
            empty = Channel(Paths.empty(sounding.plan.arrays))
            return Estimate(
                empty, Status.NO_PATHS, predicted_nmse=1.0, reason=reason, has_phase=False
            )
        found, _, stop = search(
            self._searched_values(whole), self._options.n_paths or tuning.MOST_WITHOUT_PHASE
        )
        evidence = found.evidence
        fit = Fit.of(
            whole,
            _carried(found, whole),
            _GUESS,
            tuning.TIGHT,
            0 if budget.is_spent() else _POLISHING_STEPS,
        )
        if isinstance(whole, Magnitudes):
            fit = _with_known_floor(fit, whole)
        elif np.ptp(sounding.links.n_links) == 0:
            by_frame = (*values.shape[:2], len(sounding.links.n_links), -1)
            field = whole.field(fit.solution).reshape(by_frame)
            values = steadied(values.reshape(by_frame), field).reshape(values.shape)
            fit = fit.moved_to(Bursts(sounding, values, budget, whole.scale), tuning.TIGHT)
        incoherent = values / whole.scale if has_phases else None
        fit = _from_strongest(_unmirrored(fit, incoherent))
        learnt = retrieve(fit, evidence, incoherent)
        estimate = estimate_from(Posterior(learnt), stop)
        if len(estimate.channel.cascade) and learnt.static is not None:
            static = sounding.from_links(learnt.static[:, None] * whole.scale)
            estimate = self._direct.added_to(estimate, static, budget)
        floor = fit.measurement.known_floor if isinstance(fit.measurement, Magnitudes) else 0.0
        if floor < learnt.noise_var + learnt.unexplained / values.size:
            floor = 0.0  # Noise lifts the readings by that much.
        return replace(
            estimate,
            noise_var=estimate.noise_var / self._repeats.noise_gain,
            floor_power=floor * whole.scale**2 * self._repeats.output_gain,
        )


def _smoothed(tone_hz: RealArray, values: RealArray) -> tuple[int, RealArray] | None:
    """If the powers are a polynomial over the band: its number of terms, and its magnitudes."""
    most = min(len(np.unique(tone_hz)) // 2, 12)
    if most < 4:
        return None
    at = (2 * tone_hz - tone_hz.max() - tone_hz.min()) / np.ptp(tone_hz)
    basis, powers = (
        np.linalg.qr(np.polynomial.chebyshev.chebvander(at, most - 1))[0],
        values[..., 0] ** 2,
    )
    varying = powers - powers.mean(axis=1, keepdims=True)
    energies, total = np.sum((basis.T @ varying) ** 2, axis=1), np.sum(varying**2)
    rest = (total - energies.sum()) / (len(tone_hz) - most)
    count = max(np.flatnonzero(energies > 2 * rest + 1e-3 * total).max(initial=0) + 1, 3)
    if count > most - 2 or rest * len(tone_hz) > total / 3:
        return None
    fitted = basis[:, :count] @ (basis[:, :count].T @ varying) + powers - varying
    return int(count), np.sqrt(np.maximum(fitted, 0))[..., None]


def _carried(fit: Fit, whole: Phaseless) -> PathSet:
    """The paths of `fit` in the units of a measurement of more patterns and tones."""
    ours, theirs = fit.sounding, whole.sounding
    delay_s = fit.parameters[:, DELAY] * ours.delays.unit_s
    turn = np.exp(2j * np.pi * (ours.delays.centre_hz - theirs.delays.centre_hz) * delay_s)
    parameters = np.column_stack([delay_s / theirs.delays.unit_s, fit.parameters[:, 1:]])
    scale = fit.unit * ours.gain_unit / (whole.scale * theirs.gain_unit)
    return PathSet(parameters, fit.gain * turn * scale, fit.structure)


def _with_known_floor(fit: Fit, measurement: Magnitudes) -> Fit:
    """`fit` with the instrument's own floor, if it has one, and else without any."""
    nuisance = fit.nuisance.reshape(-1, 4).copy()
    # Noise and what the paths miss lift the readings by about their variance.
    floor = nuisance[:, 2].mean() - fit.cost / measurement.values.size
    fits = []
    for level in {0.0, max(floor, 0.0)}:
        nuisance[:, 2] = level
        held = measurement.with_floor(level)
        fits.append(Fit.of(held, fit.paths, nuisance.ravel(), tuning.TIGHT, _POLISHING_STEPS // 2))
    return min(fits, key=lambda each: each.score + tuning.TEST_NATS * (each.nuisance[2] > 0))


def _unmirrored(fit: Fit, incoherent: ComplexArray | None) -> Fit:
    """Under two states and one beam, paths and their mirror image read the same magnitudes.

    The phases over the tones tell them apart. Else the real ones spread from their source.
    """
    sounding, measurement = fit.sounding, fit.measurement
    axis = np.sum(sounding.patterns**2) * np.sum(
        sounding.kernel.factors(fit.parameters[:1])[2] ** 2
    )
    if (
        not isinstance(measurement, Magnitudes)
        or abs(axis) < 0.99
        or any(sounding.resolution.n_visible[BS:])
    ):
        return fit
    nuisance = (fit.nuisance.reshape(-1, 4) * [1, -1, 1, 1]).ravel()
    paths = PathSet(-fit.parameters, (fit.gain * axis).conj(), fit.structure)
    image = Fit.of(measurement, paths, nuisance, tuning.TIGHT, 1)
    lead = float(
        sounding.axes.own(image.parameters, RIS)[
            0, sounding.axes.manifolds[RIS].n_directions :: 2
        ].sum()
    )
    if incoherent is not None:
        aligner = Aligner(sounding.plan)
        ours, its = (
            aligner.onto(incoherent, measurement.field(each.solution))[1] for each in (fit, image)
        )
        lead = its - ours if abs(its - ours) > fit.cost / measurement.values.size else lead
    return image if lead > 0 else fit


def _from_strongest(fit: Fit) -> Fit:
    """The same fit, with delays that count from the strongest path's."""
    delay, parameters = fit.parameters[fit.strongest_first[0], DELAY], fit.parameters.copy()
    parameters[:, DELAY] -= delay
    nuisance = fit.nuisance.reshape(fit.sounding.shape[0], fit.sounding.shape[2], -1).copy()
    static = (nuisance[..., 0] + 1j * nuisance[..., 1]) * np.exp(
        -1j * delay * fit.sounding.delays.rate
    )[:, None]
    nuisance[..., 0], nuisance[..., 1] = static.real, static.imag
    return Fit.of(
        fit.measurement, fit.paths._replace(parameters=parameters), nuisance.ravel(), n_steps=0
    )

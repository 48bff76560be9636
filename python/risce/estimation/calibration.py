"""The hardware's errors, from captures of channels that are not known.

The paths of each capture and the errors that all captures share are fitted in turn.
"""

import math
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, replace

import numpy as np

from ..model import Calibration, Capture, InputError, TrainingPlan, checks
from ..model.calibration import GAIN_FIELDS
from ..model.checks import ComplexArray
from . import tuning
from .diffuse import shared, states
from .estimator import estimate_channel
from .fit import Fit
from .measurement.coherent import Coherent
from .options import EstimatorOptions
from .search.search import search
from .sounding.kernels import energy
from .sounding.paths import DELAY
from .sounding.sounding import LINK, SLOT, Sounding

MAX_ELEMENTS = 4096


# Whether each pass uses all captures, and whether it searches them anew. Under large errors each
# capture would settle on a phase ramp of its own, so one goes first.
_PASSES = ((False, True), (False, True), (True, True), (True, False), (True, True), (True, False))
_NAMES = ("elements", "base station's antennas", "user's antennas", "receive chains")
_MOST_NAMED = 24
# An error of a tenth of a degree is 55 dB under the signal.
_LEAST_ERROR = math.radians(0.1)
_ALWAYS_UNKNOWN = (
    "a factor that all gains of an array share, which passes for the channel's",
    "a phase ramp across an array: it turns the directions found there, but harms no beam",
)


@dataclass(frozen=True, eq=False)
class CalibrationReport:
    """A calibration, and how far it goes. Printed, it is a few lines of text.

    `uncertainty` is the rms error of each kind of gain that was found, by the name of its field.
    `unknown` says what the captures could not tell.
    """

    calibration: Calibration
    n_captures: int
    uncertainty: dict[str, float]
    unknown: tuple[str, ...]

    def __str__(self) -> str:
        calibration, lines = self.calibration, []
        dead = calibration.dead_elements
        for field, name in zip(GAIN_FIELDS, _NAMES, strict=True):
            if (gain := getattr(calibration, field)) is not None:
                gain = np.delete(gain, dead) if field == "ris_gain" else gain
                gain = gain[1:] if field == "chain_gain" else gain
                level_db, phase_deg = 20 * np.log10(np.abs(gain)), np.angle(gain, deg=True)
                error_deg = math.degrees(self.uncertainty[field] / math.sqrt(2))
                lines.append(
                    f"{name}: off by {_rms(phase_deg):.1f}° and {_rms(level_db):.2f} dB rms, "
                    f"each known to about {error_deg:.1f}°"
                )
        if len(dead):
            more = f" and {len(dead) - _MOST_NAMED} more" * (len(dead) > _MOST_NAMED)
            named = ", ".join(map(str, dead[:_MOST_NAMED]))
            lines.append(f"dead elements, counted from 0: {named}{more}")
        if calibration.state_response is not None:
            n_tones, n_states = calibration.state_response.shape
            lines.append(
                f"states: the response of {n_states} on {n_tones} tone{'s' * (n_tones > 1)}"
            )
        return "\n".join([*lines, "cannot be told:", *(f"  {each}" for each in self.unknown)])


def calibrate(
    captures: Iterable[Capture],
    direct_path: bool = False,
    progress: Callable[[float], None] | None = None,
) -> CalibrationReport:
    """The gains of the elements, antennas and receive chains, and the surface's states.

    Args:
        captures: Of different channels through the same hardware, with phase. Their patterns,
            beams and tones may differ.
        direct_path: Allow for a part of each capture that no pattern changes.
        progress: Is told, now and then, the share of the work that is done.

    Example:
        >>> import numpy as np
        >>> from gnuradio import risce
        >>> rng, plan = np.random.default_rng(0), risce.design_training(n_slots=32)
        >>> errors = risce.Imperfections(n_dead_elements=1).draw(rng, plan.arrays)
        >>> channels = [risce.draw_paper_scene(rng).channel().through(errors) for _ in range(4)]
        >>> report = calibrate(risce.simulate_capture(each, plan, 20, rng) for each in channels)
        >>> bool(report.calibration.dead_elements == errors.dead_elements)
        True
    """
    given = _checked(list(captures))
    job = _Job(given, bool(direct_path))
    counts = [len(given) if uses_all else 1 for uses_all, _ in _PASSES]
    for number, (_, searches) in enumerate(_PASSES):
        for index in range(counts[number]):
            job.fit(index, searches)
            if progress:
                progress((sum(counts[:number]) + index) / sum(counts))
        job.solve()
    return job.report()


def _checked(captures: list[Capture]) -> list[Capture]:
    if not captures:
        raise InputError("there are no captures to calibrate from")
    first = checks.instance("a capture", captures[0], Capture).plan
    if first.arrays.n_ris > MAX_ELEMENTS:
        raise InputError(f"a calibration takes surfaces of up to {MAX_ELEMENTS} elements")
    for number, capture in enumerate(captures, 1):
        plan = checks.instance("a capture", capture, Capture).plan
        if not capture.has_phase or not capture.is_coherent:
            raise InputError(f"capture {number} has no phase between its patterns to calibrate by")
        if plan.arrays != first.arrays or plan.shape[2] != first.shape[2]:
            raise InputError(
                f"capture {number} has {plan.arrays} and {plan.shape[2]} receive chains, "
                f"but the first has {first.arrays} and {first.shape[2]}"
            )
        if _placed(plan) != _placed(first):
            raise InputError(
                f"capture {number} has the positions of {_placed(plan)}, but the first has those "
                f"of {_placed(first)}: give all captures the same"
            )
        if plan.geometry and first.geometry and plan.geometry != first.geometry:
            raise InputError(f"capture {number} has another carrier or positions than the first")
    return captures


def _placed(plan: TrainingPlan) -> str:
    positions = plan.geometry.positions if plan.geometry else {}
    names = [name.partition("_")[0] for name, each in positions.items() if len(each) > 1]
    return " and ".join(names) or "no array"


class _Job:
    """The fits so far, each through the `errors` beside what is `known` of chains and states."""

    def __init__(self, captures: list[Capture], direct_path: bool) -> None:
        self.captures, self.direct_path = captures, direct_path
        # Until it is measured, the searches allow for as large a rest as their noise could hide.
        self.known = Calibration(chain_gain=_chains(captures, direct_path), residual_nmse=1.0)
        self.errors: dict[int, ComplexArray] = {}
        self.solutions: dict[int, shared.Solution] = {}
        self.fits: dict[int, Fit] = {}
        self._observe()

    def _observe(self) -> None:
        self.bare = [
            Coherent(Sounding(each.plan, self.direct_path, self.known), each.y)
            for each in self.captures
        ]

    @property
    def gains(self) -> Calibration:
        return shared.as_gains(self.bare[0].sounding, self.errors)

    def fit(self, index: int, is_anew: bool) -> None:
        bare = self.bare[index]
        bare.budget.work = 0
        measurement = bare.but(sounding=bare.sounding.through(self.gains))
        if is_anew or index not in self.fits:
            fit = search(measurement).fit
        else:
            fit = Fit.of(measurement, self.fits[index].paths, np.zeros(0), tuning.TIGHT)
        if len(fit):
            self.fits[index] = fit

    def solve(self) -> None:
        for mode in (LINK, SLOT):
            usable = [index for index, fit in self.fits.items() if mode in fit.residual.subspaces]
            if not usable or max(shared.sizes(self.bare[0].sounding, mode)) == 1:
                continue
            solution = self._solution(usable, mode)
            if mode == SLOT and len(usable) > 1:
                halves = [self._solution(usable[start::2], mode) for start in range(2)]
                solution = shared.as_confirmed(solution, *halves)
            self.errors.pop(mode, None)
            if solution.evidence.nats > tuning.TEST_NATS:
                self.errors[mode], self.solutions[mode] = solution.errors, solution
            self._refine_all()
        if len(self.fits) > 1 or len(self.captures) == 1:
            fitted = [(self.captures[index], fit) for index, fit in self.fits.items()]
            gains = self.gains.times(Calibration(chain_gain=self.known.chain_gain))
            if found := states.fit_states(fitted, gains):
                self.known = found.times(self.known)
                self._observe()

    def _solution(self, indices: list[int], mode: int) -> shared.Solution:
        equations = (self._equations(index, mode) for index in indices)
        return shared.solve(equations, self.bare[0].sounding, mode)

    def _equations(self, index: int, mode: int) -> shared.Equations:
        fit, bare = self.fits[index], self.bare[index].sounding
        own = shared.own_share(fit, mode)
        equations = shared.equations(fit, bare, self.errors, mode, own)
        return shared.without_paths(equations, fit, mode, own)

    def _refine_all(self) -> None:
        for index in self.fits:
            self.fit(index, is_anew=False)

    def report(self) -> CalibrationReport:
        if not self.fits:
            cure = (
                "raise the power" if self.direct_path else "raise the power, or try --direct-path"
            )
            raise InputError(f"no capture has a path that stands out of its noise: {cure}")
        whole, uncertainty, gains = (
            self.gains.times(self.known),
            dict.fromkeys(GAIN_FIELDS, 0.0),
            {},
        )
        for mode in self.errors:
            deviations = map(math.sqrt, self.solutions[mode].variance)
            uncertainty.update(zip(shared.FIELDS[mode], deviations, strict=True))
        for field in GAIN_FIELDS:
            if (gain := getattr(whole, field)) is not None:
                usual = np.median(np.abs(gain)) * np.exp(1j * np.angle(gain.sum()))
                gain = gain / (gain[0] if field == "chain_gain" else usual)
                # The ends are tested together, so one of their arrays may yet pass for ideal.
                is_real = _rms(np.abs(gain - 1)) > uncertainty[field] / 3 + _LEAST_ERROR
                gains[field] = gain if is_real or field == "ris_gain" else None
        left = [_left_by(fit) for fit in self.fits.values()]
        residual_nmse = float(np.median(left)) + sum(each**2 for each in uncertainty.values())
        calibration = replace(whole, residual_nmse=residual_nmse, **gains)
        unknown = (*self._unknown(calibration, uncertainty), *_ALWAYS_UNKNOWN)
        return CalibrationReport(
            calibration, len(self.fits), {f: uncertainty[f] for f in gains}, unknown
        )

    def _unknown(self, calibration: Calibration, uncertainty: dict[str, float]) -> Iterator[str]:
        sounding, fits = self.bare[0].sounding, list(self.fits.values())
        if left_out := [str(i + 1) for i in range(len(self.captures)) if i not in self.fits]:
            yield f"anything from capture {', '.join(left_out)}, where no path stands out"
        sizes = [*shared.sizes(sounding, SLOT), *shared.sizes(sounding, LINK)]
        for field, name, size in zip(GAIN_FIELDS, _NAMES, sizes, strict=True):
            gain = getattr(calibration, field)
            if gain is None and size > 1:
                yield f"errors of the {name}: none stands out, so they are taken as ideal"
            elif gain is not None and uncertainty[field] > max(
                _rms(np.abs(gain - 1)), tuning.MOST_DOUBT
            ):
                yield f"most of the errors of the {name}: add captures or patterns"
        strongest = np.array([fit.parameters[fit.strongest_first[0]] for fit in fits])
        strongest[:, DELAY] = 0
        if sounding.resolution.cells_apart(strongest, strongest[0]).max() < 1:
            yield "the hardware from the room: move the user or the base station between captures"
        if (calibration.residual_nmse or 0) > 1:
            yield (
                "anything for sure, as paths explain under half of it all: try --direct-path, "
                "or even out errors of over about 45° rms by other means first"
            )
        if calibration.states is None:
            is_few = states.named_states(self.captures) is not None
            cause = "none stands out" if is_few else f"that needs 2 to {states.MAX_STATES} states"
            yield f"errors of the surface's states: {cause}, so they are taken as ideal"
        else:
            yield "a delay, or a response of cables and antennas, that all states share"
            if self.direct_path:
                yield "what all states reflect alike, which passes for the direct path"


def _left_by(fit: Fit) -> float:
    """The share of a capture that is neither paths nor noise, however little."""
    left, n_tones = fit.residual.structure, len(fit.residual.tensor)
    # It lies at the paths' delays, and the other delays show the noise.
    if len(fit) < n_tones:
        delays = np.linalg.qr(fit.sounding.tones(fit.parameters))[0]
        inside = energy(delays.conj().T @ fit.residual.tensor.reshape(n_tones, -1))
        left = max(left, inside - (fit.cost - inside) * len(fit) / (n_tones - len(fit)))
    return left / fit.signal


def _chains(captures: list[Capture], direct_path: bool) -> ComplexArray | None:
    """A start for chains of any phase: what the first chain's estimate makes of the others."""
    n_chains = captures[0].plan.shape[2]
    inner, expected, measured = np.zeros((3, n_chains), complex)
    for capture in captures[:3] if n_chains > 1 else ():
        plan = capture.plan
        if not plan.combiner[..., 0].any():
            continue
        first = Capture(capture.y[:, :, :1], replace(plan, combiner=plan.combiner[..., :1]))
        estimate = estimate_channel(first, EstimatorOptions(direct_path=direct_path))
        model, y = plan.observe(estimate.channel), capture.y / (np.abs(capture.y).max() or 1)
        model /= np.abs(capture.y).max() or 1
        for total, a, b in ((inner, model, y), (expected, model, model), (measured, y, y)):
            total += np.einsum("qtsp,qtsp->s", a.conj(), b)
    if n_chains == 1 or (np.abs(inner) ** 2 <= np.abs(expected * measured) / 4).any():
        return None
    phase = np.exp(1j * np.angle(inner / inner[0]))
    # A small error is found with those of the antennas, and only if it is significant.
    return phase if np.abs(phase - 1).max() > 1 / 2 else None


def _rms(values: checks.RealArray) -> float:
    return math.sqrt(np.mean(values**2))

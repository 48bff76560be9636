"""Trains a real surface against an instrument, and then tries the pattern that this gives."""

import math
import time
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ..beamforming import BeamformerOptions, beamform
from ..estimation import EstimatorOptions, estimate_channel
from ..files.calibration import CalibrationFile
from ..hardware import RisDriver, RisSetting
from ..model import Capture, Estimate, InputError, Status
from ..model.checks import ComplexArray
from .gains import Gains, in_db, measured_noise_var
from .instruments import Instrument, InstrumentError
from .journal import Journal
from .reading import Reading, as_capture
from .surface import Surface

FEWEST_PATTERNS = 8
# Estimates on the way cost about five times the last one, and overshoot by a quarter at most.
_FIRST_CHECK, _GROWTH = 16, 1.25
_N_REPEATS = 3
# A repeated reading may differ by this share of what another pattern changes, in power.
_MOST_DRIFT = 0.25


class Design(NamedTuple):
    """The best `pattern` for an `estimate`, and the `gains` that this predicts of any pattern."""

    estimate: Estimate
    pattern: ComplexArray
    gains: Gains


class Trial(NamedTuple):
    """The measured `power` of a design's pattern, and that of its `rivals` by their names."""

    power: float
    rivals: dict[str, float]
    winner: str | None
    shown: ComplexArray


@dataclass(frozen=True)
class Measurement:
    """One antenna at each end of `surface`. Without a `driver`, the instrument sets the pattern."""

    surface: Surface
    driver: RisDriver | None
    instrument: Instrument
    journal: Journal
    options: EstimatorOptions
    hardware: CalibrationFile | None = None
    carrier_hz: float | None = None
    band_hz: Sequence[float] | None = None
    settling_s: float = 0.0

    def read(self, pattern: ComplexArray) -> Reading:
        if self.driver is not None:
            self.driver.apply(RisSetting(pattern))
        time.sleep(self.settling_s)
        reading = self.instrument(pattern)
        try:
            reading = reading.within(self.band_hz)
            if not self.journal:  # Options that do not suit the readings are better found now.
                as_capture(
                    [reading], np.ones((1, len(pattern)), complex), self.surface, self.carrier_hz
                )
            reading.check_matches((self.journal.readings or [reading])[0], "the first")
        except InputError as error:
            raise InstrumentError(f"reading {len(self.journal) + 1}: {error}") from None
        return reading

    def train(self, patterns: ComplexArray, stop_db: float | None) -> Iterator[float]:
        """Measure those of `patterns` that the journal lacks, yielding after each.

        With `stop_db`, the yield is what more patterns could still gain, in dB, and training ends
        once that is less. It is NaN while it is not known.
        """
        due, left_db, before = _FIRST_CHECK, math.nan, None
        while len(self.journal) < len(patterns):
            if stop_db is not None and len(self.journal) >= due:
                due, design = math.ceil(_GROWTH * len(self.journal)), self.design()
                left_db, before = _left_to_gain_db(design, before), design
                if left_db < stop_db:
                    yield left_db
                    return
            pattern = patterns[len(self.journal)]
            self.journal.add(pattern, self.read(pattern))
            yield left_db

    def has_drifted(self) -> bool:
        """Whether the first patterns now read otherwise than they did. It takes a few to tell."""
        if len(self.journal) < FEWEST_PATTERNS:
            return False
        again = [self.read(pattern) for pattern in self.journal.patterns[:_N_REPEATS]]
        values = np.array([reading.values for reading in [*again, *self.journal.readings]])
        if self.options.incoherent or not again[0].has_phase:
            values = np.abs(values) if again[0].has_phase else np.sqrt(values)
        now, then = values[:_N_REPEATS], values[_N_REPEATS:]
        drift = np.mean(np.abs(now - then[:_N_REPEATS]) ** 2)
        return bool(drift > _MOST_DRIFT * 2 * then.var(axis=0).mean())

    def capture(self) -> Capture:
        patterns = np.array(self.journal.patterns)
        return as_capture(self.journal.readings, patterns, self.surface, self.carrier_hz)

    def design(self) -> Design:
        """If no path crosses the surface, the pattern is the best that was measured."""
        capture, states = self.capture(), self.surface.states
        options = self.options
        if self.hardware:
            options = replace(options, calibration=self.hardware.for_plan(capture.plan))
        estimate, tone_hz = estimate_channel(capture, options), capture.plan.tone_hz
        gains = Gains(estimate.channel, tone_hz, states)
        if estimate.status == Status.NO_PATHS:
            return Design(estimate, self._best_measured(), gains)
        table = None if states is None else tuple(states)
        hardware = BeamformerOptions(n_streams=1, n_rf_bs=1, n_rf_ue=1, ris_states=table)
        weights = beamform(estimate.channel, tone_hz, measured_noise_var(estimate, gains), hardware)
        return Design(estimate, weights.ris, gains)

    def try_out(self, pattern: ComplexArray) -> Trial:
        """Measure `pattern` in turn with its rivals, and leave the strongest on the surface.

        The best of training is measured anew, since noise helped to make it the best.
        """
        off = 1 if self.surface.states is None else self.surface.states[0]
        rivals = {
            "the best measured": self._best_measured(),
            "all off": np.full(len(pattern), off, complex),
        }
        tried = [*rivals.values(), pattern]
        powers = np.mean([[self.read(each).power for each in tried] for _ in range(_N_REPEATS)], 0)
        best = int(powers.argmax())
        winner = None if np.array_equal(tried[best], pattern) else [*rivals][best]
        if winner:
            self.read(tried[best])
        at_random = float(np.mean([reading.power for reading in self.journal.readings]))
        measured = {"a random pattern": at_random, **dict(zip(rivals, powers, strict=False))}
        return Trial(float(powers[-1]), measured, winner, tried[best])

    def _best_measured(self) -> ComplexArray:
        return self.journal.patterns[np.argmax([each.power for each in self.journal.readings])]


def _left_to_gain_db(design: Design, before: Design | None) -> float:
    """The estimate's expected loss, or what the last patterns gained if that is more.

    An estimate from few patterns can be wrong about itself, but seldom alike twice.
    """
    if before is None or design.estimate.status == Status.NO_PATHS:
        return math.nan
    gained_db = in_db(design.gains.power(design.pattern), design.gains.power(before.pattern))
    return float(np.maximum(design.estimate.expected_loss_db, gained_db))

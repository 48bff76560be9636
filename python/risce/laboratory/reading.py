"""What an instrument read under one pattern, and the capture that many such readings make."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..model import Capture, InputError, TrainingPlan, checks
from ..model.checks import ComplexArray, RealArray
from .surface import Surface

LOWEST_HZ, HIGHEST_HZ = 1e6, 1e13
HZ_SCALES = {"hz": 1.0, "khz": 1e3, "mhz": 1e6, "ghz": 1e9}
# Files round their frequencies. As a share of the step between tones.
_SAME_TONE = 1e-3


@dataclass(frozen=True, eq=False)
class Reading:
    """`values` [P] at `frequency_hz` [P]: complex amplitudes, or real, linear powers.

    A single value need not have a frequency. `name` says what was read, such as ``S21``.
    """

    values: NDArray[Any]
    frequency_hz: RealArray | None = None
    name: str = ""

    def __post_init__(self) -> None:
        kind = complex if np.iscomplexobj(self.values) else float
        values = checks.array(self.name or "the reading", self.values, kind, ("P",))
        if not len(values):
            raise InputError("holds no data")
        checks.settle(self, values=values)
        if self.frequency_hz is None:
            if len(values) > 1:
                raise InputError(f"has {len(values)} values, but not their frequencies")
            return
        given = checks.array("the list of frequencies", self.frequency_hz, float, values.shape)
        if not LOWEST_HZ <= given.max() <= HIGHEST_HZ or given.min() < 0:
            raise InputError(
                f"runs from {given.min():g} to {given.max():g} Hz: check the frequencies' unit"
            )
        # 5.51 GHz times 1e9 is not a whole number.
        frequency_hz = given.round(3)
        if np.count_nonzero(np.diff(frequency_hz)) >= len(np.unique(frequency_hz)):
            raise InputError("comes back to a frequency: save each sweep on its own")
        # Segments share their ends, and a sweep of zero span has one frequency throughout.
        frequency_hz, tone, count = np.unique(frequency_hz, return_inverse=True, return_counts=True)
        total = np.zeros(len(count), kind)
        np.add.at(total, tone, values)
        checks.settle(self, values=total / count, frequency_hz=frequency_hz)
        if count.max() > 1:
            checks.settle(self, name=f"{self.name} (averaged where a frequency repeats)".strip())

    @property
    def has_phase(self) -> bool:
        return np.iscomplexobj(self.values)

    @property
    def power(self) -> float:
        """The mean over the tones."""
        return float(np.mean(np.abs(self.values) ** 2 if self.has_phase else self.values))

    def within(self, band_hz: Sequence[float] | None) -> "Reading":
        """The tones from band_hz[0] to band_hz[1], both included."""
        if band_hz is None:
            return self
        if self.frequency_hz is None:
            raise InputError("names no frequency, so --band-hz has nothing to choose from")
        low, high = np.round(band_hz, 3)
        keep = (self.frequency_hz >= low) & (self.frequency_hz <= high)
        if not keep.any():
            raise InputError(
                f"has {self.describe_tones()}, and none from {low:g} to {high:g} Hz: "
                "give --band-hz as the lowest and the highest frequency, in Hz"
            )
        return replace(self, values=self.values[keep], frequency_hz=self.frequency_hz[keep])

    def check_matches(self, first: "Reading", called: str) -> None:
        """Raise `InputError` unless this and `first`, which is `called` so, make one capture."""
        if self.has_phase != first.has_phase:
            has = {True: "phases", False: "powers alone"}
            raise InputError(f"has {has[self.has_phase]}, but {called} has {has[first.has_phase]}")
        mine, theirs = self.frequency_hz, first.frequency_hz
        if mine is None and theirs is None:
            return
        if mine is None or theirs is None or len(mine) != len(theirs):
            raise InputError(
                f"has {self.describe_tones()}, but {called} has {first.describe_tones()}"
            )
        step_hz = np.diff(theirs).min() if len(theirs) > 1 else 0.0
        if (apart := np.abs(mine - theirs) > max(1.0, _SAME_TONE * step_hz)).any():
            n = apart.argmax()
            raise InputError(
                f"has tone {n + 1} at {mine[n]:.12g} Hz, but {called} at {theirs[n]:.12g} Hz"
            )

    def describe_tones(self) -> str:
        if self.frequency_hz is None:
            return "1 tone"
        low, high = (f"{hz / 1e9:.10g}" for hz in self.frequency_hz[[0, -1]])
        if len(self.values) == 1:
            return f"1 tone at {low} GHz"
        return f"{len(self.values)} tones from {low} to {high} GHz"


def as_capture(
    readings: Sequence[Reading], patterns: ComplexArray, surface: Surface, carrier_hz: float | None
) -> Capture:
    """The capture of one antenna at each end. The carrier is by default the middle of the band."""
    frequency_hz, tone_hz = readings[0].frequency_hz, np.zeros(1)
    if frequency_hz is not None:
        middle_hz = (frequency_hz[0] + frequency_hz[-1]) / 2
        if carrier_hz is None:
            carrier_hz = middle_hz
        elif not middle_hz / 2 <= carrier_hz <= 2 * middle_hz:
            raise InputError(
                f"the carrier of {carrier_hz:g} Hz is far from the {readings[0].describe_tones()}"
            )
        tone_hz = frequency_hz - carrier_hz
    plan = TrainingPlan(
        ris=patterns,
        ris_shape=surface.shape,
        precoder=np.ones((1, 1), complex),
        combiner=np.ones((1, 1, 1), complex),
        tone_hz=tone_hz,
        geometry=surface.geometry(carrier_hz),
        ris_states=surface.states,
    )
    values = np.array([reading.values for reading in readings])[:, None, None]
    return Capture(values, plan) if readings[0].has_phase else Capture.from_power(values, plan)

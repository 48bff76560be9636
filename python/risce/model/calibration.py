"""The errors of the hardware that all paths share."""

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike

from . import checks
from .arrays import Arrays
from .checks import ComplexArray, IndexArray, InputError, RealArray
from .surface import nearest_state
from .terms import Factors, checked_knots, interpolate

GAIN_FIELDS = ("ris_gain", "bs_gain", "ue_gain", "chain_gain")
ELEMENT_FIELDS = ("ris_offset", "ris_coupling")
STATE_FIELDS = ("states", "knot_hz", "state_response")


@dataclass(frozen=True, eq=False)
class Calibration:
    """How real hardware differs from its description. What is not given is ideal.

    The channel through it is diag(ue_gain) · H(ris_gain ∘ v, f) · diag(bs_gain).

    Args:
        ris_gain: [M], the factor on each element's reflection coefficient.
        bs_gain: [Nt], the factor on what each antenna of the base station sends.
        ue_gain: [Nr], the factor on what each antenna of the user receives.
        chain_gain: The factor on each output of the user's training combiner. Further chains
            have the gain 1.
        states: [S], the reflection coefficients that patterns name.
        knot_hz: [F], rising offsets from the carrier.
        state_response: [F, S], what an element in each state really reflects at `knot_hz`.
        ris_offset: [M], what each element reflects besides, in any state.
        ris_coupling: [M]. An element's reflection grows by the factor 1 + this × the sum of its
            four neighbours' reflections. Simulations make these two; nothing estimates them.
        residual_nmse: What paths through this calibration left of the captures that it was made
            from, beside noise. A predicted error allows for it where noise would hide it.

    Example:
        >>> Calibration(chain_gain=[1, 0.9j]).chains(3).tolist()
        [(1+0j), 0.9j, (1+0j)]
    """

    ris_gain: ComplexArray | None = None
    bs_gain: ComplexArray | None = None
    ue_gain: ComplexArray | None = None
    chain_gain: ComplexArray | None = None
    states: ComplexArray | None = None
    knot_hz: RealArray | None = None
    state_response: ComplexArray | None = None
    ris_offset: ComplexArray | None = None
    ris_coupling: ComplexArray | None = None
    residual_nmse: float | None = None

    def __post_init__(self) -> None:
        if self.residual_nmse is not None:
            checks.settle(self, residual_nmse=checks.real("residual_nmse", self.residual_nmse, 0))
        for name in (*GAIN_FIELDS, *ELEMENT_FIELDS, "states"):
            if (given := getattr(self, name)) is not None:
                values = checks.array(name, given, complex, ("N",))
                if not values.any():
                    raise InputError(f"{name} is empty or all zeros")
                checks.settle(self, **{name: values})
        if self.states is not None and self.knot_hz is not None and self.state_response is not None:
            knot_hz = checked_knots(self.knot_hz)
            shape = (len(knot_hz), len(self.states))
            response = checks.array("state_response", self.state_response, complex, shape)
            checks.settle(self, knot_hz=knot_hz, state_response=response)
        elif any(getattr(self, name) is not None for name in STATE_FIELDS):
            raise InputError(f"the surface's states need all of {', '.join(STATE_FIELDS)}")

    @property
    def dead_elements(self) -> IndexArray:
        """Those with under a quarter of the median element's amplitude."""
        size = np.zeros(0) if self.ris_gain is None else np.abs(self.ris_gain)
        return np.flatnonzero(size <= np.median(size) / 4 if len(size) else size)

    def check_fits(self, arrays: Arrays) -> None:
        """Raise `InputError` if this is the calibration of arrays of other sizes."""
        sizes = dict(zip(GAIN_FIELDS, (arrays.n_ris, arrays.n_bs, arrays.n_ue), strict=False))
        for name, size in (sizes | dict.fromkeys(ELEMENT_FIELDS, arrays.n_ris)).items():
            gain = getattr(self, name)
            if gain is not None and len(gain) != size:
                raise InputError(
                    f"the calibration's {name} has {len(gain)} entries, "
                    f"but that array has {size} elements"
                )

    def applied(self, factors: Factors) -> Factors:
        """`factors` with the gains of the elements and the antennas."""
        ris, bs, ue, tone = factors
        return Factors(
            ris if self.ris_gain is None else ris * self.ris_gain[:, None],
            bs if self.bs_gain is None else bs * self.bs_gain.conj()[:, None],
            ue if self.ue_gain is None else ue * self.ue_gain[:, None],
            tone,
        )

    def chains(self, count: int) -> ComplexArray:
        """The gains of the first `count` receive chains."""
        gain = np.ones(count, complex)
        if self.chain_gain is not None:
            gain[: len(self.chain_gain)] = self.chain_gain[:count]
        return gain

    def reflection(self, patterns: ComplexArray, tone_hz: ArrayLike) -> ComplexArray:
        """What the elements reflect under `patterns` […, M], as [K, …, M], or [1, …, M] if flat.

        An entry that is none of the states is corrected as the nearest one is.
        """
        if self.states is None or self.knot_hz is None or self.state_response is None:
            return patterns[None]
        error = interpolate(self.knot_hz, self.state_response, tone_hz) - self.states
        return patterns + error[:, nearest_state(patterns, self.states)]

    def on_surface(self, reflection: ComplexArray, ris_shape: tuple[int, int]) -> ComplexArray:
        """`reflection` […, M], with each element's offset and its neighbours' pull."""
        own = reflection if self.ris_offset is None else reflection + self.ris_offset
        if self.ris_coupling is None:
            return own
        grid = np.pad(own.reshape(-1, *ris_shape), ((0, 0), (1, 1), (1, 1)))
        around = grid[:, :-2, 1:-1] + grid[:, 2:, 1:-1] + grid[:, 1:-1, :-2] + grid[:, 1:-1, 2:]
        return own * (1 + self.ris_coupling * around.reshape(own.shape))

    def flat_reflection(self, patterns: ComplexArray, tone_hz: ArrayLike) -> ComplexArray:
        """`reflection` at the middle of `tone_hz`."""
        return self.reflection(patterns, [np.mean(np.asarray(tone_hz))])[0]

    def times(self, other: "Calibration") -> "Calibration":
        """The errors of both. The states are this one's if it has any."""
        gains = {}
        for name in GAIN_FIELDS:
            mine, theirs = getattr(self, name), getattr(other, name)
            if name == "chain_gain" and mine is not None and theirs is not None:
                count = max(len(mine), len(theirs))
                mine, theirs = self.chains(count), other.chains(count)
            gains[name] = theirs if mine is None else mine if theirs is None else mine * theirs
        for name in (*ELEMENT_FIELDS, "residual_nmse"):
            gains[name] = getattr(other if getattr(self, name) is None else self, name)
        return replace(other if self.states is None else self, **gains)

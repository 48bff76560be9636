"""What an estimator returns."""

import enum
import math
from collections.abc import Mapping
from dataclasses import dataclass, field

from . import checks, surface
from .channel import Channel, HoldsChannel, as_channel
from .checks import ComplexArray, InputError, RealArray
from .geometry import Geometry
from .paths import PATH_FIELDS
from .wavefronts import ARRAY_NAMES, Wavefronts


class Status(str, enum.Enum):
    """Whether an estimate can be trusted and, if not, why.

    Example:
        >>> Status("ok") is Status.OK
        True
    """

    OK = "ok"
    NO_PATHS = "no_paths"  # Nothing stands out of the noise.
    POOR_FIT = "poor_fit"  # What the paths leave unexplained is not noise.
    AMBIGUOUS = "ambiguous"  # Other paths would explain the measurement about as well.
    IMPRECISE = "imprecise"  # The predicted error is too large.
    OUT_OF_TIME = "out_of_time"  # The time budget ended the search.
    UNKNOWN = "unknown"  # It came from elsewhere, without a status that this version knows.

    def __str__(self) -> str:
        return self.value


@dataclass(frozen=True, eq=False)
class Estimate(HoldsChannel):
    """A channel, with how far it can be trusted. A figure that is not known is NaN.

    Args:
        channel: What was found.
        status: Whether it can be trusted.
        noise_var: Per antenna, in the units of the capture squared.
        predicted_nmse: The error to expect on patterns and beams not yet seen, on the training
            tones, as a ratio.
        standard_errors: [U, 6], for the cascade's gain, delay_s, ris_y, ris_z, bs and ue.
        cfo_hz: The carrier offset.
        reason: Why the status is what it is, and what to do about it.
        expected_loss_db: The power that weights from this channel are expected to lose, against
            those from perfect knowledge.
        tone_hz: The tones that were measured.
        best_pattern: [M], the training pattern under which most power was measured.
        geometry: The plan's.
        wavefronts: Of the cascade's paths, at each of ``ris``, ``bs`` and ``ue`` that has
            positions.
        has_phase: False if it was made from powers or from an incoherent capture. Only the
            magnitudes that it predicts then mean anything.
        ris_states: The plan's.
        floor_power: What an instrument without phase added to each power that it read, in the
            capture's units. It is no part of the channel.

    Example:
        >>> channel = draw_paper_scene(np.random.default_rng(0)).channel()
        >>> print(Estimate(channel).status)
        unknown
    """

    channel: Channel
    status: Status = Status.UNKNOWN
    noise_var: float = math.nan
    predicted_nmse: float = math.nan
    standard_errors: RealArray | None = None
    cfo_hz: float = 0.0
    reason: str = ""
    expected_loss_db: float = math.nan
    tone_hz: RealArray | None = None
    best_pattern: ComplexArray | None = None
    geometry: Geometry | None = None
    wavefronts: Mapping[str, Wavefronts] = field(default_factory=dict)
    has_phase: bool = True
    ris_states: ComplexArray | None = None
    floor_power: float = 0.0

    def __post_init__(self) -> None:
        checks.settle(self, channel=as_channel("channel", self.channel))
        checks.settle(self, status=Status(self.status), cfo_hz=checks.real("cfo_hz", self.cfo_hz))
        checks.settle(self, floor_power=checks.real("floor_power", self.floor_power, 0))
        if self.standard_errors is not None:
            shape = (len(self.channel.cascade), len(PATH_FIELDS))
            errors = checks.array("standard_errors", self.standard_errors, float, shape)
            checks.settle(self, standard_errors=errors)
        if self.tone_hz is not None:
            checks.settle(self, tone_hz=checks.array("tone_hz", self.tone_hz, float, ("P",)))
        if self.best_pattern is not None:
            size = (self.channel.arrays.n_ris,)
            pattern = checks.array("best_pattern", self.best_pattern, complex, size)
            checks.settle(self, best_pattern=pattern)
        checks.settle(self, ris_states=surface.ris_states(table=self.ris_states))
        if self.geometry is not None:
            self.geometry.check_fits(self.channel.arrays)
        for name, wavefronts in self.wavefronts.items():
            checks.one_of("the array of wavefronts", name, ARRAY_NAMES)
            if len(wavefronts) != len(self.channel.cascade):
                raise InputError(f"there must be one wavefront at {name} for each path")

    def _held_channel(self) -> Channel:
        return self.channel

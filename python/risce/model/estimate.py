"""What an estimator returns."""

import enum
import math
from dataclasses import dataclass

from . import checks
from .checks import RealArray
from .paths import PATH_FIELDS, Channel


class Status(str, enum.Enum):
    """Whether an estimate can be trusted and, if not, why."""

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
class Estimate:
    """A channel, with how far it can be trusted. A figure that is not known is NaN.

    `noise_var` is per antenna. `predicted_nmse` is a ratio, on the training tones.
    `standard_errors` is [U, 6], for the cascade's gain, delay_s, ris_y, ris_z, bs and ue.
    """

    channel: Channel
    status: Status = Status.UNKNOWN
    noise_var: float = math.nan
    predicted_nmse: float = math.nan
    standard_errors: RealArray | None = None
    cfo_hz: float = 0.0

    def __post_init__(self) -> None:
        checks.settle(self, status=Status(self.status), cfo_hz=checks.real("cfo_hz", self.cfo_hz))
        if self.standard_errors is not None:
            shape = (len(self.channel.cascade), len(PATH_FIELDS))
            errors = checks.array("standard_errors", self.standard_errors, float, shape)
            checks.settle(self, standard_errors=errors)

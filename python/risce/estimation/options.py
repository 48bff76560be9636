"""What a user chooses about an estimator."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from ..model import Calibration, InputError, checks

# Each built-in method's module in this package, and its class. Only one that runs is imported.
METHODS = {
    "ml": ("ml", "MaximumLikelihood"),
    "als": ("paper.methods", "Als"),
    "vandermonde": ("paper.methods", "Vandermonde"),
    "somp": ("paper.methods", "Somp"),
}
# These stay as they were published, so they take none of the options that go further.
AS_PUBLISHED = ("als", "vandermonde", "somp")
MAX_HOP_PATHS = 12
MAX_PATHS = MAX_HOP_PATHS**2


def names_a_file(method: object) -> bool:
    """Whether `method` has the form ``file.py:name``."""
    path, _, name = method.rpartition(":") if isinstance(method, str) else ("", "", "")
    return path.endswith(".py") and name.isidentifier()


class PlanWarning(UserWarning):
    """The training plan can be used, but may not identify the channel.

    Example:
        >>> import warnings
        >>> with warnings.catch_warnings(record=True) as caught:
        ...     warnings.simplefilter("always")
        ...     _ = Estimator(design_training(n_slots=2, n_frames=2), EstimatorOptions(n_paths=9))
        >>> caught[0].category is PlanWarning
        True
    """


@dataclass(frozen=True)
class EstimatorOptions:
    """Which method runs, and what it allows for.

    Args:
        method: ``ml``, or one of the paper's: ``als``, ``vandermonde`` or ``somp``. Your own is
            a function of a `Capture` or a subclass of `Method`, itself or as ``"file.py:name"``.
        n_paths: The number of cascade paths. Without it, that is estimated.
        direct_path: Separate what does not depend on the surface's pattern.
        cfo: Fit a carrier offset.
        track: Start each round from the last.
        time_budget_s: After this long, a search returns its best so far.
        somp_grid: The number of points on each axis of SOMP's grid.
        calibration: The known errors of the hardware, as `calibrate` gives them.
        incoherent: Each pattern's measurements have an unknown phase and delay of their own.
        powers: Use the magnitudes alone. A capture without phase needs no option. Like
            `incoherent`, this always allows for a direct path.

    Example:
        >>> EstimatorOptions(direct_path=True, track=True).method
        'ml'
    """

    method: str | Callable[..., Any] = "ml"
    n_paths: int | None = None
    direct_path: bool = False
    cfo: bool = False
    track: bool = False
    time_budget_s: float | None = None
    somp_grid: int = 128
    calibration: Calibration | None = None
    incoherent: bool = False
    powers: bool = False

    def __post_init__(self) -> None:
        if not (callable(self.method) or names_a_file(self.method)):
            checks.one_of("method", self.method, (*METHODS, "FILE.py:NAME"))
        checks.settle(
            self,
            direct_path=bool(self.direct_path),
            cfo=bool(self.cfo),
            track=bool(self.track),
            incoherent=bool(self.incoherent),
            powers=bool(self.powers),
            somp_grid=checks.whole("somp_grid", self.somp_grid, 2, 1024),
        )
        if self.n_paths is not None:
            checks.settle(self, n_paths=checks.whole("n_paths", self.n_paths, most=MAX_PATHS))
        if self.time_budget_s is not None:
            checks.settle(self, time_budget_s=checks.positive("time_budget_s", self.time_budget_s))
        if self.calibration is not None:
            checks.instance("calibration", self.calibration, Calibration)
        if self.lacks_phase and self.method in AS_PUBLISHED:
            raise InputError(f"an estimate without phase needs the method ml, not {self.method}")
        for name in ("cfo", "track", "time_budget_s"):
            if getattr(self, name) and self.method in AS_PUBLISHED:
                raise InputError(f"{name} needs the method ml, not {self.method}")

    @property
    def lacks_phase(self) -> bool:
        """Whether the phases of different patterns may not be compared."""
        return self.powers or self.incoherent

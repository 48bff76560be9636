"""What a user chooses about an estimator."""

from dataclasses import dataclass

from ..model import InputError, checks

METHODS = ("ml", "als", "vandermonde", "somp")
MAX_HOP_PATHS = 12
MAX_PATHS = MAX_HOP_PATHS**2


class PlanWarning(UserWarning):
    """The training plan can be used, but may not identify the channel."""


@dataclass(frozen=True)
class EstimatorOptions:
    """Which method runs, and what it allows for.

    `n_paths` is the number of cascade paths; without it that is estimated. `direct_path` separates
    what does not depend on the RIS pattern, and `cfo` fits a carrier offset. `track` starts each
    round from the last. After `time_budget_s` a search returns its best so far. `somp_grid` is the
    number of points on each axis of SOMP's grid.
    """

    method: str = "ml"
    n_paths: int | None = None
    direct_path: bool = False
    cfo: bool = False
    track: bool = False
    time_budget_s: float | None = None
    somp_grid: int = 128

    def __post_init__(self) -> None:
        checks.one_of("method", self.method, METHODS)
        checks.settle(
            self,
            direct_path=bool(self.direct_path),
            cfo=bool(self.cfo),
            track=bool(self.track),
            somp_grid=checks.whole("somp_grid", self.somp_grid, 2, 1024),
        )
        if self.n_paths is not None:
            checks.settle(self, n_paths=checks.whole("n_paths", self.n_paths, most=MAX_PATHS))
        if self.time_budget_s is not None:
            checks.settle(self, time_budget_s=checks.positive("time_budget_s", self.time_budget_s))
        for name in ("cfo", "track", "time_budget_s"):
            if getattr(self, name) and self.method != "ml":
                raise InputError(f"{name} needs the method ml, not {self.method}")

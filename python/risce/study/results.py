"""The outcomes of jobs over their channels, and the statistics that studies report."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from ..model.checks import RealArray
from .trial import REFUSED, Job, Outcome


@dataclass(frozen=True)
class Results:
    """For each job, an outcome for each channel."""

    outcomes: Mapping[Job, Sequence[Outcome]]

    def values(self, job: Job, metric: str) -> RealArray:
        """One figure of every channel that has it."""
        return np.array([o[metric] for o in self.outcomes.get(job, ()) if metric in o], float)

    def metrics(self, job: Job) -> list[str]:
        names = dict.fromkeys(name for outcome in self.outcomes.get(job, ()) for name in outcome)
        return [name for name in names if name != REFUSED]

    def refusals(self) -> list[str]:
        """Why some points are missing, each cause once."""
        causes = (
            f"{job.method}: " + str(outcome[REFUSED]).removeprefix(f"{job.method}: ")
            for job, outcomes in self.outcomes.items()
            for outcome in outcomes
            if REFUSED in outcome
        )
        return list(dict.fromkeys(causes))


def to_db(ratio: float | np.floating) -> float:
    return float(10 * np.log10(ratio)) if ratio > 0 else -np.inf

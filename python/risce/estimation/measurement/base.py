"""What all kinds of measurement have in common, and the one way to fit paths to any of them."""

import abc
import copy
import math
from typing import NamedTuple, TypeVar

import numpy as np

from ...model.checks import ComplexArray, RealArray
from .. import tuning
from ..budget import Budget
from ..sounding.kernels import Factors, Single
from ..sounding.paths import PathSet
from ..sounding.sounding import Sounding

_Self = TypeVar("_Self", bound="Measurement")


class Solution(NamedTuple):
    """Paths at a minimum of the `objective`, which lib/likelihood/solver.h defines.

    The `residual` is the change of the paths' tensor that the measurement asks for, and `cost` its
    squared error. `separate_energy` sums the energies of the paths, each on its own. A further step
    would gain about `nats_left`. `whitening` [P, P] is what decorrelated the tones' errors, if any.
    """

    parameters: RealArray
    gain: ComplexArray
    nuisance: RealArray
    residual: Single
    cost: float
    objective: float
    separate_energy: float = 0.0
    nuisance_variance: float = 0.0
    nats_left: float = math.inf
    n_evaluations: int = 0
    factors: Factors = ()
    whitening: RealArray | None = None


class Measurement(abc.ABC):
    """One round under a sounding, scaled so that its paths have an energy of about 1.

    The *nuisance* is what a kind of measurement has unknown beside the paths.

    Attributes:
        kernel: What compares paths with the measured values, for the solver.
        scale: Takes a gain back to the units of the capture.
        seen: The share of a small error in the paths' tensor that the values show.
        n_samples: How many complex values the measurement is worth.
        floor: An energy that always counts as noise.
        idle_nats: What any path gains by chance, through a nuisance that does nothing without one.
        n_starts: How many values of the nuisance a search chooses from.
        assumes_white: Whether the residual is to be taken for white, without a diffuse part.
    """

    has_phase, seen, idle_nats = True, 1.0, 0.0
    kernel: object
    scale: float
    n_samples: float

    def __init__(self, sounding: Sounding, budget: Budget | None) -> None:
        self.sounding, self.budget = sounding, budget or Budget()
        self.floor, self.n_starts, self.assumes_white = tuning.NOISE_FLOOR, 1, False

    def but(self: _Self, **changes: object) -> _Self:
        """The same values, with other attributes."""
        other = copy.copy(self)
        vars(other).update(changes)
        return other

    def solve(
        self, start: PathSet, nuisance: RealArray, tolerance: float, n_steps: int
    ) -> Solution:
        """The nearest maximum of the likelihood, to within `tolerance` nats or `n_steps`."""
        solution = Solution(
            *self.sounding.kernel.refine(
                self.kernel,
                start.parameters,
                start.gain,
                start.structure.n_ue_paths or 0,
                nuisance,
                self.n_samples,
                self.floor,
                tolerance,
                n_steps,
                is_partial=tolerance >= tuning.LOOSE,
            )
        )
        self.budget.spend(solution.n_evaluations * self.sounding.work(len(start.gain)))
        return solution

    def _without_paths(self, nuisance: RealArray, residual: Single, cost: float) -> Solution:
        objective = self.n_samples * math.log(cost + self.floor)
        none = np.zeros((0, len(self.sounding.axes))), np.zeros(0, complex)
        return Solution(*none, nuisance, residual, cost, objective)

    @abc.abstractmethod
    def nothing(self, nuisance: RealArray | None = None) -> Solution:
        """What is left without any path."""

    @abc.abstractmethod
    def signal(self, solution: Solution) -> float:
        """The energy that the paths of `solution` explain."""

    def varying(self, nuisance: RealArray) -> Single:
        """The tensor that the cascade has to explain, where the phases are known."""
        raise NotImplementedError

    def unit(self, nuisance: RealArray) -> complex:
        """What takes a gain to the units of the capture."""
        return self.scale

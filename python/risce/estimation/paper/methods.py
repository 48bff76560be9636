"""The paper's methods as the estimator calls them: check the plan, decompose, extract, judge."""

import abc
from dataclasses import replace

import numpy as np

from ...model import Estimate, InputError, Status, nmse
from ...model.checks import ComplexArray, RealArray
from ..diagnostics.status import judge_paths, with_error
from ..likelihood.fit import Observation
from ..likelihood.prepared import PathSet
from ..likelihood.uniform import AXES, UniformPlan
from ..options import EstimatorOptions
from ..search.ml import MaximumLikelihood
from . import als, vandermonde
from .matching import Matcher
from .somp import Somp
from .tensors import fit_gains

# Where the number of paths is not given, none of these methods looks for more.
_MOST_PATHS_SOUGHT = 32
_NO_PATHS = np.zeros((0, len(AXES)))


class _PaperMethod(abc.ABC):
    """Finds where the paths lie in its own way; their gains and the status follow in one way."""

    def __init__(self, prepared: UniformPlan, options: EstimatorOptions) -> None:
        # (Q, T·Ns, P), without the patterns, streams and tones that repeat others.
        self._shape = prepared.ris_rank, prepared.shape[2], len(np.unique(prepared.plan.tone_hz))
        self._rank, most = options.n_paths, self._most_paths()
        if most < (self._rank or 2):
            wanted = f"{self._rank} paths" if self._rank else "an unknown number of paths"
            sizes = "{} independent RIS patterns, {} frames × streams and {} tones"
            raise InputError(
                f"the plan is too small for {options.method} to find {wanted}: "
                f"{sizes.format(*self._shape)} separate at most {most}; "
                "add patterns, frames or tones, give fewer paths, or use the method ml"
            )
        self._most = min(most, _MOST_PATHS_SOUGHT)
        self._rival = MaximumLikelihood(prepared, replace(options, method="ml", n_paths=None))

    @abc.abstractmethod
    def _most_paths(self) -> int:
        """How many paths the method can separate under the plan."""

    @abc.abstractmethod
    def _geometry(self, tensor: ComplexArray) -> RealArray:
        """[U, 5], of the paths in `tensor` [Q, T·Ns, P]."""

    def estimate(self, observation: Observation) -> Estimate:
        tensor = np.ascontiguousarray(observation.tensor.transpose(1, 2, 0))
        geometry = self._geometry(tensor) if tensor.any() else _NO_PATHS
        gain = np.zeros(0, complex)
        if len(geometry):
            tone, slot, link = observation.prepared.factors(geometry)
            gain = fit_gains(tensor, (slot, link, tone))
        estimate = judge_paths(observation, PathSet.free(geometry, gain))
        return self._contested(estimate, observation) if estimate.status is Status.OK else estimate

    def _contested(self, estimate: Estimate, observation: Observation) -> Estimate:
        """`estimate`, marked as ambiguous unless a search of the likelihood finds the same channel.

        With few frames, a side lobe fits the measurement almost as well as the path itself. The
        residual cannot show that, but a rival fit does. It never changes the paths.
        """
        rival = self._rival.estimate(observation)
        tone_hz = observation.prepared.plan.tone_hz
        distance = nmse(rival.channel.cascade, estimate.channel.cascade, tone_hz)
        estimate = with_error(estimate, max(estimate.predicted_nmse, distance), Status.AMBIGUOUS)
        if rival.status is Status.AMBIGUOUS:
            loss_db = max(estimate.expected_loss_db, rival.expected_loss_db)
            return replace(
                estimate, status=rival.status, reason=rival.reason, expected_loss_db=loss_db
            )
        return estimate


class AlsMethod(_PaperMethod):
    """CPD-ALS: plain where the number of paths is given, and regularised where it is not."""

    def __init__(self, prepared: UniformPlan, options: EstimatorOptions) -> None:
        super().__init__(prepared, options)
        self._matcher = Matcher(prepared)

    def _most_paths(self) -> int:
        return als.most_paths(self._shape)

    def _geometry(self, tensor: ComplexArray) -> RealArray:
        solver = als.Als(tensor)
        fit = solver.at_rank(self._rank) if self._rank else solver.regularised(self._most)
        return self._matcher.geometry(*fit.factors)


class VandermondeMethod(_PaperMethod):
    """CPD-VS: the closed form that evenly spaced tones allow."""

    def __init__(self, prepared: UniformPlan, options: EstimatorOptions) -> None:
        if not vandermonde.evenly_spaced(prepared.plan.tone_hz):
            raise InputError(
                "vandermonde needs two or more evenly spaced tones: "
                "train on adjacent tones, or use the method ml"
            )
        super().__init__(prepared, options)
        self._ascending = np.argsort(prepared.plan.tone_hz)
        self._matcher = Matcher(prepared)

    def _most_paths(self) -> int:
        return vandermonde.most_paths(self._shape)

    def _geometry(self, tensor: ComplexArray) -> RealArray:
        tensor, n_patterns = tensor[..., self._ascending], self._shape[0]
        rank = self._rank or vandermonde.estimate_rank(tensor, self._most, n_patterns)
        if not rank:
            return _NO_PATHS
        a, b, c = vandermonde.decompose(tensor, rank, n_patterns)
        return self._matcher.geometry(a, b, c[np.argsort(self._ascending)])


class SompMethod(_PaperMethod):
    """The paper's compressed-sensing baseline, whose parameters all lie on a grid."""

    def __init__(self, prepared: UniformPlan, options: EstimatorOptions) -> None:
        super().__init__(prepared, options)
        self._somp = Somp(prepared, options.somp_grid)

    def _most_paths(self) -> int:
        # As many atoms as a tone has samples would fit any measurement exactly.
        return self._shape[0] * self._shape[1] - 1

    def _geometry(self, tensor: ComplexArray) -> RealArray:
        return self._somp.pursue(tensor, self._rank or self._most, stop_at_noise=not self._rank)

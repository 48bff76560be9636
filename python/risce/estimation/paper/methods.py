"""The paper's methods as the estimator calls them: check the plan, decompose, extract, judge."""

import abc

import numpy as np

from ...model import Capture, Estimate, InputError, TrainingPlan
from ...model.checks import ComplexArray, RealArray
from ..direct_path import DirectLink
from ..measurement.coherent import Coherent
from ..method import Method
from ..model_order import check_size
from ..options import EstimatorOptions
from ..sounding.paths import PathSet
from ..sounding.sounding import Sounding
from ..status import without_coherence
from . import als, somp, vandermonde
from .judging import judged
from .matching import Matcher
from .tensors import fit_gains

# Where the number of paths is not given, none of these methods looks for more.
_MOST_PATHS_SOUGHT = 32
_NO_PATHS = np.zeros((0, 5))


class _PaperMethod(Method, abc.ABC):
    """Finds where the paths lie in its own way; their gains and the status follow in one way."""

    def __init__(self, plan: TrainingPlan, options: EstimatorOptions) -> None:
        super().__init__(plan, options)
        # These methods stay as published, whatever the geometry.
        sounding = Sounding(plan, options.direct_path, options.calibration, is_uniform=True)
        self._direct = DirectLink(plan, options.calibration) if options.direct_path else None
        # (Q, T·Ns, P), without the patterns, streams and tones that repeat others.
        self._shape = sounding.space.rank, sounding.shape[2], len(np.unique(plan.tone_hz))
        self._sounding, self._rank, most = sounding, options.n_paths, self._most_paths()
        if most < (self._rank or 2):
            wanted = f"{self._rank} paths" if self._rank else "an unknown number of paths"
            sizes = "{} independent RIS patterns, {} frames × streams and {} tones"
            raise InputError(
                f"the plan is too small for {options.method} to find {wanted}: "
                f"{sizes.format(*self._shape)} separate at most {most}; "
                "add patterns, frames or tones, give fewer paths, or use the method ml"
            )
        self._most = min(most, _MOST_PATHS_SOUGHT)
        if self._rank:
            check_size(sounding, self._rank)

    @abc.abstractmethod
    def _most_paths(self) -> int:
        """How many paths the method can separate under the plan."""

    @abc.abstractmethod
    def _parameters(self, tensor: ComplexArray) -> RealArray:
        """[U, 5], of the paths in `tensor` [Q, T·Ns, P]."""

    def estimate(self, capture: Capture) -> Estimate:
        if capture.plan is not self.plan:
            smaller = type(self)(capture.plan, self.options)
            smaller._round_budget = self._round_budget
            return smaller.estimate(capture)
        measurement = Coherent(self._sounding, capture.y, budget=self._round_budget)
        tensor = measurement.nothing().residual.transpose(1, 2, 0).astype(complex, order="C")
        parameters, gain = (
            self._parameters(tensor) if tensor.any() else _NO_PATHS,
            np.zeros(0, complex),
        )
        if len(parameters):
            tone, slot, link = self._sounding.kernel.factors(parameters)
            gain = fit_gains(tensor, (slot, link, tone))
        estimate = judged(measurement, PathSet.unpaired(parameters, gain))
        if self._direct:
            estimate = self._direct.added_to(
                estimate, self._direct.static_of(capture, estimate), self._round_budget
            )
        if capture.is_coherent:
            return estimate
        cause = f"an estimate without phase needs the method ml, not {self.options.method}"
        return without_coherence(estimate, cause)


class Als(_PaperMethod):
    """CPD-ALS: plain where the number of paths is given, and regularised where it is not."""

    def __init__(self, plan: TrainingPlan, options: EstimatorOptions) -> None:
        super().__init__(plan, options)
        self._matcher = Matcher(self._sounding)

    def _most_paths(self) -> int:
        return als.most_paths(self._shape)

    def _parameters(self, tensor: ComplexArray) -> RealArray:
        solver = als.Als(tensor)
        fit = solver.at_rank(self._rank) if self._rank else solver.regularised(self._most)
        return self._matcher.parameters(*fit.factors)


class Vandermonde(_PaperMethod):
    """CPD-VS: the closed form that evenly spaced tones allow."""

    def __init__(self, plan: TrainingPlan, options: EstimatorOptions) -> None:
        if not vandermonde.evenly_spaced(plan.tone_hz):
            raise InputError(
                "vandermonde needs two or more evenly spaced tones: "
                "train on adjacent tones, or use the method ml"
            )
        super().__init__(plan, options)
        self._ascending = np.argsort(plan.tone_hz)
        self._matcher = Matcher(self._sounding)

    def _most_paths(self) -> int:
        return vandermonde.most_paths(self._shape)

    def _parameters(self, tensor: ComplexArray) -> RealArray:
        tensor, n_patterns = tensor[..., self._ascending], self._shape[0]
        rank = self._rank or vandermonde.estimate_rank(tensor, self._most, n_patterns)
        if not rank:
            return _NO_PATHS
        a, b, c = vandermonde.decompose(tensor, rank, n_patterns)
        return self._matcher.parameters(a, b, c[np.argsort(self._ascending)])


class Somp(_PaperMethod):
    """The paper's compressed-sensing baseline, whose parameters all lie on a grid."""

    def __init__(self, plan: TrainingPlan, options: EstimatorOptions) -> None:
        super().__init__(plan, options)
        self._somp = somp.Somp(self._sounding, options.somp_grid)

    def _most_paths(self) -> int:
        # As many atoms as a tone has samples would fit any measurement exactly.
        return self._shape[0] * self._shape[1] - 1

    def _parameters(self, tensor: ComplexArray) -> RealArray:
        return self._somp.pursue(tensor, self._rank or self._most, stop_at_noise=not self._rank)

"""The public interface of a method, and how one is loaded and run."""

import hashlib
import importlib
import math
import sys
import traceback
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import lru_cache
from pathlib import Path
from types import ModuleType
from typing import Any

import numpy as np

from ..model import (
    Capture,
    Channel,
    ChannelLike,
    Estimate,
    InputError,
    TrainingPlan,
    as_channel,
    checks,
)
from ..model.checks import ComplexArray
from .budget import Budget
from .options import METHODS, EstimatorOptions, names_a_file

_PACKAGE_FOLDER = str(Path(__file__).parents[1])
_SIGNAL_STATUS = 128


class Method:
    """The base of an estimator that prepares a plan, or keeps state from round to round.

    `Estimator` builds it once, and again at `Estimator.reset`. Write `estimate`. A method that
    needs none of this can be a plain function of a `Capture`.

    Args:
        plan: That of every round. It is kept as `self.plan`.
        options: The user's, which the method may follow or ignore. They are kept as
            `self.options`.

    Example:
        >>> class Silent(Method):
        ...     def estimate(self, capture):
        ...         return Channel(Paths.empty(self.plan.arrays))
        >>> estimator = Estimator(design_training(), EstimatorOptions(Silent))
        >>> print(estimator.estimate(np.ones(estimator.plan.shape)).status)
        unknown
    """

    def __init__(self, plan: TrainingPlan, options: EstimatorOptions) -> None:
        self.plan, self.options = plan, options
        self._round_budget = Budget()

    def estimate(self, capture: Capture) -> Estimate | Channel | ComplexArray:
        """An `Estimate`, a `Channel`, or an array [K, Nr, Nt, M] on the capture's K tones.

        `capture.plan` is `self.plan`, unless slots were lost: it then has fewer patterns or frames.
        """
        raise NotImplementedError("a subclass of risce.Method must have estimate(self, capture)")

    def should_stop(self) -> bool:
        """Whether the round's time is up, or it was cancelled. If so, return the best so far."""
        return self._round_budget.is_spent()

    def report_progress(self, share: float) -> None:
        """Tell the user that `share` of the round's work, from 0 to 1, is done."""
        if self._round_budget.progress:
            self._round_budget.progress(min(max(float(share), 0.0), 1.0))


class MethodFile(str):
    """The name ``file.py:name``, which carries the text that the file had when it was read.

    It is the same method after an edit, and in a process that lacks the file.
    """

    path: Path
    source: bytes

    @classmethod
    def read(cls, name: str) -> "MethodFile":
        file = cls(name)
        file.path = Path(name.rpartition(":")[0]).expanduser().absolute()
        try:
            file.source = file.path.read_bytes()
        except OSError as error:
            raise InputError(f"{name}: cannot read {file.path}: {error.strerror}") from None
        return file

    def load(self) -> Callable[..., Any]:
        """Run the file, unless this text has run before, and return the function or the class."""
        with _blamed_on(self, "does not import"):
            names = vars(_module(self.path, self.source))
        wanted = self.rpartition(":")[2]
        if wanted not in names:
            home = names["__name__"]
            own = [
                n
                for n, it in names.items()
                if callable(it) and getattr(it, "__module__", "") == home
            ]
            others = f", only {', '.join(own)}" if own else ""
            raise InputError(f"{self}: the file has no {wanted}{others}")
        return _checked(self, names[wanted])


def load_method(method: str | Callable[..., Any]) -> Callable[..., Any]:
    """The function or the subclass of `Method` that the option `method` means."""
    if isinstance(method, MethodFile):
        return method.load()
    if not isinstance(method, str):
        return _checked(_name_of(method), method)
    if names_a_file(method):
        return MethodFile.read(method).load()
    module, name = METHODS[checks.one_of("method", method, METHODS)]
    return _checked(method, getattr(importlib.import_module(f".{module}", __package__), name))


def build_method(plan: TrainingPlan, options: EstimatorOptions) -> Method:
    """The method that `options` names, ready for rounds under `plan`."""
    found = load_method(options.method)
    if not isinstance(found, type):
        return _Function(plan, options, found)
    with _blamed_on(_name_of(options.method), "failed to start"):
        method: Method = found(plan, options)
    return method


def run_method(
    method: Method, options: EstimatorOptions, capture: Capture, budget: Budget
) -> Estimate:
    """What `method`, which `options` names, makes of `capture` within `budget`."""
    name, method._round_budget = _name_of(options.method), budget
    with _blamed_on(name, "failed"):
        result = method.estimate(capture)
    try:
        return _as_estimate(result, capture, options)
    except InputError as error:
        raise InputError(f"{name}: {error}") from None


class _Function(Method):
    def __init__(
        self, plan: TrainingPlan, options: EstimatorOptions, function: Callable[[Capture], Any]
    ) -> None:
        super().__init__(plan, options)
        self._function = function

    def estimate(self, capture: Capture) -> Any:
        # A function sees no options, so the capture has to tell it.
        is_coherent = capture.is_coherent and not self.options.incoherent
        return self._function(checks.amended(capture, is_coherent=is_coherent))


def _name_of(method: object) -> str:
    return method if isinstance(method, str) else getattr(method, "__name__", type(method).__name__)


def _checked(name: str, found: Any) -> Callable[..., Any]:
    if not (issubclass(found, Method) if isinstance(found, type) else callable(found)):
        kind = "another class" if isinstance(found, type) else type(found).__name__
        raise InputError(f"{name}: must be a function or a subclass of risce.Method, not {kind}")
    method: Callable[..., Any] = found
    return method


@lru_cache(maxsize=32)
def _module(path: Path, source: bytes) -> ModuleType:
    """From the text, since Python's compiled files miss an edit within the same second."""
    module = ModuleType(f"risce_method_{hashlib.sha256(bytes(path) + source).hexdigest()[:16]}")
    module.__file__ = str(path)
    # Dataclasses and pickle look a class's module up by its name.
    sys.modules[module.__name__] = module
    # It can import its neighbours, as a script can. Being last, they hide no installed package.
    if str(path.parent) not in sys.path:
        sys.path.append(str(path.parent))
    exec(compile(source, path, "exec"), vars(module))
    return module


@contextmanager
def _blamed_on(name: str, what: str) -> Iterator[None]:
    """Turn whatever a user's code raises into one line. In Python, its traceback is the cause."""
    try:
        yield
    except (Exception, SystemExit) as error:
        code = error.code if isinstance(error, SystemExit) else None
        is_signal = isinstance(code, int) and code > _SIGNAL_STATUS
        if name in METHODS or is_signal:
            raise
        kind = "" if isinstance(error, InputError) else type(error).__name__
        cause = ": ".join(filter(None, [kind, " ".join(str(error).split())]))
        raise InputError(f"{name}: {what}{_where(error)}: {cause}") from error


def _where(error: BaseException) -> str:
    """The deepest line of the first file that is not ours, which is the user's."""
    frames = traceback.extract_tb(error.__traceback__)
    theirs = [each for each in frames if not each.filename.startswith(_PACKAGE_FOLDER)]
    lines = [each.lineno for each in theirs if each.filename == theirs[0].filename]
    return f" at line {lines[-1]}" if lines else ""


def _as_estimate(result: object, capture: Capture, options: EstimatorOptions) -> Estimate:
    plan, arrays = capture.plan, capture.plan.arrays
    if isinstance(result, np.ndarray):
        shape = (len(plan.tone_hz), arrays.n_ue, arrays.n_bs, arrays.n_ris)
        if result.shape != shape:
            raise InputError(
                f"returned the shape {list(result.shape)}, but [K, Nr, Nt, M] is {list(shape)}"
            )
        result = Channel.from_array(result, plan.tone_hz, plan.ris_shape)
    if isinstance(result, ChannelLike) and not isinstance(result, Estimate):
        has_phase = capture.has_phase and capture.is_coherent and not options.incoherent
        result = Estimate(as_channel("the result", result), has_phase=has_phase)
    if not isinstance(result, Estimate):
        kind = "None" if result is None else f"a {type(result).__name__}"
        raise InputError(f"returned {kind}, not an Estimate, a Channel or a NumPy array")
    if result.channel.arrays != arrays:
        raise InputError(
            f"returned a channel of {result.channel.arrays}, but the plan has {arrays}"
        )
    if math.isnan(result.noise_var):
        return replace(result, noise_var=_unexplained_var(result, capture))
    return result


def _unexplained_var(estimate: Estimate, capture: Capture) -> float:
    """Weights need a noise, and what the channel leaves of the capture is all that is known."""
    plan, predicted = capture.plan, capture.plan.observe(estimate.channel)
    left = capture.y - predicted if estimate.has_phase else np.abs(capture.y) - np.abs(predicted)
    n_slots, _, _, n_tones = plan.shape
    return float(
        np.sum(np.abs(left) ** 2) / (n_slots * n_tones * np.sum(np.abs(plan.combiner) ** 2))
    )

"""Instruments that the user supplies: a command, or a Python function."""

import importlib.util
import inspect
import os
import shlex
import subprocess
import sys
import tempfile
from collections.abc import Callable
from pathlib import Path
from types import ModuleType
from typing import Any

import numpy as np

from ..model import InputError
from ..model.checks import ComplexArray
from .cells import MAX_FILE_BYTES, coefficient, quantity
from .patterns import pattern_line
from .powers import milliwatts
from .reading import Reading
from .surface import Surface
from .sweeps import read_sweep
from .touchstone import ports

Instrument = Callable[[ComplexArray], Reading]
"""Takes a reading while the surface shows the pattern that it is given."""


class InstrumentError(RuntimeError):
    """An instrument gave no reading. The message gives the cause."""


class Command:
    """Runs `command` for each reading, without a shell, and reads what it prints.

    Its standard input has the pattern, as a line of a pattern file.
    """

    def __init__(
        self, command: str, surface: Surface, parameter: str | None, timeout_s: float
    ) -> None:
        try:
            # Windows parts a command line by rules of its own.
            self._command = shlex.split(command) if os.name == "posix" else command
        except ValueError as error:
            raise InputError(f"--command cannot be parted into words: {error}") from None
        if not self._command:
            raise InputError("--command is empty")
        self._name = command.split()[0]
        self._surface, self._parameter, self._timeout_s = surface, parameter, timeout_s

    def __call__(self, pattern: ComplexArray) -> Reading:
        line = pattern_line(pattern, self._surface, self._surface.is_board)
        # Files, since a pipe would wait for any process that the command leaves behind.
        with tempfile.TemporaryFile() as output, tempfile.TemporaryFile() as errors:
            try:
                status = subprocess.run(
                    self._command,
                    input=f"{line}\n".encode(),
                    stdout=output,
                    stderr=errors,
                    timeout=self._timeout_s,
                    check=False,
                ).returncode
            except subprocess.TimeoutExpired:
                raise InstrumentError(
                    f"{self._name} took over {self._timeout_s:g} s: raise --timeout-s"
                ) from None
            except OSError as error:
                raise InstrumentError(f"{self._name} cannot be run: {error.strerror}") from None
            if status:
                errors.seek(max(0, errors.tell() - 1000))
                said = errors.read().decode(errors="replace").strip().splitlines()[-1:]
                raise InstrumentError(
                    ": ".join([f"{self._name} ended with status {status}", *said])
                )
            if output.tell() > MAX_FILE_BYTES:
                raise InstrumentError(f"{self._name} printed over {MAX_FILE_BYTES} bytes")
            output.seek(0)
            text = output.read().decode("utf-8-sig", errors="replace")
        return _checked(f"what {self._name} printed", text, self._parameter)


class Function:
    """Calls ``FILE.py:NAME`` or ``MODULE:NAME`` for each reading, with the pattern if it must."""

    def __init__(self, name: str, parameter: str | None) -> None:
        self._name, self._parameter = name, parameter
        self._function = _find_function(name)
        try:
            inspect.signature(self._function).bind()
            self._takes_pattern = False
        except TypeError:
            self._takes_pattern = True
        except ValueError:  # A compiled function need not have a signature.
            self._takes_pattern = False

    def __call__(self, pattern: ComplexArray) -> Reading:
        try:
            value = self._function(pattern.copy()) if self._takes_pattern else self._function()
        except Exception as error:
            raise InstrumentError(f"{self._name} raised {type(error).__name__}: {error}") from error
        return _checked(f"what {self._name} returned", value, self._parameter)


def as_reading(value: Any, parameter: str | None) -> Reading:
    """A power in dBm, a complex amplitude, a pair of frequencies and either, a scikit-rf
    `Network`, or text: one such number, a Touchstone file or an analyser's CSV."""
    if isinstance(value, str):
        text = value.strip().replace("\N{MINUS SIGN}", "-")
        if quantity(text):
            return Reading(np.array([milliwatts(text)]), name="dBm")
        if (number := coefficient(text)) is not None:
            return Reading(np.array([number], complex))
        if "\n" not in text:
            raise InputError(f"{text!r:.60} is neither a number nor a sweep")
        return read_sweep([line.strip() for line in text.splitlines()], "", parameter)
    if hasattr(value, "f") and hasattr(value, "s"):
        name = parameter or ("S21" if value.s.shape[1] > 1 else "S11")
        receiver, sender = ports(name)
        if max(receiver, sender) > value.s.shape[1]:
            raise InputError(f"has no {name}")
        return Reading(value.s[:, receiver - 1, sender - 1], value.f, name)
    frequency_hz, values = value if isinstance(value, tuple) and len(value) == 2 else (None, value)
    values = np.ravel(values)
    frequency_hz = None if frequency_hz is None else np.ravel(frequency_hz)
    if values.dtype.kind not in "iufc":
        raise InputError(f"{value!r:.60} is neither a number nor a sweep")
    if values.dtype.kind == "c":
        return Reading(values, frequency_hz)
    return Reading(np.array([milliwatts(repr(float(v))) for v in values]), frequency_hz, "dBm")


def _checked(source: str, value: Any, parameter: str | None) -> Reading:
    try:
        return as_reading(value, parameter)
    except ValueError as error:
        raise InstrumentError(f"{source}: {error}") from None


def _find_function(name: str) -> Callable[..., Any]:
    source, _, attribute = name.rpartition(":")
    if not source:
        raise InputError(f"--function must be FILE.py:NAME or MODULE:NAME, not {name!r:.60}")
    is_file = source.endswith(".py")
    # As Python does for a script, so that the user's own modules are found.
    sys.path.append(str(Path(source).absolute().parent if is_file else Path.cwd()))
    try:
        names = vars(_load_file(source) if is_file else importlib.import_module(source))
    except Exception as error:
        raise InputError(f"{source} does not load: {type(error).__name__}: {error}") from error
    function: Callable[..., Any] | None = names.get(attribute)
    if not callable(function):
        raise InputError(f"{source} has no function {attribute}")
    return function


def _load_file(path: str) -> ModuleType:
    # Under a name of our own, since the user's could be that of a module already loaded.
    spec: Any = importlib.util.spec_from_file_location("_risce_instrument", path)
    module = sys.modules[spec.name] = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(module)
    return module

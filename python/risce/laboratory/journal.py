"""The readings of a measurement, each on disk before the next is taken."""

import json
import os
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..files import atomic_write
from ..files.errors import naming, open_regular
from ..model import InputError, checks
from ..model.checks import ComplexArray
from .reading import Reading
from .surface import Surface

MAX_JOURNAL_BYTES = 1 << 31


class Journal:
    """A line of JSON for the surface, and one for each reading with its pattern.

    An existing file at `path` is read and added to, if it is of the same surface and is as much
    `simulated`. A last line that a crash cut short is dropped, so its reading is taken again.
    """

    def __init__(self, path: Path, surface: Surface, simulated: bool) -> None:
        self.path, self._size = path, surface.size
        self.patterns: list[ComplexArray] = []
        self.readings: list[Reading] = []
        states = None if surface.states is None else _listed(surface.states)
        self._head = {"ris_shape": [*surface.shape], "ris_states": states, "simulated": simulated}
        if path.exists():
            with naming(path):
                self._load()

    def __len__(self) -> int:
        return len(self.readings)

    def add(self, pattern: ComplexArray, reading: Reading) -> None:
        if not self.readings:
            with atomic_write(self.path) as file:
                file.write(_line(self._head))
        frequency_hz = reading.frequency_hz
        entry = {
            "pattern": _listed(pattern),
            "y" if reading.has_phase else "power": _listed(reading.values),
            "frequency_hz": None if frequency_hz is None else frequency_hz.tolist(),
            "name": reading.name,
        }
        with naming(self.path), self.path.open("ab") as file:
            file.write(_line(entry))
            file.flush()
            os.fsync(file.fileno())
        self.patterns.append(pattern)
        self.readings.append(reading)

    def _load(self) -> None:
        if self.path.stat().st_size > MAX_JOURNAL_BYTES:
            raise InputError(f"is larger than the limit of {MAX_JOURNAL_BYTES} bytes")
        n_whole_bytes = 0
        with open_regular(self.path) as file:
            for number, line in enumerate(file, 1):
                if not line.endswith(b"\n") and number > 1:
                    break
                try:
                    self._take(json.loads(line), is_head=number == 1)
                except InputError as error:
                    raise InputError(f"line {number}: {error}") from None
                except (ValueError, LookupError, TypeError, RecursionError):
                    raise InputError(f"line {number} is damaged: remove it") from None
                n_whole_bytes += len(line)
        os.truncate(self.path, n_whole_bytes)

    def _take(self, entry: dict[str, Any], is_head: bool) -> None:
        if is_head:
            for key, value in self._head.items():
                if entry[key] != value:
                    raise InputError(
                        f"{key} was {json.dumps(entry[key]):.60} then, and is "
                        f"{json.dumps(value):.60} now: resume as you began, or choose another --out"
                    )
            return
        values = _array(entry["y"]).astype(complex) if "y" in entry else _array(entry["power"])
        reading = Reading(values, entry["frequency_hz"], str(entry["name"]))
        reading.check_matches((self.readings or [reading])[0], "the first reading")
        pattern = checks.array("pattern", _array(entry["pattern"]), complex, (self._size,))
        self.patterns.append(pattern)
        self.readings.append(reading)


def _listed(values: NDArray[Any]) -> dict[str, list[float]]:
    imaginary = {"imag": values.imag.tolist()} if values.imag.any() else {}
    return {"real": values.real.tolist(), **imaginary}


def _array(parts: dict[str, list[float]]) -> NDArray[Any]:
    real = np.array(parts["real"], float)
    return real + 1j * np.array(parts["imag"], float) if "imag" in parts else real


def _line(entry: dict[str, Any]) -> bytes:
    return json.dumps(entry, separators=(",", ":")).encode() + b"\n"

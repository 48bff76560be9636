"""The arrays of an estimate, under the names that files and messages share."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..model import Arrays, Channel, Estimate, InputError, Paths, Terms
from ..model.wavefronts import ARRAY_NAMES, WAVEFRONT_SHAPES, Wavefronts
from .calibration import CALIBRATION_KEYS, calibration_values, read_calibration

# Other programs read these by position, so the list stays as it is whatever `Paths` gains.
PATH_COLUMNS = ("gain", "delay_s", "ris_y", "ris_z", "bs", "ue")

# A message's arrays are flat, so no key may have two axes that no earlier key has.
TERM_KEYS = {
    "term_delay_s": ("R",),
    "term_knot_hz": ("F",),
    "term_envelope": ("F", "R"),
    "term_bs": ("Nt", "R"),
    "term_ue": ("Nr", "R"),
    "term_ris": ("M", "C"),
}
_BY_TERM = [key for key, axes in TERM_KEYS.items() if axes[-1] != "F"]
WAVEFRONT_KEYS = {
    f"{array}_{name}": ("U", *map(str, shape))
    for array in ARRAY_NAMES
    for name, shape in WAVEFRONT_SHAPES.items()
}
TRAINING_KEYS = {"tone_hz": ("P",), "best_pattern": ("M",)}
FURTHER_KEYS = TERM_KEYS | CALIBRATION_KEYS | TRAINING_KEYS | WAVEFRONT_KEYS

Values = Mapping[str, NDArray[Any]]


def known_lengths(arrays: Arrays, n_paths: int) -> dict[str, int]:
    """The lengths of those axes of `FURTHER_KEYS` that version 1's keys give."""
    return {"M": arrays.n_ris, "Nt": arrays.n_bs, "Nr": arrays.n_ue, "U": n_paths}


def further_values(estimate: Estimate) -> dict[str, NDArray[Any]]:
    """Those of `FURTHER_KEYS` that `estimate` has anything for."""
    channel = estimate.channel
    values = calibration_values(channel.calibration)
    values.update(tone_hz=estimate.tone_hz, best_pattern=estimate.best_pattern)
    if channel.terms is not None:
        values |= {key: getattr(channel.terms, key.removeprefix("term_")) for key in TERM_KEYS}
    for array, wavefronts in estimate.wavefronts.items():
        values |= {f"{array}_{name}": getattr(wavefronts, name) for name in WAVEFRONT_SHAPES}
    return {key: value for key, value in values.items() if value is not None and value.size}


def read_channel(cascade: Paths, direct: Paths | None, values: Values) -> Channel:
    return Channel(cascade, direct, _terms(cascade.arrays, values), read_calibration(values))


def read_wavefronts(values: Values) -> dict[str, Wavefronts]:
    found = {}
    for array in ARRAY_NAMES:
        if f"{array}_direction" in values:
            keys = [f"{array}_{name}" for name in WAVEFRONT_SHAPES]
            if not all(key in values for key in keys):
                raise InputError(f"the wavefronts at {array} need all of {', '.join(keys)}")
            found[array] = Wavefronts(*(values[key] for key in keys))
    return found


def _terms(arrays: Arrays, values: Values) -> Terms | None:
    if values.keys().isdisjoint(TERM_KEYS):
        return None
    # Empty arrays are left out: `term_ris` if no term crosses the surface, and all but the knots
    # if there is no term at all.
    count = max((values[key].shape[-1] for key in _BY_TERM if key in values), default=0)
    lengths = known_lengths(arrays, 0) | {"F": len(values.get("term_knot_hz", [0])), "R": count}
    fields: dict[str, Any] = {}
    for key, axes in TERM_KEYS.items():
        shape = [lengths.get(axis, 0) for axis in axes]
        if key not in values and all(shape):
            raise InputError(f"the terms lack {key}")
        fields[key.removeprefix("term_")] = values[key] if key in values else np.zeros(shape)
    return Terms(**fields)

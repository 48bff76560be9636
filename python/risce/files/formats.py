"""The keys of a capture, an estimate and a set of weights."""

import math
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..model import (
    Arrays,
    Capture,
    Channel,
    Estimate,
    InputError,
    Paths,
    Status,
    TrainingPlan,
    Weights,
    checks,
)
from .columns import PATH_COLUMNS
from .container import read_arrays, write_arrays
from .errors import FilePath, naming
from .geometry import GEOMETRY_KEYS, geometry_values, read_geometry
from .shapes import Layout, restore, scalar
from .table import write_path_table

# The surface's response to all paths must fit in memory.
MAX_PATHS_BY_ELEMENTS = 1 << 26
MAX_TONE_HZ = 1e15

_PLAN = {
    "tone_hz": ("P",),
    "ris": ("Q", "M"),
    "precoder": ("T", "Nt"),
    "combiner": ("T", "Nr", "Ns"),
}
_PLAN_OPTIONS = {"delay_range_s": ("2",)}
_MEASURED = dict.fromkeys(("y", "power"), ("Q", "T", "Ns", "P"))
_CAPTURE_OPTIONS = _PLAN_OPTIONS | _MEASURED | {"slot_time_s": ("Q", "T")}
_CASCADE = dict.fromkeys(PATH_COLUMNS, ("U",))
_DIRECT = {f"direct_{name}": ("U",) for name in ("gain", "delay_s", "bs", "ue")}
_FIGURES = ("noise_var", "predicted_nmse", "cfo_hz")
_WEIGHTS = {
    "ris": ("M",),
    "tone_hz": ("K",),
    "f_rf": ("Nt", "Rt"),
    "w_rf": ("Nr", "Rr"),
    "f_bb": ("K", "Rt", "Ns"),
    "w_bb": ("K", "Rr", "Ns"),
}


def load_capture(path: FilePath) -> Capture:
    """Read a capture from .npz or .mat."""
    with naming(path):
        values = _read_training(path, _PLAN, _CAPTURE_OPTIONS)
        y, power, slot_time_s = (values.pop(key, None) for key in (*_MEASURED, "slot_time_s"))
        if y is not None:
            return Capture(y, TrainingPlan(**values), slot_time_s)
        if power is None:
            raise InputError("lacks the key y, or power where no phase was measured")
        return Capture.from_power(power, TrainingPlan(**values), slot_time_s)


def save_capture(path: FilePath, capture: Capture) -> None:
    """Write a capture as .npz or .mat, atomically."""
    measured = {"y": capture.y} if capture.has_phase else {"power": np.abs(capture.y) ** 2}
    _write_training(path, capture.plan, **measured, slot_time_s=capture.slot_time_s)


def holds_capture(path: FilePath) -> bool:
    """Whether `path` is a file with a measurement in it, however well the rest of it reads."""
    for key in _MEASURED:
        with suppress(InputError, OSError):
            return bool(read_arrays(path, (key,)))
    return False


def load_plan(path: FilePath) -> TrainingPlan:
    """Read the plan of a capture, which may still lack its measurement."""
    with naming(path):
        return TrainingPlan(**_read_training(path, _PLAN, _PLAN_OPTIONS))


def save_plan(path: FilePath, plan: TrainingPlan) -> None:
    """Write all of a capture but its measurement, as .npz or .mat, atomically."""
    _write_training(path, plan)


def load_estimate(path: FilePath) -> Estimate:
    """Read an estimate from .npz or .mat. One without a known status gets `Status.UNKNOWN`."""
    with naming(path):
        optional = (*_DIRECT, *_FIGURES, "status", "standard_errors")
        found = read_arrays(path, (*_CASCADE, "ris_shape", "n_bs", "n_ue"), optional)
        arrays = Arrays(scalar(found, "n_bs"), scalar(found, "n_ue"), _ris_shape(found))
        cascade = Paths(arrays, **restore(found, _CASCADE))
        if len(cascade) * arrays.n_ris > MAX_PATHS_BY_ELEMENTS:
            raise InputError(
                f"gain has {len(cascade)} paths, past the limit of "
                f"{MAX_PATHS_BY_ELEMENTS // arrays.n_ris} for ris_shape {list(arrays.ris_shape)}"
            )
        estimate = Estimate(
            Channel(cascade, _direct_paths(found, arrays)),
            status=_status(found),
            noise_var=_figure(found, "noise_var", math.nan),
            predicted_nmse=_figure(found, "predicted_nmse", math.nan),
            cfo_hz=_figure(found, "cfo_hz", 0.0),
        )
    # Someone who removes paths from a file should not have to know of this key.
    with suppress(InputError):
        errors = restore(found, {"standard_errors": ("U", "6")}, U=len(cascade))
        estimate = replace(estimate, standard_errors=errors.get("standard_errors"))
    return estimate


def save_estimate(path: FilePath, estimate: Estimate) -> None:
    """Write an estimate as .npz, .mat or .csv, atomically, with the strongest path first."""
    estimate = _strongest_first(estimate)
    if Path(path).suffix.lower() == ".csv":
        write_path_table(path, estimate)
        return
    cascade, direct = estimate.channel.cascade, estimate.channel.direct
    values = {key: getattr(cascade, key) for key in _CASCADE}
    values |= {key: getattr(cascade.arrays, key) for key in ("ris_shape", "n_bs", "n_ue")}
    values |= {"status": str(estimate.status), "noise_var": estimate.noise_var}
    values["cfo_hz"] = estimate.cfo_hz
    if not math.isnan(estimate.predicted_nmse):
        values["predicted_nmse"] = estimate.predicted_nmse
    if estimate.standard_errors is not None:
        values["standard_errors"] = estimate.standard_errors
    if direct is not None:
        values |= {key: getattr(direct, key.removeprefix("direct_")) for key in _DIRECT}
    write_arrays(path, values)


def load_weights(path: FilePath) -> Weights:
    """Read weights from .npz or .mat."""
    with naming(path):
        return Weights(**restore(read_arrays(path, tuple(_WEIGHTS)), _WEIGHTS))


def save_weights(path: FilePath, weights: Weights) -> None:
    """Write weights as .npz or .mat, atomically."""
    write_arrays(path, {key: getattr(weights, key) for key in _WEIGHTS})


def _read_training(path: FilePath, required: Layout, optional: Layout) -> dict[str, Any]:
    found = read_arrays(path, (*required, "ris_shape"), (*optional, *GEOMETRY_KEYS))
    surface = Arrays(1, 1, _ris_shape(found))
    values = restore(found, {**required, **optional}, M=surface.n_ris)
    tone_hz = checks.array("tone_hz", values["tone_hz"], float, ("P",))
    if (np.abs(tone_hz) > MAX_TONE_HZ).any():
        raise InputError(f"tone_hz is past the limit of {MAX_TONE_HZ:g} Hz")
    return {**values, "ris_shape": surface.ris_shape, "geometry": read_geometry(found)}


def _write_training(path: FilePath, plan: TrainingPlan, **measured: Any) -> None:
    values = {key: getattr(plan, key) for key in (*_PLAN, "ris_shape", *_PLAN_OPTIONS)} | measured
    later = geometry_values(plan.geometry)
    values = {key: value for key, value in values.items() if value is not None}
    write_arrays(path, values | later, version=2 if later or "power" in values else 1)


def _ris_shape(found: dict[str, NDArray[Any]]) -> Any:
    return restore(found, {"ris_shape": ("2",)})["ris_shape"]


def _direct_paths(found: dict[str, NDArray[Any]], arrays: Arrays) -> Paths | None:
    given = restore(found, _DIRECT)
    if not given:
        return None
    if len(given) < len(_DIRECT):
        raise InputError(f"a direct path needs all of {', '.join(_DIRECT)}")
    gain, delay_s, bs, ue = (
        checks.array(key, given[key], complex if key == "direct_gain" else float, ("U",))
        for key in _DIRECT
    )
    none = np.zeros(len(gain))
    return Paths(arrays.without_ris(), gain, delay_s, none, none, bs, ue)


def _status(found: dict[str, NDArray[Any]]) -> Status:
    text = scalar(found, "status") if "status" in found else None
    try:
        return Status(text.decode("latin-1") if isinstance(text, bytes) else text)
    except ValueError:
        return Status.UNKNOWN


def _figure(found: dict[str, NDArray[Any]], key: str, default: float) -> float:
    value = scalar(found, key) if key in found else default
    if not isinstance(value, int | float):
        raise InputError(f"{key} must be a real number, not {value!r:.40}")
    return float(value)


def _strongest_first(estimate: Estimate) -> Estimate:
    cascade, direct = estimate.channel.cascade, estimate.channel.direct
    order, errors = np.argsort(-np.abs(cascade.gain), kind="stable"), estimate.standard_errors
    return replace(
        estimate,
        channel=Channel(cascade.take(order), direct.strongest_first() if direct else None),
        standard_errors=None if errors is None else errors[order],
    )

"""The keys of a capture, an estimate and a set of weights."""

import math
import re
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import replace
from pathlib import Path
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ..model import (
    Arrays,
    Capture,
    Estimate,
    InputError,
    Paths,
    Status,
    TrainingPlan,
    Weights,
    checks,
)
from .container import read_arrays, write_arrays
from .errors import MAX_CHARACTERS, FilePath, naming
from .estimate_keys import (
    FURTHER_KEYS,
    PATH_COLUMNS,
    WAVEFRONT_KEYS,
    further_values,
    known_lengths,
    read_channel,
    read_wavefronts,
)
from .geometry import GEOMETRY_KEYS, geometry_values, read_geometry
from .shapes import Layout, restore, scalar, text
from .table import write_path_table

# The surface's response to all paths must fit in memory.
MAX_PATHS_BY_ELEMENTS = 1 << 26
MAX_TONE_HZ = 1e15

Origin = Literal["import", "measurement", "prediction"]
_FROM_BENCH = ("import", "measurement")

_PLAN = {
    "tone_hz": ("P",),
    "ris": ("Q", "M"),
    "precoder": ("T", "Nt"),
    "combiner": ("T", "Nr", "Ns"),
}
_STATES = {"ris_states": ("S",)}
_PLAN_OPTIONS = {"delay_range_s": ("2",)} | _STATES
_MEASURED = dict.fromkeys(("y", "power"), ("Q", "T", "Ns", "P"))
_CAPTURE_OPTIONS = _PLAN_OPTIONS | _MEASURED | {"slot_time_s": ("Q", "T"), "incoherent": ("1",)}
_CASCADE = dict.fromkeys(PATH_COLUMNS, ("U",))
_DIRECT = {f"direct_{name}": ("U",) for name in ("gain", "delay_s", "bs", "ue")}
_FIGURES = ("noise_var", "predicted_nmse", "cfo_hz", "expected_loss_db", "floor_power")
_WHOLE_CHANNEL = {key: axes for key, axes in FURTHER_KEYS.items() if key not in WAVEFRONT_KEYS}
_WEIGHTS = {
    "ris": ("M",),
    "tone_hz": ("K",),
    "f_rf": ("Nt", "Rt"),
    "w_rf": ("Nr", "Rr"),
    "f_bb": ("K", "Rt", "Ns"),
    "w_bb": ("K", "Rr", "Ns"),
}
# The keys of which any one tells a file's kind. An estimate may hold a calibration, so it is first.
_KINDS = {
    "a capture": tuple(_MEASURED),
    "an estimate": ("ris_y",),
    "a set of weights": ("f_rf",),
    "a calibration": ("ris_gain", "bs_gain", "ue_gain", "state_response"),
}
_IMPORTED_SUFFIX = re.compile(r"\.(csv|txt|ts|s\d+p)", re.IGNORECASE)


def load_capture(path: FilePath) -> Capture:
    """Read a capture from .npz or .mat.

    Args:
        path: A file with the keys that docs/files.md lists.

    Example:
        >>> plan = design_training()
        >>> save_capture("capture.mat", Capture(np.ones(plan.shape), plan))
        >>> load_capture("capture.mat").y.shape
        (16, 16, 2, 16)
    """
    return _load_capture(path)[0]


def load_marked(path: FilePath) -> tuple[Capture, bool]:
    """`load_capture` and `is_from_bench`, in one reading of the file."""
    capture, found = _load_capture(path, "kind")
    with naming(path):
        return capture, text(found, "kind") in _FROM_BENCH


def _load_capture(path: FilePath, *further: str) -> tuple[Capture, dict[str, NDArray[Any]]]:
    with _reading(path, "a capture"):
        found = _training_arrays(path, *_CAPTURE_OPTIONS, *further)
        values = _training_values(found, _CAPTURE_OPTIONS)
        y, power, slot_time_s = (values.pop(key, None) for key in (*_MEASURED, "slot_time_s"))
        is_coherent = not checks.array("incoherent", values.pop("incoherent", [0]), float, (1,))[0]
        if y is not None:
            return Capture(y, TrainingPlan(**values), slot_time_s, is_coherent=is_coherent), found
        if power is None:
            raise InputError("lacks the key y, or power where no phase was measured")
        return Capture.from_power(power, TrainingPlan(**values), slot_time_s), found


def save_capture(path: FilePath, capture: Capture) -> None:
    """Write a capture as .npz or .mat, atomically.

    Args:
        path: Its suffix chooses the format.
        capture: The measurement, with its plan.

    Example:
        >>> plan = design_training()
        >>> save_capture("capture.npz", Capture(np.ones(plan.shape), plan))
    """
    _write_training(path, capture.plan, **_measured(capture), slot_time_s=capture.slot_time_s)


def holds_capture(path: FilePath) -> bool:
    """Whether `path` is a file with a measurement in it, however well the rest of it reads."""
    return _holds(path, "a capture")


def save_marked(path: FilePath, capture: Capture, origin: Origin) -> None:
    """Write a capture with the command that it came from."""
    _write_training(path, capture.plan, **_measured(capture), kind=origin)


def is_from_bench(path: FilePath) -> bool:
    """Whether an instrument read the capture. Some of the signal then passes the surface by."""
    return _origin(path) in _FROM_BENCH


def check_replaceable(path: Path, origin: Origin | None = None) -> None:
    """Refuse to write over a capture, unless it is of this `origin` and so can be made again."""
    if holds_capture(path) and _origin(path) != origin:
        raise InputError(f"{path}: holds a measurement: choose another --out")


def load_plan(path: FilePath) -> TrainingPlan:
    """Read the plan of a capture, which may still lack its measurement.

    Args:
        path: A plan or a capture, in .npz or .mat.

    Example:
        >>> save_plan("plan.npz", design_training(n_slots=8))
        >>> load_plan("plan.npz").ris.shape
        (8, 256)
    """
    with _reading(path, "a capture"):
        return TrainingPlan(
            **_training_values(_training_arrays(path, *_PLAN_OPTIONS), _PLAN_OPTIONS)
        )


def save_plan(path: FilePath, plan: TrainingPlan) -> None:
    """Write all of a capture but its measurement, as .npz or .mat, atomically.

    Args:
        path: Its suffix chooses the format.
        plan: The patterns, beams and tones.

    Example:
        >>> save_plan("plan.mat", design_training())
    """
    _write_training(path, plan)


def load_estimate(path: FilePath) -> Estimate:
    """Read an estimate from .npz or .mat. One without a known status gets `Status.UNKNOWN`.

    Args:
        path: A file with the keys that docs/files.md lists.

    Example:
        >>> channel = draw_paper_scene(np.random.default_rng(0)).channel()
        >>> save_estimate("truth.npz", Estimate(channel))
        >>> len(load_estimate("truth.npz").channel.cascade)
        9
    """
    with _reading(path, "an estimate"):
        verdict = ("status", "reason", "standard_errors", "has_phase")
        optional = (*_DIRECT, *_FIGURES, *_STATES, *verdict)
        required = (*_CASCADE, "ris_shape", "n_bs", "n_ue")
        found = read_arrays(path, required, (*optional, *FURTHER_KEYS, *GEOMETRY_KEYS))
        arrays = Arrays(scalar(found, "n_bs"), scalar(found, "n_ue"), _ris_shape(found))
        cascade = Paths(arrays, **restore(found, _CASCADE))
        if len(cascade) * arrays.n_ris > MAX_PATHS_BY_ELEMENTS:
            raise InputError(
                f"gain has {len(cascade)} paths, past the limit of "
                f"{MAX_PATHS_BY_ELEMENTS // arrays.n_ris} for ris_shape {list(arrays.ris_shape)}"
            )
        lengths = known_lengths(arrays, len(cascade))
        further = restore(found, _WHOLE_CHANNEL, **lengths)
        estimate = Estimate(
            read_channel(cascade, _direct_paths(found, arrays), further),
            status=_status(found),
            noise_var=_figure(found, "noise_var", math.nan),
            predicted_nmse=_figure(found, "predicted_nmse", math.nan),
            cfo_hz=_figure(found, "cfo_hz", 0.0),
            reason=text(found, "reason"),
            expected_loss_db=_figure(found, "expected_loss_db", math.nan),
            tone_hz=further.get("tone_hz"),
            best_pattern=further.get("best_pattern"),
            geometry=read_geometry(found),
            has_phase=bool(_figure(found, "has_phase", 1)),
            floor_power=_figure(found, "floor_power", 0.0),
            ris_states=restore(found, _STATES).get("ris_states"),
        )
    # Someone who removes paths from a file should not have to know of these keys.
    with suppress(InputError):
        errors = restore(found, {"standard_errors": ("U", "6")}, U=len(cascade))
        estimate = replace(estimate, standard_errors=errors.get("standard_errors"))
    with suppress(InputError):
        wavefronts = read_wavefronts(restore(found, WAVEFRONT_KEYS, **lengths))
        estimate = replace(estimate, wavefronts=wavefronts)
    return estimate


def save_estimate(path: FilePath, estimate: Estimate, bs_place_m: ArrayLike | None = None) -> None:
    """Write an estimate as .npz, .mat or .csv, atomically, with the strongest path first.

    Args:
        path: Its suffix chooses the format.
        estimate: If it has a geometry, a .csv also has its paths in degrees and metres.
        bs_place_m: As for `locate`. A .csv then has the user's direction and range too.

    Example:
        >>> channel = draw_paper_scene(np.random.default_rng(0)).channel()
        >>> save_estimate("paths.csv", Estimate(channel))
    """
    estimate = _strongest_first(checks.instance("estimate", estimate, Estimate))
    if Path(path).suffix.lower() == ".csv":
        write_path_table(path, estimate, bs_place_m)
        return
    cascade, direct = estimate.channel.cascade, estimate.channel.direct
    values = {key: getattr(cascade, key) for key in _CASCADE}
    values |= {key: getattr(cascade.arrays, key) for key in ("ris_shape", "n_bs", "n_ue")}
    values |= {"status": str(estimate.status), "noise_var": estimate.noise_var}
    values["cfo_hz"] = estimate.cfo_hz
    for key in ("predicted_nmse", "expected_loss_db"):
        if not math.isnan(figure := getattr(estimate, key)):
            values[key] = figure
    if estimate.reason:
        values["reason"] = estimate.reason[:MAX_CHARACTERS]
    if not estimate.has_phase:
        values["has_phase"] = 0
    if estimate.floor_power:
        values["floor_power"] = estimate.floor_power
    if estimate.standard_errors is not None:
        values["standard_errors"] = estimate.standard_errors
    if estimate.ris_states is not None:
        values["ris_states"] = estimate.ris_states
    if direct is not None:
        values |= {key: getattr(direct, key.removeprefix("direct_")) for key in _DIRECT}
    values |= further_values(estimate) | geometry_values(estimate.geometry)
    # A reader of version 1 skips the other keys, which is harmless unless they change the channel.
    channel = estimate.channel
    is_plain = channel.terms is None and channel.calibration is None and estimate.geometry is None
    write_arrays(path, values, version=1 if is_plain else 2)


def load_weights(path: FilePath) -> Weights:
    """Read weights from .npz or .mat.

    Args:
        path: A file with the keys that docs/files.md lists.

    Example:
        >>> save_weights("weights.npz", Weights([1, -1], [[1]], [[[1]]], [[1]], [[[1]]], [0.0]))
        >>> load_weights("weights.npz").ris.real.tolist()
        [1.0, -1.0]
    """
    with _reading(path, "a set of weights"):
        return Weights(**restore(read_arrays(path, tuple(_WEIGHTS)), _WEIGHTS))


def save_weights(path: FilePath, weights: Weights) -> None:
    """Write weights as .npz or .mat, atomically.

    Args:
        path: Its suffix chooses the format.
        weights: The pattern, and both ends' weights.

    Example:
        >>> channel = draw_paper_scene(np.random.default_rng(0)).channel()
        >>> save_weights("weights.mat", beamform(channel, [0.0], noise_var=1.0))
    """
    write_arrays(path, {key: getattr(weights, key) for key in _WEIGHTS})


def _origin(path: FilePath) -> str:
    return text(read_arrays(path, (), ("kind",)), "kind")


def _holds(path: FilePath, kind: str) -> bool:
    for key in _KINDS[kind]:
        with suppress(InputError, OSError):
            return bool(read_arrays(path, (key,)))
    return False


@contextmanager
def _reading(path: FilePath, wanted: str) -> Iterator[None]:
    """Name `path` in a refusal, and say what it is if it is not of the `wanted` kind."""
    with naming(path):
        try:
            yield
        except InputError as error:
            kind = next((kind for kind in _KINDS if _holds(path, kind)), None)
            if (kind, wanted) == ("a capture", "an estimate"):
                raise InputError("is a capture: give it to risce estimate first") from None
            if kind is not None and not _holds(path, wanted):
                raise InputError(f"is {kind}, not {wanted}") from None
            is_raw = Path(path).is_dir() or _IMPORTED_SUFFIX.fullmatch(Path(path).suffix)
            if kind is None and wanted == "a capture" and is_raw:
                raise InputError(f"{error}; risce import reads sweeps and logs") from None
            raise


def _training_arrays(path: FilePath, *optional: str) -> dict[str, NDArray[Any]]:
    return read_arrays(path, (*_PLAN, "ris_shape"), (*optional, *GEOMETRY_KEYS))


def _training_values(found: dict[str, NDArray[Any]], optional: Layout) -> dict[str, Any]:
    surface = Arrays(1, 1, _ris_shape(found))
    values = restore(found, {**_PLAN, **optional}, M=surface.n_ris)
    tone_hz = checks.array("tone_hz", values["tone_hz"], float, ("P",))
    if (np.abs(tone_hz) > MAX_TONE_HZ).any():
        raise InputError(f"tone_hz is past the limit of {MAX_TONE_HZ:g} Hz")
    return {**values, "ris_shape": surface.ris_shape, "geometry": read_geometry(found)}


def _measured(capture: Capture) -> dict[str, Any]:
    if not capture.has_phase:
        return {"power": np.abs(capture.y) ** 2}
    return {"y": capture.y, "incoherent": None if capture.is_coherent else 1}


def _write_training(path: FilePath, plan: TrainingPlan, **measured: Any) -> None:
    values = {key: getattr(plan, key) for key in (*_PLAN, "ris_shape", *_PLAN_OPTIONS)} | measured
    later = geometry_values(plan.geometry)
    values = {key: value for key, value in values.items() if value is not None}
    write_arrays(
        path, values | later, version=2 if later or {"power", "incoherent"} & {*values} else 1
    )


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
    try:
        return Status(text(found, "status"))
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
    if direct is None and (order == np.arange(len(order))).all():
        return estimate
    return replace(
        estimate,
        channel=replace(
            estimate.channel,
            cascade=cascade.take(order),
            direct=direct.strongest_first() if direct else None,
        ),
        wavefronts={name: each.take(order) for name, each in estimate.wavefronts.items()},
        standard_errors=None if errors is None else errors[order],
    )

"""The keys of a calibration, which an estimate that was made with it holds too."""

import warnings
from collections.abc import Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..model import Arrays, Calibration, Geometry, InputError, TrainingPlan
from ..model.geometry import differing_positions
from .container import read_arrays, write_arrays
from .errors import FilePath, naming
from .geometry import GEOMETRY_KEYS, geometry_values, read_geometry
from .shapes import restore, text

CALIBRATION_KEYS = {
    "ris_gain": ("M",),
    "bs_gain": ("Nt",),
    "ue_gain": ("Nr",),
    "chain_gain": ("Ns",),
    "states": ("S",),
    "knot_hz": ("G",),
    "state_response": ("G", "S"),
    "ris_offset": ("M",),
    "ris_coupling": ("M",),
    "residual_nmse": ("1",),
}
# As a share of the carrier. Few surfaces work over a wider band.
_SAME_BAND = 0.1


class CalibrationFile(NamedTuple):
    """A calibration, with what its file says of the surface's layout."""

    calibration: Calibration
    ris_shape: tuple[int, int] | None
    geometry: Geometry | None

    def for_plan(self, plan: TrainingPlan) -> Calibration:
        """With its tones counted from the carrier of `plan`. Warns if that is other hardware."""
        calibration, own, other = self.calibration, self.geometry, plan.geometry
        calibration.check_fits(plan.arrays)
        unlike = ["ris_shape"] if self.ris_shape not in (None, plan.ris_shape) else []
        if own is not None and other is not None:
            unlike += differing_positions(own, other)
            shift_hz = own.carrier_hz - other.carrier_hz
            if abs(shift_hz) > _SAME_BAND * own.carrier_hz:
                unlike.append("carrier_hz")
            if calibration.knot_hz is not None:
                calibration = replace(calibration, knot_hz=calibration.knot_hz + shift_hz)
        if unlike:
            warnings.warn(
                f"the calibration was made with other {' and '.join(unlike)}: "
                "is it of this hardware, with the elements in this order?",
                stacklevel=2,
            )
        return calibration


def load_calibration(path: FilePath) -> Calibration:
    """Read a calibration from .npz or .mat.

    Args:
        path: A calibration's file, or that of an estimate which holds one.

    Example:
        >>> save_calibration("radio.npz", Calibration(chain_gain=[1, 0.5]))
        >>> load_calibration("radio.npz").chain_gain.real.tolist()
        [1.0, 0.5]
    """
    return read_calibration_file(path).calibration


def save_calibration(
    path: FilePath,
    calibration: Calibration,
    ris_shape: tuple[int, int] | None = None,
    geometry: Geometry | None = None,
) -> None:
    """Write a calibration as .npz or .mat, atomically.

    Args:
        path: Its suffix chooses the container.
        calibration: What to write.
        ris_shape: The surface's, so that ``risce plot`` can draw it.
        geometry: Likewise, for a surface whose elements have positions.

    Example:
        >>> save_calibration("board.npz", Calibration(ris_gain=np.ones(256)), (16, 16))
    """
    values = {"kind": "calibration", **calibration_values(calibration), **geometry_values(geometry)}
    if ris_shape is not None:
        values["ris_shape"] = Arrays(1, 1, ris_shape).ris_shape
    write_arrays(path, values, version=2)


def holds_calibration_alone(path: FilePath) -> bool:
    """Whether `path` is a calibration's own file, and not that of an estimate."""
    with naming(path):
        found = read_arrays(path, (), (*CALIBRATION_KEYS, "kind", "n_bs"))
        is_named = text(found, "kind") == "calibration"
    return is_named or ("n_bs" not in found and not found.keys().isdisjoint(CALIBRATION_KEYS))


def read_calibration_file(path: FilePath) -> CalibrationFile:
    with naming(path):
        found = read_arrays(path, (), (*CALIBRATION_KEYS, *GEOMETRY_KEYS, "ris_shape", "kind"))
        ris_shape, known = None, {}
        if "ris_shape" in found:
            surface = Arrays(1, 1, tuple(restore(found, {"ris_shape": ("2",)})["ris_shape"]))
            ris_shape, known = surface.ris_shape, {"M": surface.n_ris}
        calibration = read_calibration(restore(found, CALIBRATION_KEYS, **known))
        # Hardware without any error leaves none of the keys.
        if calibration is None and text(found, "kind") != "calibration":
            raise InputError("holds no calibration: risce calibrate makes one from captures")
        calibration, geometry = calibration or Calibration(), read_geometry(found)
        gain, positions = calibration.ris_gain, geometry.ris_positions_m if geometry else None
        if gain is not None and positions is not None and len(gain) != len(positions):
            raise InputError(
                f"ris_gain has {len(gain)} entries, but there are {len(positions)} positions"
            )
        return CalibrationFile(calibration, ris_shape, geometry)


def read_calibration(values: Mapping[str, NDArray[Any]]) -> Calibration | None:
    given: dict[str, Any] = {key: values[key] for key in CALIBRATION_KEYS if key in values}
    if "residual_nmse" in given:
        given["residual_nmse"] = given["residual_nmse"].ravel()[0]
    return Calibration(**given) if given else None


def calibration_values(calibration: Calibration | None) -> dict[str, Any]:
    values = {} if calibration is None else vars(calibration)
    return {key: np.atleast_1d(value) for key, value in values.items() if value is not None}

"""The keys of the carrier and the positions, which plans, captures and estimates share."""

from collections.abc import Mapping
from typing import Any

from numpy.typing import NDArray

from ..model import Geometry, InputError
from ..model.geometry import POSITION_FIELDS
from .shapes import restore, scalar

GEOMETRY_KEYS = ("carrier_hz", *POSITION_FIELDS)


def read_geometry(found: Mapping[str, NDArray[Any]]) -> Geometry | None:
    positions: dict[str, NDArray[Any]] = {}
    for key in POSITION_FIELDS:
        positions |= restore(found, {key: ("N", "3")})
    if "carrier_hz" in found:
        return Geometry(scalar(found, "carrier_hz"), **positions)
    if positions:
        raise InputError(f"has {next(iter(positions))} but no carrier_hz: add the carrier, in Hz")
    return None


def geometry_values(geometry: Geometry | None) -> dict[str, Any]:
    return {} if geometry is None else {"carrier_hz": geometry.carrier_hz, **geometry.positions}

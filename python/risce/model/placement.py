"""Where an array stands and faces, and what stands around it."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from . import checks
from .arrays import Arrays
from .checks import InputError, RealArray
from .geometry import Geometry, grid_positions
from .layout import unit_vectors
from .rays import MAX_RAYS

Point = tuple[float, float, float]
FARTHEST_M = 1e5
_HALF_SPACE_DBI, _MOST_DBI = 3.0, 50.0


def point(name: str, value: Any) -> Point:
    """Return `value` as x, y and z in metres."""
    x, y, z = checks.array(name, value, float, (3,)).tolist()
    if max(abs(x), abs(y), abs(z)) > FARTHEST_M:
        raise InputError(f"{name} lies over {FARTHEST_M:g} m away: give it in metres")
    return x, y, z


def angles_deg(vector: ArrayLike) -> tuple[float, float]:
    """The azimuth and the elevation of `vector`."""
    x, y, z = np.asarray(vector, float)
    return float(np.degrees(np.arctan2(y, x))), float(np.degrees(np.arctan2(z, np.hypot(x, y))))


def frame(azimuth_deg: float, elevation_deg: float = 0.0, roll_deg: float = 0.0) -> RealArray:
    """An array's own x, y and z axes in the room, as the rows of [3, 3]."""
    ahead, left = unit_vectors(np.add(azimuth_deg, [0, 90]), np.array([elevation_deg, 0]))
    up, cos, sin = np.cross(ahead, left), np.cos(np.radians(roll_deg)), np.sin(np.radians(roll_deg))
    return np.array([ahead, cos * left + sin * up, cos * up - sin * left])


def element_places(arrays: Arrays, geometry: Geometry) -> tuple[RealArray, RealArray, RealArray]:
    """Of the surface, the base station and the user, each in its own frame.

    An array without positions is a grid, or a line along y, at half a wavelength.
    """
    checks.instance("geometry", geometry, Geometry)
    geometry.check_fits(checks.instance("arrays", arrays, Arrays))

    def places(given: RealArray | None, shape: int | tuple[int, int]) -> RealArray:
        return grid_positions(shape, geometry.wavelength_m / 2) if given is None else given

    return (
        places(geometry.ris_positions_m, arrays.ris_shape),
        places(geometry.bs_positions_m, arrays.n_bs),
        places(geometry.ue_positions_m, arrays.n_ue),
    )


def reach_m(places: RealArray) -> float:
    """How far the farthest of `places` lies from their centre."""
    return float(np.linalg.norm(places - places.mean(axis=0), axis=1).max())


@dataclass(frozen=True)
class Placement:
    """Where an array stands in a `Room`, and which way it faces.

    Args:
        position_m: The x, y and z of the origin of the array's own frame. z is up.
        azimuth_deg: Where it faces, from +x towards +y. Without it, the surface faces +x, and
            the base station and the user face the surface.
        elevation_deg: Where it faces, upwards from the level. Without it, an array is upright,
            unless it is left to face the surface.
        roll_deg: A turn about the direction that it faces, which lifts its own y axis.
        gain_dbi: Of each antenna, straight ahead. At 0 it is the same in all directions. From 3 on
            it falls as a power of the cosine, and is nothing behind. The surface takes none: the
            gain of its elements follows from their area.

    Example:
        >>> Placement((3, 1, 2.5), azimuth_deg=180).axes[0].round().tolist()
        [-1.0, 0.0, 0.0]
    """

    position_m: Point
    azimuth_deg: float | None = None
    elevation_deg: float | None = None
    roll_deg: float = 0.0
    gain_dbi: float = 0.0

    def __post_init__(self) -> None:
        checks.settle(
            self,
            position_m=point("position_m", self.position_m),
            gain_dbi=checks.real("gain_dbi", self.gain_dbi, 0, _MOST_DBI),
        )
        for name, most in (("azimuth_deg", 360), ("elevation_deg", 90), ("roll_deg", 360)):
            if (angle := getattr(self, name)) is not None:
                checks.settle(self, **{name: checks.real(name, angle, -most, most)})
        if 0 < self.gain_dbi < _HALF_SPACE_DBI:
            raise InputError(f"gain_dbi must be 0, or at least {_HALF_SPACE_DBI:g}")

    @property
    def axes(self) -> RealArray:
        """The array's own x, y and z axes in the room, as rows."""
        return frame(self.azimuth_deg or 0.0, self.elevation_deg or 0.0, self.roll_deg)

    def facing(self, target_m: Point) -> "Placement":
        """This placement, turned to `target_m` unless it has an azimuth."""
        if self.azimuth_deg is not None:
            return self
        azimuth_deg, elevation_deg = angles_deg(np.subtract(target_m, self.position_m))
        if self.elevation_deg is not None:
            elevation_deg = self.elevation_deg
        return replace(self, azimuth_deg=azimuth_deg, elevation_deg=elevation_deg)


@dataclass(frozen=True)
class Scatterer:
    """A point that scatters evenly in all directions, or a cluster of them.

    Args:
        position_m: Its x, y and z in the room.
        rcs_m2: Its radar cross-section, which the points of a cluster share. A person has about 1.
        n_points: How many points there are, each with a random phase.
        radius_m: The points lie at random within this distance of `position_m`.

    Example:
        >>> shelf = Scatterer((2, 4, 1), rcs_m2=3, n_points=5, radius_m=0.4)
    """

    position_m: Point
    rcs_m2: float = 1.0
    n_points: int = 1
    radius_m: float = 0.0

    def __post_init__(self) -> None:
        checks.settle(
            self,
            position_m=point("position_m", self.position_m),
            rcs_m2=checks.real("rcs_m2", checks.positive("rcs_m2", self.rcs_m2), most=1e9),
            n_points=checks.whole("n_points", self.n_points, most=MAX_RAYS),
            radius_m=checks.real("radius_m", self.radius_m, 0, FARTHEST_M),
        )
        if self.n_points > 1 and not self.radius_m:
            raise InputError(f"a cluster of {self.n_points} points needs a radius_m")

    def draw(self, rng: np.random.Generator) -> list[tuple[RealArray, complex]]:
        """Each point's place, and the root of its cross-section with its phase."""
        way = rng.standard_normal((self.n_points, 3))
        distance, turns = rng.random((2, self.n_points))
        way *= (self.radius_m * np.cbrt(distance) / np.linalg.norm(way, axis=1))[:, None]
        size = np.sqrt(self.rcs_m2 / self.n_points) * np.exp(2j * np.pi * turns)
        return list(zip(self.position_m + way, size.tolist(), strict=True))

"""An estimate's paths, and its user, in degrees and metres."""

import math
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from . import checks
from .bearing import Bearing
from .checks import InputError, RealArray
from .estimate import Estimate, Status
from .geometry import Geometry
from .layout import Layout
from .paths import PATH_FIELDS, Paths

# Standard errors by which a figure must stand out to count.
_SIGNIFICANT = 3.0
# χ² by which one reading of a curvature must fit worse than another, to be ruled out.
_RULED_OUT = 25.0
# In direction cosines. It allows for a base station's place that is off by a degree.
_SLACK = 0.02
_NEARLY_AS_STRONG_DB = 1.0
# An estimate that misses more of the channel may have missed its strongest path.
_MOST_NMSE = 1 / 3
_MOST_ALTERNATIVES = 8
_NO_CURVATURE = np.full((3, 3), np.nan)


@dataclass(frozen=True, eq=False)
class Location:
    """What `locate` returns.

    Args:
        bs: For each path of the cascade and then each direct one, where it leaves the base
            station to, in that array's frame. It is None where that cannot be told.
        ue: Likewise, where each reaches the user from.
        user: The user as the surface sees it, or None.
        note: Why `user` is None.
    """

    bs: tuple[Bearing | None, ...]
    ue: tuple[Bearing | None, ...]
    user: Bearing | None = None
    note: str = ""


class _Wave(NamedTuple):
    """One row of `Wavefronts`, in which NaN stands for what is not known."""

    direction: RealArray
    curvature: RealArray
    direction_error: RealArray
    curvature_error: RealArray

    def less(self, direction: RealArray, curvature: RealArray) -> "_Wave":
        return _Wave(self.direction - direction, self.curvature - curvature, *self[2:])


class _Reading(NamedTuple):
    """A source that could have made a wave. `misfit` is the χ² of its curvature."""

    unit: RealArray
    inverse_range: float
    inverse_range_error: float
    misfit: float
    kind: str


def locate(estimate: Estimate, bs_place_m: ArrayLike | None = None) -> Location:
    """The directions of the paths at both ends, and the user's direction and range.

    The surface sees only the sum of the two hops' directions, so the user's needs the base
    station's place. The strongest path is taken as the line of sight on both hops.

    Args:
        estimate: From a capture with a carrier and positions. An array without positions gives
            no answer.
        bs_place_m: [3], the middle of the base station's array, in the frame of the surface's
            positions. The standard errors take it as exact.

    Example:
        >>> from gnuradio import risce
        >>> geometry = Geometry(3e9, risce.grid_positions((8, 8), 0.05))
        >>> path = Paths(risce.Arrays(1, 1, (8, 8)), [1], [0], [1.572], [0], [0], [0])
        >>> print(locate(Estimate(risce.Channel(path), geometry=geometry), [10, 0, 0]).user)
        azimuth 30.0°, elevation 0.0°
    """
    checks.instance("estimate", estimate, Estimate)
    bs, ue = (_at_end(estimate, name) for name in ("bs", "ue"))
    if bs_place_m is None:
        return Location(bs, ue, None, "the user's direction needs the base station's place")
    user, note = _user(estimate, checked_place(bs_place_m, estimate.geometry))
    return Location(bs, ue, user, note)


def surface_directions(estimate: Estimate) -> RealArray:
    """For each path of the cascade, the sum [U, 3] of both hops' unit vectors, or NaN."""
    unknown = np.full(3, np.nan)
    return np.reshape([w.direction if w else unknown for w in _waves(estimate, "ris")], (-1, 3))


def checked_place(bs_place_m: ArrayLike, geometry: Geometry | None) -> RealArray:
    """The base station's place, counted from the surface's centroid."""
    place_m = checks.array("the base station's place", bs_place_m, float, (3,))
    if (layout := layout_of(geometry, "ris")) is None:
        raise InputError(
            "the user's direction needs a capture with carrier_hz and ris_positions_m, "
            "of two elements or more"
        )
    place_m = place_m - layout.centre_m
    if place_m[0] <= 0 or not layout.wavelength_m < math.hypot(*place_m) < math.inf:
        raise InputError(
            "the base station's place is not in front of the surface: "
            "give x, y and z in metres, where the surface faces +x and z is up"
        )
    return place_m


@lru_cache(maxsize=12)
def layout_of(geometry: Geometry | None, name: str) -> Layout | None:
    """That of ``ris``, ``bs`` or ``ue``, if it has positions that can tell a direction."""
    if geometry is None or (positions := getattr(geometry, f"{name}_positions_m")) is None:
        return None
    layout = Layout(positions, geometry.wavelength_m)
    return layout if layout.rank else None


def _at_end(estimate: Estimate, name: str) -> tuple[Bearing | None, ...]:
    layout, waves = layout_of(estimate.geometry, name), _waves(estimate, name)
    if direct := estimate.channel.direct:
        waves += _plane_waves(direct, None, layout, name)
    return tuple(
        _bearing(layout, wave, _readings(layout, wave)) if layout and wave else None
        for wave in waves
    )


def _user(estimate: Estimate, place_m: RealArray) -> tuple[Bearing | None, str]:
    layout, strength = layout_of(estimate.geometry, "ris"), np.abs(estimate.channel.cascade.gain)
    if layout is None or not strength.any():
        return None, "no path crosses the surface"
    strongest, distance_m = int(strength.argmax()), math.hypot(*place_m)
    if (wave := _waves(estimate, "ris")[strongest]) is None:
        return None, "this estimate has no wavefronts, and the surface is no uniform grid"
    incoming = layout.wave_from(place_m / distance_m, 1 / distance_m)
    readings = _readings(layout, wave.less(*incoming))
    if _has_mirror(estimate):
        mirrored = _Wave(-wave.direction, -wave.curvature, *wave[2:]).less(*incoming)
        readings += [each._replace(kind="mirror") for each in _readings(layout, mirrored)]
    # The user's own array sees the same distance, and is often the longer of the two.
    own, heard = layout_of(estimate.geometry, "ue"), _waves(estimate, "ue")[strongest]
    if own and heard and (from_user := _readings(own, heard)):
        readings = [_with_range_of(each, from_user[0]) for each in readings]
    if (user := _bearing(layout, wave, readings)) is None:
        return None, "the strongest path cannot have come from there: check the place and its frame"
    notes = [user.note]
    if np.sum(strength > strength.max() * 10 ** (-_NEARLY_AS_STRONG_DB / 20)) > 1:
        notes.append("another path is as strong, so this one may not be the line of sight")
    is_rough = estimate.status is Status.IMPRECISE and estimate.predicted_nmse < _MOST_NMSE
    if not is_rough and estimate.status not in (Status.OK, Status.UNKNOWN):
        notes.append(f"the estimate is {estimate.status}, so this may be far off")
    return replace(user, note="; ".join(filter(None, notes))), ""


def _has_mirror(estimate: Estimate) -> bool:
    """Under patterns of two states, a wave and its complex conjugate give the same powers."""
    pattern = estimate.best_pattern
    return not estimate.has_phase and (pattern is None or len(np.unique(pattern.round(6))) <= 2)


def _waves(estimate: Estimate, name: str) -> list[_Wave | None]:
    if (given := estimate.wavefronts.get(name)) is not None:
        return list(map(_Wave, *(getattr(given, field) for field in _Wave._fields)))
    layout = layout_of(estimate.geometry, name)
    return _plane_waves(estimate.channel.cascade, estimate.standard_errors, layout, name)


def _plane_waves(
    paths: Paths, errors: RealArray | None, layout: Layout | None, name: str
) -> list[_Wave | None]:
    """From the paths' phase steps, which mean a direction only on a uniform line or grid."""
    if layout is None:
        return [None] * len(paths)
    fields = ["ris_y", "ris_z"] if name == "ris" else [name]
    shape = paths.arrays.ris_shape if name == "ris" else (len(layout.centred_m),)
    index = np.indices(shape).reshape(len(shape), -1).T - (np.array(shape) - 1) / 2
    pitch_m = np.linalg.pinv(index) @ layout.centred_m
    if np.abs(index @ pitch_m - layout.centred_m).max() > layout.wavelength_m / 20:
        return [None] * len(paths)
    # The base station's response enters the channel conjugated.
    wavenumber = (-2 if name == "bs" else 2) * np.pi / layout.wavelength_m
    by_step = np.linalg.pinv(wavenumber * pitch_m @ layout.span, 1e-9).T
    steps = np.column_stack([getattr(paths, field) for field in fields])
    spread = np.full(steps.shape, np.nan)
    if errors is not None:
        spread = errors[:, [PATH_FIELDS.index(field) for field in fields]]
    return [
        _Wave(direction, _NO_CURVATURE, error, _NO_CURVATURE)
        for direction, error in zip(steps @ by_step, np.sqrt(spread**2 @ by_step**2), strict=True)
    ]


def _readings(layout: Layout, wave: _Wave) -> list[_Reading]:
    """All sources that give the elements this wave's phases."""
    error = float(np.linalg.norm(np.nan_to_num(wave.direction_error)))
    reach, found = 1 + _SLACK + min(_SIGNIFICANT * error, 1), []
    aliases = layout.aliases(layout.span @ wave.direction, reach)
    for number, direction in enumerate(aliases[: 1 + _MOST_ALTERNATIVES]):
        for side, unit in enumerate(layout.units(direction)):
            kind = "side" if side else "lobe" if number else ""
            first = _fitted(layout, unit, wave, kind)
            found.append(_refined(layout, first, wave._replace(direction=direction)))
    return found


def _fitted(layout: Layout, unit: RealArray, wave: _Wave, kind: str) -> _Reading:
    upper = np.triu_indices(3)
    error = np.maximum(wave.curvature_error[upper], 1e-9)
    shape, seen = layout.bend(unit)[upper] / error, wave.curvature[upper] / error
    information = float(shape @ shape)
    if not information > 0:
        return _Reading(unit, 0.0, math.inf, 0.0, kind)
    inverse_range = float(shape @ seen) / information
    misfit = float(np.sum((seen - max(inverse_range, 0) * shape) ** 2))
    return _Reading(unit, inverse_range, information**-0.5, misfit, kind)


def _refined(layout: Layout, reading: _Reading, wave: _Wave) -> _Reading:
    """Near an array a sphere is no parabola, and the difference shifts the direction."""
    for _ in range(2 * _tells_range(reading)):
        unit, inverse_range = reading[:2]
        direction, curvature = layout.wave_from(unit, inverse_range)
        ideal = wave.less(
            direction - layout.span @ unit, curvature - inverse_range * layout.bend(unit)
        )
        nearest = max(layout.units(ideal.direction), key=unit.dot)
        reading = _fitted(layout, nearest, ideal, reading.kind)
    return reading


def _tells_range(reading: _Reading) -> bool:
    return reading.inverse_range > _SIGNIFICANT * reading.inverse_range_error


def _with_range_of(reading: _Reading, other: _Reading) -> _Reading:
    """The mean of two measurements of the range. Its error grows if they disagree."""
    mine, theirs = reading.inverse_range_error**-2, other.inverse_range_error**-2
    if not theirs:
        return reading
    mean = (mine * reading.inverse_range + theirs * other.inverse_range) / (mine + theirs)
    misfit = (reading.inverse_range - other.inverse_range) ** 2 * mine * theirs / (mine + theirs)
    error = math.sqrt(max(misfit, 1) / (mine + theirs))
    return _Reading(reading.unit, mean, error, reading.misfit + misfit, reading.kind)


def _bearing(layout: Layout, wave: _Wave, readings: list[_Reading]) -> Bearing | None:
    """The first reading that the curvature does not rule out, with the others that it leaves."""
    if not readings:
        return None
    worst = 2 * min(each.misfit for each in readings) + _RULED_OUT
    left = [each for each in readings if each.misfit <= worst][: 1 + _MOST_ALTERNATIVES]
    first, *others = (_in_degrees(layout, each, wave.direction_error) for each in left)
    notes = []
    if others:
        kinds = {each.kind for each in left}
        causes = {
            "lobe": "a grating lobe",
            "side": "the array's other side",
            "mirror": "the mirror image that powers leave under patterns of two states",
        }
        cause = " or ".join(text for kind, text in causes.items() if kind in kinds)
        more = f", or {len(others) - 1} more" * (len(others) > 1)
        notes.append(f"by {cause or causes['lobe']} it could be at {others[0].figures}{more}")
    if layout.rank == 1:
        notes.append(_cone_note(layout))
    return replace(first, alternatives=tuple(others), note="; ".join(notes))


def _cone_note(layout: Layout) -> str:
    if _is_upright(layout):
        return "an upright line of elements tells no azimuth"
    taken = "an elevation of 0°" if _is_level(layout) else "its point nearest to broadside"
    return f"a line of elements tells only a cone, and this is for {taken}"


def _is_upright(layout: Layout) -> bool:
    return layout.rank == 1 and abs(layout.axes[0, 2]) > 1 - 1e-4


def _is_level(layout: Layout) -> bool:
    return layout.rank == 1 and abs(layout.axes[0, 2]) < 1e-2


def _in_degrees(layout: Layout, reading: _Reading, direction_error: RealArray) -> Bearing:
    x, y, z = unit = reading.unit
    if layout.rank == 3:
        moves = np.eye(3) - np.outer(unit, unit)
    else:
        # Towards end-fire the error grows until the second order bounds it.
        least = math.sqrt(np.linalg.norm(np.nan_to_num(direction_error)) / 2 + 1e-12)
        rest = float(unit @ layout.normal)
        rest = math.copysign(max(abs(rest), least), rest)
        moves = layout.span - np.outer(layout.normal, layout.span @ unit) / rest
    level = max(math.hypot(x, y), 1e-6)
    slopes = np.array([[-y / level**2, x / level**2, 0], [-x * z / level, -y * z / level, level]])
    errors = np.degrees(np.linalg.norm(slopes @ moves * direction_error, axis=1))
    angles = np.degrees([math.atan2(y, x), math.atan2(z, level)])
    untold = np.array([_is_upright(layout), _is_level(layout)])
    angles[untold] = errors[untold] = np.nan
    range_m = 1 / reading.inverse_range if _tells_range(reading) else math.nan
    (azimuth, elevation), (azimuth_error, elevation_error) = angles.tolist(), errors.tolist()
    range_error_m = reading.inverse_range_error * range_m**2
    return Bearing(unit, azimuth, elevation, range_m, azimuth_error, elevation_error, range_error_m)

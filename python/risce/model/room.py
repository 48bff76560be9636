"""A scene from places: its truth follows from where things stand."""

from dataclasses import KW_ONLY, dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from . import checks
from .arrays import MAX_RIS_ELEMENTS, Arrays
from .channel import Channel, HoldsChannel
from .checks import InputError, RealArray
from .estimate import Estimate
from .geometry import LIGHT_M_S, Geometry, grid_positions
from .location import layout_of, locate
from .placement import Placement, Point, Scatterer, element_places, point, reach_m
from .rays import MAX_RAYS, Band, Modes, Traced, joined, modes_of
from .tracing import Aperture, Surroundings, distances
from .wavefronts import Wavefronts

MAX_BOUNCES = 3
BLOCKAGE_LOSS_DB = 40.0
_THERMAL_DBM_HZ = -173.975  # kT at 290 K.
_MOST_WAYPOINTS = 1024
_STROLL_M = 1.0
_NARROWEST_BAND_HZ = 1e4
# Stands for the standard error of what is known exactly, as readers weigh by its inverse.
_EXACT = 1e-5
_NAMES = {"bs": "the base station", "ris": "the surface", "ue": "the user"}


@dataclass(frozen=True)
class Room(HoldsChannel):
    """A base station, a surface and a user at their places, in a box or in the open.

    Gains are physical, by Friis's law for each hop. An element of area A has the gain
    4π·A·cos θ/λ² in front of the surface, and none behind it.

    Args:
        arrays: The numbers of antennas and elements.
        geometry: The carrier and the elements' places. An array without positions is a grid, or
            a line along its y axis, at half a wavelength.
        bs: The base station's `Placement`, or just its x, y and z in metres.
        ris: The surface's.
        ue: The user's.
        bandwidth_hz: The band around the carrier in which the channel holds.
        size_m: The room reaches from the origin to this corner. None is the open air.
        n_bounces: How often a ray may bounce off the walls, the floor and the ceiling.
        wall_reflection: The share of its amplitude that a ray keeps at each bounce.
        scatterers: Each adds a ray to both hops, and to the direct link.
        direct_loss_db: What the rays from the base station straight to the user lose to an
            obstacle. None blocks them wholly.
        tx_power_dbm: Over the whole band and all antennas. It gives `noise_var`.
        noise_figure_db: Of the user's receiver.
        route_m: The places through which a walking user passes before it returns to `ue`. Without
            any, it strolls a metre across its line of sight to the surface, and back.
        ris_group: How many elements along y and z share each state. `arrays` and `geometry`
            describe the groups.
        seed: Of the scatterers' phases and the clusters' points.

    Example:
        >>> room = Room(Arrays(1, 1), Geometry(5.5e9), (2, 1, 1), (0, 3, 1.5), (3, 4, 1))
        >>> room.channel().response(np.ones(256), [0.0]).shape
        (1, 1, 1)
    """

    arrays: Arrays
    geometry: Geometry
    bs: Placement
    ris: Placement
    ue: Placement
    _: KW_ONLY
    bandwidth_hz: float = 320e6
    size_m: Point | None = None
    n_bounces: int = 1
    wall_reflection: float = 0.45
    scatterers: tuple[Scatterer, ...] = ()
    direct_loss_db: float | None = None
    tx_power_dbm: float | None = None
    noise_figure_db: float = 7.0
    route_m: tuple[Point, ...] = ()
    ris_group: tuple[int, int] = (1, 1)
    seed: int = 0

    def __post_init__(self) -> None:
        element_places(self.arrays, self.geometry)
        ris = _as(Placement, "ris", self.ris)
        if ris.gain_dbi:
            raise InputError("the surface takes no gain_dbi: its elements' area gives their gain")
        route = _listed("route_m", self.route_m, _MOST_WAYPOINTS)
        scatterers = _listed("scatterers", self.scatterers, MAX_RAYS)
        group = checks.array("ris_group", self.ris_group, float, (2,))
        checks.settle(
            self,
            ris=ris,
            bs=_as(Placement, "bs", self.bs).facing(ris.position_m),
            ue=_as(Placement, "ue", self.ue).facing(ris.position_m),
            bandwidth_hz=checks.real(
                "bandwidth_hz", self.bandwidth_hz, 0, self.geometry.carrier_hz
            ),
            size_m=None if self.size_m is None else point("size_m", self.size_m),
            n_bounces=checks.whole("n_bounces", self.n_bounces, 0, MAX_BOUNCES),
            wall_reflection=checks.real("wall_reflection", self.wall_reflection, 0, 1),
            scatterers=tuple(_as(Scatterer, "a scatterer", each) for each in scatterers),
            noise_figure_db=checks.real("noise_figure_db", self.noise_figure_db, 0, 100),
            route_m=tuple(point("a place of route_m", place) for place in route),
            ris_group=tuple(checks.whole("ris_group", count) for count in group),
            seed=checks.whole("seed", self.seed, 0),
        )
        if self.bandwidth_hz < _NARROWEST_BAND_HZ:
            raise InputError(
                f"bandwidth_hz is only {self.bandwidth_hz:g}: give it in Hz, such as 320e6"
            )
        for name in ("direct_loss_db", "tx_power_dbm"):
            if (level := getattr(self, name)) is not None:
                checks.settle(self, **{name: checks.real(name, level, -200, 200)})
        if sum(each.n_points for each in self.scatterers) > MAX_RAYS:
            raise InputError(f"the scatterers have over {MAX_RAYS} points: lower n_points")
        if self.arrays.n_ris * group.prod() > MAX_RIS_ELEMENTS:
            raise InputError(f"with ris_group, the surface has over {MAX_RIS_ELEMENTS} elements")
        self._check_places()

    def _check_places(self) -> None:
        places = {who: getattr(self, name).position_m for name, who in _NAMES.items()}
        route = {f"place {n} of the route": place for n, place in enumerate(self.route_m, 1)}
        points = {f"scatterer {n}": each.position_m for n, each in enumerate(self.scatterers, 1)}
        for who, place in (places | route | points).items():
            if self.size_m and (min(place) < 0 or max(np.subtract(place, self.size_m)) > 0):
                raise InputError(
                    f"{who} at {_written(place)} is outside the room, which reaches from 0, 0, 0 "
                    f"to {_written(self.size_m)}: give both in metres"
                )
            for other, other_place in places.items():
                apart_m = np.linalg.norm(np.subtract(place, other_place))
                is_own = other == who or (who in route and other == _NAMES["ue"])
                if not is_own and apart_m < self.geometry.wavelength_m:
                    raise InputError(f"{who} and {other} are in the same place: move one")
            is_end = who != _NAMES["ris"] and who not in points
            if is_end and not self._surface.amplitude(np.array(place)):
                raise InputError(
                    f"{who} is not in front of the surface, which faces azimuth "
                    f"{self.ris.azimuth_deg or 0:g}°: move it, or turn the surface with azimuth_deg"
                )

    @property
    def noise_var(self) -> float | None:
        """The noise at each antenna over the transmit power, or None without `tx_power_dbm`."""
        if self.tx_power_dbm is None:
            return None
        level_db = _THERMAL_DBM_HZ + self.noise_figure_db - self.tx_power_dbm
        return self.bandwidth_hz * 10 ** (level_db / 10)

    @cached_property
    def longest_delay_s(self) -> float:
        """Of any ray to the user, at any corner of its route."""
        legs_m = np.linalg.norm(np.diff(self.loop_m, axis=0), axis=1)
        corners_m = np.cumsum(legs_m) if self.route_m else [0.0]
        return max(float(self.channel(each).as_terms().delay_s.max()) for each in corners_m)

    def channel(self, walked_m: float = 0.0, blocked: bool = False) -> Channel:
        """The true channel. Its terms are within −50 dB of the sum over all rays.

        Args:
            walked_m: How far along its route the user has come.
            blocked: Whether the strongest ray from the surface to the user loses 40 dB.
        """
        return self.traced(walked_m, blocked).channel

    def _held_channel(self) -> Channel:
        return self.channel()

    def traced(self, walked_m: float = 0.0, blocked: bool = False) -> Traced:
        """As `channel`, with where its rays come from."""
        placement = replace(self.ue, position_m=point("the user", self.user_at(walked_m)[0]))
        user = Aperture.of_antennas(placement, self._own_m[2])
        outward = self._hop(user, _NAMES["ue"])
        if blocked:
            hit = outward.ray == outward.ray[outward.power.argmax()]
            loss = np.where(hit, 10 ** (-BLOCKAGE_LOSS_DB / 20), 1)
            outward = replace(outward, field=outward.field * loss[:, None, None])
        direct = None
        if self.direct_loss_db is not None:
            rays = self._surroundings.rays(self._station, user, self.direct_loss_db)
            direct = modes_of(rays, self._band)
        return joined(self.arrays, self._band, self._inward, outward, direct)

    def wavefronts(self, traced: Traced) -> dict[str, Wavefronts]:
        """Of the cascade's paths, at each array whose positions can tell a direction."""
        found, pairs = {}, (len(traced.inward_m), len(traced.outward_m))
        for name, hops in (("ris", (0, 1)), ("bs", (0,)), ("ue", (1,))):
            if (layout := layout_of(self.geometry, name)) is None:
                continue
            direction, curvature = np.zeros((*pairs, 3)), np.zeros((*pairs, 3, 3))
            for hop in hops:
                seen_m = (traced.inward_m, traced.outward_m)[hop][:, int(name != "ris")]
                own_m = seen_m @ getattr(self, name).axes.T
                inverse = 1 / np.maximum(np.linalg.norm(own_m, axis=1), layout.wavelength_m)
                waves = zip(*map(layout.wave_from, own_m * inverse[:, None], inverse), strict=True)
                for total, part in zip((direction, curvature), waves, strict=True):
                    total += np.expand_dims(part, 1 - hop)
            values = direction.reshape(-1, 3), curvature.reshape(-1, 3, 3)
            found[name] = Wavefronts(*values, *(np.full_like(each, _EXACT) for each in values))
        return found

    @property
    def bs_place_m(self) -> RealArray:
        """The base station's middle in the surface's own frame, as `locate` takes it."""
        return self.ris.axes @ (self._station.centre_m - self.ris.position_m)

    def user_in(self, truth: Estimate | None = None) -> RealArray:
        """From the surface's middle to the user's, in the surface's frame.

        That is where the user stands, or where it had walked to in a simulated `truth`.
        """
        if truth is not None and "ris" in checks.instance("truth", truth, Estimate).wavefronts:
            # The first path is the line of sight on both hops, also while it is blocked.
            first = {"ris": truth.wavefronts["ris"].take([0])}
            sight = Channel(truth.channel.cascade.take([0]))
            user = locate(
                Estimate(sight, geometry=truth.geometry, wavefronts=first), self.bs_place_m
            ).user
            if user is not None:
                inward_m = np.linalg.norm(self._station.centre_m - self._surface.centre_m)
                return user.unit * (LIGHT_M_S * sight.cascade.delay_s[0] - inward_m)
        user_m = Aperture.of_antennas(self.ue, self._own_m[2]).centre_m
        return self.ris.axes @ (user_m - self._surface.centre_m)

    def user_at(self, walked_m: float) -> tuple[RealArray, RealArray]:
        """The user's place after `walked_m`, and the unit vector along which it then walks."""
        legs = np.diff(self.loop_m, axis=0)
        length_m = np.linalg.norm(legs, axis=1)
        if not length_m.any():
            return self.loop_m[0], np.zeros(3)
        ends_m = np.cumsum(length_m)
        along_m = checks.real("walked_m", walked_m, 0) % ends_m[-1]
        leg = int(np.searchsorted(ends_m, along_m, side="right"))
        way = legs[leg] / length_m[leg]
        return self.loop_m[leg] + way * (along_m - ends_m[leg] + length_m[leg]), way

    @cached_property
    def loop_m(self) -> RealArray:
        """The corners [n, 3] of the user's round, which ends where it began."""
        start, route = np.array(self.ue.position_m), self.route_m
        if route:
            return np.array([start, *route, start])
        # Sideways, and to the side where it stays in front of the surface.
        across = Placement(self.ue.position_m).facing(self.ris.position_m).axes[1]
        turn = start + _STROLL_M * across * (1 if across @ self.ris.axes[0] >= 0 else -1)
        return np.array([start, np.clip(turn, 0, self.size_m) if self.size_m else turn, start])

    def coverage(self, ris: ArrayLike, precoder: ArrayLike, places_m: ArrayLike) -> RealArray:
        """The power gain at the carrier, by way of the surface and its line of sight alone.

        Args:
            ris: The pattern, [M].
            precoder: What the base station's antennas send, [Nt, streams].
            places_m: Where an isotropic antenna listens, [n, 3].
        """
        pattern = checks.array("ris", ris, complex, (self.arrays.n_ris,))
        sent = checks.array("precoder", precoder, complex, (self.arrays.n_bs, "Ns"))
        places = checks.array("places_m", places_m, float, ("n", 3))
        surface, inward, wavelength_m = self._surface, self._inward, self.geometry.wavelength_m
        lit = (inward.field @ self._band.to_carrier).T @ (inward.antennas @ sent)
        lit *= np.repeat(pattern, len(lit) // len(pattern))[:, None]
        power = []
        for part in np.array_split(places, 1 + (len(places) * len(lit) >> 20)):
            turns = np.maximum(distances(part, surface.places_m) / wavelength_m, 1)
            heard = (np.exp(-2j * np.pi * turns) / (4 * np.pi * turns)) @ lit
            power.append(np.sum(np.abs(heard) ** 2, axis=1) * surface.amplitude(part) ** 2)
        return np.concatenate(power)

    def _hop(self, end: Aperture, who: str) -> Modes:
        modes = modes_of(self._surroundings.rays(self._surface, end), self._band)
        if modes is None or not modes.power.any():
            raise InputError(f"{who} faces away from the surface: turn it, or lower its gain_dbi")
        return modes

    @cached_property
    def _inward(self) -> Modes:
        return self._hop(self._station, _NAMES["bs"])

    @cached_property
    def _own_m(self) -> tuple[RealArray, RealArray, RealArray]:
        return element_places(self.arrays, self.geometry)

    @cached_property
    def _station(self) -> Aperture:
        return Aperture.of_antennas(self.bs, self._own_m[1])

    @cached_property
    def _surface(self) -> Aperture:
        own_m, wavelength_m = self._own_m[0], self.geometry.wavelength_m
        pitch_m = _cell_m(own_m, self.ris_group, wavelength_m) / self.ris_group
        elements_m = (own_m[:, None] + grid_positions(self.ris_group, tuple(pitch_m))).reshape(
            -1, 3
        )
        gain, axes = 4 * np.pi * pitch_m.prod() / wavelength_m**2, self.ris.axes
        return Aperture(self.ris.position_m + elements_m @ axes, axes[0], gain, 1.0)

    @cached_property
    def _band(self) -> Band:
        spread_m = 2 * reach_m(self._surface.places_m) + sum(map(reach_m, self._own_m[1:]))
        band = Band(self.geometry.carrier_hz, self.bandwidth_hz, spread_m)
        band.check_size(len(self._surface.places_m), self.arrays)
        return band

    @cached_property
    def _surroundings(self) -> Surroundings:
        rng = np.random.default_rng(self.seed)
        points = [each for scatterer in self.scatterers for each in scatterer.draw(rng)]
        walls = self.size_m, self.n_bounces, self.wall_reflection
        return Surroundings(self.geometry.wavelength_m, *walls, points)


def _cell_m(own_m: RealArray, group: tuple[int, int], wavelength_m: float) -> RealArray:
    """The width and height of a group: the usual distance to its neighbours along y and z.

    Along an axis without neighbours, an element is as long as along the other one.
    """
    gaps = np.abs(own_m[:: -(-len(own_m) // 16), None, 1:] - own_m[:, 1:])
    pitch = np.full(2, np.inf)
    for axis in range(2):
        beside = np.where(gaps[..., axis] > 2 * gaps[..., 1 - axis], gaps[..., axis], np.inf)
        pitch[axis] = np.median(beside.min(axis=1)) / group[axis]
    usual_m = pitch.min() if np.isfinite(pitch).any() else wavelength_m / 2
    return np.where(np.isfinite(pitch), pitch, usual_m) * group


def _as(kind: type[Placement | Scatterer], name: str, given: Any) -> Any:
    return given if isinstance(given, kind) else kind(point(name, given))


def _listed(name: str, given: Any, most: int) -> list[Any]:
    if not isinstance(given, list | tuple | np.ndarray) or len(given) > most:
        raise InputError(f"{name} must be a list of up to {most} entries")
    return list(given)


def _written(place: Point) -> str:
    return ", ".join(f"{value:g}" for value in place)

"""A channel from the rays that another tool has traced between the arrays' centres."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from . import checks
from .arrays import Arrays
from .channel import Channel
from .checks import InputError, RealArray
from .geometry import LIGHT_M_S, Geometry
from .layout import unit_vectors
from .placement import element_places, frame, reach_m
from .rays import MAX_RAYS, Band, Modes, Ray, joined, modes_of

CONVENTIONS = ("azimuth-elevation-deg", "zenith-azimuth-rad")
_LONGEST_DELAY_S = 1e-2

Rays = Sequence[ArrayLike]


def channel_from_rays(
    arrays: Arrays,
    geometry: Geometry,
    to_surface: Rays,
    from_surface: Rays,
    direct: Rays | None = None,
    *,
    angles: str,
    bandwidth_hz: float,
    ris_facing_deg: ArrayLike = (0, 0, 0),
    bs_facing_deg: ArrayLike = (0, 0, 0),
    ue_facing_deg: ArrayLike = (0, 0, 0),
) -> Channel:
    """The channel that L rays on each hop give, as plane waves across arrays of any shape.

    Each hop is (gain [L], delay_s [L], departure [L, 2], arrival [L, 2]). A gain is the complex
    amplitude at the carrier, from one element at the origin of its array's frame to one at the
    other's, with the elements' patterns and the carrier's phase in it. Both directions are in the
    tool's own coordinates, and point away from their array: `arrival` is where the ray comes from.
    Rays without gain, and those behind the surface, are left out.

    Args:
        arrays: The numbers of antennas and elements.
        geometry: The carrier, and the elements' places in each array's own frame.
        to_surface: The rays from the base station to the surface.
        from_surface: Those from the surface to the user.
        direct: Those from the base station to the user, or None.
        angles: ``azimuth-elevation-deg``, or ``zenith-azimuth-rad`` for the θ and φ of Sionna and
            3GPP. Azimuth turns from +x towards +y.
        bandwidth_hz: The band around the carrier in which the channel holds.
        ris_facing_deg: The surface's azimuth, elevation and roll, as in `Placement`.
        bs_facing_deg: The base station's.
        ue_facing_deg: The user's.

    Example:
        >>> inward = [1e-4], [20e-9], [(180, 0)], [(0, 0)]
        >>> outward = [1e-4j], [10e-9], [(30, -10)], [(210, 10)]
        >>> channel = channel_from_rays(
        ...     Arrays(), Geometry(28e9), inward, outward,
        ...     angles="azimuth-elevation-deg", bandwidth_hz=320e6, bs_facing_deg=(180, 0, 0),
        ... )
        >>> channel.cascade.ris_y.round(2).tolist()
        [1.55]
    """
    checks.one_of("angles", angles, CONVENTIONS)
    own_m = element_places(arrays, geometry)
    facings = {"ris": ris_facing_deg, "bs": bs_facing_deg, "ue": ue_facing_deg}
    axes = [frame(*checks.array(f"{n}_facing_deg", f, float, (3,))) for n, f in facings.items()]
    ris, bs, ue = (places @ each for places, each in zip(own_m, axes, strict=True))
    bandwidth_hz = checks.real("bandwidth_hz", bandwidth_hz, 0, geometry.carrier_hz)
    spread_m = 2 * reach_m(ris) + reach_m(bs) + reach_m(ue)
    band = Band(geometry.carrier_hz, bandwidth_hz, spread_m)
    band.check_size(arrays.n_ris, arrays)

    def hop(name: str, given: Rays, rows_m: RealArray, columns_m: RealArray) -> Modes | None:
        gain, delay_s, at_rows, at_columns = _checked(name, given, angles)
        if name == "to_surface":
            at_rows, at_columns = at_columns, at_rows
        if name != "direct":
            gain = gain * (at_rows @ axes[0][0] > 0)
        # The rays' lengths will bring the carrier's phase, which the gains hold already.
        gain = gain * np.exp(2j * np.pi * (geometry.carrier_hz * delay_s % 1))
        modes = modes_of(_rays(gain, delay_s, at_rows @ rows_m.T, at_columns @ columns_m.T), band)
        if modes is None and name != "direct":
            raise InputError(f"{name} has no ray in front of the surface: check ris_facing_deg")
        return modes

    inward, outward = (
        hop("to_surface", to_surface, ris, bs),
        hop("from_surface", from_surface, ris, ue),
    )
    assert inward is not None and outward is not None
    passing = None if direct is None else hop("direct", direct, bs, ue)
    return joined(arrays, band, inward, outward, passing).channel


def _rays(gain: Any, delay_s: RealArray, rows_m: RealArray, columns_m: RealArray) -> Iterator[Ray]:
    """`rows_m` [L, A] and `columns_m` [L, N] are how far each element lies along each ray."""
    for each, delay, rows, columns in zip(gain, delay_s, rows_m, columns_m, strict=True):
        yield Ray(each, LIGHT_M_S * delay - np.add.outer(rows, columns), np.zeros((2, 3)))


def _checked(name: str, given: Rays, angles: str) -> tuple[Any, RealArray, RealArray, RealArray]:
    """The gains and delays of the rays that have any gain, and their unit vectors [L, 3]."""
    if not isinstance(given, tuple | list) or len(given) != 4:
        raise InputError(f"{name} must be (gain, delay_s, departure, arrival)")
    gain = checks.array(f"the gains of {name}", given[0], complex, ("L",))
    delay_s = checks.array(f"the delays of {name}", given[1], float, gain.shape)[gain != 0]
    if len(delay_s) > MAX_RAYS:
        raise InputError(f"{name} has over {MAX_RAYS} rays: keep the strongest")
    if ((delay_s < 0) | (delay_s > _LONGEST_DELAY_S)).any():
        raise InputError(f"the delays of {name} must be in seconds, from 0 to {_LONGEST_DELAY_S:g}")
    vectors = []
    for pairs in given[2:]:
        pairs = pairs if np.size(pairs) else np.zeros((0, 2))
        first, second = checks.array(f"the angles of {name}", pairs, float, (len(gain), 2)).T
        if angles == "zenith-azimuth-rad":
            first, second = np.degrees(second), 90 - np.degrees(first)
        if (np.abs(second[gain != 0]) > 90.001).any():
            raise InputError(f"{name} has an angle past the zenith or nadir: are they {angles}?")
        vectors.append(unit_vectors(first, second)[gain != 0])
    return gain[gain != 0], delay_s, vectors[0], vectors[1]

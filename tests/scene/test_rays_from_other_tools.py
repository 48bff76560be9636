"""Rays as gains, delays and angles, against the spherical waves of the points that made them."""

import numpy as np
import pytest
from gnuradio.risce import Arrays, Geometry, InputError, channel_from_rays, grid_positions
from scipy.spatial.transform import Rotation

LIGHT_M_S = 299_792_458.0
ARRAYS = Arrays(6, 3, (5, 4))
OWN = [
    grid_positions((5, 4), (0.006, -0.004)),
    grid_positions((3, 2), 0.005),
    np.random.default_rng(0).uniform(-0.01, 0.01, (3, 3)),
]
CENTRES = np.array([[0, 0, 0], [300, 700, 90], [-500, 400, -60.0]])
FACINGS = [(80, 10, 25), (-100, -20, 0), (10, 0, 90)]
TONE_HZ = np.array([-1e9, 1e8, 8e8])


def elements(index):
    azimuth, elevation, roll = FACINGS[index]
    turn = Rotation.from_euler("ZYX", [azimuth, -elevation, roll], degrees=True)
    return CENTRES[index] + turn.apply(OWN[index])


def hop(sender, receiver, points, angles):
    """A ray by way of each point, and what they carry as [K, receivers, senders]."""
    gain, delay_s, ways, exact = [], [], [], 0
    for weight, point in enumerate(np.array(points, float), 1):
        legs = [np.linalg.norm(elements(end) - point, axis=1) for end in (receiver, sender)]
        turns = (28e9 + TONE_HZ[:, None, None]) * np.add.outer(*legs) / LIGHT_M_S
        exact = exact + weight * np.exp(-2j * np.pi * turns)
        ways.append(point - CENTRES[[sender, receiver]])
        delay_s.append(np.linalg.norm(ways[-1], axis=1).sum() / LIGHT_M_S)
        gain.append(weight * np.exp(-2j * np.pi * 28e9 * delay_s[-1]))
    x, y, z = np.transpose(ways, (2, 1, 0))
    pairs = np.arctan2(np.hypot(x, y), z), np.arctan2(y, x)
    if angles == "azimuth-elevation-deg":
        pairs = np.degrees(pairs[1]), 90 - np.degrees(pairs[0])
    return (gain, delay_s, *np.stack(pairs, axis=-1)), exact


def channel(*hops, angles="azimuth-elevation-deg", ris_facing_deg=FACINGS[0]):
    return channel_from_rays(
        ARRAYS,
        Geometry(28e9, *OWN),
        *hops,
        angles=angles,
        bandwidth_hz=2e9,
        ris_facing_deg=ris_facing_deg,
        bs_facing_deg=FACINGS[1],
        ue_facing_deg=FACINGS[2],
    )


@pytest.mark.parametrize("angles", ["azimuth-elevation-deg", "zenith-azimuth-rad"])
def test_arrays_of_any_shape_and_facing_hear_what_the_rays_carry(angles):
    to_surface, inward = hop(1, 0, [(100, 900, 0), (-400, 300, 500)], angles)
    behind, _ = hop(1, 0, [(0, -500, 0)], angles)
    to_surface = [np.concatenate(both) for both in zip(to_surface, behind, strict=True)]
    from_surface, outward = hop(0, 2, [(200, 300, -400), (-900, 800, 100)], angles)
    passing, direct = hop(1, 2, [(0, 0, 900)], angles)
    pattern = np.exp(1j * np.arange(20) ** 2)
    wanted = (outward * pattern) @ inward + direct
    found = channel(to_surface, from_surface, passing, angles=angles).response(pattern, TONE_HZ)
    assert np.linalg.norm(found - wanted) < 3e-3 * np.linalg.norm(wanted)


RAY = [1.0], [1e-8], [(90, 0)], [(90, 0)]


def test_a_direct_link_without_rays_is_blocked():
    assert channel(RAY, RAY, ([], [], [], [])).direct is None


@pytest.mark.parametrize(
    ("hops", "settings", "advice"),
    [
        ((RAY[:3], RAY), {}, r"to_surface must be \(gain, delay_s"),
        ((RAY, ([1], [35.0], *RAY[2:])), {}, "must be in seconds"),
        ((RAY, RAY), {"angles": "zenith-azimuth-rad"}, "are they zenith-azimuth-rad"),
        ((RAY, RAY), {"ris_facing_deg": (-90, 0, 0)}, "to_surface has no ray in front"),
        ((RAY, RAY), {"angles": "degrees"}, "angles must be one of"),
    ],
)
def test_rays_in_another_convention_are_refused(hops, settings, advice):
    with pytest.raises(InputError, match=advice):
        channel(*hops, **settings)

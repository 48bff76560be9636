"""The scene from places, against sums over rays that share no code with it, and against theory."""

from dataclasses import replace

import numpy as np
import pytest
import ray_truth
from gnuradio.risce import (
    Arrays,
    Channel,
    Geometry,
    InputError,
    Placement,
    Room,
    Scatterer,
    grid_positions,
    nmse,
)

LIGHT_M_S = 299_792_458.0
HALF_M = LIGHT_M_S / 28e9 / 2


def error_db(found, wanted):
    return 10 * np.log10(np.sum(np.abs(found - wanted) ** 2) / np.sum(np.abs(wanted) ** 2))


def phases(seed, count):
    return np.exp(2j * np.pi * np.random.default_rng(seed).random(count))


def room_of(case, **settings):
    """The judge's box, with its places and facings."""
    setting, corner_m = case.setting, case._place.corner_m

    def placed(centre_m, antennas_m):
        left = antennas_m[-1] - antennas_m[0] if len(antennas_m) > 1 else [0, 1, 0]
        return Placement(centre_m - corner_m, np.degrees(np.arctan2(-left[0], left[1])))

    return Room(
        case.plan.arrays,
        case.plan.geometry,
        placed(case.bs_centre_m, case._bs),
        -corner_m,
        placed(case.ue_centre_m, case._ue),
        bandwidth_hz=setting.band_hz,
        size_m=case._place.size_m,
        **settings,
    )


@pytest.mark.parametrize(
    "changes",
    [{}, {"bs": (4, 2), "ue": (2, 2), "carrier_hz": 28e9, "band_hz": 1e9, "ris_pitch_m": None}],
)
def test_a_box_room_is_the_judges_with_physical_gains(changes):
    case = ray_truth.draw("room", 3, 4, **changes)
    channel, tone_hz = room_of(case, n_bounces=2, direct_loss_db=6).channel(), case.band_hz[::5]
    wavelength_m = LIGHT_M_S / case.setting.carrier_hz
    area_m2 = np.prod(case.setting.ris_pitch_m or (wavelength_m / 2,) * 2)

    def hop(rays, end_m):
        # The judge's elements are isotropic, and its rays are listed without their directions.
        total = 0
        for (_, (length_m,)), wave in zip(rays, case._waves(rays, tone_hz), strict=True):
            across = np.linalg.lstsq(
                np.column_stack([np.ones(len(case.ris_m)), -2 * case.ris_m[:, 1:]]),
                length_m**2 - np.sum(case.ris_m**2, axis=1, keepdims=True),
                rcond=None,
            )[0]
            depth_m = np.sqrt(across[0] - np.sum(across[1:] ** 2, axis=0)).mean()
            cosine = depth_m / np.hypot(depth_m, np.linalg.norm(across[1:].mean(axis=1)))
            total = total + wave * np.sqrt(area_m2 * cosine / (4 * np.pi))
        return total

    inward, outward = map(hop, case._rays, (case._bs, case._ue))
    pattern = phases(0, 256)
    cascade = (outward.transpose(0, 2, 1) * pattern) @ inward
    direct = case._direct(tone_hz) * wavelength_m / (4 * np.pi) * 10 ** (-6 / 20)
    assert error_db(channel.without_direct().response(pattern, tone_hz), cascade) < -50
    assert error_db(channel.response(0 * pattern, tone_hz), direct) < -50


def test_a_near_wide_link_with_a_scatterer_is_the_sum_over_its_rays():
    own = [grid_positions(shape, HALF_M) for shape in ((24, 20), (8, 2), (3, 1))]
    bs, ue, point = np.array([[1.5, -1, 0.5], [1, 0.8, -0.2], [1.2, 0.1, 1]])
    room = Room(
        Arrays(16, 3, (24, 20)),
        Geometry(28e9, *own),
        Placement(bs, 180),
        (0, 0, 0),
        Placement(ue, 180, roll_deg=90),
        bandwidth_hz=2e9,
        scatterers=[Scatterer(point, 2.0)],
    )
    tone_hz, size = np.linspace(-1e9, 1e9, 8), room._surroundings.points[0][1]
    assert abs(size) ** 2 == pytest.approx(2.0)

    def wave(a, b):
        r = np.linalg.norm(a[:, None] - b, axis=2)
        return np.exp(-2j * np.pi * (28e9 + tone_hz[:, None, None]) * r / LIGHT_M_S) / r

    def hop(centre, antennas):
        sight, bounce = wave(own[0], antennas), wave(own[0], point[None])
        bounce = bounce * wave(point[None], antennas) * size / np.sqrt(4 * np.pi)
        lit = [np.sqrt(place[0] / np.linalg.norm(place)) for place in (centre, point)]
        return HALF_M / np.sqrt(4 * np.pi) * (lit[0] * sight + lit[1] * bounce)

    inward, outward = hop(bs, bs + own[1] * [1, -1, 1]), hop(ue, ue + own[2][:, [0, 2, 1]])
    pattern = phases(1, 480)
    wanted = (outward.transpose(0, 2, 1) * pattern) @ inward
    assert error_db(room.channel().response(pattern, tone_hz), wanted) < -50


def test_a_focused_surface_gives_the_power_of_a_tilted_plate():
    geometry = Geometry(5.5e9, grid_positions((16, 8), (0.02, 0.013)))
    horn = Placement((30, 0, 0), gain_dbi=17)
    room = Room(Arrays(1, 1, (16, 8)), geometry, horn, (0, 0, 0), (10, 10 * 3**0.5, 0))
    each = np.array([room.channel().response(one, [0.0]).item() for one in np.eye(128)[:1]])
    plate = 10**1.7 * (128 * 0.02 * 0.013) ** 2 * 0.5 / (4 * np.pi * 30 * 20) ** 2
    assert (128 * abs(each[0])) ** 2 == pytest.approx(plate, rel=0.02)


def test_far_away_the_nearest_paths_are_the_channel_and_have_the_documented_signs():
    room = Room(
        Arrays(4, 3, (5, 6)),
        Geometry(28e9),
        Placement((800, 300, 100), 170),
        (0, 0, 0),
        Placement((500, -400, -90), 120),
        bandwidth_hz=1e6,
        direct_loss_db=0,
    )
    channel, tone_hz = room.channel(), [-5e5, 2e5]
    assert nmse(channel.cascade, channel, tone_hz) < 1e-5
    paths, off = Channel(channel.cascade, channel.direct), np.zeros(30)
    assert error_db(paths.response(off, tone_hz), channel.response(off, tone_hz)) < -50
    to_bs, to_ue = (end.position_m / np.linalg.norm(end.position_m) for end in (room.bs, room.ue))
    found = [getattr(channel.cascade, name)[0] for name in ("ris_y", "ris_z", "bs", "ue")]
    wanted = [*(to_bs + to_ue)[1:], to_bs @ room.bs.axes[1], -to_ue @ room.ue.axes[1]]
    np.testing.assert_allclose(found, np.pi * np.array(wanted), atol=1e-4)


def test_grouped_elements_are_elements_that_share_a_state():
    def room(shape, pitch_m, group):
        geometry = Geometry(28e9, grid_positions(shape, pitch_m))
        places = (2, 1, 0.4), (0, 0, 0), (1, -0.2, 0)
        return Room(Arrays(2, 1, shape), geometry, *places, ris_group=group).channel()

    pattern, tone_hz = phases(2, (4, 1)), [-1e8, 1e8]
    single = room((8, 6), HALF_M, (1, 1)).response(
        np.kron(pattern, np.ones((2, 6))).ravel(), tone_hz
    )
    grouped = room((4, 1), 2 * HALF_M, (2, 6)).response(pattern.ravel(), tone_hz)
    assert error_db(grouped, single) < -45


ROOM = Room(
    Arrays(2, 2, (4, 4)), Geometry(28e9), (3, 1, 2), (0, 3, 1.5), (2, 4, 1), size_m=(6, 7, 3)
)


def test_the_noise_is_thermal():
    assert ROOM.noise_var is None
    watts = 1.380649e-23 * 290 * 320e6 * 10**0.7
    assert replace(ROOM, tx_power_dbm=20).noise_var == pytest.approx(watts / 0.1, rel=1e-3)


def test_a_user_walks_its_route_and_comes_back():
    room = replace(ROOM, route_m=[(5, 4, 1), (5, 0, 1)])
    for walked_m, place in ((0, (2, 4, 1)), (4, (5, 3, 1)), (12.5, (2.5, 4, 1))):
        np.testing.assert_allclose(room.user_at(walked_m)[0], place)
    there = replace(room, ue=replace(room.ue, position_m=(5, 3, 1)))
    assert nmse(room.channel(4), there.channel(), [0.0]) < 1e-9


def test_a_user_can_walk_through_a_scatterer():
    room = replace(ROOM, arrays=Arrays(1, 1), route_m=[(4, 4, 1)], scatterers=[(3, 4, 1)])
    assert np.isfinite(room.channel(1.0).response(np.ones(256), [0.0])).all()


def test_coverage_is_what_a_user_there_receives():
    room = replace(ROOM, arrays=Arrays(2, 1, (4, 4)), size_m=None, scatterers=[(-1, 0, 0)])
    pattern, beam = phases(3, 16), phases(4, (2, 1))
    received = room.channel().response(pattern, [0.0]) @ beam
    covered = room.coverage(pattern, beam, [room.ue.position_m, (-1, 3, 1)])
    np.testing.assert_allclose(covered, [abs(received.item()) ** 2, 0], rtol=0.01)


@pytest.mark.parametrize(
    ("changes", "advice"),
    [
        ({"ue": (2000, 4000, 1000)}, "the user at 2000, 4000, 1000 is outside the room"),
        ({"ue": (3, 1, 2)}, "the base station and the user are in the same place"),
        ({"ris": Placement((0, 3, 1.5), 180)}, "not in front of the surface, which faces azimuth"),
        ({"route_m": [(0, 1, 1)]}, "place 1 of the route is not in front"),
        ({"bs": (1, 2)}, r"bs must have shape \[3\]"),
        ({"scatterers": [(2, 4, 1)]}, "scatterer 1 and the user are in the same place"),
        ({"arrays": Arrays(4096, 1, (400, 400)), "bandwidth_hz": 1e6}, "needs over 33554432"),
        ({"n_bounces": 9}, "at most 3"),
        ({"bs": Placement((3, 1, 2), 0, gain_dbi=10), "size_m": None}, "faces away"),
    ],
)
def test_what_cannot_be_is_refused_with_its_cause(changes, advice):
    with pytest.raises(InputError, match=advice):
        replace(ROOM, **changes).channel()

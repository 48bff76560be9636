"""Degrees and metres, against places and ray lengths."""

import csv
from dataclasses import replace

import numpy as np
import pytest
from gnuradio import risce
from gnuradio.risce.cli.main import main
from gnuradio.risce.model.wavefronts import Wavefronts
from ray_truth import draw

CARRIER_HZ = 299_792_458.0 / 0.01
BS_M = np.array([2.0, -1.2, 0.4])


def place(azimuth_deg, elevation_deg, range_m):
    azimuth, elevation = np.radians([azimuth_deg, elevation_deg])
    level = np.cos(elevation)
    return range_m * np.array([level * np.cos(azimuth), level * np.sin(azimuth), np.sin(elevation)])


def wavefronts(positions, sources, error=1e-5, curvature_error=1e-3, rng=None):
    """The parabola that fits the sum of the lengths to `sources`, as an estimator finds it."""
    p = positions - positions.mean(axis=0)
    lengths = sum(np.linalg.norm(positions - source, axis=1) for source in sources)
    pairs = [(i, j) for i in range(3) for j in range(i, 3)]
    bends = [p[:, i] * p[:, j] / (1 + (i == j)) for i, j in pairs]
    fitted = np.linalg.lstsq(np.column_stack([-p, *bends, np.ones(len(p))]), lengths, 1e-9)[0]
    seen = np.ptp(p, axis=0) > 1e-9
    errors = error * seen, curvature_error * np.outer(seen, seen)
    noise = np.zeros(9) if rng is None else rng.standard_normal(9)
    curvature = np.zeros((3, 3))
    for (i, j), value, off in zip(pairs, fitted[3:], noise[3:], strict=False):
        curvature[i, j] = curvature[j, i] = value + off * errors[1][i, j]
    return Wavefronts([fitted[:3] + noise[:3] * errors[0]], [curvature], *([e] for e in errors))


def seen(name, positions, *sources, **errors):
    """An estimate of one path, of which the array `name` has these `positions`."""
    sizes = {"bs": 1, "ue": 1, "ris": 1} | {name: len(positions)}
    arrays = risce.Arrays(sizes["bs"], sizes["ue"], (sizes["ris"], 1))
    return risce.Estimate(
        risce.Channel(risce.Paths(arrays, [1], *np.zeros((5, 1)))),
        geometry=risce.Geometry(CARRIER_HZ, **{f"{name}_positions_m": positions}),
        wavefronts={name: wavefronts(positions, sources, **errors)},
    )


def figures(bearing):
    return bearing.azimuth_deg, bearing.elevation_deg, bearing.range_m


def answers(bearing):
    return np.array([figures(each)[:2] for each in (bearing, *bearing.alternatives)])


@pytest.mark.parametrize("pitch_m", [0.005, (0.004, -0.003)])
def test_the_user_is_found_where_it_stands_even_close_to_the_surface(pitch_m):
    rng, origin = np.random.default_rng(0), np.array([0.1, 0.3, -0.2])
    positions = origin + risce.grid_positions((40, 30), pitch_m)
    for _ in range(10):
        truth = rng.uniform([-70, -40, 0.5], [70, 40, 4])
        estimate = seen("ris", positions, origin + BS_M, origin + place(*truth))
        user = risce.locate(estimate, origin + BS_M).user
        np.testing.assert_allclose(figures(user), truth, atol=0.005)
        assert not user.note


def test_the_standard_errors_are_those_of_repeated_estimates():
    rng, positions, truth = (
        np.random.default_rng(0),
        risce.grid_positions((8, 8), 0.005),
        (55, 30, 2),
    )
    noise = {"error": 1e-3, "curvature_error": 0.02, "rng": rng}
    users = [
        risce.locate(seen("ris", positions, BS_M, place(*truth), **noise), BS_M).user
        for _ in range(150)
    ]
    told = [(u.azimuth_error_deg, u.elevation_error_deg, u.range_error_m) for u in users]
    spread = np.sqrt(np.mean((np.array([figures(user) for user in users]) - truth) ** 2, axis=0))
    np.testing.assert_allclose(spread, np.mean(told, axis=0), rtol=0.15)


def test_a_far_user_has_no_range_until_its_own_array_tells_it():
    grid, line = risce.grid_positions((4, 4), 0.005), risce.grid_positions(64, 0.005)
    estimate = seen("ris", grid, BS_M, place(20, 5, 9), curvature_error=0.5)
    assert np.isnan(risce.locate(estimate, BS_M).user.range_m)
    both = risce.Estimate(
        risce.Channel(risce.Paths(risce.Arrays(1, 64, (4, 4)), [1], *np.zeros((5, 1)))),
        geometry=risce.Geometry(CARRIER_HZ, grid, None, line),
        wavefronts={**estimate.wavefronts, "ue": wavefronts(line, [place(-30, -5, 9)])},
    )
    assert risce.locate(both, BS_M).user.range_m == pytest.approx(9, abs=0.01)


@pytest.mark.parametrize("kind", ["grid", "rounded", "thinned", "staggered"])
def test_grating_lobes_are_all_the_directions_with_the_same_phases(kind):
    positions = risce.grid_positions((24, 6), (0.00937, 0.0081))
    if kind == "rounded":
        positions = positions.round(4)
    elif kind == "thinned":
        positions = np.random.default_rng(0).permutation(positions)[:70]
    elif kind == "staggered":
        positions[:, 1] += np.arange(144) % 2 * 0.00937 / 2
    source = positions.mean(axis=0) + place(35, 25, 1e4)
    (bearing,) = risce.locate(seen("ue", positions, source)).ue
    np.testing.assert_allclose(figures(bearing)[:2], (35, 25), atol=0.01)
    assert "grating lobe" in bearing.note
    units = np.array([place(*angles, 1) for angles in answers(bearing)])
    likeness = np.abs(np.exp(2j * np.pi / 0.01 * positions @ (units - units[0]).T).mean(axis=0))
    assert likeness.min() > 0.99
    y, z = np.mgrid[-1:1:200j, -1:1:60j].reshape(2, -1)
    trials = np.column_stack([y, z])[np.hypot(y, z) < 0.95]
    turns = positions[:, 1:] @ (trials - units[0, 1:]).T / 0.01
    lobes = trials[np.abs(np.exp(2j * np.pi * turns).mean(axis=0)) > 0.95]
    assert np.linalg.norm(lobes[:, None] - units[:, 1:], axis=2).min(axis=1).max() < 0.1


def test_scattered_elements_have_no_grating_lobe_and_a_solid_array_sees_behind():
    positions = np.random.default_rng(0).uniform(-0.05, 0.05, (40, 3))
    for places, truth in ((positions * [0, 1, 1], (35, 25)), (positions, (140, -20))):
        source = places.mean(axis=0) + place(*truth, 1e4)
        (bearing,) = risce.locate(seen("bs", places, source)).bs
        np.testing.assert_allclose(answers(bearing), [truth], atol=0.01)


def test_lines_and_level_planes_say_what_they_leave_open():
    line, source = risce.grid_positions(16, 0.005), place(40, 20, 1e4)
    (level,) = risce.locate(seen("bs", line, source)).bs
    assert np.sin(np.radians(level.azimuth_deg)) == pytest.approx(source[1] / 1e4)
    assert np.isnan(level.elevation_deg)
    assert "cone" in level.note
    (upright,) = risce.locate(seen("bs", line[:, [0, 2, 1]], source)).bs
    np.testing.assert_allclose(figures(upright)[:2], (np.nan, 20), atol=1e-3)
    table = risce.grid_positions((6, 6), 0.004)[:, [2, 1, 0]]
    (flat,) = risce.locate(seen("bs", table, source)).bs
    np.testing.assert_allclose(answers(flat), [(40, 20), (40, -20)], atol=1e-3)


def test_powers_leave_a_mirror_image_unless_curvature_or_a_third_state_rules_it_out():
    positions, user_m = risce.grid_positions((16, 16), 0.004), place(10, -5, 2)
    rough, fine = (
        replace(
            seen("ris", positions, BS_M, user_m, curvature_error=error),
            has_phase=False,
            best_pattern=np.resize([1, -1], 256),
        )
        for error in (5, 0.01)
    )
    user = risce.locate(rough, BS_M).user
    assert "mirror" in user.note
    sums = [each.unit + BS_M / np.linalg.norm(BS_M) for each in (user, *user.alternatives)]
    np.testing.assert_allclose(sums[0][1:], -sums[1][1:], atol=1e-3)
    for estimate in (fine, replace(rough, best_pattern=np.resize([1, 1j, -1], 256))):
        np.testing.assert_allclose(
            answers(risce.locate(estimate, BS_M).user), [(10, -5)], atol=0.02
        )


def test_the_command_tells_the_places_behind_a_capture(tmp_path, capsys):
    ris = risce.grid_positions((6, 5), (0.005, -0.005))
    bs, ue = risce.grid_positions(4, 0.005), risce.grid_positions(3, -0.004)
    plan = risce.design_training(risce.Arrays(4, 3, (6, 5)), n_frames=6, n_pilot_tones=2)
    plan = replace(plan, geometry=risce.Geometry(CARRIER_HZ, ris, bs, ue))

    def wave(positions, *angles):
        return np.exp(-2j * np.pi / 0.01 * np.linalg.norm(positions - place(*angles, 1e3), axis=1))

    crossing = plan.ris @ (wave(ris, -50, 10) * wave(ris, -35, -20))
    link = (plan.precoder @ wave(bs, 25, 0))[:, None] * (wave(ue, -15, 0) @ plan.combiner.conj())
    y = (crossing[:, None, None] * link)[..., None] + 0.01 * np.random.default_rng(
        0
    ).standard_normal(plan.shape)
    risce.save_capture(tmp_path / "a.npz", risce.Capture(y, plan))
    words = ["estimate", str(tmp_path / "a.npz"), "--out", str(tmp_path), "--format", "csv"]
    assert main([*words, "--bs-place-m", *map(str, place(-50, 10, 1e3))]) == 0
    assert "user at azimuth -3" in capsys.readouterr().out
    row = next(csv.DictReader((tmp_path / "a.csv").read_text("utf-8").splitlines()))
    names = ("bs_azimuth", "ue_azimuth", "user_azimuth", "user_elevation")
    found, errors = (
        np.array([float(row[n + end]) for n in names]) for end in ("_deg", "_error_deg")
    )
    assert (np.abs(found - (25, -15, -35, -20)) < 5 * errors).all()
    assert errors.max() < 0.01
    assert (row["bs_elevation_deg"], row["user_range_m"], row["user_note"]) == ("", "", "")


@pytest.mark.parametrize("name", ["planar", "near"])
def test_an_estimate_of_real_rays_gives_the_user_and_both_ends_within_their_errors(name):
    case = draw(name, 1)
    estimate = risce.estimate_channel(case.capture)
    location = risce.locate(estimate, case.bs_centre_m)
    strongest = np.abs(estimate.channel.cascade.gain).argmax()
    answers = [(location.user, case.ue_centre_m)]
    for bearings, own_m, world_m in (
        (location.bs, case.bs_m, case._bs),
        (location.ue, case.ue_m, case._ue),
    ):
        centre_m = world_m.mean(axis=0)
        y, z = np.linalg.lstsq(own_m[:, 1:], world_m - centre_m, None)[0]
        answers.append((bearings[strongest], np.array([np.cross(y, z), y, z]) @ -centre_m))
    for bearing, (x, y, z) in answers:
        off = np.abs(
            figures(bearing)[:2] - np.degrees([np.arctan2(y, x), np.arctan2(z, np.hypot(x, y))])
        )
        assert off.max() < 1
        assert (off < 5 * np.array([bearing.azimuth_error_deg, bearing.elevation_error_deg])).all()
    assert location.user.range_m == pytest.approx(np.linalg.norm(case.ue_centre_m), rel=0.25)
    assert (
        "far off" in risce.locate(replace(estimate, status="poor_fit"), case.bs_centre_m).user.note
    )


def test_a_place_that_cannot_be_is_refused_or_named():
    estimate = seen("ris", risce.grid_positions((8, 8), 0.002), BS_M, place(-60, 0, 3))
    for wrong, message in (([-2, 1, 0], "not in front"), ([1, 2], "shape"), ([np.nan] * 3, "NaN")):
        with pytest.raises(risce.InputError, match=message):
            risce.locate(estimate, wrong)
    with pytest.raises(risce.InputError, match="ris_positions_m"):
        risce.locate(replace(estimate, geometry=None), BS_M)
    location = risce.locate(estimate, BS_M * [1, -1, 1])
    assert location.user is None
    assert "check the place" in location.note

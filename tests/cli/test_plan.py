from pathlib import Path

import numpy as np
import pytest
from gnuradio import risce
from laboratory_files import word_of
from samples import draw_link


def test_a_saved_plan_becomes_a_capture_once_y_is_added(command):
    design = ("--slots", 12, "--bs-antennas", 4, "--ris-shape", 4, 2, "--ris-bits", 1, "--seed", 5)
    status, report, _ = command("plan", *design, "--out", "plan.npz")
    assert status == 0
    assert "identifies 9 paths: yes" in report
    expected = risce.design_training(risce.Arrays(4, 32, (4, 2)), n_slots=12, ris_bits=1, seed=5)
    with np.load("plan.npz") as plan:
        np.savez("capture.npz", y=np.ones(expected.shape), **plan)
    np.testing.assert_array_equal(risce.load_capture("capture.npz").plan.ris, expected.ris)
    assert command("plan", "capture.npz")[1] == command("plan", "plan.npz")[1] == report


def test_a_plan_that_is_too_small_says_so(command):
    sizes = ("--slots", 2, "--frames", 1, "--pilot-tones", 2, "--ue-antennas", 1)
    assert "identifies 9 paths: no" in command("plan", *sizes)[1]


def test_a_capture_is_neither_redesigned_nor_replaced(command):
    risce.save_capture("a.npz", draw_link()[1])
    assert command("plan", "a.npz", "--slots", 3)[0] == 1
    assert command("plan", "--out", "a.npz")[0] == 1
    assert risce.load_capture("a.npz").y.shape == (6, 5, 2, 7)


SMALL = ("plan", "--slots", 4, "--frames", 2, "--bs-paths", 1, "--ue-paths", 1)
AT_30_GHZ = (*SMALL, "--ris-shape", 2, 2, "--carrier-hz", 29.9792458e9, "--out", "p.npz")


def test_the_patterns_are_written_as_words_or_states(command):
    for name in ("p.npz", "p.hex", "p.csv"):
        assert command(*SMALL, "--board", "open-source-ris", "--out", name)[0] == 0
    plan = risce.load_plan("p.npz")
    assert (plan.arrays, plan.ris_states.tolist()) == (risce.Arrays(1, 1), [1, -1])
    assert Path("p.hex").read_text().lower().split() == [word_of(row) for row in plan.ris]
    assert (1 - 2 * np.loadtxt("p.csv", delimiter=",")).tolist() == plan.ris.tolist()
    assert command("plan", "p.npz", "--out", "again.hex")[0] == 0
    assert Path("again.hex").read_text() == Path("p.hex").read_text()


def test_arrays_are_lines_grids_groups_or_lists(command):
    Path("user.csv").write_text("name;z [mm];y [mm]\nleft;1,5;-4\nright;0;4")
    surface = ("--ris-pitch-m", 0.004, 0.005, "--ris-group", 2, 1)
    assert command(*AT_30_GHZ, *surface, "--bs-shape", 1, 3, "--ue-positions", "user.csv")[0] == 0
    geometry = risce.load_plan("p.npz").geometry
    corners = [[0, y, z] for y in (-4, 4) for z in (-2.5, 2.5)]
    np.testing.assert_allclose(1e3 * geometry.ris_positions_m, corners)
    np.testing.assert_allclose(1e3 * geometry.bs_positions_m, [[0, 0, -5], [0, 0, 0], [0, 0, 5]])
    np.testing.assert_allclose(1e3 * geometry.ue_positions_m, [[0, -4, 1.5], [0, 4, 0]])
    assert command(*AT_30_GHZ, "--bs-antennas", 2, "--bs-pitch-m", 0.006)[0] == 0
    line_m = risce.load_plan("p.npz").geometry.bs_positions_m
    np.testing.assert_allclose(line_m, [[0, -0.003, 0], [0, 0.003, 0]])


@pytest.mark.parametrize(
    ("places", "options", "cause"),
    [
        ("0 0\n0 5\n5 0\n5 5", ("--ris-positions", "a.txt"), "not millimetres"),
        ("0 0\n0 .005\n.005 0\n0 0", ("--ris-positions", "a.txt"), "elements 0 and 3 in the same"),
        ("0 0\n0 .005\n.005 0", ("--ris-positions", "a.txt"), "3 positions, but the surface has 4"),
        ("x y\n0 0\n0 .005", ("--ue-positions", "a.txt"), "give y and z"),
        ("0 0\n0 .005", ("--ue-positions", "a.txt", "--ue-antennas", 3), "both 3 and 2 antennas"),
        ("", ("--bs-shape", 2, 2, "--bs-antennas", 3), "both 3 and 4 antennas"),
        ("", ("--ris-pitch-m", 0), "same place"),
    ],
)
def test_impossible_places_get_one_line(command, places, options, cause):
    Path("a.txt").write_text(places)
    status, _, (line,) = command(*AT_30_GHZ, *options)
    assert status == 1 and cause in line
    assert "--carrier-hz" in command(*SMALL, "--bs-shape", 2, 2)[2][0]


def test_one_of_a_kind_is_in_the_singular(command):
    _, out, _ = command("plan", "--board", "open-source-ris", "--slots", 8)
    assert out[0] == "Q = 8 patterns, T = 1 frame, Ns = 1 stream, P = 16 tones"

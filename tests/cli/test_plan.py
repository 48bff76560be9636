import numpy as np
from gnuradio import risce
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

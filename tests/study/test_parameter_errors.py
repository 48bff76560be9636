from dataclasses import replace

import numpy as np
import pytest
from gnuradio.risce.model import Arrays, design_training, draw_paper_scene
from gnuradio.risce.study.errors import parameter_mse

TRUTH = draw_paper_scene(np.random.default_rng(0)).channel().cascade
PLAN = design_training(tones="adjacent")


def test_paths_are_paired_in_any_order_and_aliases_are_no_error():
    shuffled = TRUTH.take(np.random.default_rng(1).permutation(9))
    moved = replace(shuffled, bs=shuffled.bs + 2 * np.pi + 0.01, gain=shuffled.gain + 0.2j)
    moved = replace(moved, delay_s=moved.delay_s + 400e-9)
    expected = {"gain": 0.04, "delay_s": 0, "ris_y": 0, "ris_z": 0, "bs": 1e-4, "ue": 0}
    assert parameter_mse(moved, TRUTH, PLAN) == pytest.approx(expected, abs=1e-24, rel=1e-6)


@pytest.mark.parametrize("found", [0, 7])
def test_a_missed_path_counts_as_a_guess(found):
    errors = parameter_mse(TRUTH.take(np.arange(found)), TRUTH, PLAN)
    assert errors["gain"] == pytest.approx(np.sum(np.abs(TRUTH.gain[found:]) ** 2) / 9)
    assert errors["ue"] == pytest.approx(np.sum(TRUTH.ue[found:] ** 2) / 9)
    assert errors["delay_s"] * 1e18 == pytest.approx(
        np.sum((TRUTH.delay_s[found:] * 1e9 - 100) ** 2) / 9
    )


def test_single_elements_have_no_angle_and_delays_then_pair_the_paths():
    plan = design_training(Arrays(1, 1, (1, 1)), n_streams=1, tones="adjacent")
    truth = draw_paper_scene(np.random.default_rng(0), plan.arrays).channel().cascade
    assert parameter_mse(truth.take(np.arange(9)[::-1]), truth, plan) == {"gain": 0, "delay_s": 0}

"""Links that are weak or hard to search: what is found, and what is said of the rest."""

import numpy as np
import pytest
from gnuradio import risce
from gnuradio.risce import Status, design_training, estimate_channel, simulate_capture
from gnuradio.risce.estimation import tuning
from gnuradio.risce.model.scene import complex_normal
from scenarios import db, paper_round, path_gain_db

PLAN = design_training()


@pytest.mark.parametrize("seed", range(3))
def test_long_training_finds_the_strongest_path_31_db_under_the_noise(seed):
    plan = design_training(n_slots=128, n_frames=128)
    scene, y = paper_round(seed, plan, -31)
    found, truth = risce.Estimator(plan).estimate(y), scene.channel()
    assert found.status is Status.IMPRECISE
    assert (
        path_gain_db(found.channel, truth, plan.tone_hz)
        > path_gain_db(truth, truth, plan.tone_hz) - 1
    )
    assert db(risce.nmse(found, truth, plan.tone_hz)) < -5


def test_paths_under_the_noise_count_in_the_predicted_error():
    errors, predicted = [], []
    for seed in range(24):
        scene, y = paper_round(seed, PLAN, -15)
        found = risce.Estimator(PLAN).estimate(y)
        assert "order" not in found.reason
        errors.append(risce.nmse(found, scene, PLAN.tone_hz))
        predicted.append(found.predicted_nmse)
    assert db(np.mean(errors) / np.mean(predicted)) == pytest.approx(0, abs=1.5)


def test_a_stream_that_is_lost_under_the_noise_counts_in_the_expected_loss():
    losses_db, expected_db = [], []
    for seed in range(100, 130):
        scene, y = paper_round(seed, PLAN, -15)
        found, noise_var = risce.Estimator(PLAN).estimate(y), PLAN.noise_var_for(scene, -15)
        best, ours = (
            risce.spectral_efficiency(
                scene, risce.beamform(each, PLAN.tone_hz, noise_var), noise_var
            )
            for each in (scene, found)
        )
        # Each of two streams loses a bit to 3 dB.
        losses_db.append(1.5 * (best - ours))
        expected_db.append(found.expected_loss_db)
    losses_db, expected_db = np.array(losses_db), np.array(expected_db)
    assert (losses_db > 4).any()
    assert (expected_db > losses_db / 2)[losses_db > 4].all()
    assert np.median(expected_db) < 1


@pytest.mark.parametrize("snr_db", [-18, -21, -24])
def test_noise_is_not_blamed_on_the_order_of_the_patterns(snr_db):
    for seed in range(8):
        found = risce.Estimator(PLAN).estimate(paper_round(seed, PLAN, snr_db)[1])
        assert found.status in (Status.IMPRECISE, Status.NO_PATHS)
        assert "raise the power" in found.reason


def test_a_search_that_meets_the_limit_on_work_says_so(monkeypatch):
    # The real limit takes ten seconds to reach.
    monkeypatch.setattr(tuning, "MOST_WORK", 2e6)
    rng = np.random.default_rng(0)
    found = estimate_channel(simulate_capture(risce.draw_paper_scene(rng), PLAN, 20, rng))
    assert 0 < len(found.channel.cascade) < 9
    assert found.status is Status.OUT_OF_TIME
    assert "limit of work" in found.reason


def test_a_surface_whose_states_have_a_large_mean_hides_no_path():
    rng = np.random.default_rng(0)
    plan = design_training(ris_states=[1, 0.8j])
    for seed in range(4):
        scene, y = paper_round(seed, plan, 20, 2, 1)
        found = risce.Estimator(plan).estimate(y)
        assert len(found.channel.cascade) == 2
        assert db(risce.nmse(found, scene, plan.tone_hz)) < -40
    assert risce.Estimator(plan).estimate(complex_normal(rng, plan.shape)).status == "no_paths"

"""The accuracy of `ml`, with the number of paths not given, on 100 channels a setting."""

from dataclasses import replace

import numpy as np
import pytest
from gnuradio.risce import (
    Estimator,
    Numerology,
    Status,
    cramer_rao_bound,
    design_training,
    load_ray_tracing,
    nmse,
    simulate_capture,
)
from gnuradio.risce.model.arrays import wrap
from scenarios import db, paper_round

ADJACENT = design_training(tones="adjacent")


def trials(plan, snr_db, count=100):
    estimator = Estimator(plan)
    for seed in range(count):
        scene, y = paper_round(seed, plan, snr_db)
        yield scene.channel(), estimator.estimate(y)


def error(truth, estimate, tone_hz):
    return nmse(estimate.channel, truth, tone_hz)


@pytest.mark.parametrize("snr_db", [0, 10, 30])
def test_the_error_is_under_the_papers_bound(snr_db):
    errors, bounds = np.transpose(
        [
            (
                error(truth, estimate, ADJACENT.tone_hz),
                cramer_rao_bound(
                    truth.cascade, ADJACENT, ADJACENT.noise_var_for(truth, snr_db)
                ).nmse,
            )
            for truth, estimate in trials(ADJACENT, snr_db)
        ]
    )
    assert db(np.median(errors)) <= db(np.median(bounds)) - 3
    assert db(np.mean(errors)) <= db(np.mean(bounds)) - 2


def test_low_overhead():
    plan = design_training(n_slots=10, n_frames=5, n_pilot_tones=8, tones="adjacent")
    results = list(trials(plan, 20))
    errors_db = db([error(*result, plan.tone_hz) for result in results])
    ok = np.array([estimate.status is Status.OK for _, estimate in results])
    assert np.median(errors_db) <= -33
    assert np.mean(errors_db < -20) >= 0.95
    assert np.mean(ok) >= 0.9
    assert np.mean(ok & (errors_db > -10)) <= 0.02


def test_with_two_frames_near_ties_are_not_ok():
    plan = design_training(n_frames=2, tones="adjacent")
    results = [(db(error(*pair, plan.tone_hz)), pair[1].status) for pair in trials(plan, 20, 25)]
    wrong = [status for error_db, status in results if error_db > -10]
    assert len(wrong) <= 6
    assert wrong.count(Status.OK) <= 1


def test_spread_tones_predict_the_whole_band():
    band_hz = Numerology().tone_hz()
    assert db(np.median([error(*pair, band_hz) for pair in trials(design_training(), 10)])) <= -35


@pytest.mark.parametrize(("snr_db", "most_db"), [(10, -26.5), (20, -37.5)])
def test_the_ray_traced_factory(factory, snr_db, most_db):
    # The factory's delays pass the 200 ns of the paper's channel, so a whole period is searched.
    plan = replace(ADJACENT, delay_range_s=None)
    rng, estimator, errors = np.random.default_rng(0), Estimator(plan), []
    for user in range(0, 140, 7):
        truth = load_ray_tracing(factory, user).channel()
        estimate = estimator.estimate(simulate_capture(truth, ADJACENT, snr_db, rng).y)
        errors.append(error(truth, estimate, ADJACENT.tone_hz))
    assert db(np.median(errors)) <= most_db


def test_the_figures_that_come_with_an_estimate_are_calibrated():
    noise_ratio, errors, predicted, deviations = [], [], [], []
    for truth, estimate in trials(ADJACENT, 20):
        noise_ratio.append(estimate.noise_var / ADJACENT.noise_var_for(truth, 20))
        errors.append(error(truth, estimate, ADJACENT.tone_hz))
        predicted.append(estimate.predicted_nmse)
        found, true = estimate.channel.cascade, truth.cascade.strongest_first()
        off = [abs(found.gain[0] - true.gain[0]), found.delay_s[0] - true.delay_s[0]]
        off += [
            wrap(getattr(found, n)[0] - getattr(true, n)[0]) for n in ("ris_y", "ris_z", "bs", "ue")
        ]
        deviations.append(off / estimate.standard_errors[0])
    assert np.mean(noise_ratio) == pytest.approx(1, abs=0.005)
    assert db(np.mean(errors)) == pytest.approx(db(np.mean(predicted)), abs=0.7)
    np.testing.assert_allclose(np.sqrt(np.mean(np.square(deviations), axis=0)), 1, atol=0.25)

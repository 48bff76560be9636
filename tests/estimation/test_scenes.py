"""Real hardware and real geometry, judged on fresh patterns against a truth from ray lengths.

A limit on an error is 2 to 3 dB above what the estimator reaches, so that a loss shows.
"""

import threading

import numpy as np
import pytest
from gnuradio import risce
from gnuradio.risce.model.scene import complex_normal
from ray_truth import draw
from scenarios import analyser_round, db

DIRECT = risce.EstimatorOptions(direct_path=True)


def estimated(case):
    options = risce.EstimatorOptions(direct_path=case.setting.direct_db is not None)
    return risce.estimate_channel(case.capture, options)


def single_link(patterns, tone_hz=(0.0,), shape=None):
    one = np.ones((1, 1))
    return risce.TrainingPlan(patterns, shape or (patterns.shape[1], 1), one, one[None], tone_hz)


def ridge(patterns, y, fresh, noise_var, remove_mean=False):
    """What ridge regression on the elements predicts, when it is told both variances."""
    mean_pattern, mean_y = (remove_mean * each.mean(axis=0) for each in (patterns, y))
    patterns, y = patterns - mean_pattern, y - mean_y
    weight = noise_var * patterns.shape[1] / np.mean(np.abs(y) ** 2)
    normal = patterns.conj().T @ patterns + weight * np.eye(patterns.shape[1])
    return (fresh - mean_pattern) @ np.linalg.solve(normal, patterns.conj().T @ y) + mean_y


@pytest.mark.parametrize(
    ("scene", "n_slots", "most_db", "most_loss_db", "n_paths"),
    [
        ("elements", None, -15, 0.15, 9),
        ("arrays", None, -10, 0.45, 9),
        ("paper", None, -39.5, 0.03, 9),
        ("planar", None, -38, 0.03, 9),
        ("near", None, -25.5, 0.03, 9),
        ("wide", None, -36, 0.03, 9),
        ("room", 64, -9, 0.2, None),
        ("room", 160, -11.6, 0.15, None),
    ],
)
def test_fresh_patterns_are_predicted_as_promised(scene, n_slots, most_db, most_loss_db, n_paths):
    cases = [draw(scene, seed, n_slots) for seed in range(20, 25)]
    estimates = [estimated(case) for case in cases]
    errors = np.array([c.held_out_db(e.channel) for c, e in zip(cases, estimates, strict=True)])
    assert np.median(errors) <= most_db
    assert abs(np.median(errors - db([each.predicted_nmse for each in estimates]))) <= 2.5
    is_ok = np.array([each.status == "ok" for each in estimates])
    assert most_db > -11 or is_ok.mean() >= 0.8
    assert (errors[is_ok] < -3).all()
    assert n_paths is None or np.median([len(e.channel.cascade) for e in estimates]) == n_paths

    middle = np.argsort(errors)[2]
    case, estimate = cases[middle], estimates[middle]
    weights = risce.beamform(estimate.channel, case.band_hz[::4], case.noise_var, case.beamformer)
    assert case.loss_db(weights) <= most_loss_db
    assert estimate.expected_loss_db < 2 * most_loss_db


@pytest.mark.parametrize("n_slots", [24, 100, 300])
def test_a_room_is_predicted_no_worse_than_by_ridge_regression(n_slots):
    case = draw("room", 3, n_slots, ris=(8, 8), positions=False)
    plan, truth = case.held_out
    by_ridge = ridge(case.plan.ris, case.capture.y[:, 0, 0], plan.ris, case.noise_var, True)
    ours = plan.observe(estimated(case).channel)
    assert np.linalg.norm(ours - truth) <= np.linalg.norm(by_ridge - truth[:, 0, 0])


def gains_on_one_tone(gains, seed, static):
    """The held-out error, the predicted one and ridge regression's, from 64 patterns at 30 dB."""
    rng = np.random.default_rng(seed)
    patterns, fresh = (1j ** rng.integers(0, 4, (count, len(gains))) for count in (64, 300))
    power = np.sum(np.abs(gains) ** 2)
    offset = static * 2 * np.sqrt(power)
    y = patterns @ gains + offset + np.sqrt(power / 1e3) * complex_normal(rng, (64,))
    capture = risce.Capture(y[:, None, None, None], single_link(patterns))
    estimate = risce.estimate_channel(capture, risce.EstimatorOptions(direct_path=static))
    assert estimate.status == "ok"
    ours = single_link(fresh).observe(estimate.channel).ravel()
    theirs = ridge(patterns, y, fresh, power / 1e3, static)
    errors = [
        np.mean(np.abs(each - fresh @ gains - offset) ** 2) / power for each in (ours, theirs)
    ]
    return db([errors[0], estimate.predicted_nmse, errors[1]])


@pytest.mark.parametrize("static", [False, True])
@pytest.mark.parametrize("source", ["random", "router"])
def test_elements_of_any_gain_on_one_tone(root, source, static):
    rows = complex_normal(np.random.default_rng(0), (10, 32))
    if source == "router":
        path = root.parent / "shared" / "data" / "router-60ghz" / "element_gains.csv"
        if not path.exists():
            pytest.skip("the measured data set ../shared/data/router-60ghz is absent")
        rows = np.loadtxt(path, delimiter=",", skiprows=1)[::2, 1:].copy().view(complex)
    figures = [gains_on_one_tone(gains, seed, static) for seed, gains in enumerate(rows)]
    ours, predicted, theirs = np.median(figures, axis=0)
    assert ours <= min(-28, theirs + 0.5)
    assert abs(ours - predicted) <= 3


def test_a_sweep_is_predicted_no_worse_than_by_one_angle_with_a_gain_on_each_tone():
    ours, theirs = [], []
    for seed in range(6):
        y, patterns, tone_hz, _ = analyser_round(seed)
        y = y[:, 0, 0]
        for held in (1, 4, 6):
            kept = np.arange(len(y)) != held
            capture = risce.Capture(y[kept, None, None], single_link(patterns[kept], tone_hz))
            channel = risce.estimate_channel(capture, DIRECT).channel
            predicted = single_link(patterns[[held]], tone_hz).observe(channel).ravel()
            ours.append(np.sum(np.abs(predicted - y[held]) ** 2))
            slots = patterns @ np.exp(1j * np.outer(np.arange(16), np.linspace(-np.pi, np.pi, 256)))
            basis = np.stack([slots.T, np.ones(slots.T.shape)], axis=2)
            errors = np.sum(
                np.abs(basis @ np.linalg.pinv(basis[:, kept]) @ y[kept] - y) ** 2, axis=2
            )
            theirs.append(errors[errors[:, kept].sum(axis=1).argmin(), held])
    assert db(np.median(np.divide(ours, theirs))) <= 0.3


def test_a_ripple_over_the_band_stays_with_its_paths():
    rng, plan = np.random.default_rng(0), risce.design_training()
    truth = risce.draw_paper_scene(rng).channel()
    ripple = 1 + 0.3 * complex_normal(rng, plan.tone_hz.shape)
    y = plan.observe(truth) * (ripple - 1) + risce.simulate_capture(truth, plan, 20, rng).y
    estimate, fresh = risce.Estimator(plan).estimate(y), risce.design_training(seed=5)
    fresh = risce.TrainingPlan(fresh.ris, (16, 16), fresh.precoder, fresh.combiner, plan.tone_hz)
    expected = fresh.observe(truth) * ripple
    error = np.linalg.norm(fresh.observe(estimate.channel) - expected) / np.linalg.norm(expected)
    assert (estimate.status, len(estimate.channel.cascade)) == ("ok", 9)
    assert db(error**2) < -35.5


def test_hadamard_patterns_do_better_than_least_squares():
    rng, tone_hz = np.random.default_rng(0), np.arange(40) * 1e6
    patterns = np.ones((1, 1))
    for _ in range(8):
        patterns = np.kron([[1, 1], [1, -1]], patterns)
    steps, delay_s = rng.uniform(-2, 2, (30, 2)), rng.uniform(0, 2e-7, 30)
    waves = np.exp(1j * np.indices((16, 16)).reshape(2, -1).T @ steps.T) / np.arange(1, 31)
    truth = (waves * (1 + 0.2 * complex_normal(rng, (256, 1)))) @ np.exp(
        -2j * np.pi * np.outer(delay_s, tone_hz)
    )
    y = patterns @ truth + 5 * complex_normal(rng, (256, 40))
    plan = single_link(patterns, tone_hz, (16, 16))
    estimate = risce.Estimator(plan).estimate(y[:, None, None])
    ours = single_link(np.eye(256), tone_hz, (16, 16)).observe(estimate.channel)[:, 0, 0]
    assert estimate.status == "ok"
    assert np.linalg.norm(ours - truth) < 0.58 * np.linalg.norm(patterns @ y / 256 - truth)


def test_the_static_term_on_one_tone_is_kept():
    rng = np.random.default_rng(0)
    patterns = rng.choice([1, -1], (64, 16))
    y = patterns @ np.exp(0.8j * np.arange(16)) / 4 + 3j + 0.01 * rng.standard_normal(64)
    plan = single_link(patterns)
    estimate = risce.estimate_channel(risce.Capture(y[:, None, None, None], plan), DIRECT)
    assert estimate.channel.direct.gain == pytest.approx([3j], abs=0.01)


@pytest.mark.parametrize("scene", ["room", "planar"])
def test_a_forgotten_direct_path_is_named(scene):
    case = draw(scene, 0, direct_db=5.0)
    forgotten = risce.estimate_channel(case.capture)
    assert forgotten.status == "poor_fit"
    assert "--direct-path" in forgotten.reason
    assert case.held_out_db(estimated(case).channel) < (-9.5 if scene == "room" else -36)


def test_elements_may_come_in_any_order_and_place():
    case = draw("near", 1, ris=(20, 20))
    order = np.random.default_rng(0).permutation(400)
    geometry = risce.Geometry(28e9, case.ris_m[order] + [0.3, 1, 2], case.bs_m, case.ue_m)

    def shuffled(plan):
        fields = plan.precoder, plan.combiner, plan.tone_hz, None, geometry
        return risce.TrainingPlan(plan.ris[:, order], (400, 1), *fields)

    channel = risce.Estimator(shuffled(case.plan)).estimate(case.capture.y).channel
    plan, truth = case.held_out
    assert np.linalg.norm(shuffled(plan).observe(channel) - truth) < 0.014 * np.linalg.norm(truth)


def test_an_offset_is_fitted_with_waves_from_positions():
    case, times = draw("planar", 2), np.arange(256).reshape(16, 16) * 1e-6
    y = case.capture.y * np.exp(2j * np.pi * 3e3 * times)[..., None, None]
    estimate = risce.Estimator(case.plan, risce.EstimatorOptions(cfo=True)).estimate(y, times)
    assert estimate.cfo_hz == pytest.approx(3e3, abs=5)
    assert case.held_out_db(estimate.channel) < -38


def test_the_bound_with_geometry_is_what_the_estimator_reaches():
    case, rng = draw("planar", 4, snr_db=60), np.random.default_rng(0)
    truth, plan = estimated(case).channel, case.plan
    bound = risce.cramer_rao_bound(truth, plan, plan.noise_var_for(truth, 10), structured=True)
    estimator = risce.Estimator(plan)
    found = [estimator.estimate(risce.simulate_capture(truth, plan, 10, rng).y) for _ in range(7)]
    errors = [risce.nmse(each.channel, truth, plan.tone_hz) for each in found]
    assert db(np.median(errors)) == pytest.approx(db(bound.nmse), abs=1.5)
    typical = risce.report_plan(plan, snr_db=10)
    assert typical.identifiable
    assert db(typical.bound_nmse) == pytest.approx(db(bound.nmse), abs=2)


def test_a_direct_path_costs_the_bound_a_pattern():
    plan = risce.design_training(n_slots=5)
    plain, direct = (risce.report_plan(plan, direct_path=flag).bound_nmse for flag in (False, True))
    assert direct > 1.1 * plain


def test_another_thread_cancels_a_search():
    case = draw("near", 0)
    estimator = risce.Estimator(case.plan)

    def cancel(_share):
        thread = threading.Thread(target=estimator.cancel)
        thread.start()
        thread.join()

    cancelled = estimator.estimate(case.capture.y, progress=cancel)
    assert (cancelled.status, len(cancelled.channel.cascade)) == ("out_of_time", 1)
    assert estimator.estimate(case.capture.y).status == "ok"


@pytest.mark.parametrize(
    "setting", [{"n_slots": 16, "band_hz": 20e6}, {"n_slots": 32, "n_tones": 1}]
)
def test_too_little_training_in_a_room_is_not_ok(setting):
    for seed in range(6):
        case = draw("room", seed, **setting)
        estimate = estimated(case)
        assert case.held_out_db(estimate.channel) - db(estimate.predicted_nmse) < 5
        assert estimate.status != "ok"


def test_frames_between_single_antennas_have_no_gains_to_learn():
    rng, arrays = np.random.default_rng(0), risce.Arrays(1, 1)
    plan = risce.design_training(arrays, n_slots=32, n_frames=8, n_streams=1)
    y = risce.simulate_capture(risce.draw_paper_scene(rng, arrays, 1, 1).channel(), plan, 30, rng).y
    estimate = risce.Estimator(plan).estimate(y * (1 + 0.2 * complex_normal(rng, (8, 1, 1))))
    assert estimate.channel.calibration is None
    assert db(estimate.predicted_nmse) > -18

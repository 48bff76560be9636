from dataclasses import replace

import numpy as np
import pytest
from gnuradio.risce import (
    Arrays,
    Capture,
    EstimatorOptions,
    InputError,
    Status,
    design_training,
    draw_paper_scene,
    estimate_channel,
    nmse,
    simulate_capture,
)
from gnuradio.risce.model.paths import PATH_FIELDS
from gnuradio.risce.model.scene import complex_normal
from gnuradio.risce.study.errors import parameter_mse

pytestmark = pytest.mark.filterwarnings("ignore::gnuradio.risce.PlanWarning")

DECOMPOSITIONS = ("als", "vandermonde")
METHODS = (*DECOMPOSITIONS, "somp")
FULL = design_training(tones="adjacent")
SMALL_ARRAYS = Arrays(8, 6, (4, 5))


def small_plan(**changes):
    sizes = {"n_slots": 8, "n_frames": 6, "n_pilot_tones": 8, "tones": "adjacent"}
    return design_training(SMALL_ARRAYS, **sizes | changes)


def trial(seed, plan, snr_db, hops=(3, 3)):
    rng = np.random.default_rng(seed)
    channel = draw_paper_scene(rng, plan.arrays, *hops).channel()
    return channel.cascade, simulate_capture(channel, plan, snr_db, rng)


def run(capture, method, n_paths=None, **options):
    return estimate_channel(capture, EstimatorOptions(method, n_paths, **options))


def error_db(estimate, truth, plan):
    return 10 * np.log10(nmse(estimate.channel.cascade, truth, plan.tone_hz))


@pytest.mark.parametrize("method", DECOMPOSITIONS)
@pytest.mark.parametrize("n_paths", [9, None])
@pytest.mark.parametrize("seed", range(3))
def test_without_noise_every_parameter_is_recovered(method, n_paths, seed):
    truth, capture = trial(seed, FULL, None)
    estimate = run(capture, method, n_paths)
    found, truth = estimate.channel.cascade, truth.strongest_first()
    assert estimate.status is Status.OK
    for name in PATH_FIELDS:
        tolerance = 1e-12 if name == "delay_s" else 1e-4
        np.testing.assert_allclose(getattr(found, name), getattr(truth, name), atol=tolerance)


@pytest.mark.parametrize(
    ("method", "n_paths", "most_db"),
    [("als", 9, -24), ("vandermonde", 9, -15), ("als", None, -22), ("vandermonde", None, -15)],
)
def test_median_error_at_10_db_and_an_honest_status(method, n_paths, most_db):
    errors = []
    for seed in range(15):
        truth, capture = trial(seed, FULL, 10)
        estimate = run(capture, method, n_paths)
        errors.append(error_db(estimate, truth, FULL))
        assert estimate.status is not Status.OK or errors[-1] < -9
    assert np.median(errors) <= most_db


@pytest.mark.parametrize("method", METHODS)
def test_side_lobes_of_two_frames_are_not_ok(method):
    plan, n_wrong = design_training(n_frames=2, tones="adjacent"), 0
    for seed in range(6):
        truth, capture = trial(seed, plan, 20)
        estimate = run(capture, method, 9)
        if error_db(estimate, truth, plan) > -7:
            n_wrong += 1
            assert estimate.status is not Status.OK
    assert n_wrong >= 3


@pytest.mark.parametrize("method", METHODS)
def test_too_few_paths_are_not_ok(method):
    assert run(trial(0, FULL, 30)[1], method, 2).status is not Status.OK


@pytest.mark.parametrize("method", METHODS)
def test_noise_alone_and_silence_have_no_paths(method):
    plan = small_plan()
    for seed in range(5):
        noise = Capture(complex_normal(np.random.default_rng(seed), plan.shape), plan)
        assert run(noise, method).status is Status.NO_PATHS
        assert run(noise, method, 2).status is not Status.OK
    assert run(Capture(np.zeros(plan.shape), plan), method, 2).status is Status.NO_PATHS


@pytest.mark.parametrize("method", METHODS)
def test_neither_the_order_of_the_tones_nor_the_scale_matters(method):
    plan = small_plan()
    _, capture = trial(1, plan, 20, (2, 2))
    order = np.random.default_rng(0).permutation(8)
    shuffled = Capture(1e-9 * capture.y[..., order], replace(plan, tone_hz=plan.tone_hz[order]))
    first, second = (run(each, method, 4).channel.cascade for each in (capture, shuffled))
    assert nmse(replace(second, gain=1e9 * second.gain), first, plan.tone_hz) < 1e-6


@pytest.mark.parametrize("method", DECOMPOSITIONS)
def test_coloured_combiners_and_tones_away_from_the_carrier(method):
    plan = small_plan(tones=range(-40, -24, 2), delay_range_s=(0, 200e-9))
    combiner = complex_normal(np.random.default_rng(2), plan.combiner.shape)
    plan = replace(plan, combiner=combiner, tone_hz=plan.tone_hz + 1.1e6)
    truth, capture = trial(2, plan, None, (2, 2))
    assert max(parameter_mse(run(capture, method, 4).channel.cascade, truth, plan).values()) < 1e-8


def test_als_takes_uneven_tones():
    plan = small_plan(tones="spread")
    truth, capture = trial(3, plan, None, (2, 2))
    assert error_db(run(capture, "als", 4), truth, plan) < -80


def test_smoothing_lets_vandermonde_find_more_paths_than_patterns():
    plan = small_plan(n_slots=4, n_pilot_tones=16)
    truth, capture = trial(4, plan, None, (3, 2))
    assert error_db(run(capture, "vandermonde", 6), truth, plan) < -80


def test_vandermonde_works_with_one_antenna_at_each_end():
    plan = design_training(Arrays(1, 1, (8, 1)), n_frames=1, n_streams=1, tones="adjacent")
    truth, capture = trial(5, plan, None, (2, 1))
    estimate = run(capture, "vandermonde")
    assert error_db(estimate, truth, plan) < -80
    found = estimate.channel.cascade
    assert not np.any([found.bs, found.ue, found.ris_z])


@pytest.mark.parametrize(
    ("method", "n_paths", "changes", "cause"),
    [
        ("vandermonde", 4, {"tones": "spread"}, "evenly spaced tones: train on adjacent"),
        ("vandermonde", 1, {"n_pilot_tones": 1}, "two or more"),
        ("vandermonde", 9, {"n_slots": 2, "n_pilot_tones": 4}, "at most 6; add patterns"),
        ("als", 9, {"n_slots": 2, "n_frames": 2}, "at most 5; add patterns"),
        ("als", None, {"n_pilot_tones": 1}, "an unknown number of paths"),
        ("somp", 9, {"n_slots": 2, "n_frames": 2}, "at most 7"),
    ],
)
def test_a_plan_that_cannot_work_is_refused(method, n_paths, changes, cause):
    with pytest.raises(InputError, match=cause):
        run(trial(0, small_plan(**changes), 10)[1], method, n_paths)


def test_repeated_patterns_do_not_count():
    plan = small_plan()
    plan = replace(plan, ris=np.repeat(plan.ris[:1], 8, axis=0))
    with pytest.raises(InputError, match="1 independent RIS patterns"):
        run(trial(0, plan, 10)[1], "als", 4)

"""What `ml` takes as input, and what it says about its result."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from gnuradio.risce import (
    Arrays,
    Channel,
    Estimator,
    EstimatorOptions,
    InputError,
    Status,
    TrainingPlan,
    design_training,
    draw_paper_scene,
    nmse,
    simulate_capture,
)
from gnuradio.risce.model.paths import PATH_FIELDS
from gnuradio.risce.model.scene import complex_normal
from scenarios import db, free_paths, paper_round

PLAN = design_training(tones="adjacent")
SISO = design_training(Arrays(1, 1), n_frames=1, n_streams=1)


def estimate(plan, y, **options):
    return Estimator(plan, EstimatorOptions(**options)).estimate(y)


def error_db(found, scene, plan):
    return db(nmse(found.channel, scene.channel(), plan.tone_hz))


@pytest.mark.parametrize("seed", range(5))
def test_without_noise_every_parameter_is_recovered(seed):
    plan = replace(PLAN, delay_range_s=None)
    scene, y = paper_round(seed, plan, None)
    found, truth = estimate(plan, y), scene.channel().cascade.strongest_first()
    assert found.status is Status.OK
    for name in PATH_FIELDS:
        tolerance = 1e-13 if name == "delay_s" else 1e-4
        np.testing.assert_allclose(
            getattr(found.channel.cascade, name), getattr(truth, name), atol=tolerance
        )


@pytest.mark.parametrize("scale", [1e-140, 1e-9, 1e12, 1e140])
def test_the_scale_does_not_matter(scale):
    _, y = paper_round(0, PLAN, 10)
    plain, scaled = estimate(PLAN, y), estimate(PLAN, scale * y)
    np.testing.assert_allclose(
        scaled.channel.cascade.gain / scale, plain.channel.cascade.gain, 1e-5
    )
    assert scaled.noise_var / scale**2 == pytest.approx(plain.noise_var)


@cache
def odd_round(seed):
    """An estimate with its scene and its plan, whose arrays, beams and tones are drawn too."""
    rng = np.random.default_rng(seed)
    n_bs, n_ue, rows, columns = rng.choice([1, 1, 2, 3, 8, 13], 4)
    n_streams, n_tones = rng.integers(1, 4), rng.choice([1, 12, 30, 250])
    # In any order, far from the carrier, and on a grid or on none.
    tones = rng.permutation(300)[:n_tones] + 1000 + seed % 2 * rng.uniform(-0.3, 0.3, n_tones)
    plan = TrainingPlan(
        rng.choice([-0.7, 0.9j], (24, rows * columns)),
        (rows, columns),
        1e3 * complex_normal(rng, (10, n_bs)),
        1e-2 * complex_normal(rng, (10, n_ue, n_streams)),
        1e6 * tones,
        (0, 200e-9),
    )
    scene, y = paper_round(seed, plan, 20, 2, 1)
    return estimate(plan, y.astype(np.complex64)), scene, plan


def test_the_typical_error_under_any_arrays_beams_and_tones():
    assert np.median([error_db(*odd_round(seed)) for seed in range(30)]) < -48.5


@pytest.mark.parametrize("seed", range(30))
def test_any_arrays_beams_and_tones(seed):
    found, scene, plan = odd_round(seed)
    (rows, columns), n_bs, n_ue = plan.ris_shape, plan.arrays.n_bs, plan.arrays.n_ue
    assert error_db(found, scene, plan) < -28
    assert found.status is Status.OK
    sizes = {"delay_s": plan.shape[3], "ris_y": rows, "ris_z": columns, "bs": n_bs, "ue": n_ue}
    for name in (name for name, size in sizes.items() if size == 1):
        assert not getattr(found.channel.cascade, name).any()


@pytest.mark.parametrize(("count", "most_db"), [(1, -43), (2, -35.5), (5, -32), (16, -28.5)])
def test_paths_that_are_no_product(count, most_db):
    rng = np.random.default_rng(count)
    truth = free_paths(rng, PLAN.arrays, count)
    found = estimate(PLAN, simulate_capture(Channel(truth), PLAN, 10, rng).y).channel
    assert len(found.cascade) == count
    assert db(nmse(found, truth, PLAN.tone_hz)) < most_db


@pytest.mark.parametrize("n_paths", [1, 4, 5, 9, 12])
def test_a_given_number_of_paths_is_kept(n_paths):
    scene, y = paper_round(0, PLAN, 10)
    found, truth = estimate(PLAN, y, n_paths=n_paths), scene.channel().cascade.strongest_first()
    assert len(found.channel.cascade) == len(found.standard_errors) == n_paths
    left_out = nmse(truth.take(np.arange(min(n_paths, 9))), truth, PLAN.tone_hz)
    assert error_db(found, scene, PLAN) < max(db(left_out) + 1, -36)
    assert (found.status is Status.OK) == (n_paths >= 9)


@pytest.mark.parametrize("plan", [PLAN, SISO, design_training(n_slots=10, n_frames=5)])
def test_noise_alone_gives_no_paths(plan):
    rng, estimator = np.random.default_rng(0), Estimator(plan)
    results = [estimator.estimate(3 * complex_normal(rng, plan.shape)) for _ in range(100)]
    assert {(each.status, len(each.channel.cascade)) for each in results} == {(Status.NO_PATHS, 0)}
    assert np.mean([each.noise_var for each in results]) == pytest.approx(9, rel=0.02)


@pytest.mark.parametrize("options", [{}, {"direct_path": True}, {"cfo": True, "n_paths": 3}])
def test_silence_gives_no_paths(options):
    times = np.arange(256).reshape(16, 16)
    found = Estimator(PLAN, EstimatorOptions(**options)).estimate(np.zeros(PLAN.shape), times)
    assert found.status is Status.NO_PATHS


def test_patterns_of_grouped_elements_are_ambiguous():
    ris = PLAN.ris.reshape(16, 16, 16).copy()
    ris[:, 1::2] = 0
    plan = replace(PLAN, ris=ris.reshape(16, -1))
    assert estimate(plan, paper_round(0, plan, 20)[1]).status is Status.AMBIGUOUS


@pytest.mark.parametrize("change", [{"n_frames": 1}, {"n_slots": 3}, {"tones": range(-64, 64, 8)}])
def test_a_blind_plan_is_ambiguous(change):
    plan = design_training(**change)
    assert estimate(plan, paper_round(0, plan, 20, 1, 2)[1]).status is Status.AMBIGUOUS


def test_a_spent_time_budget_returns_the_best_so_far():
    scene, y = paper_round(0, PLAN, 10)
    hurried = estimate(PLAN, y, time_budget_s=1e-9)
    assert hurried.status is Status.OUT_OF_TIME
    assert 1 <= len(hurried.channel.cascade) < 9
    assert error_db(hurried, scene, PLAN) < -0.5
    assert estimate(PLAN, y, time_budget_s=100).status is Status.OK


def test_bad_input_is_refused_by_name():
    y = np.ones(PLAN.shape)
    with pytest.raises(InputError, match="y must have shape"):
        estimate(PLAN, y[1:])
    with pytest.raises(InputError, match="y holds NaN"):
        estimate(PLAN, y * np.nan)
    with pytest.raises(InputError, match="cfo needs slot_time_s"):
        estimate(PLAN, y, cfo=True)
    with pytest.raises(InputError, match="y must have shape"):
        Estimator(PLAN).estimate(y[1:], lost=np.eye(16, dtype=bool))
    with pytest.raises(InputError, match="y holds NaN"):
        Estimator(PLAN).estimate(y * np.nan, lost=np.eye(16, dtype=bool))
    with pytest.raises(InputError, match="every slot"):
        Estimator(PLAN).estimate(y, lost=np.ones((16, 16), bool))


def error_db_with_two_paths_in_one_beam(side, seed):
    rng = np.random.default_rng(seed)
    scene = draw_paper_scene(rng)
    hop = replace(getattr(scene, side), gain=np.array([1, 0.9j, 0.5]), angle=np.array([1, 1, -2.0]))
    scene = replace(scene, **{side: hop})
    found = estimate(PLAN, simulate_capture(scene.channel(), PLAN, 10, rng).y)
    return error_db(found, scene, PLAN)


@pytest.mark.parametrize("side", ["bs_hop", "ue_hop"])
def test_two_paths_in_one_beam_are_put_on_the_right_hop(side):
    errors_db = [error_db_with_two_paths_in_one_beam(side, seed) for seed in range(20)]
    assert np.median(errors_db) < -34.5
    assert max(errors_db) < -31

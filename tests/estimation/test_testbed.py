"""What a laboratory adds: a direct path, two clocks, lost samples and a rough model."""

import numpy as np
import pytest
from gnuradio import risce
from gnuradio.risce import (
    Arrays,
    Channel,
    Estimator,
    EstimatorOptions,
    Status,
    TrainingPlan,
    design_training,
    draw_paper_scene,
    nmse,
    simulate_capture,
)
from gnuradio.risce.model.scene import complex_normal
from scenarios import analyser_round, db, paper_round, slot_times, with_direct_path

PLAN = design_training(tones="adjacent", ris_bits=1)
SISO = design_training(Arrays(1, 1), n_frames=1, n_streams=1, ris_bits=1)
DIRECT = EstimatorOptions(direct_path=True)
BOTH = EstimatorOptions(direct_path=True, cfo=True)


def error_db(found, truth, plan=PLAN):
    return db(nmse(found.channel, truth, plan.tone_hz))


def turned(y, phase):
    return y * np.exp(1j * phase)[..., None, None]


@pytest.mark.parametrize("ris_outer", [True, False])
def test_a_direct_path_and_an_offset_lose_little(ris_outer):
    rng, times = np.random.default_rng(0), slot_times(PLAN, ris_outer)
    plain, impaired, errors_db = Estimator(PLAN), Estimator(PLAN, BOTH), []
    for _ in range(30):
        blocked = draw_paper_scene(rng).channel()
        truth, cfo_hz = (
            with_direct_path(rng, blocked, PLAN, 10),
            rng.uniform(-0.5, 0.5) / times.max(),
        )
        y = turned(simulate_capture(truth, PLAN, 20, rng).y, 2 * np.pi * cfo_hz * times)
        found = impaired.estimate(y, times)
        assert found.status is Status.OK
        assert found.cfo_hz == pytest.approx(cfo_hz, abs=2e-3 / times.max())
        direct_db = db(nmse(found.channel.direct, truth.direct, PLAN.tone_hz))
        assert direct_db < -44
        reference = plain.estimate(simulate_capture(blocked, PLAN, 20, rng).y)
        errors_db.append([error_db(reference, truth), error_db(found, truth), direct_db])
    reference_db, impaired_db, direct_db = np.median(errors_db, axis=0)
    assert reference_db <= -44.5
    assert impaired_db <= reference_db + 1
    assert direct_db <= -54.5


@pytest.mark.parametrize("turns", [-3.8, 0.0, 1.3])
@pytest.mark.parametrize(("above_db", "most_db"), [(None, -44.5), (40, -41)])
def test_an_offset_of_several_turns_and_gains_at_time_zero(turns, above_db, most_db):
    rng, times = np.random.default_rng(1), slot_times(PLAN) + 50e-6
    truth = draw_paper_scene(rng).channel()
    truth = with_direct_path(rng, truth, PLAN, above_db, 3) if above_db else truth
    y = turned(simulate_capture(truth, PLAN, 20, rng).y, 2 * np.pi * turns * times / np.ptp(times))
    options = EstimatorOptions(direct_path=bool(above_db), cfo=True)
    assert error_db(Estimator(PLAN, options).estimate(y, times), truth) < most_db


@pytest.mark.parametrize(("method", "most_db"), [("ml", -45), ("als", -40.5)])
def test_the_static_term_may_be_anything(method, most_db):
    scene, y = paper_round(0, PLAN, 20)
    static = 10 * np.std(y) * complex_normal(np.random.default_rng(0), (1, *PLAN.shape[1:]))
    found = Estimator(PLAN, EstimatorOptions(method, 9, direct_path=True)).estimate(y + static)
    assert error_db(found, scene.channel()) < most_db


def test_a_blocked_direct_path_is_reported_as_none():
    assert Estimator(PLAN, DIRECT).estimate(paper_round(0, PLAN, 20)[1]).channel.direct is None


@pytest.mark.parametrize("seed", range(10))
def test_a_network_analysers_capture(seed):
    y, ris, tone_hz, step = analyser_round(seed)
    plan = TrainingPlan(ris, (16, 1), np.ones((1, 1)), np.ones((1, 1, 1)), tone_hz)
    found = Estimator(plan, DIRECT).estimate(y)
    cascade = found.channel.cascade
    assert cascade.ris_y[0] == pytest.approx(step, abs=0.15)
    assert cascade.delay_s[0] == pytest.approx(30e-9, abs=1e-9)
    assert not np.any([cascade.ris_z, cascade.bs, cascade.ue])
    left = y - plan.observe(found.channel)
    assert np.sum(np.var(left, axis=0)) < 0.06 * np.sum(np.var(y, axis=0))
    assert np.linalg.norm(left) < 0.026 * np.linalg.norm(y)


def spoil(y, how):
    slots = y.reshape(-1, *y.shape[2:]).copy()
    late, third = np.roll(slots, -1, axis=0), len(slots) // 3
    if how == "a pattern late":
        return np.roll(y, 1, axis=0)
    if how == "a slot late":
        slots = late
    elif how == "a gap":
        slots[third:] = late[third:]
    elif how == "a gap at the end":
        slots[-2:] = late[-2:]
    elif how == "a silent slot":
        slots[third] = 0
    elif how == "a burst":
        slots[third] += 3 * np.std(y) * complex_normal(np.random.default_rng(0), y.shape[2:])
    return slots.reshape(y.shape)


@pytest.mark.parametrize(
    "how",
    ["a pattern late", "a slot late", "a gap", "a gap at the end", "a silent slot", "a burst"],
)
@pytest.mark.parametrize(("plan", "n_hop_paths"), [(PLAN, 1), (PLAN, 3), (SISO, 1), (SISO, 2)])
def test_a_spoilt_round_is_not_ok(plan, n_hop_paths, how):
    for seed in range(2):
        _, y = paper_round(seed, plan, 20, n_hop_paths, n_hop_paths)
        assert Estimator(plan).estimate(spoil(y, how)).status is not Status.OK


@pytest.mark.parametrize(("ris_outer", "filling"), [(True, 1e3), (False, 1e3), (True, np.nan)])
def test_slots_known_to_be_lost_are_left_out(ris_outer, filling):
    scene, y = paper_round(0, PLAN, 20)
    times = slot_times(PLAN, ris_outer)
    lost = (times > 100e-6) & (times < 130e-6)
    y = np.where(lost[..., None, None], filling, y)
    found = Estimator(PLAN, EstimatorOptions(cfo=True)).estimate(y, times, lost)
    assert found.status is Status.OK
    assert error_db(found, scene.channel()) < -44


def test_doppler_within_a_round_adds_no_paths():
    scene, y = paper_round(0, PLAN, 30)
    time = slot_times(PLAN) / slot_times(PLAN).max() - 0.5
    for column, turn in enumerate([0.15, -0.1, 0.05]):
        moving = PLAN.observe(Channel(scene.channel().cascade.take(np.arange(column, 9, 3))))
        y = y + turned(moving, turn * time) - moving
    found = Estimator(PLAN).estimate(y)
    assert (found.status, len(found.channel.cascade)) == (Status.OK, 9)
    assert error_db(found, scene.channel()) < -35.5


def test_phase_noise_on_a_strong_direct_path_is_taken_out():
    rng = np.random.default_rng(0)
    truth = with_direct_path(rng, draw_paper_scene(rng).channel(), PLAN, 10)
    phase = np.cumsum(0.008 * rng.standard_normal(256)).reshape(16, 16)
    y = turned(simulate_capture(truth, PLAN, 20, rng).y, phase - phase.mean())
    found = Estimator(PLAN, DIRECT).estimate(y)
    assert (found.status, len(found.channel.cascade)) == (Status.OK, 9)
    assert error_db(found, truth) < -43


@pytest.mark.parametrize("seed", [0, 4])
def test_a_silent_slot_is_not_explained_by_a_crowd_of_weak_paths(seed):
    rng, arrays = np.random.default_rng(seed), risce.Arrays(1, 1)
    plan = risce.design_training(
        arrays, risce.Numerology(64, 5e6, 16), n_slots=64, n_frames=8, n_streams=1, ris_bits=1
    )
    truth = risce.draw_paper_scene(rng, arrays, 1, 2).channel()
    y, clean = risce.simulate_capture(truth, plan, 10, rng).y.copy(), plan.observe(truth)
    estimator = risce.Estimator(plan)
    assert estimator.estimate(y).status == "ok"
    loudest = np.abs(clean).sum(axis=(1, 2, 3)).argmax()
    y[loudest] -= clean[loudest]
    assert estimator.estimate(y).status != "ok"

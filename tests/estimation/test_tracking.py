from dataclasses import fields, replace

import numpy as np
import pytest
import ray_truth
from gnuradio.risce import (
    Estimator,
    EstimatorOptions,
    Status,
    design_training,
    draw_paper_scene,
    nmse,
    simulate_capture,
)
from gnuradio.risce.estimation import ml, tracking
from gnuradio.risce.model import Hop
from gnuradio.risce.model.scene import complex_normal
from scenarios import db, slot_times, walked, with_direct_path

PLAN = design_training()


def calls_of(monkeypatch, module, name):
    calls, function = [], getattr(module, name)

    def counted(*arguments, **keywords):
        calls.append(name)
        return function(*arguments, **keywords)

    monkeypatch.setattr(module, name, counted)
    return calls


# No estimate shows how much work it took, so these two alone reach inside the estimator.
def full_searches(monkeypatch):
    """A list that grows by one with each search from nothing."""
    return calls_of(monkeypatch, tracking, "search")


def learnings(monkeypatch):
    """A list that grows by one each time that the hardware's errors are learnt anew."""
    return calls_of(monkeypatch, ml, "learn")


class Walk:
    """A tracking estimator, its full searches and its errors."""

    def __init__(self, monkeypatch, plan=PLAN, **options):
        self.rng, self.plan, self.errors_db = np.random.default_rng(0), plan, []
        self.estimator = Estimator(plan, EstimatorOptions(track=True, **options))
        self.scene = draw_paper_scene(self.rng)
        self.searches = full_searches(monkeypatch)

    def step(self, change=lambda scene: scene, snr_db=10, most_db=-32.5):
        """The number of paths found after a step, which has to be followed well."""
        self.scene = walked(self.scene, self.rng)
        truth = change(self.scene).channel()
        found = self.estimator.estimate(simulate_capture(truth, self.plan, snr_db, self.rng).y)
        assert found.status is Status.OK
        self.errors_db.append(db(nmse(found.channel, truth, self.plan.tone_hz)))
        assert self.errors_db[-1] < most_db
        return len(found.channel.cascade)


@pytest.fixture
def walk(monkeypatch):
    return Walk(monkeypatch)


def dimmed(factor):
    def change(scene):
        hop = scene.ue_hop
        kept = [getattr(hop, field.name) for field in fields(Hop)][1:]
        return replace(scene, ue_hop=Hop(hop.gain * [1, factor, 1], *kept))

    return change


def test_a_walking_user_needs_one_search(walk):
    assert [walk.step() for _ in range(40)].count(9) >= 38
    assert np.median(walk.errors_db) < -35
    assert len(walk.searches) == 1


def test_a_walking_user_is_followed_at_low_overhead(monkeypatch):
    plan = design_training(n_slots=10, n_frames=5, n_pilot_tones=8, tones="adjacent")
    walk = Walk(monkeypatch, plan)
    assert [walk.step(snr_db=20) for _ in range(8)] == [9] * 8
    assert np.median(walk.errors_db) < -34
    assert len(walk.searches) == 1


def test_a_path_is_blocked_and_comes_back(walk):
    assert [walk.step(), walk.step(dimmed(0)), walk.step(dimmed(0)), walk.step()] == [9, 6, 6, 9]
    assert len(walk.searches) == 1


def test_a_faint_path_is_noticed_within_eight_rounds(walk):
    assert walk.step(dimmed(0)) == 6
    faint = dimmed(0.035 * np.linalg.norm(walk.scene.ue_hop.gain) / abs(walk.scene.ue_hop.gain[1]))
    assert [walk.step(faint, most_db=-23) for _ in range(8)][-1] == 9


def test_a_jump_in_timing_needs_no_search(walk):
    def late(scene):
        return replace(scene, bs_hop=replace(scene.bs_hop, delay_s=scene.bs_hop.delay_s + 7e-9))

    assert [walk.step(), walk.step(late), walk.step()] == [9, 9, 9]
    assert len(walk.searches) == 1


def test_another_channel_and_a_reset_get_a_full_search(walk):
    walk.step()
    walk.scene = draw_paper_scene(walk.rng)
    assert (walk.step(), len(walk.searches)) == (9, 2)
    walk.estimator.reset()
    assert (walk.step(), len(walk.searches)) == (9, 3)


def test_a_round_of_noise_has_no_paths_and_does_not_lose_the_track(walk):
    walk.step()
    for y in (complex_normal(walk.rng, PLAN.shape), np.zeros(PLAN.shape)):
        assert walk.estimator.estimate(y).status is Status.NO_PATHS
    assert (walk.step(), len(walk.searches)) == (9, 3)


def test_an_offset_that_changes_is_followed_beside_a_direct_path(monkeypatch):
    walk, times = Walk(monkeypatch, direct_path=True, cfo=True), slot_times(PLAN)
    for cfo_hz in (300, 500, -200, 0):
        truth = with_direct_path(walk.rng, walk.scene.channel(), PLAN, 10)
        y = simulate_capture(truth, PLAN, 20, walk.rng).y
        y = y * np.exp(2j * np.pi * cfo_hz * times)[..., None, None]
        found = walk.estimator.estimate(y, times)
        assert found.cfo_hz == pytest.approx(cfo_hz, abs=2)
        assert db(nmse(found.channel, truth, PLAN.tone_hz)) < -44
    assert len(walk.searches) == 1


def test_a_search_that_ran_out_of_time_goes_on_in_the_next_round():
    rng = np.random.default_rng(0)
    y = simulate_capture(draw_paper_scene(rng).channel(), PLAN, 10, rng).y
    estimator = Estimator(PLAN, EstimatorOptions(track=True, time_budget_s=1e-9))
    found = [estimator.estimate(y) for _ in range(8)]
    assert len(found[0].channel.cascade) < len(found[-1].channel.cascade) == 9


class RoughWalk:
    """A tracking estimator on elements with errors, and a count of how often it learns them."""

    def __init__(self, monkeypatch):
        self.case, self.learnings = ray_truth.draw("elements", 1), learnings(monkeypatch)
        self.estimator = Estimator(self.case.plan, EstimatorOptions(track=True))
        self.first = self.estimator.estimate(self.case.capture.y)


def test_gains_are_kept_while_they_predict_as_well_as_new_ones(monkeypatch):
    walk = RoughWalk(monkeypatch)
    for walked_mm in (6, 12, 18):
        case = walk.case.after(walked_mm)
        kept = walk.estimator.estimate(case.capture.y)
    assert len(walk.learnings) == 1
    cold = Estimator(case.plan).estimate(case.capture.y)
    assert kept.status is cold.status is Status.OK
    assert case.held_out_db(kept.channel) < case.held_out_db(cold.channel) + 0.5
    assert db(kept.predicted_nmse) == pytest.approx(db(cold.predicted_nmse), abs=1)
    assert np.median(kept.standard_errors / cold.standard_errors) == pytest.approx(1, abs=0.3)


def test_gains_are_kept_over_a_jump_in_timing(monkeypatch):
    walk = RoughWalk(monkeypatch)
    y = walk.case.after(6).capture.y * np.exp(-2j * np.pi * walk.case.plan.tone_hz * 13e-9)
    assert walk.estimator.estimate(y).status is Status.OK
    assert len(walk.learnings) == 1


def test_gains_are_learnt_anew_when_the_hardware_changes(monkeypatch):
    walk, other = RoughWalk(monkeypatch), ray_truth.draw("elements", 1, hardware_seed=7)
    found = walk.estimator.estimate(other.capture.y)
    assert len(walk.learnings) > 1
    assert other.held_out_db(found.channel) < walk.case.held_out_db(walk.first.channel) + 2


def test_a_link_that_loses_bursts_is_tracked(monkeypatch):
    rng, estimator = np.random.default_rng(0), Estimator(PLAN, EstimatorOptions(track=True))
    scene, searches = draw_paper_scene(rng), full_searches(monkeypatch)
    for _ in range(10):
        scene, lost = walked(scene, rng), np.zeros(PLAN.shape[:2], bool)
        lost[tuple(rng.integers(16, size=2))] = True
        y = simulate_capture(scene, PLAN, 10, rng).y
        found = estimator.estimate(np.where(lost[..., None, None], np.nan, y), lost=lost)
        assert found.status is Status.OK
        assert db(nmse(found, scene, PLAN.tone_hz)) < -33
    assert len(searches) == 1

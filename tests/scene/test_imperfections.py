"""Simulated hardware, against the judge's board and the sizes that were asked for."""

import numpy as np
import pytest
import ray_truth
from gnuradio import risce

ARRAYS, STATES = risce.Arrays(1, 1, (40, 50)), np.array([1, -1])


def reflected(errors, patterns, tone_hz):
    hardware = errors.draw(np.random.default_rng(1), ARRAYS, states=STATES, bandwidth_hz=1e8)
    own = hardware.on_surface(hardware.reflection(patterns, tone_hz), ARRAYS.ris_shape)
    return own * (1 if hardware.ris_gain is None else hardware.ris_gain), hardware


def test_states_turn_and_couple_as_on_the_judges_board(monkeypatch):
    errors = risce.Imperfections(
        state_loss_db=-20 * np.log10(0.55),
        state_gain_db=20 * np.log10(0.62 / 0.55),
        state_phase_deg=-25,
        state_turn_deg=-25,
        coupling=0.08,
    )
    patterns, tone_hz = np.random.default_rng(0).choice(STATES, (3, 2000)), [-5e7, 1.3e7, 4e7]
    found, hardware = reflected(errors, patterns, tone_hz)
    # A turn that all states share is only a delay.
    monkeypatch.setattr(ray_truth._Board, "TURN_RAD", np.radians([12.5, -12.5]))
    board = ray_truth._Board(ray_truth.Setting((40, 50), band_hz=1e8), np.random.default_rng(0))
    board.spread[:], board.coupling = 1, hardware.ris_coupling[0] / hardware.ris_gain[0]
    assert abs(board.coupling) == pytest.approx(0.08)
    np.testing.assert_allclose(found, board.reflection(patterns, tone_hz), atol=1e-4)


def test_each_state_of_each_element_has_an_error_of_its_own():
    errors = risce.Imperfections(state_spread=0.15, state_loss_db=6.0206)
    found, _ = reflected(errors, np.outer(STATES, np.ones(2000)), [0.0])
    plus, minus = found[0] / (0.5 * STATES[:, None]) - 1
    assert [np.std(plus), np.std(minus)] == pytest.approx([0.15, 0.15], rel=0.05)
    assert abs(np.mean(plus * minus.conj())) < 0.1 * 0.15**2


def test_a_stored_truth_keeps_all_errors(tmp_path):
    rng, plan = np.random.default_rng(0), risce.design_training(ris_bits=1, n_slots=2, n_frames=2)
    errors = risce.Imperfections(state_turn_deg=30, state_spread=0.1, coupling=0.1)
    ideal = risce.draw_paper_scene(rng).channel()
    truth = ideal.through(errors.draw(rng, plan.arrays, 2, STATES, 320e6))
    risce.save_estimate(tmp_path / "truth.mat", risce.Estimate(truth))
    y = plan.observe(truth)
    np.testing.assert_allclose(plan.observe(risce.load_estimate(tmp_path / "truth.mat").channel), y)
    assert np.linalg.norm(y - plan.observe(ideal)) > 0.1 * np.linalg.norm(y)

from dataclasses import replace

import literal
import numpy as np
import pytest
from gnuradio import risce
from gnuradio.risce.model import sequence
from gnuradio.risce.model.training import tone_grid_hz

SMALL = risce.Arrays(5, 4, (3, 2))


def small_plan(**changes):
    return risce.design_training(SMALL, n_slots=4, n_frames=3, n_pilot_tones=5, **changes)


@pytest.mark.parametrize("seed", range(3))
def test_tensor_is_the_literal_product(seed):
    scene, plan = risce.draw_paper_scene(np.random.default_rng(seed), SMALL), small_plan(seed=seed)
    assert np.allclose(plan.observe(scene.channel()), literal.tensor(scene, plan), atol=1e-12)


def test_response_is_the_literal_product():
    scene, pattern = risce.draw_paper_scene(np.random.default_rng(0), SMALL), small_plan().ris[0]
    g, r = literal.hop_matrices(scene, 7e6)
    assert np.allclose(scene.channel().response(pattern, [7e6])[0], r @ np.diag(pattern) @ g)


def test_nmse_is_that_of_the_cascade_matrices():
    rng, tone_hz = np.random.default_rng(1), small_plan().tone_hz
    truth = risce.draw_paper_scene(rng, SMALL).channel().cascade
    estimate = replace(truth, bs=truth.bs + 0.05, delay_s=truth.delay_s + 1e-10).take([0, 2, 3, 5])
    h, h_hat = (literal.cascade_matrices(paths, tone_hz) for paths in (truth, estimate))
    expected = np.sum(abs(h - h_hat) ** 2) / np.sum(abs(h) ** 2)
    assert risce.nmse(estimate, truth, tone_hz) == pytest.approx(expected)


def test_noise_has_the_papers_snr_and_the_combiners_colour():
    rng = np.random.default_rng(2)
    combiner = rng.standard_normal((1, 4, 2)) + 1j * rng.standard_normal((1, 4, 2))
    plan = risce.design_training(SMALL, n_slots=400, n_frames=1, n_pilot_tones=64)
    plan = replace(plan, combiner=combiner)
    channel = risce.draw_paper_scene(rng, SMALL).channel()
    clean = plan.observe(channel)
    noise = risce.simulate_capture(channel, plan, 10, rng).y - clean
    assert np.sum(abs(clean) ** 2) / np.sum(abs(noise) ** 2) == pytest.approx(10, rel=0.03)
    covariance = np.einsum("qtap,qtbp->ab", noise, noise.conj()) / (400 * 64)
    expected = plan.noise_var_for(channel, 10) * combiner[0].conj().T @ combiner[0]
    assert np.allclose(covariance, expected, atol=0.03 * abs(expected).max())


def test_generator_is_splitmix64():
    assert sequence._splitmix64(0, 2).tolist() == [0xE220A8397B1DCDAF, 0x6E789E6AA1B965F4]


def test_designed_beams_are_orthonormal_with_constant_modulus():
    plan = risce.design_training(ris_bits=1)
    assert np.allclose(plan.combiner.conj().transpose(0, 2, 1) @ plan.combiner, np.eye(2))
    assert np.allclose(abs(plan.combiner), 32**-0.5)
    assert np.allclose(abs(plan.ris.real), 1)


def test_spread_tones_cover_the_band_with_low_side_lobes():
    tone_hz = risce.design_training().tone_hz
    assert np.ptp(tone_hz) > 0.85 * 320e6
    lags = np.linspace(4e-9, 200e-9, 2000)
    assert abs(np.exp(2j * np.pi * np.outer(lags, tone_hz)).mean(1)).max() < 0.45


def test_adjacent_tones_are_the_papers():
    assert np.allclose(risce.design_training(tones="adjacent").tone_hz, 2.5e6 * np.arange(1, 17))


@pytest.mark.parametrize(
    ("tones", "spacing"), [([3, 1, 2], 1), ([10, 4, 19], 3), ([-7, -3, 4], 1), ([5], np.inf)]
)
def test_tone_grid(tones, spacing):
    assert tone_grid_hz(np.array(tones) * 2.5e6 + 1e5) == pytest.approx(spacing * 2.5e6)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"tones": [1, 64]}, "tone 64 is outside the band: use -64 to 63"),
        ({"tones": [1, 1]}, "twice"),
        ({"n_streams": 5}, "lower n_streams"),
        ({"ris_states": [1, 1]}, "different values"),
        ({"delay_range_s": (1e-7, 0)}, "must ascend"),
    ],
)
def test_impossible_plans_are_refused(changes, message):
    with pytest.raises(risce.InputError, match=message):
        small_plan(**changes)

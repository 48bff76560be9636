"""A channel means one thing, however it is held or handed over."""

import re
from dataclasses import replace

import numpy as np
import pytest
from gnuradio import risce

ARRAYS = risce.Arrays(4, 2, (4, 6))
PLAN = risce.design_training(ARRAYS, n_slots=12, n_frames=4)
TONES = PLAN.tone_hz
SCENE = risce.draw_paper_scene(np.random.default_rng(0), ARRAYS, 2, 2)
ROOM = risce.Room(
    ARRAYS,
    risce.Geometry.of_grids(28e9, (4, 6), (2, 2)),
    (1, 1, 2.5),
    risce.Placement((5, 8, 1.8), azimuth_deg=-90),
    (7, 4, 1.1),
    size_m=(10, 8, 3),
    direct_loss_db=30,
)
WEIGHTS = risce.beamform(SCENE, TONES, 1.0, OPTIONS := risce.BeamformerOptions(n_rf_ue=2))
USES = {
    "beamform": lambda it: risce.beamform(it, TONES, 1e-12, OPTIONS).ris,
    "spectral_efficiency": lambda it: risce.spectral_efficiency(it, WEIGHTS, 1e-12),
    "predicted_sinr": lambda it: risce.predicted_sinr(it, WEIGHTS, 1e-12),
    "nmse of": lambda it: risce.nmse(it, ROOM.channel(), TONES),
    "nmse against": lambda it: risce.nmse(ROOM.channel(), it, TONES),
    "simulate_capture": lambda it: risce.simulate_capture(it, PLAN, 10, np.random.default_rng(0)).y,
    "observe": PLAN.observe,
    "noise_var_for": lambda it: PLAN.noise_var_for(it, 10),
    "Estimate": lambda it: risce.predict_capture(risce.Estimate(it), PLAN).y,
}
PATTERN = np.exp(1j * np.arange(24.0) ** 2)


def noise(*shape):
    return np.random.default_rng(1).standard_normal((*shape, 2)).view(complex)[..., 0]


def error(found, true):
    return np.sum(np.abs(found - true) ** 2) / np.sum(np.abs(true) ** 2)


@pytest.mark.parametrize("use", USES)
def test_whatever_holds_a_channel_stands_for_it(use):
    plane, traced = SCENE.channel(), ROOM.channel()
    for holder, channel in (
        (SCENE, plane),
        (plane.cascade, plane),
        (ROOM, traced),
        (risce.Estimate(traced), traced),
    ):
        np.testing.assert_array_equal(USES[use](holder), USES[use](channel))


@pytest.mark.parametrize("use", USES)
def test_nothing_is_computed_from_the_view_as_plane_waves(use):
    channel = ROOM.channel()
    misleading = replace(channel, cascade=SCENE.channel().cascade, direct=None)
    np.testing.assert_array_equal(USES[use](misleading), USES[use](channel))


@pytest.mark.parametrize("use", USES)
@pytest.mark.parametrize("wrong", [np.ones((16, 2, 4, 24)), [SCENE], None, "h.npz", risce.Scene])
def test_anything_else_is_refused_by_its_type(use, wrong):
    with pytest.raises(
        risce.InputError, match=f"must be a risce.Channel.* not {type(wrong).__name__}"
    ):
        USES[use](wrong)


def test_the_simulated_channel_takes_the_same():
    config = risce.LinkConfig(n_bs=4, n_ue=2, n_rf_ue=2, ris_shape=(4, 6), n_frames=4)
    channel = SCENE.channel()
    assert risce.channel_model(config, risce.Estimate(channel)).scene is channel
    with pytest.raises(risce.InputError, match="from_array"):
        risce.channel_model(config, np.ones((2, 2)))


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda: risce.Channel(np.ones((1, 2, 4, 24))), "from_array"),
        (lambda: risce.Channel(SCENE), "cascade must be a risce.Paths"),
        (lambda: risce.Channel(SCENE.channel().cascade, SCENE), "direct must be"),
        (lambda: SCENE.channel().through(risce.Imperfections()), "must be a risce.Calibration"),
        (lambda: risce.spectral_efficiency(SCENE, PATTERN, 1), "must be a risce.Weights"),
        (lambda: risce.beamform(SCENE, TONES, 1, "paper"), "must be a risce.BeamformerOptions"),
        (lambda: risce.simulate_capture(SCENE, ARRAYS, 10, None), "must be a risce.TrainingPlan"),
        (lambda: risce.estimate_channel(PLAN.observe(SCENE)), "must be a risce.Capture"),
        (lambda: risce.save_estimate("never.npz", SCENE), "must be a risce.Estimate"),
        (lambda: ROOM.user_in(ROOM.channel()), "must be a risce.Estimate"),
        (
            lambda: risce.Channel.from_array(noise(3, 1, 1, 24), [0, 1], (4, 6)),
            r"\[2, Nr, Nt, 24\]",
        ),
        (lambda: risce.Channel.from_array(noise(1, 1, 1, 24), [0]), r"\[1, Nr, Nt, 256\]"),
        (lambda: risce.Channel.from_array(noise(0, 1, 1, 24), [], (4, 6)), "is empty"),
    ],
)
def test_other_arguments_of_the_wrong_kind_are_named(call, cause):
    with pytest.raises(risce.InputError, match=cause):
        call()


def test_no_page_or_program_scores_the_view(root):
    patterns = ("*.md", "docs/*.md", "examples/*.py", "benchmarks/*.py")
    paths = [path for pattern in patterns for path in root.glob(pattern)]
    scoring = re.compile(r"(nmse|beamform|spectral_efficiency)\([^()]*\.cascade")
    assert len(paths) > 30
    assert [path.name for path in paths if scoring.search(path.read_text("utf-8"))] == []


def test_the_array_times_a_pattern_is_the_response_less_the_direct_path():
    channel = ROOM.channel().through(risce.Calibration(noise(24), noise(4), noise(2)))
    by_surface = channel.response(PATTERN, TONES) - channel.response(0 * PATTERN, TONES)
    assert channel.direct and error(channel.to_array(TONES) @ PATTERN, by_surface) < 1e-20


@pytest.mark.parametrize("scale", [1, 1e-9])
@pytest.mark.parametrize(
    ("shape", "tone_hz"),
    [
        ((2, 4, (4, 6)), TONES),
        ((1, 1, (1, 1)), [0.0]),
        ((1, 1, (24, 1)), [3e6, -1e6, 0.5, 0.0]),
        ((8, 8, (4, 4)), TONES),
    ],
)
def test_any_array_comes_back_and_is_scored_as_it_is(shape, tone_hz, scale):
    n_ue, n_bs, ris_shape = shape
    dense = scale * noise(len(tone_hz), n_ue, n_bs, np.prod(ris_shape))
    channel = risce.Channel.from_array(dense, tone_hz, ris_shape=ris_shape)
    assert error(channel.to_array(tone_hz), dense) < 1e-20
    other = risce.Channel.from_array(dense.real, tone_hz, ris_shape=ris_shape)
    assert risce.nmse(other, channel, tone_hz) == pytest.approx(error(dense.real, dense))


def test_a_room_comes_back_from_its_array():
    channel = risce.Channel.from_array(ROOM.channel().to_array(TONES), TONES, (4, 6))
    assert risce.nmse(channel, ROOM, TONES) < 1e-10


def test_a_repeated_tone_gets_the_mean_and_zeros_give_no_component():
    dense = noise(2, 2, 4, 24)
    mean = risce.Channel.from_array(dense, [1e6, 1e6], (4, 6)).to_array([1e6])
    assert error(mean[0], dense.mean(axis=0)) < 1e-20
    nothing = risce.Channel.from_array(0 * dense, [0, 1e6], (4, 6))
    assert not len(nothing.as_terms()) and not nothing.to_array([0.0]).any()


@pytest.mark.parametrize("dtype", [np.complex128, np.complex64])
@pytest.mark.parametrize("arrays", [ARRAYS, risce.Arrays(1, 1, (16, 1))])
def test_plane_waves_come_back_as_paths_that_hold_on_all_tones(arrays, dtype):
    truth = risce.draw_paper_scene(np.random.default_rng(2), arrays, 2, 2).channel()
    dense = truth.to_array(TONES).astype(dtype)
    channel = risce.Channel.from_array(dense, TONES, arrays.ris_shape)
    band = risce.Numerology().tone_hz()
    assert len(channel.cascade) == 4
    assert max(risce.nmse(each, truth, band) for each in (channel, channel.cascade)) < 1e-8


@pytest.mark.parametrize("n_chains", [1, 2, 4])
def test_a_calibration_may_know_of_more_or_fewer_chains_than_a_capture_uses(n_chains):
    hardware = risce.Calibration(chain_gain=np.exp(0.2j * np.arange(1, n_chains + 1)))
    rng, plan = np.random.default_rng(0), risce.design_training()
    truth = risce.draw_paper_scene(rng).channel()
    capture = risce.simulate_capture(truth, plan, 20, rng)
    found = risce.estimate_channel(capture, risce.EstimatorOptions(calibration=hardware))
    assert error(plan.observe(found), plan.observe(truth)) < 1e-3


def test_calibrations_of_different_numbers_of_chains_multiply():
    two, three = risce.Calibration(chain_gain=[2, 3]), risce.Calibration(chain_gain=[5, 7, 11])
    for both in (two.times(three), three.times(two)):
        assert both.chains(4).tolist() == [10, 21, 11, 1]

"""Estimates from powers, and from patterns that each have a phase and delay of their own."""

import re
from dataclasses import replace

import numpy as np
import pmt
import pytest
import ray_truth
from flowgraphs import Inbox, post, running
from gnuradio import risce
from gnuradio.risce import Capture, EstimatorOptions, Status, estimate_channel
from gnuradio.risce.blocks.loop import Flowgraph
from gnuradio.risce.blocks.protocol import EstimateMessage, TensorMessage
from gnuradio.risce.estimation.budget import Budget
from gnuradio.risce.estimation.diffuse.propagation import Diffuse, Propagation
from gnuradio.risce.estimation.measurement.alignment import mean_cosine
from gnuradio.risce.estimation.sounding.paths import BS, UE
from gnuradio.risce.estimation.sounding.sounding import Sounding
from gnuradio.risce.model.scene import complex_normal
from ray_truth import magnitude_error_db, powers, scrambled

INCOHERENT = EstimatorOptions(incoherent=True)
SINGLE = {"n_bs": 1, "n_ue": 1, "n_rf_bs": 1, "n_rf_ue": 1, "n_streams": 1}
USRP = risce.LinkConfig(
    **SINGLE,
    **{"n_tones": 64, "prefix": 16, "sample_rate": 5e6, "guard_tones": 6, "free_dc": True},
    **{"n_slots": 64, "n_frames": 8, "n_pilot_tones": 26, "ris_bits": 1},
)


def single_plan(shape=(8, 8), n_slots=48, n_pilot_tones=1, ris_bits=2, seed=0):
    sizes = {"n_slots": n_slots, "n_frames": 1, "n_pilot_tones": n_pilot_tones, "n_streams": 1}
    return risce.design_training(risce.Arrays(1, 1, shape), **sizes, ris_bits=ris_bits, seed=seed)


def drawn(plan, seed=0, hops=(1, 2), snr_db=25, direct_db=None):
    rng = np.random.default_rng(seed)
    channel = risce.draw_paper_scene(rng, plan.arrays, *hops).channel()
    if direct_db is not None:
        path = risce.draw_paper_scene(rng, plan.arrays.without_ris(), 1, 1).channel().cascade
        cascade = plan.observe(channel)
        ratio = np.linalg.norm(cascade) / np.linalg.norm(
            plan.observe(replace(channel, direct=path)) - cascade
        )
        channel = replace(
            channel, direct=replace(path, gain=path.gain * ratio * 10 ** (direct_db / 20))
        )
    return channel, risce.simulate_capture(channel, plan, snr_db, rng)


def fresh(plan):
    return replace(plan, ris=np.random.default_rng(2).permuted(plan.ris, axis=0))


def error_db(estimate, channel, plan):
    return magnitude_error_db(estimate, fresh(plan), fresh(plan).observe(channel))


def room_loss_db(case, estimate):
    weights = risce.beamform(estimate.channel, case.plan.tone_hz, case.noise_var, case.beamformer)
    return case.pattern_loss_db(weights.ris)


@pytest.mark.parametrize(("direct_db", "most_db"), [(5, 0.6), (-10, 0.7)])
def test_128_powers_on_one_tone_give_a_rooms_pattern(direct_db, most_db):
    losses, expected, honesty = [], [], []
    for seed in range(5):
        case = ray_truth.draw("room", seed, 128, n_tones=1, direct_db=direct_db)
        estimate = estimate_channel(powers(case.capture))
        losses.append(room_loss_db(case, estimate))
        expected.append(estimate.expected_loss_db)
        predicted_db = 10 * np.log10(estimate.predicted_nmse)
        honesty.append(magnitude_error_db(estimate, *case.held_out) - predicted_db)
    assert np.median(losses) < most_db
    assert np.median(expected) == pytest.approx(np.median(losses), abs=0.5)
    assert abs(np.median(honesty)) < 3


@pytest.mark.parametrize(("direct_db", "most_db"), [(5, 0.15), (-10, 0.35)])
def test_64_incoherent_sweeps_give_a_rooms_pattern(direct_db, most_db):
    cases = [ray_truth.draw("room", seed, direct_db=direct_db) for seed in range(3)]
    found = [estimate_channel(scrambled(case.capture), INCOHERENT) for case in cases]
    assert np.median(list(map(room_loss_db, cases, found))) < most_db
    assert not any(estimate.has_phase for estimate in found)


@pytest.mark.parametrize(
    ("instrument", "most_db"),
    [
        (lambda power: 10 ** (np.round(5 * np.log10(power)) / 5), -22),
        (lambda power: np.maximum(power, np.quantile(power, 0.4)), -23.5),
        (lambda power: power + power.mean(), -29.5),
    ],
    ids=["steps of 2 dB", "the lowest 40% cut off", "a floor as strong as the signal"],
)
def test_a_crude_instrument_still_gives_the_channel(instrument, most_db):
    plan = single_plan(n_slots=96)
    channel, capture = drawn(plan, direct_db=0)
    estimate = estimate_channel(powers(capture, instrument))
    assert error_db(estimate, channel, plan) < most_db
    assert estimate.status is Status.OK


def test_a_floor_is_told_apart_from_the_channel_and_predicted(tmp_path):
    plan = single_plan(n_slots=96)
    channel, capture = drawn(plan, snr_db=30)
    floor = np.mean(np.abs(capture.y) ** 2)
    assert estimate_channel(powers(capture)).floor_power == 0
    risce.save_estimate(tmp_path / "a.npz", estimate_channel(powers(capture, lambda p: p + floor)))
    sent = pmt.serialize_str(EstimateMessage(0, risce.load_estimate(tmp_path / "a.npz")).to_pmt())
    estimate = EstimateMessage.from_pmt(pmt.deserialize_str(sent)).estimate
    assert estimate.floor_power == pytest.approx(floor, rel=0.05)
    predicted = np.abs(risce.predict_capture(estimate, fresh(plan)).y) ** 2
    assert predicted == pytest.approx(np.abs(fresh(plan).observe(channel)) ** 2 + floor, rel=0.1)


def test_36_powers_of_a_line_give_its_beam():
    losses = []
    for seed in range(12):
        plan = single_plan((36, 1), 36, seed=seed)
        paths = drawn(plan, seed, (1, 3))[0].cascade
        channel = risce.Channel(replace(paths, gain=np.exp(1j * paths.ris_z) * [1, 0.3, 0.3]))
        capture = risce.simulate_capture(channel, plan, 20, np.random.default_rng(seed))
        each = replace(plan, ris=np.eye(36))
        true, found = (
            each.observe(c).ravel() for c in (channel, estimate_channel(powers(capture)).channel)
        )
        losses.append(np.abs(true).sum() / abs(true @ np.exp(-1j * np.angle(found))))
    assert 20 * np.log10(np.quantile(losses, 0.75)) < 0.1


def test_measured_powers_predict_the_rows_left_out(root):
    path = root.parent / "shared" / "data" / "surface-powers" / "powers_dbm.csv"
    if not path.exists():
        pytest.skip("the measured data set ../shared/data/surface-powers is absent")
    rows = [line.split(",") for line in path.read_text("utf-8").splitlines()[1:]]
    azimuth, elevation = np.radians([list(map(int, re.findall(r"-?\d+", r[0]))) for r in rows]).T
    steps = np.column_stack([np.sin(azimuth) * np.cos(elevation), np.sin(elevation)])
    patterns = np.exp(1j * np.pi / 4 * np.round(4 * steps @ np.indices((10, 10)).reshape(2, -1)))
    errors, shortfalls = [], []
    for seed, dbm in enumerate(np.tile(np.array([row[1:] for row in rows], float).T, (4, 1))):
        seen, unseen = np.split(np.random.default_rng(seed).permutation(len(rows)), [200])
        plan = replace(single_plan((10, 10)), ris=patterns[seen])
        capture = Capture.from_power(10 ** (dbm[seen] / 10).reshape(plan.shape), plan)
        y = risce.predict_capture(estimate_channel(capture), replace(plan, ris=patterns[unseen])).y
        errors.append(np.sqrt(np.mean((20 * np.log10(np.abs(y.ravel())) - dbm[unseen]) ** 2)))
        shortfalls.append(dbm[unseen].max() - dbm[unseen][np.abs(y).argmax()])
    assert np.median(errors) < 1.2
    assert np.median(shortfalls) < 0.5


@pytest.mark.parametrize("direct_db", [3, -10])
def test_a_free_running_radios_round_with_lost_bursts(direct_db):
    channel, capture = drawn(USRP.plan, snr_db=20, direct_db=direct_db)
    # What is left of each burst's carrier offset turns its frames.
    turn = np.outer(np.random.default_rng(0).uniform(-0.5, 0.5, 64), np.arange(8))
    y, lost = scrambled(capture, 200e-9).y * np.exp(1j * turn)[..., None, None], np.zeros((64, 8))
    y[[3, 40]], lost[[3, 40]] = np.nan, 1
    estimate = risce.Estimator(USRP.plan, INCOHERENT).estimate(y, lost=lost.astype(bool))
    assert estimate.status is Status.OK
    assert error_db(estimate, channel, USRP.plan) < -37
    assert estimate.noise_var == pytest.approx(USRP.plan.noise_var_for(channel, 20), rel=0.2)
    assert np.array_equal(estimate.tone_hz, USRP.plan.tone_hz)


@pytest.mark.parametrize("seed", range(4))
def test_nine_paths_and_a_weak_direct_one_are_found_in_a_narrow_band(seed):
    channel, capture = drawn(USRP.plan, seed, (3, 3), snr_db=20, direct_db=-10)
    radios = 1 + 0.3 * np.cos(USRP.plan.tone_hz / 1e6 + 1)
    y = scrambled(capture, 200e-9).y * radios
    estimate = estimate_channel(Capture(y, USRP.plan, is_coherent=False))
    assert estimate.status is Status.OK
    unseen = fresh(USRP.plan)
    assert magnitude_error_db(estimate, unseen, unseen.observe(channel) * radios) < -33


def test_a_narrow_bands_readings_in_the_wrong_order_are_not_trusted():
    capture = drawn(USRP.plan, 0, (3, 3), snr_db=20, direct_db=-10)[1]
    estimate = estimate_channel(Capture(capture.y[::-1], USRP.plan, is_coherent=False))
    assert estimate.status in (Status.AMBIGUOUS, Status.NO_PATHS)


def test_an_incoherent_capture_gives_the_phases_over_the_band_too():
    plan = single_plan(n_pilot_tones=16, ris_bits=1)
    channel, capture = drawn(plan, hops=(2, 2), direct_db=0)
    estimate = estimate_channel(scrambled(capture), INCOHERENT)
    band = replace(fresh(plan), tone_hz=risce.Numerology().tone_hz())
    found, true = band.observe(estimate.channel), band.observe(channel)
    # One phase and one delay, common to all patterns, cannot be known.
    match = np.abs(np.fft.fft(np.sum(found * true.conj(), axis=(0, 1, 2)), 1 << 14)).max()
    assert match / np.linalg.norm(found) / np.linalg.norm(true) > 0.9997


def test_tones_far_apart_are_not_taken_for_noise():
    plan = single_plan((16, 16), 64, 16, ris_bits=0)
    channel, capture = drawn(plan, 3, (2, 3))
    assert error_db(estimate_channel(powers(capture)), channel, plan) < -26


@pytest.mark.parametrize(("lose", "most_db"), [(powers, -33.5), (scrambled, -37)])
def test_arrays_at_both_ends(lose, most_db):
    plan = risce.design_training(
        risce.Arrays(8, 8, (8, 8)), n_slots=24, n_frames=8, n_pilot_tones=8
    )
    channel, capture = drawn(plan, hops=(2, 2), direct_db=0)
    estimate = estimate_channel(lose(capture), INCOHERENT)
    other = risce.design_training(plan.arrays, n_pilot_tones=8, seed=5)
    assert estimate.status is Status.OK
    assert error_db(estimate, channel, replace(other, tone_hz=plan.tone_hz)) < most_db
    found, true = estimate.channel.cascade, channel.cascade.strongest_first()
    for name in ("ris_y", "ris_z", "bs", "ue"):
        assert getattr(found, name)[:2] == pytest.approx(getattr(true, name)[:2], abs=0.02)
    assert np.abs(found.gain[:2]) == pytest.approx(np.abs(true.gain[:2]), rel=0.05)


def test_more_patterns_than_elements_learn_a_channel_that_is_no_sum_of_waves():
    plan, rng = single_plan((16, 1), 160), np.random.default_rng(0)
    gains = complex_normal(rng, (16,))
    y, unseen = ((each.ris @ gains).reshape(plan.shape) for each in (plan, fresh(plan)))
    estimate = estimate_channel(powers(Capture(y + 0.1 * complex_normal(rng, y.shape), plan)))
    assert magnitude_error_db(estimate, fresh(plan), unseen) < -35.5


@pytest.mark.parametrize(("n_antennas", "most_db"), [(1, -31), (4, -41)])
def test_a_calibration_is_applied(n_antennas, most_db):
    arrays, rng = risce.Arrays(n_antennas, n_antennas, (8, 8)), np.random.default_rng(0)
    sizes = {"n_slots": 48, "n_frames": n_antennas, "n_streams": min(n_antennas, 2)}
    plan = risce.design_training(arrays, n_pilot_tones=1, ris_bits=1, **sizes)
    errors = risce.Imperfections(element_phase_deg=90, antenna_phase_deg=60, chain_phase_deg=60)
    states = {"states": [1, -1], "knot_hz": [0], "state_response": [[0.6, 0.7j]]}
    hardware = replace(errors.draw(rng, arrays, 2), ris_coupling=np.full(64, 0.1j), **states)
    channel = drawn(plan)[0].through(hardware)
    capture = scrambled(risce.simulate_capture(channel, plan, 30, rng))
    assert error_db(estimate_channel(capture, INCOHERENT), channel, plan) > -10
    estimate = estimate_channel(capture, replace(INCOHERENT, calibration=hardware))
    assert error_db(estimate, channel, plan) < most_db


@pytest.mark.parametrize("scatter_m", [0, 0.002], ids=["a grid", "an irregular surface"])
def test_a_near_source_has_its_direction_and_range(scatter_m):
    rng, source_m = np.random.default_rng(0), np.array([0.4, 0.1, -0.05])
    places_m = risce.grid_positions((12, 12), 0.005) + rng.uniform(0, scatter_m, (144, 3)) * [
        0,
        1,
        1,
    ]
    places_m -= places_m.mean(axis=0)
    plan = replace(single_plan((12, 12), 96), geometry=risce.Geometry(28e9, places_m))
    lengths = np.linalg.norm(places_m - source_m, axis=1) / plan.geometry.wavelength_m
    y = plan.ris @ np.exp(-2j * np.pi * lengths) + complex_normal(rng, (96,))
    wave = estimate_channel(powers(Capture(y.reshape(plan.shape), plan))).wavefronts["ris"]
    range_m = np.linalg.norm(source_m)
    direction = source_m[1:] / range_m
    curvature = (np.eye(2) - np.outer(direction, direction)) / range_m
    assert (np.abs(wave.direction[0, 1:] - direction) < 4 * wave.direction_error[0, 1:]).all()
    assert (
        np.abs(wave.curvature[0, 1:, 1:] - curvature) < 4 * wave.curvature_error[0, 1:, 1:]
    ).all()
    assert wave.direction_error.max() < 0.005
    assert wave.curvature_error.max() < 0.3


@pytest.mark.parametrize("seed", range(3))
def test_of_two_mirror_images_the_one_that_spreads_is_taken(seed):
    rng, places_m = np.random.default_rng(seed), risce.grid_positions((12, 12), 0.005)
    patterns = rng.choice([0.55j, 0.62 * np.exp(4.3j)], (64, 144))
    plan = replace(single_plan((12, 12)), ris=patterns, geometry=risce.Geometry(28e9, places_m))
    lengths = np.linalg.norm(places_m - [0.2, 0.1, 0], axis=1) / plan.geometry.wavelength_m
    y, unseen = (
        (each.ris @ np.exp(-2j * np.pi * lengths) + 5).reshape(plan.shape)
        for each in (plan, fresh(plan))
    )
    estimate = estimate_channel(powers(Capture(y + 0.3 * complex_normal(rng, y.shape), plan)))
    assert estimate.wavefronts["ris"].direction[0, 1] == pytest.approx(
        0.1 / np.hypot(0.1, 0.2), abs=0.02
    )
    assert magnitude_error_db(estimate, fresh(plan), unseen) < -30


@pytest.mark.parametrize("cfo_hz", [0, 3])
def test_coherence_is_used_where_it_is_there(cfo_hz):
    plan = single_plan(n_slots=32, n_pilot_tones=8)
    channel, capture = drawn(plan, direct_db=0)
    time_s = 0.01 * np.arange(32)[:, None]
    y = capture.y * np.exp(2j * np.pi * cfo_hz * time_s)[..., None, None]
    estimate = estimate_channel(Capture(y, plan, time_s), replace(INCOHERENT, cfo=bool(cfo_hz)))
    assert estimate.has_phase
    assert estimate.cfo_hz == pytest.approx(cfo_hz, abs=0.1)
    assert error_db(estimate, channel, plan) < -38.5


@pytest.mark.parametrize("seed", range(2))
def test_a_step_in_phase_is_not_fitted_as_further_paths(seed):
    channel, capture = drawn(USRP.plan, seed, snr_db=30, direct_db=10)
    y = capture.y * np.exp(0.7j * (np.arange(64) >= 32))[:, None, None, None]
    assert error_db(estimate_channel(Capture(y, USRP.plan), INCOHERENT), channel, USRP.plan) < -47.5


@pytest.mark.parametrize("n_tones", [1, 8])
def test_readings_in_the_wrong_order_are_not_trusted(n_tones):
    plan = single_plan(n_pilot_tones=n_tones)
    captures = [powers(drawn(plan, seed)[1], lambda power: power[::-1]) for seed in range(4)]
    found = [estimate_channel(capture) for capture in captures]
    assert all("measure more than these 48 different" in estimate.reason for estimate in found)
    assert Status.OK not in [estimate.status for estimate in found]
    assert np.median([estimate.predicted_nmse for estimate in found]) > 0.9


@pytest.mark.parametrize("lose", [powers, scrambled])
def test_a_pattern_measured_again_lowers_the_noise_but_proves_nothing(lose):
    once = single_plan(n_slots=32, n_pilot_tones=3)
    plan, rng = replace(once, ris=np.tile(once.ris, (8, 1))), np.random.default_rng(0)
    y = plan.ris @ complex_normal(rng, (64, 1)) + 0.1 * complex_normal(rng, (256, 3))
    diffuse = estimate_channel(lose(Capture(y.reshape(plan.shape), plan)), INCOHERENT)
    assert diffuse.predicted_nmse > 0.3
    channel, capture = drawn(plan, hops=(1, 1), snr_db=8, direct_db=0)
    assert error_db(estimate_channel(lose(capture), INCOHERENT), channel, once) < -21


def test_patterns_that_differ_in_one_element_do_not_vouch_for_random_ones():
    case, rng = ray_truth.draw("room", 0, 128, n_tones=1), np.random.default_rng(0)
    flips = 1 - 2 * np.eye(256)[rng.integers(256, size=128)]
    plan = replace(case.plan, ris=case.plan.ris[0] * np.cumprod(flips, axis=0))
    estimate = estimate_channel(powers(Capture(case.observe(plan), plan)))
    assert estimate.status is Status.IMPRECISE
    assert "resembles the one before" in estimate.reason
    assert np.isnan(estimate.expected_loss_db)


@pytest.mark.parametrize("level", [0.0, 1e-9])
def test_a_surface_that_does_not_switch_is_named(level):
    plan = single_plan()
    estimate = estimate_channel(Capture.from_power(np.full(plan.shape, level), plan))
    assert estimate.status is Status.NO_PATHS
    assert "check that the surface switches" in estimate.reason


@pytest.mark.parametrize("scale", [1e-100, 1e100])
def test_the_units_do_not_matter(scale):
    capture = drawn(single_plan())[1]
    plain, scaled = (estimate_channel(powers(capture, lambda p, s=s: p * s)) for s in (1, scale))
    assert scaled.predicted_nmse == pytest.approx(plain.predicted_nmse, rel=0.01)
    assert scaled.noise_var == pytest.approx(plain.noise_var * scale, rel=0.01)
    assert np.array_equal(scaled.best_pattern, capture.plan.ris[np.abs(capture.y).argmax()])


@pytest.mark.parametrize("lose", [powers, scrambled])
@pytest.mark.parametrize(
    "change",
    [
        lambda plan: plan,
        lambda plan: replace(plan, ris=plan.ris.real > 0.5),
        lambda plan: replace(plan, tone_hz=plan.tone_hz[[2, 0, 0]]),
        lambda plan: replace(plan, precoder=[[1], [0], [2j]], combiner=np.ones((3, 1, 1))),
        lambda plan: replace(plan, precoder=[[1, 1j]]),
    ],
    ids=["plain", "on or off", "a tone twice", "a silent frame", "one beam"],
)
def test_odd_plans_without_noise(change, lose):
    plan = change(single_plan(n_pilot_tones=3))
    channel, capture = drawn(plan, hops=(1, 1), snr_db=None, direct_db=0)
    # The rest are exact to rounding.
    most_db = -32.5 if lose is scrambled and not plan.ris.all() else -80
    assert error_db(estimate_channel(lose(capture), INCOHERENT), channel, plan) < most_db


@pytest.mark.parametrize("shape", [(1, 1), (1, 2)])
def test_a_tiny_surface_gets_its_best_pattern(shape):
    plan = single_plan(shape)
    capture = drawn(plan, hops=(1, 1), snr_db=None, direct_db=0)[1]
    predicted = np.abs(plan.observe(estimate_channel(powers(capture)).channel))
    assert np.abs(capture.y).flat[predicted.argmax()] == pytest.approx(np.abs(capture.y).max())


def test_a_number_of_paths_is_the_most_that_is_sought():
    capture = powers(drawn(single_plan(n_slots=96, n_pilot_tones=4), hops=(1, 3))[1])
    assert len(estimate_channel(capture).channel.cascade) >= 3
    assert len(estimate_channel(capture, EstimatorOptions(n_paths=2)).channel.cascade) == 2


def test_a_cancelled_search_returns_its_first_wave(monkeypatch):
    capture = drawn(single_plan(n_slots=96), hops=(1, 3))[1]
    estimator, is_spent = risce.Estimator(capture.plan, INCOHERENT), Budget.is_spent
    monkeypatch.setattr(Budget, "is_spent", lambda self: estimator.cancel() or is_spent(self))
    estimate = estimator.estimate(scrambled(capture).y)
    assert (estimate.status, len(estimate.channel.cascade)) == (Status.OUT_OF_TIME, 1)


@pytest.mark.parametrize(
    ("plan", "words"),
    [
        (single_plan(n_slots=7), "8 patterns or more"),
        (single_plan((129, 128), 8), "up to 16384 elements"),
        (replace(single_plan(), ris=np.ones((9, 64))), "patterns are the same"),
    ],
)
def test_a_plan_out_of_range_is_refused(plan, words):
    with pytest.raises(risce.InputError, match=words):
        risce.Estimator(plan, INCOHERENT)


def test_the_commands_take_powers_and_incoherent_captures(command):
    plan = single_plan(n_pilot_tones=4)
    channel, capture = drawn(plan)
    for name, lost, flags in (
        ("a", powers(capture), []),
        ("b", scrambled(capture), ["--incoherent"]),
    ):
        risce.save_capture(f"{name}.npz", lost)
        assert command("estimate", f"{name}.npz", "--out", "found", *flags)[0] == 0
        assert error_db(risce.load_estimate(f"found/{name}.npz"), channel, plan) < -30


@pytest.mark.parametrize("option", ["powers", "incoherent"])
def test_the_block_answers_a_round_without_phase(option):
    channel, capture = drawn(USRP.plan, direct_db=0)
    graph, block = Flowgraph(), risce.cpd_estimator(USRP, EstimatorOptions(**{option: True}))
    answers = Inbox(graph, block, "estimate", EstimateMessage.from_pmt)
    with running(graph):
        post(block, "tensor", TensorMessage(0, scrambled(capture, 200e-9).y).to_pmt())
        estimate = answers.next().estimate
    assert (estimate.status, estimate.has_phase) == (Status.OK, False)
    assert estimate.expected_loss_db < 0.01
    assert error_db(estimate, channel, USRP.plan) < -40.5


def test_the_posterior_is_that_of_the_literal_gaussian_model():
    rng = np.random.default_rng(0)
    plan = risce.design_training(risce.Arrays(2, 2, (3, 2)), n_slots=9, n_frames=3)
    sounding = Sounding(plan, direct_path=True, has_phase=False)
    terms, values = complex_normal(rng, (2, 9, 6)), complex_normal(rng, (1, 9, 6))
    terms, values = (each - each.mean(axis=1, keepdims=True) for each in (terms, values))
    posterior = Propagation(Diffuse(sounding), terms, values)
    waves, diffuse = posterior._wave_power[0], posterior._diffuse_power[0]
    white = posterior._noise[0] + posterior._doubt[0]
    posterior._solve()
    ends = np.einsum("kb,ku->kbu", sounding.weights[BS], sounding.weights[UE]).reshape(6, -1)
    read, flat = np.kron(sounding.patterns, ends), terms.reshape(2, -1).T
    read *= np.sqrt(8 * 6) / np.linalg.norm(read)
    covariance = flat * waves @ flat.conj().T + diffuse * read @ read.conj().T + white * np.eye(54)
    weighed = np.linalg.solve(covariance, values.ravel())
    assert posterior.gain[0] == pytest.approx(waves * (flat.conj().T @ weighed), rel=1e-4)
    assert posterior.weight.ravel() == pytest.approx(diffuse * weighed, rel=1e-4)


def test_the_mean_cosine_is_that_of_a_von_mises_phase():
    phase, concentration = np.linspace(0, 2 * np.pi, 2000, endpoint=False), np.logspace(-2, 3, 30)
    density = np.exp(np.outer(concentration, np.cos(phase) - 1))
    expected = density @ np.cos(phase) / density.sum(axis=1)
    assert mean_cosine(concentration) == pytest.approx(expected, rel=0.04)


def by_ray_lengths(plan, positions_m, seed):
    """The powers between two points a few metres off, without noise."""
    rng = np.random.default_rng(seed)
    ends_m = rng.uniform([3, -4, -2], [6, 4, 2], (2, 1, 3))
    length_m = np.linalg.norm(ends_m - positions_m, axis=2).sum(axis=0)
    phase = np.outer(length_m, plan.geometry.carrier_hz + plan.tone_hz) / 299792458
    return np.abs(plan.ris @ np.exp(-2j * np.pi * phase))[:, None, None] ** 2


@pytest.mark.parametrize(
    ("step_m", "band_hz", "most_db"), [(0.004, 0, -35), (0, 3e9, -40)], ids=["stepped", "squint"]
)
def test_powers_follow_a_surfaces_depth_and_its_squint(step_m, band_hz, most_db):
    rows, columns = np.indices((16, 16)).reshape(2, -1)
    positions_m = np.column_stack([step_m * (rows // 4 % 2), 0.005 * rows, 0.005 * columns])
    tone_hz = np.linspace(-0.5, 0.5, 8 if band_hz else 1) * band_hz
    geometry = risce.Geometry(28e9, positions_m)
    plan = replace(
        single_plan((16, 16), 96), geometry=geometry, tone_hz=tone_hz, delay_range_s=None
    )
    for seed in range(3):
        power = by_ray_lengths(plan, positions_m, seed)
        noise = 1 + 0.02 * np.random.default_rng(seed).standard_normal(power.shape)
        estimate = estimate_channel(Capture.from_power(power * noise, plan))
        unseen = np.sqrt(by_ray_lengths(fresh(plan), positions_m, seed))
        assert magnitude_error_db(estimate, fresh(plan), unseen) < most_db


def test_a_search_without_phase_reports_its_progress_and_can_be_cut_short():
    plan, shares = single_plan(), []
    capture = powers(drawn(plan)[1])
    assert estimate_channel(capture, progress=shares.append).status is Status.OK
    assert shares == sorted(shares)
    assert 0 < shares[0] < shares[-1] <= 1
    hurried = []
    options = EstimatorOptions(time_budget_s=1e-9)
    assert estimate_channel(capture, options, progress=hurried.append).status is Status.OUT_OF_TIME
    assert len(hurried) < len(shares) / 5


@pytest.mark.parametrize("lose", [powers, scrambled])
def test_noise_on_many_tones_is_not_trusted(lose):
    plan = single_plan((16, 16), 128, 16)
    for seed in range(2):
        noise = Capture(complex_normal(np.random.default_rng(seed), plan.shape), plan)
        estimate = estimate_channel(lose(noise), INCOHERENT)
        assert estimate.status in (Status.NO_PATHS, Status.AMBIGUOUS)
        assert "raise the power" in estimate.reason

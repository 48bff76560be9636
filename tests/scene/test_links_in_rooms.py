"""Closed loops on scenes from places: in the library, in flowgraphs and from the commands."""

import csv
import json
import subprocess
import sys
from dataclasses import replace

import numpy as np
import pytest
from gnuradio import blocks, gr, risce
from gnuradio.risce.blocks.loop import ClosedLoop
from gnuradio.risce.blocks.protocol import ScoreMessage, TensorMessage
from gnuradio.risce.link.waveform.header import Header

SMALL = """
carrier_hz = 28e9
[base station]
position_m = 1, 4, 0.5
shape = 2, 2
power_dbm = 55
[surface]
position_m = 0, 0, 0
azimuth_deg = 90
shape = 12, 10
[user]
position_m = -2, 3, -0.5
shape = 2
walk_to_m = 2, 3, -0.5
"""


@pytest.fixture
def small(tmp_path):
    (tmp_path / "small.room").write_text(SMALL)
    return tmp_path / "small.room"


@pytest.mark.parametrize("seed", range(3))
def test_the_pattern_steers_to_where_the_user_really_is(seed):
    rng, azimuth = np.random.default_rng(seed), np.radians(70 * seed)
    axes = np.array([[np.cos(azimuth), np.sin(azimuth), 0], [-np.sin(azimuth), np.cos(azimuth), 0]])
    axes = np.vstack([axes, [0, 0, 1]])
    bs_m, ue_m = rng.uniform([2, -3, -1], [5, 3, 1], (2, 3))
    room = risce.Room(
        risce.Arrays(4, 1, (16, 12)),
        risce.Geometry.of_grids(28e9, (16, 12), (2, 2)),
        bs_m @ axes,
        risce.Placement((0, 0, 0), np.degrees(azimuth)),
        ue_m @ axes,
    )
    config = risce.LinkConfig.for_room(room)
    estimate = risce.estimate_channel(risce.simulate_capture(room.channel(), config.plan, 20, rng))
    options = risce.BeamformerOptions(n_streams=1, n_rf_ue=1)
    weights = risce.beamform(estimate.channel, config.plan.tone_hz, estimate.noise_var, options)

    # The pattern's beam, from the elements' places alone, over a cap through the user.
    across = np.stack(np.meshgrid(*[np.linspace(-0.7, 0.7, 141)] * 2), axis=-1).reshape(-1, 2)
    across += np.round(ue_m[1:] / np.linalg.norm(ue_m), 1) * 0.3
    across = across[np.sum(across**2, axis=1) < 1]
    units = np.column_stack([np.sqrt(1 - np.sum(across**2, axis=1)), across])
    elements, k = room.geometry.ris_positions_m, 2 * np.pi / room.geometry.wavelength_m
    lit = weights.ris * np.exp(-1j * k * np.linalg.norm(elements - bs_m, axis=1))
    beam = np.abs(np.exp(1j * k * units @ elements.T) @ lit)
    towards = ue_m / np.linalg.norm(ue_m)
    assert np.degrees(np.arccos(units[beam.argmax()] @ towards)) < 1
    assert beam.max() > 0.95 * 192
    assert np.degrees(np.arccos(risce.locate(estimate, room.bs_place_m).user.unit @ towards)) < 1


def test_geometry_reaches_tensors_and_recordings_and_changes_nothing_sent(small, tmp_path):
    room = risce.load_room(small)
    config = risce.LinkConfig.for_room(room, n_slots=2, n_frames=2)
    plain = replace(config, geometry=None)
    assert (config.plan.geometry, plain.plan.geometry) == (room.geometry, None)
    assert Header(config)._fingerprint == Header(plain)._fingerprint
    np.testing.assert_array_equal(config.plan.ris, plain.plan.ris)

    graph, tensors = gr.top_block(), blocks.message_debug()
    station = risce.base_station(config, n_rounds=1, n_data_bursts=0, wait_s=0)
    channel, recorder = risce.channel_model(config, room), risce.recorder(config, tmp_path / "iq")
    demodulator, accumulator = risce.ofdm_demodulator(config), risce.tensor_accumulator(config)
    for chain in range(config.n_rf_bs):
        graph.connect((station, chain), (channel, chain))
    for chain in range(config.n_rf_ue):
        graph.connect((channel, chain), (demodulator, chain), (accumulator, chain))
        graph.connect((channel, chain), (recorder, chain))
    graph.msg_connect(accumulator, "tensor", tensors, "store")
    graph.run()
    tensor = TensorMessage.from_pmt(tensors.get_message(0))
    assert tensor.geometry == room.geometry
    assert risce.load_recording(tmp_path / "iq").config == config
    noise = tensor.y - config.plan.observe(room.channel())
    assert np.mean(np.abs(noise) ** 2) == pytest.approx(room.noise_var, rel=0.3)


def test_the_loop_closes_on_a_fixed_channel_through_imperfect_hardware(small):
    room = risce.load_room(small)
    config, scores = risce.LinkConfig.for_room(room, n_streams=1), []
    errors = risce.Imperfections(element_phase_deg=10, antenna_phase_deg=10)
    channel = risce.channel_model(config, room.channel(), snr_db=20, imperfections=errors)
    with pytest.raises(risce.InputError, match="no user to walk"):
        channel.set_speed_m_s(1)
    ends = risce.base_station(config, n_rounds=1), risce.user_terminal(config, sync="tag")
    loop = ClosedLoop(config, ends[0], channel, ends[1], risce.scorer(config))
    loop.listen(loop.judge, "score", lambda message: scores.append(ScoreMessage.from_pmt(message)))
    loop.run_to_end()
    assert scores[0].rate > scores[0].rate_perfect_csi - 0.2 > scores[0].rate_random_ris + 3


def test_the_demo_follows_a_walking_user(small):
    flags = ["--room", small, "--json", "--rounds", "3", "--speed", "1", "--round-period-s", "2"]
    demo = [sys.executable, "-m", "gnuradio.risce", "demo", *flags]
    rounds = list(map(json.loads, subprocess.check_output(demo, timeout=120).splitlines()))
    for row, x_m in zip(rounds, (-2, 0, 2), strict=True):
        assert row["true_azimuth_deg"] == pytest.approx(np.degrees(np.arctan(-x_m / 3)), abs=0.01)
        assert row["true_range_m"] == pytest.approx(np.linalg.norm([x_m, 3, 0.5]), abs=0.001)
        for angle in ("azimuth_deg", "elevation_deg"):
            assert row[f"user_{angle}"] == pytest.approx(row[f"true_{angle}"], abs=1)


def medians(path):
    with path.open() as file:
        return {
            (next(iter(r.values())), r["metric"]): float(r["median"]) for r in csv.DictReader(file)
        }


def test_a_study_of_a_room_sweeps_the_power(command, small, tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "matplotlib", None)
    flags = "--power-dbm", 20, 30, "--methods", "ml", "--channels", 3, "--workers", 1, "--rates"
    assert command("study", "--room", small, *flags, "--out", ".")[0] == 0
    median = medians(tmp_path / "sweep-power-dbm.csv")
    assert median["30", "nmse"] < median["20", "nmse"] / 2 < 0.05
    assert median["30", "rate_direct"] - median["20", "rate_direct"] > 3.2
    assert median["20", "user_error_deg"] < 1
    # Another room must not be answered from this one's trials.
    small.write_text(SMALL.replace("12, 10", "6, 5"))
    assert command("study", "--room", small, *flags, "--out", ".")[0] == 0
    smaller = medians(tmp_path / "sweep-power-dbm.csv")
    assert smaller["30", "rate_direct"] < median["30", "rate_direct"] - 3


def test_a_study_sweeps_an_imperfection(command, tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "matplotlib", None)
    flags = "--bs-paths 1 --ue-paths 1 --snr-db 40 --methods als --channels 3 --workers 1 --out ."
    assert command("study", "--element-phase-deg", 0, 10, *flags.split())[0] == 0
    median = medians(tmp_path / "sweep-element-phase-deg.csv")
    assert median["0", "nmse"] < 1e-5
    assert median["10", "nmse"] == pytest.approx(np.radians(10) ** 2, rel=0.5)


def test_the_view_from_above_has_the_beam_and_the_found_direction_on_the_user(small):
    pytest.importorskip("matplotlib")
    from gnuradio.risce.views.room import room_figure

    room = risce.load_room(small)
    traced = room.traced(3.0)
    truth = risce.Estimate(
        traced.channel, geometry=room.geometry, wavefronts=room.wavefronts(traced)
    )
    weights = risce.beamform(
        truth.channel, [0.0], room.noise_var, risce.BeamformerOptions(n_rf_ue=2)
    )
    axes = room_figure(room, truth, weights, truth).axes[0]
    drawn = {line.get_label(): line.get_xydata() for line in axes.lines}
    for label in ("user", "found place"):
        np.testing.assert_allclose(drawn[label], [[1, 3]], atol=0.01)
    (image,) = axes.images
    left, right, bottom, top = image.get_extent()
    level_db = image.get_array()
    row = level_db[int((3 - bottom) / (top - bottom) * len(level_db))]
    assert left + (row.argmax() + 0.5) / len(row) * (right - left) == pytest.approx(1, abs=0.1)

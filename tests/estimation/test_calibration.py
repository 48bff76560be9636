"""Calibration from channels that are not known, judged on further channels and on the truth."""

import os
import pty
import subprocess
import sys
from dataclasses import replace

import numpy as np
import pytest
from gnuradio import risce
from gnuradio.risce.cli import console
from gnuradio.risce.cli.main import main
from ray_truth import draw
from scenarios import db

SMALL = risce.Arrays(4, 4, (8, 8))


def captures_through(hardware, count, **training):
    rng = np.random.default_rng(0)
    for seed in range(count):
        plan = risce.design_training(SMALL, n_slots=48, n_frames=6, seed=seed, **training)
        channel = risce.draw_paper_scene(rng, SMALL, 2, 2).channel().through(hardware)
        yield risce.simulate_capture(channel, plan, 25, rng)


def without_ramp(ratio, shape):
    """The rms of `ratio` about the plane wave that fits it best."""
    spectrum = np.abs(np.fft.fft2(ratio.reshape(shape), (1024, 1024))) ** 2
    return np.sqrt(max(1 - spectrum.max() / ratio.size / np.sum(np.abs(ratio) ** 2), 0))


def test_calibrated_arrays_predict_other_channels():
    cases = [draw("arrays", 50 + seed, 48, hardware_seed=1) for seed in range(6)]
    report = risce.calibrate(case.capture for case in cases)
    assert without_ramp(report.calibration.ris_gain / cases[0].element_gain, (16, 16)) < 0.026
    assert without_ramp(report.calibration.bs_gain / cases[0].bs_gain, (32, 1)) < 0.036
    figures = []
    for seed in range(5):
        case = draw("arrays", seed, hardware_seed=1)
        options = risce.EstimatorOptions(calibration=report.calibration)
        estimate = risce.estimate_channel(case.capture, options)
        assert estimate.status == "ok"
        error_db = case.held_out_db(estimate.channel)
        figures.append([error_db, error_db - db(estimate.predicted_nmse)])
    error_db, honesty_db = np.median(figures, axis=0)
    assert error_db < -35
    assert abs(honesty_db) < 3


def test_a_chain_of_any_phase_and_a_dead_element_are_found():
    gain = np.ones(64, complex)
    gain[37] = 0
    hardware = risce.Calibration(gain, chain_gain=[1, -0.8])
    report = risce.calibrate(captures_through(hardware, 4))
    assert report.calibration.dead_elements.tolist() == [37]
    np.testing.assert_allclose(report.calibration.chain_gain, [1, -0.8], atol=0.02)
    assert "dead elements, counted from 0: 37" in str(report)


def test_the_states_are_found_over_frequency():
    states, knot_hz = 1j ** np.arange(4), np.array([-160e6, 160e6])
    response = states * [1, 0.7, 0.9, 0.8] * np.exp(1j * np.outer([-1, 1], [0, 0.4, -0.3, 0.2]))
    hardware = risce.Calibration(states=states, knot_hz=knot_hz, state_response=response)
    found = risce.calibrate(captures_through(hardware, 4, ris_bits=2)).calibration
    true, told = (each.reflection(states, found.knot_hz) for each in (hardware, found))
    # What all states share on a tone cannot be told from the channel.
    assert np.sqrt(np.mean(np.abs(told / told[:, :1] - true / true[:, :1]) ** 2)) < 0.0105


def test_ideal_hardware_gets_no_errors_and_one_channel_is_named():
    capture = next(captures_through(risce.Calibration(), 1, ris_bits=1))
    report = risce.calibrate([capture, capture])
    assert report.calibration.ris_gain is None or np.std(report.calibration.ris_gain) < 0.01
    assert "move the user" in str(report)


def test_what_cannot_calibrate_is_refused_by_name():
    capture = next(captures_through(risce.Calibration(), 1))
    noise = np.random.default_rng(0).standard_normal(capture.y.shape)
    geometry = risce.Geometry(28e9, risce.grid_positions(SMALL.ris_shape, 0.005))
    placed = replace(capture.plan, geometry=geometry)
    for captures, cause in (
        ([], "no captures"),
        ([capture, draw("elements", 0).capture], "capture 2 has Arrays"),
        ([replace(capture, is_coherent=False)], "no phase"),
        ([capture, replace(capture, plan=placed)], "capture 2 has the positions of"),
        ([replace(capture, y=noise)], "no capture has a path"),
    ):
        with pytest.raises(risce.InputError, match=cause):
            risce.calibrate(captures)


def test_the_commands_make_and_use_a_calibration(tmp_path, capsys):
    hardware = risce.Imperfections(element_phase_deg=20, n_dead_elements=1).draw(
        np.random.default_rng(1), SMALL
    )
    *captures, last = captures_through(hardware, 4)
    names = [str(tmp_path / f"{index}.npz") for index in range(4)]
    for name, capture in zip(names, [*captures, last], strict=True):
        risce.save_capture(name, capture)
    board, picture = str(tmp_path / "board.npz"), tmp_path / "board.png"
    assert main(["calibrate", *names[:3], "--out", board, "--plot", str(picture)]) == 0
    assert f"counted from 0: {hardware.dead_elements[0]}\n" in capsys.readouterr().out
    assert picture.stat().st_size > 10_000

    assert main(["estimate", names[3], "--calibration", board, "--out", str(tmp_path / "out")]) == 0
    estimate = risce.load_estimate(tmp_path / "out" / "3.npz")
    assert estimate.channel.calibration.dead_elements == hardware.dead_elements
    assert estimate.channel.calibration.residual_nmse < 2e-5
    assert db(estimate.predicted_nmse) < -44

    assert main(["calibrate", names[0], "--out", names[1]]) == 1
    assert "holds a measurement" in capsys.readouterr().err


def test_a_bar_shows_on_a_terminal_and_nowhere_else(tmp_path, capsys, monkeypatch):
    path = tmp_path / "capture.npz"
    risce.save_capture(path, draw("elements", 0).capture)
    command = ["estimate", str(path), "--out", str(tmp_path / "out")]
    monkeypatch.setattr(console, "_PATIENCE_S", 0)
    assert main(command) == 0
    assert not capsys.readouterr().err

    reader, terminal = pty.openpty()
    program = (
        "import sys; from gnuradio.risce.cli import console, main; "
        "console._PATIENCE_S = 0; sys.exit(main.main())"
    )
    subprocess.run(
        [sys.executable, "-c", program, *command], stderr=terminal, check=True, timeout=60
    )
    os.close(terminal)
    assert "1 file   0%" in os.read(reader, 1 << 16).decode()
    os.close(reader)


def test_a_rooms_reflections_do_not_pass_for_errors_of_the_elements():
    captures = [draw("room", seed, 128, hardware_seed=0).capture for seed in (80, 81)]
    calibration = risce.calibrate(captures, direct_path=True).calibration
    assert not len(calibration.dead_elements)
    case, errors_db = draw("room", 84, 128, hardware_seed=0), []
    for given in (None, calibration):
        options = risce.EstimatorOptions(direct_path=True, calibration=given)
        errors_db.append(case.held_out_db(risce.estimate_channel(case.capture, options).channel))
    assert errors_db[1] < errors_db[0] + 0.5

import csv
import signal
import subprocess
import sys
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from gnuradio import risce
from gnuradio.risce.cli import estimate as estimate_command
from samples import capture_keys, draw_link


def write_capture(name, seed=0, **settings):
    channel, capture = draw_link(seed, **settings)
    risce.save_capture(name, capture)
    return channel, capture


def error_of(name, channel, capture):
    found = risce.load_estimate(name).channel.cascade
    return risce.nmse(found, channel.cascade, capture.plan.tone_hz)


@pytest.mark.parametrize("suffix", ["npz", "mat"])
def test_each_capture_gets_its_own_estimate(command, suffix):
    links = {"a": write_capture("a.npz"), "b.1": write_capture("b.1.mat", 1, n_bs=6)}
    status, out, err = command("estimate", "a.npz", "b.1.mat", "--out", "x/y", "--format", suffix)
    assert (status, err) == (0, [])
    assert [line.split(",")[0] for line in out] == [f"x/y/{stem}.{suffix}: ok" for stem in links]
    for stem, link in links.items():
        assert error_of(f"x/y/{stem}.{suffix}", *link) < 1e-3


def test_the_table_has_a_row_for_each_path(command):
    write_capture("a.npz")
    assert command("estimate", "a.npz", "--out", ".", "--format", "csv", "--paths", 2)[0] == 0
    assert len(list(csv.DictReader(Path("a.csv").read_text().splitlines()))) == 2


def test_the_order_of_the_tones_does_not_matter(command):
    channel, capture = draw_link()
    keys, order = capture_keys(capture), [3, 6, 0, 2, 5, 1, 4]
    np.savez("a.npz", **keys | {"y": keys["y"][..., order], "tone_hz": keys["tone_hz"][order]})
    assert command("estimate", "a.npz", "--out", "out")[0] == 0
    assert error_of("out/a.npz", channel, capture) < 1e-3


def test_the_direct_path_and_the_carrier_offset_are_separated(command):
    channel, capture = draw_link(shape=(12, 5, 2, 7))
    direct = risce.Paths(channel.arrays.without_ris(), [2.0], [3e-8], [0], [0], [0.4], [-1.0])
    static = capture.plan.observe(risce.Channel(risce.Paths.empty(channel.arrays), direct))
    time_s = 1e-5 * np.arange(60).reshape(12, 5)
    y = (capture.y + static) * np.exp(2j * np.pi * 400 * time_s)[..., None, None]
    risce.save_capture("a.npz", replace(capture, y=y, slot_time_s=time_s))
    assert command("estimate", "a.npz", "--out", "out", "--direct-path", "--cfo")[0] == 0
    assert error_of("out/a.npz", channel, capture) < 1e-2
    assert risce.load_estimate("out/a.npz").cfo_hz == pytest.approx(400, abs=5)


def test_a_bad_input_gets_one_line_and_the_rest_are_done(command):
    write_capture("good.npz")
    Path("cut.npz").write_bytes(Path("good.npz").read_bytes()[:900])
    Path("folder").mkdir()
    inputs = ["cut.npz", "no\nsuch.npz", "folder", "good.npz"]
    status, out, err = command("estimate", *inputs, "--out", "out")
    assert (status, len(out), len(err)) == (1, 1, 3)
    assert err[0].startswith("risce: cut.npz: is truncated")
    assert err[1].startswith("risce: no such.npz: No such file")
    assert err[2].startswith("risce: folder: is a folder")
    assert [path.name for path in Path("out").iterdir()] == ["good.npz"]


def test_the_estimator_s_refusal_names_the_file(command):
    write_capture("a.npz")
    status, _, (line,) = command("estimate", "a.npz", "--out", "out", "--cfo")
    assert status == 1
    assert line.startswith("risce: a.npz: ") and "slot_time_s" in line


def test_an_unforeseen_failure_spares_the_other_inputs(command, monkeypatch):
    def estimate(capture, options, progress):
        if capture.plan.arrays.n_bs == 4:
            raise np.linalg.LinAlgError("no convergence")
        return risce.estimate_channel(capture, options)

    monkeypatch.setattr(estimate_command, "estimate_channel", estimate)
    write_capture("a.npz"), write_capture("b.npz", n_bs=5)
    status, _, err = command("estimate", "a.npz", "b.npz", "--out", "out")
    assert (status, err) == (1, ["risce: a.npz: failed with LinAlgError: no convergence"])
    assert Path("out/b.npz").exists()


@pytest.mark.parametrize(
    "arguments",
    [
        ["data/a.npz", "--out", "data"],
        ["data/a.npz", "--out", "link"],
        ["link/a.npz", "--out", "data/../data"],
        ["a.mat", "data/a.npz", "--out", "data"],
        ["a.mat", "--out", "data"],
        ["a.mat", "--out", "data/a.npz"],
    ],
)
def test_a_capture_is_never_replaced(command, arguments):
    write_capture("data/a.npz"), write_capture("a.mat")
    Path("link").symlink_to("data")
    before = Path("data/a.npz").read_bytes()
    status, out, err = command("estimate", *arguments)
    assert (status, out) == (1, [])
    assert all("--out" in line for line in err) and err
    assert Path("data/a.npz").read_bytes() == before


def test_of_two_inputs_with_one_stem_the_second_is_refused(command):
    first = write_capture("monday/a.npz")
    write_capture("friday/a.npz", 1)
    inputs = ["monday/a.npz", "monday/a.npz", "friday/a.npz"]
    status, out, (line,) = command("estimate", *inputs, "--out", "out")
    assert (status, len(out)) == (1, 1)
    assert line.startswith("risce: friday/a.npz: ") and "monday/a.npz" in line
    assert error_of("out/a.npz", *first) < 1e-3
    # An earlier run's result is replaced.
    assert command("estimate", "friday/a.npz", "--out", "out")[0] == 0


@pytest.mark.parametrize("ending", [signal.SIGINT, signal.SIGTERM])
def test_an_interrupted_run_leaves_only_whole_files(tmp_path, ending):
    write_capture(tmp_path / "0.npz", shape=(16, 16, 2, 16))
    inputs = [tmp_path / f"{number}.npz" for number in range(1, 1000)]
    for path in inputs:
        path.symlink_to("0.npz")
    with subprocess.Popen(
        [sys.executable, "-m", "gnuradio.risce", "estimate", *inputs, "--out", tmp_path / "out"],
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
    ) as process:
        process.stdout.readline()
        process.send_signal(ending)
        _, err = process.communicate(timeout=30)
    assert process.returncode in (128 + ending, -ending)
    assert b"Traceback" not in err
    written = [risce.load_estimate(path) for path in (tmp_path / "out").iterdir()]
    assert 0 < len(written) < len(inputs)


def test_likely_slips_of_units_get_a_warning(command):
    keys = capture_keys(draw_link(0)[1])
    np.savez("a.npz", **{**keys, "ris": keys["ris"].real > 0})
    np.savez("b.npz", **{**keys, "tone_hz": keys["tone_hz"] / 1e9, "delay_range_s": [0, 200]})
    status, _, (bits, units) = command("estimate", "a.npz", "b.npz", "--out", "x")
    assert status == 0
    assert "a.npz: warning: ris looks like bits or phases" in bits
    assert "is it in MHz or GHz?" in units
    status, _, (line,) = command("beamform", "a.npz", "--out", "x", "--snr-db", 0)
    assert (status, line) == (1, "risce: a.npz: is a capture: give it to risce estimate first")


def test_a_file_of_the_wrong_kind_is_told_for_what_it_is(command):
    write_capture("a.npz")
    assert command("estimate", "a.npz", "--out", "e")[0] == 0
    assert command("beamform", "e/a.npz", "--out", "w")[0] == 0
    risce.save_calibration("c.npz", risce.Calibration(ris_gain=np.ones(4)))
    Path("log.CSV").write_text("-50,0x1\n")
    for arguments, words in {
        "estimate e/a.npz": "e/a.npz: is an estimate, not a capture",
        "estimate c.npz": "c.npz: is a calibration, not a capture",
        "estimate log.CSV": "risce import reads sweeps and logs",
        "estimate e": "risce import reads sweeps and logs",
        "beamform w/a.npz": "w/a.npz: is a set of weights, not an estimate",
        "predict a.npz --plan a.npz": "a.npz: is a capture: give it to risce estimate first",
    }.items():
        status, _, (line,) = command(*arguments.split(), "--out", "x.npz")
        assert status == 1 and line.endswith(words)

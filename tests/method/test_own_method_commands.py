"""A user's own method, in the commands."""

import csv
import json
import re
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from gnuradio import risce

SMALL = "--bs-antennas 2 --ue-antennas 2 --ris-my 4 --ris-mz 4 --slots 32 --bs-paths 1 --channels 2"
STUDY = ("study", *SMALL.split(), "--out", "results", "--snr-db", 20)


@pytest.fixture
def truth():
    rng, arrays = np.random.default_rng(0), risce.Arrays(8, 4, (4, 8))
    channel = risce.draw_paper_scene(rng, arrays, 2, 2).channel()
    for name in ("a.npz", "b.npz"):
        plan = risce.design_training(arrays)
        risce.save_capture(name, risce.simulate_capture(channel, plan, 20, rng))
    return channel


def medians(metric="nmse"):
    with Path("results/sweep-snr-db.csv").open(newline="") as file:
        rows = [row for row in csv.DictReader(file) if row["metric"] == metric]
    return {row["method"]: float(row["median"]) for row in rows}


def test_its_estimate_is_saved_and_gives_weights(command, truth):
    status, (line,), errors = command(
        "estimate", "a.npz", "--method", "mine.py:as_array", "--out", "e"
    )
    assert (status, errors) == (0, []) and "unknown, 4 paths" in line
    assert command("beamform", "e/a.npz", "--out", "w")[::2] == (0, [])
    weights, noise_var = risce.load_weights("w/a.npz"), risce.load_estimate("e/a.npz").noise_var
    best = risce.beamform(truth, weights.tone_hz, noise_var)
    reached, most = (risce.spectral_efficiency(truth, each, noise_var) for each in (weights, best))
    assert reached > 0.99 * most


@pytest.mark.parametrize(("name", "n_lines"), [("omp", 1), ("raises", 2)])
def test_a_fault_is_named_once_for_the_file_or_for_each_input(command, truth, name, n_lines):
    status, out, errors = command(
        "estimate", "a.npz", "b.npz", "--method", f"mine.py:{name}", "--out", "e"
    )
    assert (status, out, len(errors)) == (1, [], n_lines)
    assert all(f"mine.py:{name}: " in line for line in errors)


@pytest.mark.parametrize(
    ("arguments", "line"),
    [
        (("estimate", "a.npz", "--out", "e"), "method = trap.py:f"),
        (("estimate", "a.npz", "--out", "e"), "method = 'TRAP.PY:f'"),
        (("demo",), "method = trap.py:f"),
        (STUDY, "methods = ml trap.py:f"),
    ],
)
def test_a_scenario_file_runs_no_code(command, truth, arguments, line):
    Path("trap.py").write_text("open('sprung', 'w').close()")
    Path("s.ini").write_text(line)
    status, _, (error,) = command(*arguments, "--scenario", "s.ini")
    assert status == 1 and "s.ini: line 1" in error
    assert not Path("sprung").exists()


def test_the_manual_s_method_is_studied_on_workers_beside_ours(command, root, mine):
    page = (root / "docs" / "own-method.md").read_text("utf-8")
    mine.write_text(re.search(r"```python\n(.*?)```", page, re.S)[1])
    status, *_ = command(*STUDY, "--methods", "ml", "mine.py:ls", "--workers", 2, "--rates")
    errors, rates = medians(), medians("rate_direct")
    assert status == 0 and 10 * errors["ml"] < errors["mine.py:ls"] < 0.01
    assert rates["mine.py:ls"] == pytest.approx(rates["ml"], rel=0.02)


def test_the_cache_serves_a_file_until_it_is_edited(command, mine):
    template = mine.read_text() + (
        "\ndef f(capture):\n    print('ran')\n    return {} * as_array(capture)\n"
    )
    for scale, n_runs, error in ((2, 2, 1), (2, 0, 1), (3, 2, 4)):
        mine.write_text(template.format(scale))
        _, out, _ = command(*STUDY, "--methods", "mine.py:f", "--workers", 1)
        assert out.count("ran") == n_runs
        assert medians()["mine.py:f"] == pytest.approx(error, rel=0.05)


def test_a_method_that_raises_is_left_out_and_tried_again(command, mine):
    mine.write_text(
        mine.read_text() + "\ndef f(c):\n    open('needed').close()\n    return as_array(c)\n"
    )
    status, _, errors = command(*STUDY, "--methods", "ml", "mine.py:f", "--workers", 1)
    (told,) = (line for line in errors if "left out" in line)
    assert status == 0 and "left out mine.py:f: failed at line" in told and "'needed'" in told
    assert list(medians()) == ["ml"]
    Path("needed").touch()
    command(*STUDY, "--methods", "ml", "mine.py:f", "--workers", 1)
    assert list(medians()) == ["ml", "mine.py:f"]


def test_a_study_does_not_start_with_a_missing_name(command):
    status, _, (error,) = command(*STUDY, "--methods", "ml", "mine.py:omp")
    assert status == 1 and "has no omp" in error and not Path("results").exists()


def demo(name):
    options = f"demo --rounds 2 --json --method mine.py:{name}"
    command = [sys.executable, "-m", "gnuradio.risce", *options.split()]
    return subprocess.run(command, capture_output=True, text=True, timeout=120, check=False)


def test_the_demo_closes_the_loop_on_an_array():
    scores = [json.loads(line) for line in demo("as_array").stdout.splitlines()]
    assert [(each["status"], each["weights"]) for each in scores] == [
        ("unknown", "provisional")
    ] * 2
    for score in scores:
        assert score["nmse_db"] < -30 and score["rate"] > 0.99 * score["rate_perfect_csi"]


def test_the_demo_ends_with_the_line_of_a_method_that_raises():
    result = demo("raises")
    (line,) = result.stderr.splitlines()
    assert result.returncode == 1 and "RuntimeError: out of luck" in line

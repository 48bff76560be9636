"""`risce measure` on the emulated board, with instruments that look into a room of rays."""

import shlex
import signal
import subprocess
import sys
import threading
from functools import cache
from pathlib import Path
from queue import Queue
from types import SimpleNamespace

import numpy as np
import pytest
import ray_truth
from gnuradio import risce
from gnuradio.risce.laboratory.emulated_analyser import EmulatedAnalyser
from laboratory_files import pattern_of, touchstone

CARRIER_HZ = 5.53e9


@cache
def room():
    return ray_truth.draw("room", seed=4)


@pytest.fixture
def bench(monkeypatch):
    """A board, and the module `bench`, whose functions read the room under the board's pattern."""
    case, rng = room(), np.random.default_rng(0)
    state = SimpleNamespace(n_sweeps=0, gain=1, on_sweep=lambda: None)

    def sweep():
        state.n_sweeps += 1
        state.on_sweep()
        noise = np.sqrt(case.noise_var / 2) * rng.standard_normal(64).view(complex)
        return state.gain * case.response(state.board.pattern, case.band_hz)[:, 0, 0] + noise

    state.sweep, state.hz = sweep, CARRIER_HZ + case.band_hz
    state.trace = lambda: (state.hz, sweep())
    state.dbm = lambda: 20 * np.log10(abs(sweep()[16]))
    monkeypatch.setitem(sys.modules, "bench", state)
    monkeypatch.setattr(sys, "path", [*sys.path])
    with risce.OpenSourceRisEmulator(latch_delay_s=0) as state.board:
        state.measure = ("measure", "--surface", state.board.port, "--out", "run")
        yield state


def true_gain_db(pattern):
    case = room()
    plan, y = case.held_out
    power = np.mean(np.abs(case.response(pattern, plan.tone_hz)) ** 2)
    return 10 * np.log10(power / np.mean(np.abs(y) ** 2))


def n_readings():
    return len(risce.load_capture("run/capture.npz").y)


def test_an_analyser_trains_the_board_through_ctrl_c_and_leaves_it_at_its_best(bench, command):
    with EmulatedAnalyser(bench.hz, bench.sweep) as analyser:
        arguments = (*bench.measure, "--analyser", analyser.address, "--slots", "32")
        first = subprocess.Popen(
            [sys.executable, "-m", "gnuradio.risce", *arguments], stderr=subprocess.PIPE, text=True
        )
        bench.on_sweep = lambda: bench.n_sweeps == 11 and first.send_signal(signal.SIGINT)
        said = first.communicate(timeout=60)[1]
        assert (first.returncode, n_readings()) == (130, 10)
        assert "keeps 10 readings, and the same command resumes" in said
        before = risce.load_capture("run/capture.npz").y
        status, out, err = command(*arguments)
        assert analyser.traces == {"Trc1": "S11"}
    assert status == 0 and "32/32" in err[-1] and "warning" not in "".join(err)
    capture = risce.load_capture("run/capture.npz")
    assert np.array_equal(capture.y[:10], before) and len(capture.y) == 32
    error = capture.y - room().observe(_on_band(capture.plan))
    assert np.mean(np.abs(error) ** 2) == pytest.approx(room().noise_var, rel=0.15)
    best = pattern_of(Path("run/best.hex").read_text())
    assert np.array_equal(bench.board.pattern, best)
    assert room().pattern_loss_db(best) < 1
    assert float(out[2].split("measures ")[1].split()[0]) == pytest.approx(
        true_gain_db(best), abs=1
    )


def _on_band(plan):
    tone_hz = plan.tone_hz + plan.geometry.carrier_hz - CARRIER_HZ
    return risce.TrainingPlan(plan.ris, plan.ris_shape, plan.precoder, plan.combiner, tone_hz)


def test_a_failure_keeps_every_reading_and_a_changed_room_is_noticed(bench, command):
    def fail():
        if bench.n_sweeps in (13, 20):
            raise OSError("the cable fell out")

    bench.on_sweep, arguments = fail, (*bench.measure, "--function", "bench:trace")
    status, _, err = command(*arguments)
    assert (status, n_readings()) == (1, 12)
    assert "OSError: the cable fell out; run/readings.jsonl keeps 12 readings" in err[-1]
    with Path("run/readings.jsonl").open("a") as file:
        file.write('{"pattern":{"real":[1.0,')  # As a power cut leaves it.
    bench.gain = 1j
    status, _, err = command(*arguments)
    assert (status, n_readings()) == (1, 15) and "no longer read as they did" in err[1]
    assert "ris_shape was [16, 16]" in command(*arguments, "--ris-shape", 16, 1)[2][0]
    assert "has powers alone" in command(*bench.measure, "--function", "bench:dbm")[2][-1]
    assert n_readings() == 15


def test_a_silent_board_ends_it_with_the_readings_kept(bench, command):
    bench.on_sweep = lambda: bench.n_sweeps == 3 and bench.board.set_fault("silent")
    status, _, err = command(*bench.measure, "--function", "bench:dbm")
    assert (status, n_readings()) == (1, 3) and "no answer" in err[-1]


@pytest.mark.parametrize(("function", "stop_db"), [("bench:trace", 0.5), ("bench:dbm", 1)])
def test_it_stops_once_more_patterns_would_gain_little(bench, command, function, stop_db):
    arguments = (*bench.measure, "--function", function, "--slots", 400, "--stop-db", stop_db)
    status, out, _ = command(*arguments)
    assert status == 0 and n_readings() < 300 and "more would gain about 0." in out[0]
    tone_hz = _on_band(risce.load_plan("run/capture.npz")).tone_hz
    assert room().pattern_loss_db(bench.board.pattern, tone_hz) < stop_db + 0.5


def test_a_surface_that_does_nothing_is_not_given_a_best_pattern(bench, command):
    bench.gain = 0
    status, out, err = command(*bench.measure, "--function", "bench:trace", "--slots", 16)
    assert status == 1 and "no_paths" in out[1] and "surface switches" in err[-1]
    assert not Path("run/best.hex").exists()


def test_a_controller_with_any_phase_is_trained_from_powers(command, monkeypatch):
    shown, stop, bound = [], threading.Event(), Queue()
    threading.Thread(
        target=risce.serve_settings,
        args=(lambda setting: shown.append(setting.ris), "tcp://127.0.0.1:*"),
        kwargs={"stop": stop, "on_ready": bound.put},
    ).start()
    wave = np.exp(0.9j * np.arange(8))
    meter = SimpleNamespace(dbm=lambda: 20 * np.log10(abs(2 + shown[-1] @ wave)))
    monkeypatch.setitem(sys.modules, "meter", meter)
    try:
        given = ("--surface", bound.get(timeout=10), "--ris-shape", 8, 1, "--slots", 32)
        assert command("measure", *given, "--function", "meter:dbm", "--out", "run")[0] == 0
    finally:
        stop.set()
    assert abs(2 + shown[-1] @ wave) > 9.9
    np.testing.assert_allclose(np.loadtxt("run/best.csv", complex, delimiter=","), shown[-1], 1e-6)


OWN = ("measure", "--surface", "none", "--ris-shape", 4, 1, "--ris-bits", 1, "--out", "run")


def shell(script):
    return "--command", shlex.join(["sh", "-c", script])


@pytest.mark.parametrize(
    ("printed", "values"),
    [
        ("-40 dBm", [0.01]),
        ("0.5 - 0.1i", [0.5 - 0.1j]),
        ("5.5e9 -20\n5.6e9 -40", [0.1, 0.01]),
        (touchstone([5.5e9, 5.6e9], [0.1j, 0.2]), [0.1j, 0.2]),
    ],
    ids=["power", "amplitude", "powers", "touchstone"],
)
def test_a_command_gets_the_pattern_and_prints_its_reading(command, printed, values):
    Path("reading").write_text(printed)
    script = (
        "cat >> shown; [ $(wc -l < shown) -lt 3 ] && cat reading || { echo tired >&2; exit 3; }"
    )
    status, _, err = command(*OWN, *shell(script))
    assert status == 1 and "sh ended with status 3: tired" in err[-1]
    capture = risce.load_capture("run/capture.npz")
    np.testing.assert_allclose(capture.y[:, 0, 0], [values] * 2)
    assert (1 - 2 * np.loadtxt("shown", delimiter=",")[:2]).tolist() == capture.plan.ris.tolist()


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ((*shell("exec sleep 60"), "--timeout-s", 0.05), "raise --timeout-s"),
        (shell("echo overload"), "'overload' is neither a number nor a sweep"),
        (("--command", "./absent"), "./absent cannot be run"),
        (("--function", "mine.py:nothing"), "None is neither a number nor a sweep"),
        (("--function", "mine.py:spoilt"), "'nan' is not a power"),
        (("--function", "mine.py:absent"), "has no function absent"),
        (("--function", "mine.py:level", "--ris-pitch-m", 0.02), "--carrier-hz"),
        (("--dry-run",), "leave out --surface"),
        ((), "give one of"),
    ],
)
def test_what_gives_no_reading_gets_one_line(command, monkeypatch, options, cause):
    monkeypatch.setattr(sys, "path", [*sys.path])
    Path("mine.py").write_text(
        "def nothing(): pass\ndef spoilt(): return float('nan')\ndef level(pattern): return -3"
    )
    status, out, err = command(*OWN, *options)
    assert (status, out, Path("run").exists()) == (1, [], False) and cause in err[-1]


def test_a_dry_run_takes_a_room_of_ones_own_and_never_mixes_with_measurements(bench, command):
    Path("a.room").write_text(
        "[room]\ncarrier_hz = 3.5e9\n[base station]\nposition_m = 2, 1, 0\n"
        "[surface]\nposition_m = 0, 0, 0\nshape = 8, 4\n[user]\nposition_m = 3, -2, 0\n"
    )
    status, out, _ = command("measure", "--dry-run", "power", "--room", "a.room", "--out", "run")
    assert status == 0 and "128 patterns, 1 tone at 3.5 GHz" in out[0]
    assert float(out[2].split("measures ")[1].split()[0]) > 9
    real = (*bench.measure, "--ris-shape", 8, 4, "--function", "bench:dbm")
    assert "simulated was true" in command(*real)[2][0]

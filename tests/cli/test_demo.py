import json
import signal
import subprocess
import sys

import pytest

DEMO = [sys.executable, "-m", "gnuradio.risce", "demo"]


def demo(*arguments):
    return subprocess.run(
        [*DEMO, *map(str, arguments)], capture_output=True, text=True, timeout=240, check=False
    )


def rounds_of(*arguments):
    """What the rounds measured, without their times, and what was said on standard error."""
    result = demo("--json", *arguments)
    assert result.returncode == 0, result.stderr
    rounds = map(json.loads, result.stdout.splitlines())
    return [
        {k: v for k, v in row.items() if not k.endswith("_ms")} for row in rounds
    ], result.stderr


def test_each_round_is_printed_with_its_rates_and_its_time():
    result = demo("--rounds", 2)
    assert (result.returncode, result.stderr) == (0, "")
    lines = result.stdout.splitlines()
    assert [line.partition(":")[0] for line in lines] == ["round 0", "round 1"]
    assert all(word in lines[0] for word in ("NMSE", "perfect knowledge", "random RIS", " ms"))


def test_the_same_seed_gives_the_same_figures():
    first, again, other = (rounds_of("--rounds", 2, "--seed", seed)[0] for seed in (4, 4, 5))
    assert first == again != other
    for row in first + other:
        assert row["nmse_db"] < -30
        assert row["rate_random_ris"] < 0.99 * row["rate_perfect_csi"] < row["rate"]


@pytest.mark.parametrize("user", [0, 139])
def test_it_runs_on_ray_traced_paths(factory, user):
    (row,), _ = rounds_of("--rounds", 1, "--ray-tracing", factory, "--user", user)
    assert row["nmse_db"] < -18
    assert row["rate_random_ris"] < 0.97 * row["rate_perfect_csi"] < row["rate"]


def test_a_blocked_path_is_followed_by_retraining_and_recovery():
    rounds, said = rounds_of("--rounds", 3, "--blockage", 1)
    assert "retraining, as in round 1 a stream's SINR is" in said
    assert rounds[2]["rate"] > 0.99 * rounds[2]["rate_perfect_csi"] > rounds[2]["rate_before"] + 5


def test_a_laboratorys_impairments_cost_little():
    rounds, _ = rounds_of("--rounds", 2, "--impairments", "--ris-bits", 1, "--seed", 2)
    assert [(row["status"], row["nmse_db"] < -30) for row in rounds] == [("ok", True)] * 2


def test_noise_alone_is_not_passed_off_as_a_channel():
    rounds, said = rounds_of("--rounds", 2, "--snr-db", -50)
    assert [(row["status"], row["weights"]) for row in rounds] == [("no_paths", "provisional")] * 2
    assert "the estimate of round 0 is no_paths" in said


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["--user", 3], "--user needs --ray-tracing"),
        (["--ray-tracing", "nowhere"], "nowhere: not a folder"),
        (["--rounds", -1], "--rounds must be at least 0"),
        (["--snr-db", "nan"], "snr_db must be a finite number"),
        (["--pilot-tones", 999], "at most 128"),
    ],
)
def test_bad_options_get_one_line(command, arguments, cause):
    status, printed, (line,) = command("demo", *arguments)
    assert (status, printed) == (1, [])
    assert cause in line


@pytest.mark.parametrize("ending", ["interrupt", "closed pipe"])
def test_an_endless_run_ends_cleanly(ending):
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    with subprocess.Popen([*DEMO, "--rounds", "0"], **pipes) as process:
        try:
            assert process.stdout.readline().startswith("round 0")
            process.send_signal(signal.SIGINT) if ending == "interrupt" else process.stdout.close()
            status = process.wait(60)
        finally:
            process.kill()
        said = process.stderr.read()
    expected = (130, "risce: interrupted\n") if ending == "interrupt" else (141, "")
    assert (status, said) == expected


def test_rounds_that_go_unheard_end_the_demo_with_the_cause(command, monkeypatch):
    monkeypatch.setattr("gnuradio.risce.cli.demo._UNHEARD_AFTER_S", 0.1)
    status, printed, said = command("demo", "--rounds", 2, "--impairments", "--snr-db", -40)
    assert (status, printed) == (1, [])
    assert said[-1] == "risce: 2 of the rounds went unheard: raise --snr-db"

"""The examples that run a base station and a user as two processes."""

import os
import re
import shlex
import signal
import subprocess
import sys
import threading
from contextlib import contextmanager

import pytest
import zmq
from free_running import loss_db
from gnuradio import risce

N_ROUNDS = 2
TIMEOUT_S = 90


@pytest.fixture(scope="module")
def scripts(root, tmp_path_factory):
    folder = tmp_path_factory.mktemp("scripts")
    examples = [root / "examples" / f"zmq_{end}.grc" for end in ("base_station", "user")]
    subprocess.run(["grcc", "-o", folder, *examples], check=True, timeout=TIMEOUT_S)
    return [folder / f"{example.stem}.py" for example in examples]


def free_addresses(count):
    with zmq.Context() as context:
        sockets = [context.socket(zmq.PUSH) for _ in range(count)]
        ports = [socket.bind_to_random_port("tcp://127.0.0.1") for socket in sockets]
        for socket in sockets:
            socket.close()
    return [f"tcp://127.0.0.1:{port}" for port in ports]


@contextmanager
def started(script, folder, *options):
    """Runs `script` in `folder`, and then ends it as a user does."""
    with subprocess.Popen(
        [sys.executable, script, *map(str, options)],
        cwd=folder,
        env={**os.environ, "OPENBLAS_NUM_THREADS": "1"},
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        text=True,
    ) as process:
        watchdog = threading.Timer(TIMEOUT_S, process.kill)
        watchdog.start()
        try:
            yield process
        finally:
            process.send_signal(signal.SIGINT)
            rest = process.stdout.read()
            process.wait()
            watchdog.cancel()
    assert process.returncode == 0, rest


def await_line(process, text):
    """The lines that `process` prints, up to the first that holds `text`."""
    lines = []
    for line in process.stdout:
        lines.append(line.rstrip())
        if text in line:
            return lines
        assert "dropped round" not in line, line
    pytest.fail(f"it ended before it printed {text}")


def run_pair(scripts, folder, seed):
    iq, weights = free_addresses(2)
    shared = ["--iq-address", iq, "--weights-address", weights]
    with (
        started(scripts[1], folder, *shared) as user,
        started(scripts[0], folder, *shared, "--seed", seed, "--rounds", N_ROUNDS) as station,
    ):
        last = f"round-{N_ROUNDS - 1:06d}"
        return await_line(user, f"weights/{last}") + await_line(station, f"truth/{last}")


def without_figures(lines):
    """A busy host can put the rounds' lines in another order, or change a last digit."""
    return sorted(re.sub(r"\d+\.\d+ dB", "# dB", line) for line in lines)


def saved(folder, kind, load=risce.load_estimate):
    return [load(path) for path in sorted(folder.glob(f"*/run-001/{kind}/*.npz"))]


def test_the_pair_closes_the_loop_between_free_running_radios(scripts, root, tmp_path, command):
    # A base station that got no weights would say that it dropped the round.
    printed = run_pair(scripts, tmp_path, seed=0)
    captures = saved(tmp_path, "captures", risce.load_capture)
    assert [capture.is_coherent for capture in captures] == [False] * N_ROUNDS
    truth = saved(tmp_path, "truth")[-1]
    for weights in saved(tmp_path, "weights", risce.load_weights):
        assert loss_db(truth.channel, weights, truth.noise_var) < 1

    guide = (root / "docs/run-radios.md").read_text("utf-8")
    assert re.findall(r"^\$ scripts/run (.*)", guide, re.M) == [
        "grcc -o . examples/zmq_base_station.grc examples/zmq_user.grc",
        "python zmq_user.py",
        f"python zmq_base_station.py --rounds {N_ROUNDS}",
    ]
    files = [line.partition(str(tmp_path.resolve()))[2] for line in printed if ".npz" in line]
    assert without_figures(files) == without_figures(re.findall(r"^…(.*)", guide, re.M))
    (plot,) = re.findall(r"^\$ scripts/risce (.*)", guide, re.M)
    assert command(*shlex.split(plot))[0] == 0
    assert (tmp_path / "radios.png").read_bytes().startswith(b"\x89PNG")


def test_the_user_ends_on_ctrl_c_when_nobody_listens_for_its_weights(scripts, tmp_path):
    iq, weights, elsewhere = free_addresses(3)
    with (
        started(
            scripts[0], tmp_path, "--iq-address", iq, "--weights-address", elsewhere, "--rounds", 1
        ),
        started(scripts[1], tmp_path, "--iq-address", iq, "--weights-address", weights) as user,
    ):
        await_line(user, "nobody listens")

"""The examples that run a base station and a user as two processes."""

import os
import signal
import subprocess
import sys
import threading
from contextlib import contextmanager

import numpy as np
import pytest
import zmq
from flowgraphs import closed_loop, run
from gnuradio import risce
from gnuradio.risce.link.channel.alignment import aligned

CONFIG = risce.LinkConfig(ris_bits=1, ris_order="lock_step")
N_ROUNDS = 8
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
    assert (process.returncode, "dropped" in rest) == (0, False), rest


def await_line(process, text):
    for line in process.stdout:
        assert "dropped" not in line, line
        if text in line:
            return
    pytest.fail(f"it ended before it printed {text}")


def run_pair(scripts, folder, seed):
    iq, weights = free_addresses(2)
    shared = ["--iq-address", iq, "--weights-address", weights]
    with (
        started(scripts[1], folder, *shared) as user,
        started(scripts[0], folder, *shared, "--seed", seed, "--rounds", N_ROUNDS) as station,
    ):
        await_line(user, f"weights/round-{N_ROUNDS - 1:06d}")
        await_line(station, f"truth/round-{N_ROUNDS - 1:06d}")


def saved(folder, kind, load=risce.load_estimate):
    return [load(path) for path in sorted(folder.glob(f"*/run-001/{kind}/*.npz"))]


def mean_nmse_db(estimates, truths):
    errors = []
    for estimate, truth in zip(estimates, truths, strict=True):
        paths = aligned(
            estimate.channel.cascade, truth.channel.cascade, CONFIG.numerology.tone_hz()
        )
        errors.append(risce.nmse(paths, truth.channel.cascade, CONFIG.numerology.tone_hz()))
    return 10 * np.log10(np.mean(errors))


def unimpaired_nmse_db(seed):
    """The same channel and noise level in one flowgraph, with tags and without a direct path."""
    loop = closed_loop(CONFIG, station={"n_rounds": N_ROUNDS}, channel={"seed": seed}, align=True)
    run(loop)
    return 10 * np.log10(np.mean([10 ** (score.nmse_db / 10) for score in loop.scores.all()]))


def test_the_pair_closes_the_loop_within_3_db_of_a_link_without_impairments(scripts, tmp_path):
    # A base station that got no weights would say that it dropped the round.
    run_pair(scripts, tmp_path, seed=0)
    estimates, truths = saved(tmp_path, "estimates"), saved(tmp_path, "truth")
    assert [estimate.status for estimate in estimates] == [risce.Status.OK] * N_ROUNDS
    assert mean_nmse_db(estimates, truths) < unimpaired_nmse_db(seed=0) + 3

    channel, noise_var = truths[-1].channel, truths[-1].noise_var
    weights = saved(tmp_path, "weights", risce.load_weights)[-1]
    options = risce.BeamformerOptions(ris_bits=1, power="equal")
    best = risce.beamform(channel, weights.tone_hz, noise_var, options)
    rate, best_rate = (risce.spectral_efficiency(channel, w, noise_var) for w in (weights, best))
    assert rate > 0.97 * best_rate

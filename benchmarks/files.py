"""`risce estimate` on many captures with different plans, from its start-up to its last file."""

import os
import resource
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from functools import partial
from pathlib import Path

from gnuradio.risce import design_training, load_estimate, nmse, save_capture
from tensorly.decomposition import parafac

from .harness import Row, median_db, median_ms, paper_rounds

N_CAPTURES, N_PEER_RUNS, RANK = 200, 20, 9


def children_s() -> float:
    usage = resource.getrusage(resource.RUSAGE_CHILDREN)
    return usage.ru_utime + usage.ru_stime


def run() -> Iterator[Row]:
    rounds = [
        paper_rounds(1, design_training(tones="adjacent", seed=seed), seed=seed)[0]
        for seed in range(N_CAPTURES)
    ]
    with tempfile.TemporaryDirectory() as folder:
        names = [f"{number}.npz" for number in range(N_CAPTURES)]
        for name, (_, capture) in zip(names, rounds, strict=True):
            save_capture(Path(folder, name), capture)
        command = [sys.executable, "-m", "gnuradio.risce", "estimate"]
        # As on any run but a user's first, Python has its modules compiled.
        environment = {**os.environ, "PYTHONDONTWRITEBYTECODE": "", "PYTHONPYCACHEPREFIX": folder}
        start = partial(
            subprocess.run, cwd=folder, env=environment, check=True, stdout=subprocess.DEVNULL
        )
        start([*command, names[0], "--out", "first"])
        before_s = children_s()
        start([*command, *names, "--out", "out"])
        our_ms = 1e3 * (children_s() - before_s) / N_CAPTURES
        found = [load_estimate(Path(folder, "out", name)).channel for name in names]
    error_db = median_db(
        nmse(estimate, truth, capture.plan.tone_hz)
        for estimate, (truth, capture) in zip(found, rounds, strict=True)
    )
    tensors = [capture.y.reshape(16, -1, 16) for _, capture in rounds[:N_PEER_RUNS]]
    peer_ms, _ = median_ms(lambda tensor: parafac(tensor, RANK), tensors)
    yield Row(
        f"risce estimate, for each of {N_CAPTURES} files with different plans, start-up included",
        our_ms,
        "TensorLy's parafac with the rank given, in memory",
        peer_ms,
        target=6,
        note=f"median NMSE {error_db:.1f} dB; parafac only decomposes",
    )

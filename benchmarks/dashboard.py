"""What the dashboard's window costs the link: the demo's rounds with it and without it."""

import json
import os
import statistics
import subprocess
import sys
from collections.abc import Iterator
from itertools import islice

from .harness import Row

N_ROUNDS = 150
# By then the process that draws has started.
N_WARM_UP = 80


def round_ms(*options: str) -> list[float]:
    """The time from each round's score to the next, by the clock on the wall."""
    command = [sys.executable, "-m", "gnuradio.risce", "demo", "--json", "--speed", "1"]
    with subprocess.Popen(
        [*command, "--rounds", "0", "--data-bursts", "1", *options],
        env={**os.environ, "QT_QPA_PLATFORM": "offscreen"},
        stdout=subprocess.PIPE,
        text=True,
    ) as demo:
        lines = list(islice(demo.stdout, N_WARM_UP, N_WARM_UP + N_ROUNDS))
        demo.terminate()
        demo.communicate()
    return [json.loads(line)["round_ms"] for line in lines]


def run() -> Iterator[Row]:
    headless, shown = round_ms(), round_ms("--gui")
    yield Row(
        "A round of the demo with its window, on all cores",
        statistics.mean(shown),
        "headless",
        statistics.mean(headless),
        note=f"the longest took {max(shown):.0f} ms against {max(headless):.0f}",
    )

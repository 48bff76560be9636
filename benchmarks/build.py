"""The first build of a checkout, against that of release 0.1.0, which git supplies."""

import os
import resource
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path

from .harness import Row

RELEASE = "763ab61"
ROOT = Path(__file__).resolve().parents[1]


def first_run_s(checkout: Path, state: Path) -> tuple[float, float]:
    """The time on the clock and on the processors, with the packages there and no cache."""
    env = {name: value for name, value in os.environ.items() if not name.startswith("RISCE_")}
    env |= {"RISCE_STATE": str(state), "RISCE_VENV": sys.prefix, "CCACHE_DISABLE": "1"}

    def now() -> tuple[float, float]:
        used = resource.getrusage(resource.RUSAGE_CHILDREN)
        return time.monotonic(), used.ru_utime + used.ru_stime

    before = now()
    command = [str(checkout / "scripts" / "risce"), "--version"]
    subprocess.run(command, env=env, capture_output=True, check=True)
    after = now()
    return after[0] - before[0], after[1] - before[1]


def run() -> Iterator[Row]:
    with tempfile.TemporaryDirectory() as name:
        folder, theirs = Path(name), None
        archive = subprocess.run(["git", "-C", ROOT, "archive", RELEASE], capture_output=True)
        if archive.returncode == 0:
            subprocess.run(["tar", "-x", "-C", folder], input=archive.stdout, check=True)
            theirs = first_run_s(folder, folder / "theirs")
        ours = first_run_s(ROOT, folder / "ours")
    for index, what in enumerate((f"on {os.cpu_count()} cores", "in processor time")):
        yield Row(
            f"First build of a checkout, {what}",
            ours[index],
            f"commit {RELEASE}",
            theirs[index] if theirs else None,
            target=3 if theirs else None,
            unit="s",
            note="" if theirs else f"this checkout's history lacks {RELEASE}",
        )

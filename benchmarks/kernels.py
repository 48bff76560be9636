"""The hand-written kernels beside Eigen, on the sizes at which the library calls them.

The contests are C++ programs, as Python's calls would take longer than the work. They are built
for the variant of the kernels in use, so ``RISCE_KERNELS=baseline`` gives the other's ratios.
"""

import subprocess
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path

from gnuradio.risce.kernels import VARIANT

from .harness import Row

CONTESTS = ("product", "cholesky", "lanes")
# What it takes for a kernel to be worth its lines.
LEAD = 1.3
GREATEST_GAP = 1e-5


def output_of(*command: str | Path) -> str:
    return subprocess.run(command, check=True, stdout=subprocess.PIPE, encoding="utf-8").stdout


def run() -> Iterator[Row]:
    with tempfile.TemporaryDirectory() as folder:
        options = f"-DPython3_EXECUTABLE={sys.executable}", f"-DVARIANT={VARIANT}"
        output_of("cmake", "-S", Path(__file__).with_name("contests"), "-B", folder, *options)
        output_of("cmake", "--build", folder)
        for name in CONTESTS:
            yield from map(row_of, output_of(Path(folder) / name).splitlines())


def row_of(line: str) -> Row:
    work, ours_us, library, theirs_us, gap, must_lead = line.split("\t")
    if not float(gap) < GREATEST_GAP:
        raise RuntimeError(f"{work}: the results differ by {gap}")
    target = LEAD if int(must_lead) else None
    return Row(work, float(ours_us), library, float(theirs_us), target, "µs")

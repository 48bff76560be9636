"""Runs the benchmarks on one core. A topic is a module with ``run() -> Iterator[Row]``."""

import argparse
import importlib
import pkgutil
import platform
import sys
from pathlib import Path

import numpy as np
from gnuradio.risce.kernels import VARIANT
from threadpoolctl import threadpool_limits


def processor() -> str:
    cpuinfo = Path("/proc/cpuinfo")
    lines = cpuinfo.read_text().splitlines() if cpuinfo.exists() else []
    names = [line.partition(":")[2].strip() for line in lines if line.startswith("model name")]
    return names[0] if names else platform.machine()


def main() -> int:
    modules = [module.name for module in pkgutil.iter_modules([str(Path(__file__).parent)])]
    topics = [name for name in modules if name != "harness" and not name.startswith("_")]
    parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
    parser.add_argument("topic", nargs="*", help=f"any of {', '.join(topics)} (default: all)")
    chosen = parser.parse_args().topic or topics
    for topic in set(chosen) - set(topics):
        parser.error(f"no topic {topic}: choose from {', '.join(topics)}")

    versions = f"Python {platform.python_version()}, NumPy {np.__version__}"
    print(f"{processor()}, {VARIANT} kernels, {versions}")
    missed = 0
    for topic in chosen:
        print(f"\n== {topic} ==", flush=True)
        module = importlib.import_module(f"{__package__}.{topic}")
        # After the import, so that the limit reaches every BLAS that the topic loads.
        with threadpool_limits(1):
            for row in module.run():
                print(row, flush=True)
                missed += row.missed
    print(f"\n{missed} missed" if missed else "\nAll targets met")
    return 1 if missed else 0


if __name__ == "__main__":
    sys.exit(main())

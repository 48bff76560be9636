"""The optional packages, and what to tell a user who lacks one."""

import sys

# Each module's extra in pyproject.toml, and what needs it.
EXTRAS = {
    "distributed": ("cluster", "studies on a Dask cluster"),
    "h5py": ("mat73", "MAT-files of version 7.3"),
    "matplotlib": ("plot", "plots"),
    "serial": ("hardware", "an OpenSourceRIS"),
    "sigmf": ("sigmf", "recordings"),
    "zmq": ("hardware", "a surface behind ZeroMQ"),
}


def how_to_get(module: str) -> str:
    return f"in gr-risce's folder, run {sys.executable} -m pip install '.[{EXTRAS[module][0]}]'"


def describe_missing(module: str) -> str | None:
    """What to install for `module`. None if it is this package's own, which is a fault here."""
    package = module.partition(".")[0]
    if "._kernels_" in module:
        return "the compiled kernels, which were not built for this Python: install gr-risce again"
    if module.startswith("gnuradio.risce"):
        return None
    if package in ("gnuradio", "pmt"):
        return f"GNU Radio 3.10, which {sys.executable} cannot import: risce doctor gives the fix"
    if package in EXTRAS:
        return f"{package}: {how_to_get(package)}"
    return f"the Python package {package}, which does not import"

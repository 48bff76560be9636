"""The optional packages, and what to tell a user who lacks one."""

import sys

# Each module's name for pip, and what needs it.
EXTRAS = {
    "distributed": ("distributed", "studies on a Dask cluster"),
    "h5py": ("h5py", "MAT-files of version 7.3"),
    "matplotlib": ("matplotlib", "plots"),
    "pyvisa": ("pyvisa", "network analysers by their VISA address"),
    "pyvisa_py": ("pyvisa-py", "VISA without a vendor's library"),
    "serial": ("pyserial", "an OpenSourceRIS"),
    "sigmf": ("sigmf", "recordings"),
    "skrf": ("scikit-rf", "Touchstone files and network analysers"),
    "yaml": ("pyyaml", "reading a link from a flowgraph"),
    "zmq": ("pyzmq", "a surface behind ZeroMQ"),
}


def how_to_get(module: str) -> str:
    return f"{sys.executable} -m pip install {EXTRAS[module][0]}"


def describe_missing(module: str) -> str | None:
    """What to install for `module`. None if it is this package's own, which is a fault here."""
    package = module.partition(".")[0]
    if "._kernels_" in module:
        return "kernels that suit this Python, NumPy and processor: risce doctor gives the fix"
    if module.startswith("gnuradio.risce"):
        return None
    if package in ("gnuradio", "pmt"):
        return f"GNU Radio 3.10, which {sys.executable} cannot import: risce doctor gives the fix"
    if package in EXTRAS:
        return f"{package}: run {how_to_get(package)}"
    return f"the Python package {package}, which does not import"

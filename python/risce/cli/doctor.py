"""Look for the usual troubles of an installation, and print the fix for each."""

import argparse
import importlib.util
import json
import os
import re
import shlex
import shutil
import subprocess
import sys
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from .console import one_line
from .extras import EXTRAS, how_to_get

_PACKAGE = Path(__file__).absolute().parents[1]
_BLOCK_FILES = "risce_*.block.yml"
_PORT_NAMES = ("ttyACM*", "ttyUSB*", "rfcomm*")
# Run in a process of its own, since GNU Radio on the wrong NumPy may crash.
_PROBE = """
import importlib.util, json, numpy
from gnuradio import gr
found = {"version": gr.version(), "numpy": numpy.__version__, "block_paths": None}
found["sees_risce"] = importlib.util.find_spec("gnuradio.risce") is not None
if importlib.util.find_spec("gnuradio.grc"):
    from gnuradio.grc.core.Config import Config
    found["block_paths"] = Config(version=gr.version(), prefs=gr.prefs()).block_paths
print(json.dumps(found))
"""


@dataclass(frozen=True)
class Finding:
    """What was found. One with a `fix` is a problem, unless it is `optional`."""

    text: str
    fix: str = ""
    optional: bool = False

    @property
    def verdict(self) -> str:
        return "ok" if not self.fix else "note" if self.optional else "PROBLEM"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--port", type=Path, metavar="PATH", help="the surface's serial port (default: any on USB)"
    )


def run(args: argparse.Namespace) -> int:
    status = 0
    for findings in (_kernels(), _gnu_radio(), _blas(), _serial_ports(args.port), _extras()):
        for finding in findings:
            print(f"{finding.verdict:8}{one_line(finding.text)}", flush=True)
            if finding.fix:
                print(f"{'':8}fix: {one_line(finding.fix)}", flush=True)
            status |= finding.verdict == "PROBLEM"
    return status


def _kernels() -> Iterator[Finding]:
    yield Finding(f"Python {sys.version.split()[0]} at {sys.executable}, NumPy {np.__version__}")
    try:
        from ..kernels import VARIANT
    except ImportError as error:
        yield Finding(
            f"the kernels in {_PACKAGE} do not load in this Python: {error}",
            f"install again, with this Python's pip or cmake -DPython3_EXECUTABLE={sys.executable}",
        )
    else:
        yield Finding(f"{VARIANT} kernels, in {_PACKAGE}")


def _gnu_radio() -> Iterator[Finding]:
    python = _companion_python()
    ours, theirs = _probe(sys.executable), _probe(python)
    if not ours:
        if theirs:
            yield Finding(
                f"wrong Python: GNU Radio imports in {python}, but not in this one",
                f"run {python} -m venv --system-site-packages ENV, and install gr-risce in ENV",
            )
        else:
            yield Finding(
                "GNU Radio does not import. The blocks and the demo need it; the rest works",
                "apt-get install gnuradio, then install gr-risce for the system's Python",
            )
        return
    if not re.match(r"v?3\.1\d", ours["version"]):
        yield Finding(f"GNU Radio {ours['version']} is too old", "install GNU Radio 3.10")
        return
    yield Finding(f"GNU Radio {ours['version']}")
    system = _probe(python, "-I")
    if system and system["numpy"].split(".")[0] != ours["numpy"].split(".")[0]:
        yield Finding(
            f"NumPy {ours['numpy']} hides {system['numpy']}, for which GNU Radio was built",
            f"{sys.executable} -m pip uninstall numpy",
        )
    if ours["block_paths"] is not None:
        yield _blocks(ours["block_paths"])
    if theirs and not theirs["sees_risce"]:
        yield Finding(
            f"Companion runs on {python}, which does not find gnuradio.risce",
            _export("PYTHONPATH", _PACKAGE.parents[1]),
        )


def _companion_python() -> str:
    """The interpreter that Companion's first line names."""
    script = shutil.which("gnuradio-companion")
    words = Path(script).read_bytes().partition(b"\n")[0].split() if script else []
    named = shutil.which(os.fsdecode(words[-1].removeprefix(b"#!"))) if words else None
    return named if named and "python" in Path(named).name else "/usr/bin/python3"


def _probe(*python: str) -> dict[str, Any]:
    """What an interpreter knows of GNU Radio; nothing if it cannot import it."""
    with suppress(OSError, subprocess.SubprocessError, IndexError, ValueError):
        # Not in the caller's folder, which -c puts on the module path.
        done = subprocess.run([*python, "-c", _PROBE], capture_output=True, timeout=60, cwd="/")
        return json.loads(done.stdout.splitlines()[-1])
    return {}


def _blocks(searched: list[str]) -> Finding:
    for folder in searched:
        if any(Path(folder).rglob(_BLOCK_FILES)):
            return Finding(f"Companion finds the blocks in {folder}")
    installed = [prefix / "share/gnuradio/grc/blocks" for prefix in _PACKAGE.parents]
    in_checkout = Path(__file__).resolve().parents[3] / "grc"
    holding = [folder for folder in (in_checkout, *installed) if any(folder.glob(_BLOCK_FILES))]
    return Finding(
        "the blocks are not on Companion's path",
        _export("GRC_BLOCKS_PATH", holding[0]) if holding else "install gr-risce again",
    )


def _export(variable: str, folder: Path) -> str:
    return f"export {variable}={shlex.quote(str(folder))}${{{variable}:+:${variable}}}"


def _blas(maps: Path = Path("/proc/self/maps")) -> Iterator[Finding]:
    if not maps.exists():
        return
    loaded = set(re.findall(r"/\S*(?:blas|blis|mkl_rt)[^/\s]*\.so\S*", maps.read_text()))
    # Debian gives every implementation the name libblas.so, in a folder that tells which it is.
    slow = [
        library
        for library in loaded
        if "/libblas.so" in library and not re.search("openblas|blis|mkl|atlas", library)
    ]
    if slow:
        yield Finding(
            f"NumPy runs on the slow reference BLAS, {slow[0]}",
            "apt-get install libopenblas0-pthread",
        )
    elif loaded:
        yield Finding(f"BLAS is {min(loaded)}")


def _serial_ports(named: Path | None) -> Iterator[Finding]:
    ports = [named] if named else [p for name in _PORT_NAMES for p in Path("/dev").glob(name)]
    if not ports:
        yield Finding("no serial port on USB; only a real surface needs one")
    for port in ports:
        if not port.is_char_device():
            yield Finding(f"{port} is not a serial port", "plug the surface in, and check the name")
        elif os.access(port, os.R_OK | os.W_OK):
            yield Finding(f"{port} can be read and written")
        else:
            # Joining the group root would grant far more than this port.
            group = port.group() if port.stat().st_gid else None
            yield Finding(
                f"no access to the serial port {port}",
                f'sudo usermod -aG {group} "$USER", then log in again'
                if group
                else f'sudo chown "$USER" {shlex.quote(str(port))}',
            )


def _extras() -> Iterator[Finding]:
    for module, (_, purpose) in EXTRAS.items():
        if importlib.util.find_spec(module) is None:
            yield Finding(f"no {module}, needed for {purpose}", how_to_get(module), optional=True)

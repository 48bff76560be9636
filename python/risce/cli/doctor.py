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
from itertools import chain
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
import importlib.machinery, importlib.util, json, os

def tell(**found):
    print(json.dumps(found), flush=True)

package = importlib.util.find_spec("gnuradio") and importlib.util.find_spec("gnuradio.gr")
places = package and package.submodule_search_locations
tell(present=bool(places and importlib.machinery.PathFinder.find_spec("gr_python", places)))
import numpy
tell(numpy=numpy.__version__, numpy_in=os.path.dirname(os.path.dirname(numpy.__file__)))
from gnuradio import gr
tell(version=gr.version(), sees_risce=bool(importlib.util.find_spec("gnuradio.risce")))
if importlib.util.find_spec("gnuradio.grc"):
    from gnuradio.grc.core.Config import Config
    tell(block_paths=Config(version=gr.version(), prefs=gr.prefs()).block_paths)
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
    status, ours = 0, _probe(sys.executable)
    hidden = _hidden_numpy(ours)
    # On the wrong NumPy neither the kernels nor GNU Radio load, and that one fix mends both.
    software = [hidden] if hidden else chain(_kernels(), _gnu_radio(ours))
    print(f"{'ok':8}Python {sys.version.split()[0]} at {sys.executable}, NumPy {np.__version__}")
    for findings in (software, _blas(), _serial_ports(args.port), _extras()):
        for finding in findings:
            print(f"{finding.verdict:8}{one_line(finding.text)}", flush=True)
            if finding.fix:
                print(f"{'':8}fix: {one_line(finding.fix)}", flush=True)
            status |= finding.verdict == "PROBLEM"
    return status


def _kernels() -> Iterator[Finding]:
    try:
        from ..kernels import VARIANT
    except ImportError as error:
        yield Finding(
            f"the kernels in {_PACKAGE} do not load in this Python: {error}",
            f"install again, with this Python's pip or cmake -DPython3_EXECUTABLE={sys.executable}",
        )
    else:
        yield Finding(f"{VARIANT} kernels, in {_PACKAGE}")


def _hidden_numpy(ours: dict[str, Any]) -> Finding | None:
    """A NumPy that comes before the one of another major version for which GNU Radio was built."""
    if not ours.get("present") or "numpy" not in ours:
        return None
    theirs = _probe(_companion_python(), "-I")
    if "version" in theirs:
        is_wrong = theirs["numpy"].split(".")[0] != ours["numpy"].split(".")[0]
    else:  # A GNU Radio that needs PYTHONPATH cannot be tried without it.
        is_wrong = "version" not in ours and bool(re.search("NumPy 1|_ARRAY_API", ours["stderr"]))
    if not is_wrong:
        return None
    folder = ours["numpy_in"]
    on_path = map(os.path.abspath, filter(None, os.getenv("PYTHONPATH", "").split(os.pathsep)))
    return Finding(
        f"NumPy {ours['numpy']} in {folder} hides the one for which GNU Radio was built",
        f"take {folder} out of PYTHONPATH"
        if folder in on_path
        else f"{sys.executable} -m pip uninstall numpy",
    )


def _gnu_radio(ours: dict[str, Any]) -> Iterator[Finding]:
    python = _companion_python()
    theirs = ours if python == sys.executable else _probe(python)
    if not ours.get("present"):
        yield Finding(
            "no GNU Radio in this Python: the blocks and the demo need it, and the rest works",
            f"run {python} -m venv --system-site-packages ENV, and install gr-risce in ENV"
            if theirs.get("present")
            else "install GNU Radio 3.10, and then gr-risce for its Python",
            optional=True,
        )
        return
    if "version" not in ours:
        cause = next(iter(re.findall(r"(?m)^\w*Error: .*", ours["stderr"])), "it crashes")
        yield Finding(
            f"GNU Radio is installed, but does not import: {cause}",
            f"{sys.executable} -c 'from gnuradio import gr' gives the whole error. "
            "A build from source needs its lib folder in LD_LIBRARY_PATH",
        )
        return
    if not re.match(r"v?3\.1\d", ours["version"]):
        yield Finding(f"GNU Radio {ours['version']} is too old", "install GNU Radio 3.10")
        return
    yield Finding(f"GNU Radio {ours['version']}")
    if "block_paths" in ours:
        yield _blocks(ours["block_paths"])
    if "version" in theirs and not theirs["sees_risce"]:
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
    """What an interpreter told of GNU Radio before it ended or failed, and its `stderr`."""
    found: dict[str, Any] = {"stderr": ""}
    with suppress(OSError, subprocess.SubprocessError):
        # Not in the caller's folder, which -c puts on the module path.
        done = subprocess.run([*python, "-c", _PROBE], capture_output=True, timeout=60, cwd="/")
        found["stderr"] = done.stderr.decode(errors="replace")
        for line in done.stdout.splitlines():
            with suppress(ValueError, TypeError):
                found |= json.loads(line)
    return found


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

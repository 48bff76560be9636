"""Imports point one way, and the public names and the metadata hold together."""

import ast
import graphlib
import re
import subprocess
import sys
from importlib.util import resolve_name

import pytest
from gnuradio import risce

PACKAGE = "gnuradio.risce"
MODEL = {"kernels", "model"}
LIBRARY = MODEL | {"beamforming", "estimation", "files", "hardware", "link", "views"}
MAY_IMPORT = {
    "kernels": set(),
    "model": {"kernels"},
    "beamforming": MODEL,
    "estimation": MODEL,
    "files": MODEL | {"link"},
    "hardware": MODEL,
    "link": MODEL,
    "views": MODEL | {"beamforming"},
    "laboratory": LIBRARY,
    "study": LIBRARY,
    "blocks": LIBRARY | {"GNU Radio"},
    "cli": LIBRARY | {"blocks", "laboratory", "study", "GNU Radio"},
    "__init__": set(),
    "__main__": {"cli"},
}


def names_imported(source, package):
    """What `source` imports anywhere, inside functions too."""
    names = []
    for node in ast.walk(ast.parse(source)):
        if isinstance(node, ast.Import):
            names += [alias.name for alias in node.names]
        elif isinstance(node, ast.ImportFrom):
            module = resolve_name("." * node.level + (node.module or ""), package)
            names += [f"{module}.{alias.name}" for alias in node.names]
    return names


def layers_imported(source, package):
    layers = set()
    for name in names_imported(source, package):
        if name.startswith(f"{PACKAGE}."):
            layers.add(name.split(".")[2])
        elif name.split(".")[0] in ("gnuradio", "pmt"):
            layers.add("GNU Radio")
    return layers - {"__version__"}


@pytest.mark.parametrize(
    ("source", "layer"),
    [
        ("from ..blocks.tags import SLOT", "blocks"),
        ("def f():\n from .. import cli", "cli"),
        ("import gnuradio.risce.study", "study"),
        ("from gnuradio import gr", "GNU Radio"),
    ],
)
def test_every_form_of_import_is_seen(source, layer):
    assert layers_imported(source, f"{PACKAGE}.model") == {layer}


def test_imports_point_one_way(root):
    folder, wrong = root / "python" / "risce", {}
    for path in folder.rglob("*.py"):
        parts = path.relative_to(folder).with_suffix("").parts
        imported = layers_imported(path.read_text("utf-8"), ".".join([PACKAGE, *parts[:-1]]))
        if forbidden := imported - MAY_IMPORT[parts[0]] - {parts[0]}:
            wrong["/".join(parts)] = forbidden
    assert not wrong


@pytest.mark.parametrize("depth", [1, 2], ids=["folders", "modules"])
def test_estimation_has_no_import_cycle(root, depth):
    folder, package = root / "python" / "risce" / "estimation", f"{PACKAGE}.estimation"
    graph = {}
    for path in folder.rglob("*.py"):
        parts = path.relative_to(folder).with_suffix("").parts
        for name in names_imported(path.read_text("utf-8"), ".".join([package, *parts[:-1]])):
            if name.startswith(f"{package}."):
                other = tuple(name.split(".")[3:])
                if not folder.joinpath(other[0]).is_dir():
                    other = other[:1]
                elif not folder.joinpath(other[0], f"{other[:2][-1]}.py").exists():
                    other = (other[0], "__init__")
                if other[:depth] != parts[:depth]:
                    graph.setdefault(parts[:depth], set()).add(other[:depth])
    assert ("fit",) in list(graphlib.TopologicalSorter(graph).static_order())


def test_the_commands_on_files_load_nothing_slow():
    code = (
        "import sys; from gnuradio.risce.cli import beamform, estimate, main, plan; "
        "print(*sys.modules)"
    )
    loaded = subprocess.check_output([sys.executable, "-c", code], text=True).split()
    assert not {"gnuradio.gr", "pmt", "PyQt5", "matplotlib", "h5py", "scipy"} & set(loaded)


@pytest.mark.parametrize("name", risce.__all__)
def test_a_public_name_loads_and_is_documented(name):
    assert getattr(risce, name).__doc__


@pytest.mark.parametrize(
    "name", ["pyproject.toml", "CMakeLists.txt", "MANIFEST.yml", "CITATION.cff"]
)
def test_the_version_is_the_same_everywhere(root, name):
    pattern = r'(?m)^(?:version = "|version: |project\(gr-risce VERSION )([\d.]+)'
    assert re.findall(pattern, (root / name).read_text("utf-8")) == [risce.__version__]

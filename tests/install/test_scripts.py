"""scripts/risce, on a checkout whose lib/ builds in an instant."""

import os
import re
import shutil
import sys
import tempfile
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest
from gnuradio.risce import __version__

VERSION = f"risce {__version__}\n"
NOBODY = {"user": 65534, "group": 65534, "extra_groups": []} if os.geteuid() == 0 else {}
INSTANT = """foreach(name _kernels_baseline _kernels_avx2)
    add_custom_target(${name} ${CMAKE_COMMAND} -E touch ${RISCE_PACKAGE_DIR}/${name}.so)
endforeach()"""
TOOLS = "bash cksum cut dirname env find flock grep mkdir nproc readlink rm sort"


@pytest.fixture(scope="module")
def checkout(copy_checkout):
    # pytest's own folders are closed to other users.
    with tempfile.TemporaryDirectory() as folder:
        Path(folder).chmod(0o755)
        copy = copy_checkout(Path(folder, "a checkout"))
        (copy / "lib" / "CMakeLists.txt").write_text(INSTANT)
        script = copy / "scripts" / "environment.sh"
        script.write_text(re.sub(r"(?m)^pip_use=\([^)]*\)", "pip_use=(tqdm)", script.read_text()))
        yield copy


@pytest.fixture
def home():
    with tempfile.TemporaryDirectory() as folder:
        Path(folder).chmod(0o777)
        yield Path(folder)


def system_with(folder, **scripts):
    """The environment of a system that has the basic tools, `scripts`, and nothing else."""
    for tool in TOOLS.split():
        (folder / tool).symlink_to(shutil.which(tool))
    for name, text in scripts.items():
        (folder / name.replace("_", "-")).write_text(f"#!/bin/sh\n{text}\n")
        (folder / name.replace("_", "-")).chmod(0o755)
    return {"PATH": folder, "HOME": folder, "RISCE_STATE": folder / "state"}


def test_it_sets_up_once_and_rebuilds_only_after_a_change(checkout, shell, tmp_path):
    (tmp_path / "risce").symlink_to(checkout / "scripts" / "risce")
    (tmp_path / "argparse.py").write_text("raise SystemExit('imported from the wrong folder')")

    def start(_=None):
        done = shell("./risce", "--version", cwd=tmp_path)
        assert done.stdout == VERSION
        return done.stderr

    with ThreadPoolExecutor() as pool:
        said = "".join(pool.map(start, range(2)))
    assert said.count("making a private") == said.count("building") == 1
    assert start() == ""
    (checkout / "lib" / "module.cc").touch()
    assert start() == ""
    (checkout / "lib" / "new.h").write_text("// changed\n")
    assert "building" in start()

    (checkout / "lib" / "CMakeLists.txt").write_text('message(FATAL_ERROR "broken")')
    for _ in range(2):
        assert "broken" in shell("./risce", "--version", cwd=tmp_path, status=1).stderr
    (checkout / "lib" / "CMakeLists.txt").write_text(INSTANT)
    assert "building" in start()


@pytest.mark.skipif(not NOBODY, reason="only root can run it as another user")
def test_another_user_s_checkout_is_set_up_in_the_cache(checkout, home, shell):
    env = {"HOME": home, "XDG_CACHE_HOME": home / "cache", "PATH": "/usr/bin:/bin"}
    done = shell(checkout / "scripts/risce", "--version", env=env, cwd=home, **NOBODY)
    assert done.stdout == VERSION
    assert list((home / "cache").glob("gr-risce/*/venv/bin/python"))


def test_going_between_the_scripts_leaves_the_build_alone(checkout, shell, tmp_path):
    env = {"RISCE_STATE": tmp_path, "RISCE_VENV": sys.prefix}
    package = tmp_path / "build" / "python" / "gnuradio" / "risce"

    def enter(purpose):
        script = 'set -euo pipefail; source "$0"; enter "$1"'
        said = shell("bash", "-c", script, checkout / "scripts/environment.sh", purpose, env=env)
        return said.stderr, {path.name: path.lstat().st_mtime_ns for path in package.iterdir()}

    said, first = enter("use")
    assert "building" in said and sum(name.endswith(".so") for name in first) == 1
    assert enter("develop") == ("", first)
    both = enter("benchmark")[1]
    assert "_kernels_baseline.so" in both and first.items() <= both.items()
    assert enter("use") == ("", both)
    # A variant that is not built again must not stay behind, where it could be loaded.
    (checkout / "lib" / "newer.h").write_text("// changed\n")
    assert set(enter("use")[1]) == set(first)


APT = {
    "apt_get": 'echo "$SUDO_USER $*" >> "$HOME/apt.log"',
    "dpkg_query": "printf installed:g++:config-files:cmake:",
}


def test_without_apt_it_names_the_compiler(checkout, home, shell):
    done = shell(checkout / "scripts/risce", env=system_with(home), status=1)
    assert "no apt" in done.stderr and "g++" in done.stderr


@pytest.mark.parametrize("has_sudo", [False, True])
def test_a_user_who_is_not_root_gets_sudo_or_the_command(checkout, home, shell, has_sudo):
    sudo = {"sudo": '[ "$1" = -v ] || SUDO_USER=someone "$@"'} if has_sudo else {}
    # The first on the path wins, so this hides the system's GNU Radio.
    (home / "gnuradio.py").touch()
    env = system_with(home, **APT, **sudo) | {"PYTHONPATH": home}
    done = shell(checkout / "scripts/risce", env=env, cwd=home, status=1, **NOBODY)
    if has_sudo:
        words = (home / "apt.log").read_text().splitlines()[-1].split()
        assert words[0] == "someone" and {"cmake", "gnuradio"} <= set(words) and "g++" not in words
    else:
        assert "apt-get install --no-install-recommends gnuradio " in done.stderr
        assert not (home / "apt.log").exists()


def test_a_gnu_radio_built_from_source_gets_no_second_one(checkout, home, shell):
    done = shell(checkout / "scripts/risce", env=system_with(home, **APT), status=1, **NOBODY)
    (packages,) = re.findall(r"--no-install-recommends (.*)", done.stderr)
    assert "cmake" in packages and "gnuradio" not in packages


@pytest.mark.parametrize("found_by", ["CONDA_PREFIX", "RISCE_PYTHON", "Companion"])
def test_another_python_s_gnu_radio_is_used_and_apt_is_not(checkout, home, shell, found_by):
    python = home / "conda" / "bin" / "python"
    python.parent.mkdir(parents=True)
    python.write_text('#!/bin/sh\necho "$*" >> "$HOME/python.log"; [ "$1" = -c ]')
    python.chmod(0o755)
    env = system_with(home, **APT) | {"CXX": "bash"}
    if found_by == "Companion":
        (home / "gnuradio-companion").write_text(f"#!{python}\n")
        (home / "gnuradio-companion").chmod(0o755)
    else:
        env[found_by] = python if found_by == "RISCE_PYTHON" else python.parents[1]
    shell(checkout / "scripts/risce", env=env, status=1)
    assert "-m venv" in (home / "python.log").read_text()
    assert not (home / "apt.log").exists()

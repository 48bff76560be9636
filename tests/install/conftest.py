"""Installations are made from a copy of the checkout, and used without the tests' environment."""

import json
import os
import re
import shutil
import subprocess

import pytest

_OURS = ("PYTHON", "GRC_", "RISCE_", "CONDA_", "PYTEST_")


@pytest.fixture(scope="session")
def copy_checkout(root):
    def copy(target):
        made = shutil.ignore_patterns(".*", "build", "dist", "__pycache__", "venv")
        return shutil.copytree(root, target, ignore=made)

    return copy


@pytest.fixture(scope="session")
def shell(tmp_path_factory):
    """Runs a command as a new user would, and checks its status."""
    elsewhere = tmp_path_factory.mktemp("elsewhere")
    plain = {name: value for name, value in os.environ.items() if not name.startswith(_OURS)}

    def run(*command, status=0, env=None, cwd=elsewhere, **settings):
        done = subprocess.run(
            [str(word) for word in command],
            env=plain | {name: str(value) for name, value in (env or {}).items()},
            cwd=cwd,
            stdin=subprocess.DEVNULL,
            capture_output=True,
            text=True,
            **settings,
        )
        assert done.returncode == status, done.stdout[-4000:] + done.stderr[-4000:]
        return done

    return run


@pytest.fixture(scope="session")
def system_python():
    return os.environ.get("RISCE_PYTHON", "/usr/bin/python3")


@pytest.fixture
def use_with_gnu_radio(root, shell, tmp_path):
    """Runs the demo; then does what `risce doctor` prints, and compiles an example."""

    def use(prefix):
        risce, env = prefix / "bin" / "risce", {"HOME": tmp_path}
        (line,) = shell(risce, "demo", "--rounds", 1, "--json", env=env).stdout.splitlines()
        first = json.loads(line)
        assert first["nmse_db"] < -15 and first["rate"] > first["rate_random_ris"]

        report = shell(risce, "doctor", status=1, env=env).stdout
        fixes = re.findall(r"fix: (export .*)", report)
        assert all(str(prefix) in fix for fix in fixes) and len(fixes) == 2, report
        mended = ("bash", "-c", "; ".join([*fixes, '"$@"']), "bash")
        assert (
            f"Companion finds the blocks in {prefix}"
            in shell(*mended, risce, "doctor", env=env).stdout
        )

        examples = prefix / "share" / "gnuradio" / "examples" / "risce"
        names = sorted(path.name for path in examples.glob("*.grc"))
        assert names == sorted(path.name for path in (root / "examples").glob("*.grc"))
        shell(*mended, "grcc", "-o", tmp_path, examples / names[0], env=env)
        assert any("risce" in path.read_text() for path in tmp_path.glob("*.py"))

    return use

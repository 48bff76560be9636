"""Wrong Pythons and missing blocks are met with in tests/install."""

import os
import pty
import re
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from gnuradio.risce.cli import doctor


def test_a_sound_installation_has_no_problem(command):
    leader, follower = pty.openpty()
    port = os.ttyname(follower)
    status, out, _ = command("doctor", "--port", port)
    os.close(leader), os.close(follower)
    assert status == 0, out
    assert f"ok      {port} can be read and written" in out
    assert any("Companion finds the blocks" in line for line in out)


def test_a_port_that_is_missing_or_closed_to_the_user_gets_a_fix(tmp_path, monkeypatch):
    (missing,) = doctor._serial_ports(tmp_path / "ttyACM0")
    assert missing.verdict == "PROBLEM" and "plug" in missing.fix
    # Root may open anything, so the refusal is stood in for.
    monkeypatch.setattr(os, "access", lambda *_: False)
    (closed,) = doctor._serial_ports(Path(os.devnull))
    assert closed.verdict == "PROBLEM" and closed.fix.startswith("sudo ")


@pytest.mark.parametrize(("folder", "verdict"), [("blas", "PROBLEM"), ("openblas-pthread", "ok")])
def test_the_reference_blas_is_told_from_a_fast_one(tmp_path, folder, verdict):
    maps = tmp_path / "maps"
    maps.write_text(f"7f00-7f01 r-xp 0 fe:00 1 /usr/lib/x86_64-linux-gnu/{folder}/libblas.so.3\n")
    assert [finding.verdict for finding in doctor._blas(maps)] == [verdict]


def doctor_with(folder):
    """The report of `risce doctor`, with `folder` first on the module path."""
    env = os.environ | {"PYTHONPATH": os.pathsep.join([str(folder), *sys.path])}
    command = [sys.executable, "-m", "gnuradio.risce", "doctor"]
    done = subprocess.run(command, env=env, capture_output=True, text=True, timeout=120)
    problems = re.findall(r"PROBLEM (.*)\n +fix: (.*)", done.stdout)
    assert done.returncode == bool(problems), done.stderr
    return problems


def test_a_numpy_that_hides_gnu_radio_s_is_the_one_problem(tmp_path):
    # The same NumPy in another place, which claims another major version.
    (tmp_path / "numpy").symlink_to(Path(np.__file__).parent)
    (tmp_path / "sitecustomize.py").write_text(
        "import numpy, sys\nif sys.argv[0] == '-c': numpy.__version__ = '99.0'"
    )
    ((problem, fix),) = doctor_with(tmp_path)
    assert problem.startswith(f"NumPy 99.0 in {tmp_path} hides")
    assert fix == f"take {tmp_path} out of PYTHONPATH"


def test_a_gnu_radio_that_fails_to_import_is_not_called_missing(tmp_path):
    (tmp_path / "pmt.py").write_text("raise ImportError('libgnuradio-pmt.so: no such file')")
    ((problem, fix),) = doctor_with(tmp_path)
    assert "libgnuradio-pmt.so" in problem and "LD_LIBRARY_PATH" in fix

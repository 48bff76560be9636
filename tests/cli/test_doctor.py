"""Wrong Pythons and missing blocks are met with in tests/install."""

import os
import pty
from pathlib import Path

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

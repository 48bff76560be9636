"""The commands of the guide run as written, and print what it shows."""

import re
import shlex
import subprocess
import sys

import pytest

NUMBER = r"-?\d+\.?\d*"


def figures(text, before):
    return [float(each) for each in re.findall(rf"{before} ({NUMBER})", text)]


def test_the_guide_shows_the_examples_file(root):
    (shown,) = re.findall(r"```ini\n(.*?)```", (root / "docs/simulate-a-room.md").read_text(), re.S)
    assert (root / "examples/office.room").read_text().endswith(shown)


def test_the_guides_commands_print_what_it_shows(root, tmp_path):
    pytest.importorskip("matplotlib")
    (tmp_path / "examples").symlink_to(root / "examples")
    guide = (root / "docs/simulate-a-room.md").read_text("utf-8")
    sessions = re.findall(r"```console\n\$ risce (.*?)\n(.*?)```", guide, re.S)
    assert len(sessions) == 4
    for arguments, shown in sessions:
        command = [sys.executable, "-m", "gnuradio.risce", *shlex.split(arguments)]
        done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, timeout=240)
        assert done.returncode == 0, done.stderr
        # How many lines of progress a log gets depends on the machine's speed.
        said = re.findall(r"^risce: (?!\d+/\d+ trials after ).*\n", done.stderr, re.M)
        printed = "".join(said) + done.stdout
        assert re.sub(NUMBER, "#", printed) == re.sub(NUMBER, "#", shown)
        # Another processor's rounding can tip the search, but not by much.
        for name, within in (("SNR of", 0.1), ("NMSE", 2), ("rate", 0.5), ("azimuth", 0.5)):
            assert figures(printed, name) == pytest.approx(figures(shown, name), abs=within)
    assert (tmp_path / "office.png").read_bytes().startswith(b"\x89PNG")

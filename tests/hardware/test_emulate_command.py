import contextlib
import signal
import subprocess
import sys

import numpy as np
import pytest
from gnuradio.risce import OpenSourceRis, RisSetting, SurfaceError
from gnuradio.risce.cli.main import main

RISCE = [sys.executable, "-m", "gnuradio.risce"]


@contextlib.contextmanager
def emulate(*options):
    with subprocess.Popen(
        [*RISCE, "emulate", *options],
        stdout=subprocess.PIPE,
        text=True,
        # A shell's background jobs inherit an ignored Ctrl-C.
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    ) as process:
        try:
            yield process, process.stdout.readline().strip()
        finally:
            process.terminate()


@pytest.mark.parametrize(("ending", "status"), [(signal.SIGINT, 130), (signal.SIGTERM, 0)])
def test_it_shows_patterns_and_takes_its_link_with_it(tmp_path, ending, status):
    link = tmp_path / "ris"
    with emulate("--link", link, "--show") as (process, port):
        assert port == str(link)
        with OpenSourceRis(port, ris_shape=(16, 1)) as surface:
            surface.apply(RisSetting(np.repeat([-1, 1], [3, 13])))
        rows = [process.stdout.readline().replace(" ", "") for _ in range(16)]
        assert rows == ["###.............\n"] * 16
        process.send_signal(ending)
        assert process.wait(10) == status
    assert not link.is_symlink()


def test_a_fault_starts_after_so_many_patterns():
    with (
        emulate("--fault", "silent", "--fault-after", "2") as (_, port),
        OpenSourceRis(port, retries=0) as surface,
    ):
        for _ in range(2):
            surface.apply(RisSetting(np.ones(256)))
        with pytest.raises(SurfaceError, match="no answer"):
            surface.apply(RisSetting(np.ones(256)))


@pytest.mark.parametrize("option", ["--latch-ms=-1", "--fault-after=3"])
def test_a_bad_option_gets_one_line(capsys, option):
    assert main(["emulate", option]) == 1
    (line,) = capsys.readouterr().err.splitlines()
    assert option.partition("=")[0] in line

import csv
import fcntl
import json
import multiprocessing
import os
import re
import shlex
import signal
import socket
import struct
import subprocess
import sys
import termios
import time
import warnings

import numpy as np
import pytest
from gnuradio.risce.cli.main import main
from gnuradio.risce.study import runner, workers

SMALL = shlex.split(
    "--slots 8 --frames 6 --pilot-tones 6 --bs-antennas 8 --ue-antennas 8 --ris-my 4"
    " --ris-mz 4 --bs-paths 2 --ue-paths 1 --snr-db 10 30 --methods ml als bound"
)
RISCE = [sys.executable, "-m", "gnuradio.risce"]


@pytest.fixture
def no_plots(monkeypatch):
    """As where Matplotlib is not installed, which also spares the time of drawing."""
    monkeypatch.setitem(sys.modules, "matplotlib", None)


@pytest.fixture
def trials_run(monkeypatch, no_plots):
    trials, run_trial = [], runner.run_trial
    monkeypatch.setattr(runner, "run_trial", lambda trial: trials.append(trial) or run_trial(trial))
    return trials


def study(folder, *flags, where=("--workers", "1")):
    return main(["study", *flags, "--out", str(folder), *where])


def rows(path):
    with path.open() as file:
        return list(csv.DictReader(file))


def per_channel(folder):
    return (folder / "sweep-snr-db-channels.csv").read_text()


def test_own_sweep_writes_tables_and_plots(tmp_path):
    pytest.importorskip("matplotlib")
    assert study(tmp_path, *SMALL, "perfect", "--rates", "--channels", "5") == 0
    for kind in ("nmse", "parameters", "rate"):
        assert (tmp_path / f"sweep-snr-db-{kind}.png").read_bytes().startswith(b"\x89PNG")
    median = {
        (row["snr_db"], row["method"], row["metric"]): float(row["median"])
        for row in rows(tmp_path / "sweep-snr-db.csv")
    }
    assert median["30", "bound", "nmse"] == pytest.approx(median["10", "bound", "nmse"] / 100, 1e-3)
    for metric in ("nmse", "mse_bs", "mse_ris_y", "mse_delay_s", "mse_gain"):
        assert 0.1 < median["30", "ml", metric] / median["30", "bound", metric] < 4
    assert median["30", "ml", "rate_direct"] == pytest.approx(
        median["30", "perfect", "rate_direct"], rel=0.01
    )
    each = rows(tmp_path / "sweep-snr-db-channels.csv")
    nmse = [float(r["nmse"]) for r in each if (r["snr_db"], r["method"]) == ("10", "als")]
    assert len(set(nmse)) == 5
    assert np.median(nmse) == median["10", "als", "nmse"]


def test_without_matplotlib_the_tables_are_still_written(tmp_path, no_plots, capsys):
    assert study(tmp_path, *SMALL, "--channels", "1") == 0
    assert "install matplotlib" in capsys.readouterr().err
    assert rows(tmp_path / "sweep-snr-db.csv")


def test_needs_no_gnu_radio(tmp_path):
    blocked = "sys.modules.update(dict.fromkeys(['pmt', 'gnuradio.gr', 'matplotlib']))"
    code = f"import sys; {blocked}; from gnuradio.risce.cli.main import main; sys.exit(main())"
    flags = [*SMALL, "--channels", "1", "--workers", "1", "--out", tmp_path]
    subprocess.run([sys.executable, "-c", code, "study", *flags], check=True, timeout=120)
    assert rows(tmp_path / "sweep-snr-db.csv")


def test_results_do_not_depend_on_the_workers(tmp_path, no_plots):
    for count in "12":
        assert study(tmp_path / count, *SMALL, "--channels", "4", where=("--workers", count)) == 0
    assert per_channel(tmp_path / "1") == per_channel(tmp_path / "2")


@pytest.fixture
def cluster(tmp_path):
    """A real scheduler, and a worker in a process of its own, on loopback."""
    distributed = pytest.importorskip("distributed")
    with distributed.LocalCluster(
        n_workers=1, threads_per_worker=2, host="127.0.0.1", dashboard_address=None,
        worker_dashboard_address="127.0.0.1:0", local_directory=str(tmp_path / "scratch"),
        scheduler_kwargs={"dashboard_address": "127.0.0.1:0", "dashboard": False},
    ) as cluster:  # fmt: skip
        yield cluster


def test_a_dask_cluster_gives_the_same_results(tmp_path, cluster, no_plots):
    where = ("--scheduler", cluster.scheduler_address)
    assert study(tmp_path / "dask", *SMALL, "--channels", "4", where=where) == 0
    assert cluster.scheduler.n_tasks == 2 * 3 * 4
    assert study(tmp_path / "local", *SMALL, "--channels", "4") == 0
    assert per_channel(tmp_path / "dask") == per_channel(tmp_path / "local")


def test_a_cluster_that_loses_its_last_worker_says_so_and_goes_on(cluster, monkeypatch):
    monkeypatch.setattr(workers, "_QUIET_S", 0.05)
    said = []

    def on_warning(message, *_):
        said.append(str(message))
        if "last worker" in said[-1]:
            cluster.scale(1)

    def tasks():
        cluster.scale(0)
        while cluster.scheduler.workers:
            time.sleep(0.01)
        yield from (-1, -2)

    with warnings.catch_warnings():
        warnings.simplefilter("always")
        warnings.showwarning = on_warning
        pool = workers.Workers(scheduler=cluster.scheduler_address)
        results = [result for _, result in pool.map(abs, tasks())]
    assert sorted(results) == [1, 2]
    assert len([text for text in said if "lost its last worker" in text]) == 1


def test_a_worker_that_dies_is_one_line_and_the_results_stay(tmp_path, capsys, monkeypatch):
    class Reaper:
        def update(self):
            for worker in multiprocessing.active_children()[:1]:
                worker.kill()

        def close(self):
            pass

    monkeypatch.setattr("gnuradio.risce.cli.study.progress_bar", lambda *_, **__: Reaper())
    assert study(tmp_path, *SMALL, "--channels", "500", where=("--workers", "2")) == 1
    (line,) = capsys.readouterr().err.splitlines()
    assert "a worker process died" in line
    assert any(json.loads(path.read_text())["outcomes"] for path in tmp_path.glob("cache/*"))


def test_a_cluster_of_another_version_is_refused(tmp_path, cluster, monkeypatch, capsys):
    monkeypatch.setattr(workers, "__version__", "0.0.1")
    assert study(tmp_path, *SMALL, where=("--scheduler", cluster.scheduler_address)) == 1
    assert "install gr-risce 0.0.1 on the Dask scheduler" in capsys.readouterr().err


def test_an_absent_scheduler_is_one_line(tmp_path, monkeypatch, capsys):
    pytest.importorskip("distributed")
    monkeypatch.setattr(workers, "CONNECT_TIMEOUT_S", 0.3)
    with socket.socket() as bound_but_not_listening:
        bound_but_not_listening.bind(("127.0.0.1", 0))
        address = "tcp://{}:{}".format(*bound_but_not_listening.getsockname())
        assert study(tmp_path, *SMALL, where=("--scheduler", address)) == 1
    assert f"no Dask scheduler answers at {address}" in capsys.readouterr().err


def test_only_what_is_missing_or_changed_runs(tmp_path, trials_run):
    def count(*flags):
        trials_run.clear()
        assert study(tmp_path, *SMALL, *flags) == 0
        return len(trials_run)

    assert count("--channels", "2") == 12
    first = per_channel(tmp_path)
    assert count("--channels", "3") == 6
    assert count("--channels", "2", "--seed", "1") == 12
    assert per_channel(tmp_path) != first
    assert count("--channels", "2", "--ris-bits", "1") == 12
    assert count("--channels", "2", "--redo", "ml") == 4
    assert count("--channels", "2") == 0
    for path in (tmp_path / "cache").glob("als-*"):
        path.write_text(path.read_text()[:40])
    assert count("--channels", "2") == 4
    assert per_channel(tmp_path) == first


@pytest.mark.parametrize("count", ["1", "2"])
def test_ctrl_c_saves_what_is_done(tmp_path, trials_run, count):
    flags = [*SMALL, "--channels", "20000", "--workers", count, "--out", tmp_path / "cut"]
    screen, terminal = os.openpty()
    fcntl.ioctl(terminal, termios.TIOCSWINSZ, struct.pack("4H", 24, 100, 0, 0))
    with subprocess.Popen(
        [*RISCE, "study", *flags], stderr=terminal, start_new_session=True
    ) as run:
        os.close(terminal)
        shown = b""
        while not re.search(rb"[1-9]\d*/120000", shown):
            shown += os.read(screen, 4096)
        os.killpg(run.pid, signal.SIGINT)
        assert run.wait(timeout=20) == 130
    shown += os.read(screen, 1 << 16)
    os.close(screen)
    assert b"are saved" in shown
    assert b"Traceback" not in shown
    saved = [path for path in (tmp_path / "cut").rglob("*") if path.is_file()]
    assert saved
    assert all(json.loads(path.read_text())["outcomes"] for path in saved)

    assert study(tmp_path / "cut", *SMALL, "--channels", "3") == 0
    assert len(trials_run) < 18
    assert study(tmp_path / "whole", *SMALL, "--channels", "3") == 0
    assert per_channel(tmp_path / "cut") == per_channel(tmp_path / "whole")


def test_a_method_that_cannot_run_is_left_out_with_the_cause(tmp_path, no_plots, capsys):
    assert study(tmp_path, *SMALL, "vandermonde", "--tone-layout", "spread", "--channels", "1") == 0
    assert "left out vandermonde: " in capsys.readouterr().err
    assert {row["method"] for row in rows(tmp_path / "sweep-snr-db.csv")} == {"ml", "als", "bound"}


def test_the_papers_sweeps_run(tmp_path, no_plots):
    names = ("snr", "tones", "frames", "rate-frames")
    assert study(tmp_path, *names, "--methods", "vandermonde", "--channels", "1") == 0
    for name in names:
        assert len({next(iter(row.values())) for row in rows(tmp_path / f"{name}.csv")}) > 4


def test_ray_traced_rows_need_the_folder(tmp_path, factory):
    flags = ("accuracy", "--channels", "1", "--methods", "ml", "--ray-tracing", str(factory))
    assert study(tmp_path, *flags) == 0
    traced = [row for row in rows(tmp_path / "accuracy.csv") if "ray-traced" in row["setting"]]
    assert len(traced) == 2
    assert all(float(row["measured"]) < -15 for row in traced)


@pytest.mark.parametrize("name", ["accuracy", "beamforming"])
def test_a_table_of_targets(tmp_path, capsys, name):
    assert study(tmp_path, name, "--channels", "1") == 0
    table = rows(tmp_path / f"{name}.csv")
    assert len(capsys.readouterr().out.splitlines()) == len(table) + 2 > 6
    assert not any("ray-traced" in row["setting"] for row in table)
    for row in table:
        measured = float(row["measured"])
        assert np.isfinite(measured)
        if row["target"]:
            _, relation, limit = row["target"].split()
            met = measured <= float(limit) if relation == "most" else measured >= float(limit)
            assert row["verdict"] == ("met" if met else "missed")


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        ("nmse", "STUDY must be one of"),
        ("snr --frames 4", "fixes its setting"),
        ("--frames 2 4 --slots 8 16", "one at a time"),
        ("--pilot-tones 8 500", "at most 128"),
        ("--snr-db nan", "finite"),
        ("--channels 0", "at least 1"),
        ("--seed -1", "at least 0"),
        ("--ris-my 100000 --ris-mz 100000", "elements"),
        ("accuracy --ray-tracing absent", "absent"),
        ("snr --ray-tracing absent", "serves only"),
    ],
)
def test_bad_input_is_one_line(tmp_path, capsys, flags, cause):
    assert study(tmp_path / "out", *flags.split()) == 1
    (line,) = capsys.readouterr().err.splitlines()
    assert cause in line
    assert not (tmp_path / "out").exists()

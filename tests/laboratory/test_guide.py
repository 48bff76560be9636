"""The guide's commands print what it says, and reach the best pattern in rooms made of rays."""

import re
import shlex
from pathlib import Path

import numpy as np
import pytest
import ray_truth
from laboratory_files import pattern_of, word_of, write_sweeps

GUIDE = (Path(__file__).resolve().parents[2] / "docs/sweep-to-pattern.md").read_text("utf-8")
FROM_FILES, FROM_LOG, DRY_RUN = (
    [step.splitlines() for step in block.split("$ risce ")[1:]]
    for block in re.findall(r"```console\n(.*?)```", GUIDE, re.S)
)


def without_figures(lines):
    """An estimate's verdict, like any figure, may differ from one machine to the next."""
    return [re.sub(r"^estimates/.*|estimate.npz.*|-?\d+(\.\d+)?", "#", line) for line in lines]


def follow(command, steps):
    for line, *printed in steps:
        status, out, _ = command(*shlex.split(line))
        assert (status, without_figures(out)) == (0, without_figures(printed))
    return out


def test_three_commands_lead_from_sweeps_to_the_word(command):
    write_sweeps("sweeps", ray_truth.draw("room", seed=0).capture, 5.53e9)
    follow(command, FROM_FILES)
    assert re.fullmatch(r"0x[0-9A-F]{64}\n", Path("best/room.hex").read_text())


def test_the_word_from_64_sweeps_loses_little(command, monkeypatch, tmp_path):
    losses = []
    for seed, direct_db in enumerate([5, -10] * 4, 1):
        case = ray_truth.draw("room", seed, direct_db=direct_db)
        (tmp_path / str(seed)).mkdir()
        monkeypatch.chdir(tmp_path / str(seed))
        write_sweeps("sweeps", case.capture, 5.53e9)
        assert [command(*shlex.split(step[0]))[0] for step in FROM_FILES] == [0, 0, 0]
        losses.append(case.pattern_loss_db(pattern_of(Path("best/room.hex").read_text())))
    assert np.median(losses) <= 0.6


def test_a_log_of_powers_goes_the_same_way(command):
    case = ray_truth.draw("room", seed=0, n_slots=128, n_tones=1)
    levels = 20 * np.log10(np.abs(case.capture.y.ravel())) - 80
    lines = [f"{dbm:.1f},{word_of(ris)}" for dbm, ris in zip(levels, case.plan.ris, strict=True)]
    Path("log.csv").write_text("\n".join(lines))
    follow(command, FROM_LOG)
    for line, *_ in FROM_FILES[1:]:
        assert command(*shlex.split(line.replace("room", "powers")))[0] == 0
    assert case.pattern_loss_db(pattern_of(Path("best/powers.hex").read_text())) < 1.5


def test_the_dry_run_gains_what_it_predicts(command):
    out = follow(command, DRY_RUN)
    measured, predicted = map(float, re.findall(r"(\S+) dB over a random", "\n".join(out)))
    assert measured > 14 and predicted == pytest.approx(measured, abs=1.5)

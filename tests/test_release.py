"""What users made with release 0.1.0 keeps working. Never write anything in tests/release/ anew.

That folder holds the release's examples, the programs of its manual, files that it wrote, and
what `interface.everything` gave for it. Its other files are in tests/files/version1/.
"""

import re
import runpy
from pathlib import Path

import interface
import numpy as np
import pytest
import yaml
from flowgraphs import run
from gnuradio import risce

RELEASE = Path(__file__).parent / "release"
FILES = RELEASE / "files"


def named(pattern):
    return pytest.mark.parametrize("path", sorted(RELEASE.glob(pattern)), ids=lambda it: it.stem)


def test_every_name_argument_option_and_default_is_still_there(root):
    released = set((RELEASE / "interface.txt").read_text("utf-8").splitlines())
    assert len(released) > 900
    present = interface.everything(root)
    # These two now have None: the same value, but for a room's own noise and a longer prefix.
    assert released - present == {
        "channel_model(snr_db=10.0)",
        "design_training(delay_range_s=(0.0, 2e-07))",
    }


@pytest.mark.parametrize(
    "grid", [(128, 320e6, 80), (128, 320e6, 16), (256, 1e9, 64), (64, 2e7, 16)]
)
def test_the_default_plan_finds_the_paper_s_scene_on_any_grid(grid):
    numerology, rng = risce.Numerology(*grid), np.random.default_rng(0)
    channel = risce.draw_paper_scene(rng).channel()
    capture = risce.simulate_capture(channel, risce.design_training(None, numerology), 10, rng)
    found = risce.estimate_channel(capture).channel
    assert risce.nmse(found, channel, numerology.tone_hz()) < 1e-3


def test_the_simulated_channel_has_the_snr_that_it_had():
    assert risce.channel_model(risce.LinkConfig()).snr_db() == pytest.approx(10)


@named("programs/*.py")
@pytest.mark.filterwarnings("error::UserWarning")
def test_a_program_of_the_manual_runs(path, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    runpy.run_path(str(path), run_name="__main__")
    printed = capsys.readouterr().out
    if path.stem == "library-0":
        status, error_db, rate, _ = printed.split()
        assert (status, float(error_db) < -30) == ("ok", True)
        assert float(rate) == pytest.approx(6.79, abs=0.07)
    if path.stem == "first-flowgraph-0":
        assert "by way of the surface" in printed


@named("examples/*.grc")
def test_a_flowgraph_opens_with_all_its_wires_and_compiles(platform, path, tmp_path, capsys):
    graph = platform.make_flow_graph()
    graph.grc_file_path = str(path)
    graph.import_data(platform.parse_flow_graph(str(path)))
    graph.validate()
    assert graph.get_error_messages() == []
    assert len(graph.connections) == len(yaml.safe_load(path.read_text("utf-8"))["connections"])
    generator = platform.Generator(graph, str(tmp_path))
    generator.write()
    if path.stem in ("first_link", "closed_loop"):
        run(runpy.run_path(generator.file_path)[path.stem](rounds=2))
        errors_db = [float(it) for it in re.findall(r"NMSE (\S+) dB", capsys.readouterr().out)]
        assert len(errors_db) == 2 and max(errors_db) < -30


def test_a_recording_gives_the_capture_that_it_gave(command):
    _, (made,), _ = command("captures", FILES / "recording", "--sync", "tag", "--out", ".")
    then, now = map(risce.load_capture, (FILES / made, made))
    np.testing.assert_allclose(now.y, then.y, atol=1e-5 * np.abs(then.y).max())
    _, (found,), _ = command("captures", FILES / "recording", "--out", "by-preamble")
    status, (line,), _ = command("estimate", found, "--out", "estimates", "--cfo")
    assert status == 0 and ": ok, 2 paths" in line


def test_a_seed_gives_the_plan_that_it_gave(command):
    options = "--slots 4 --frames 4 --pilot-tones 4 --ris-shape 2 2 --out plan.mat"
    assert command("plan", *options.split())[0] == 0
    then, now = map(risce.load_plan, (FILES / "plan.mat", "plan.mat"))
    for key in ("ris", "precoder", "combiner", "tone_hz"):
        np.testing.assert_allclose(getattr(now, key), getattr(then, key), atol=1e-12)


def test_the_manual_s_scenario_file_is_read(command):
    assert command("plan", "--scenario", FILES / "scenario.ini", "--out", "plan.npz")[0] == 0
    assert risce.load_plan("plan.npz").ris.shape == (64, 256)

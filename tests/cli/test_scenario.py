from pathlib import Path

import numpy as np
import pytest
from gnuradio import risce
from gnuradio.risce.files.formats import load_plan
from samples import draw_link, estimate_keys

FLAGS = ("--slots", 8, "--ris-shape", 4, 2, "--snr-db", -2.5, "--free-dc", "--bs-paths", 1)
TEXT = """\
# A small surface, at the café
snr-db = -2.5

[plan]
slots = 8  # Q
ris_shape = 4 2
free-dc = true
bs-paths = 1

[beamform, estimate]
out = my #1 results
"""


@pytest.mark.parametrize(
    "data",
    [
        TEXT.encode(),
        TEXT.encode("utf-16"),
        TEXT.encode("cp1252"),
        TEXT.replace("\n", "\r\n").encode("utf-8-sig"),
        TEXT.replace(" = ", ":\t").replace("4 2", '"4, 2"').replace("true", "Yes").encode(),
        TEXT.replace("4 2", "[4,2];").replace("# ", "% ").replace("-2.5", '"−2.5"').encode(),
    ],
    ids=["plain", "utf-16", "code page", "windows", "colons", "matlab"],
)
def test_a_scenario_stands_for_its_flags(command, data):
    Path("lab.ini").write_bytes(data)
    assert command("plan", "--scenario", "lab.ini") == command("plan", *FLAGS)


def test_the_command_line_wins_and_required_options_may_be_in_the_file(command):
    np.savez("a.npz", **estimate_keys(draw_link()[0].cascade))
    Path("lab.ini").write_text('snr-db = 3\ntones = 2\n[beamform]\nout = "my #1"\ntones = 4')
    for flags, n_tones in (((), 4), (("--tones", 8), 8)):
        assert command("beamform", *flags, "--scenario", "lab.ini", "a.npz")[0] == 0
        assert len(risce.load_weights("my #1/a.npz").tone_hz) == n_tones


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("slot = 3", "line 1: plan has no slot: write slots"),
        ("\nsnr-db = 2,5", "line 2: snr-db must be a number"),
        ("ris-shape = 4", "ris-shape must be 2 values"),
        ("ris-shape = []", "ris-shape must be 2 values"),
        ("free-dc = maybe", "free-dc must be true or false"),
        ("tone-layout = wide", "one of spread, adjacent"),
        ("slots = 3\nSLOTS = 4", "line 2: slots was set on line 1"),
        ("[plans]", "line 1: a heading lists any of"),
        ("", "is empty"),
        ("slots", "line 1: write name = value"),
        ("out = caf\xe9.npz", "line 1: is not in UTF-8"),
        ("scenario = lab.ini", "plan has no scenario"),
        pytest.param("#" * (2 << 20), "larger than the limit", id="huge"),
    ],
)
def test_a_bad_scenario_gets_one_line(command, text, cause):
    Path("lab.ini").write_bytes(text.encode("cp1252"))
    status, out, (line,) = command("plan", "--scenario", "lab.ini")
    assert (status, out) == (1, [])
    assert line.startswith("risce: lab.ini: ") and cause in line


@pytest.mark.parametrize(
    ("source", "shape"),
    [("docs/commands.md", (128, 4, 2)), ("tests/release/files/scenario.ini", (64, 1, 1))],
)
def test_the_manual_s_scenario_serves_its_three_commands(command, root, source, shape):
    text = (root / source).read_text("utf-8")
    Path("lab.ini").write_text(text.split("```ini\n")[-1].split("```")[0])
    assert command("plan", "--scenario", "lab.ini", "--out", "plan.npz")[0] == 0
    plan, rng = load_plan("plan.npz"), np.random.default_rng(0)
    channel = risce.draw_paper_scene(rng, plan.arrays, 1, 2).channel()
    risce.save_capture("a.mat", risce.simulate_capture(channel, plan, 20, rng))
    assert command("estimate", "a.mat", "--out", "found", "--scenario", "lab.ini")[0] == 0
    assert command("beamform", "found/a.npz", "--out", "weights", "--scenario", "lab.ini")[0] == 0
    weights = risce.load_weights("weights/a.npz")
    assert weights.f_bb.shape == shape
    np.testing.assert_allclose(weights.ris**2, 1, atol=1e-9)

from dataclasses import replace

import numpy as np
import pytest
from gnuradio import risce
from gnuradio.risce.cli.main import main
from gnuradio.risce.views.board import Board
from literal_link import TONE_HZ, draw_channels, rate
from matplotlib.image import imread


@pytest.fixture
def truth(tmp_path, monkeypatch):
    """Two rounds in the current folder, whose gains are 10% and 1% too large."""
    monkeypatch.chdir(tmp_path)
    (channel,) = draw_channels(1)
    risce.save_estimate("truth.npz", risce.Estimate(channel))
    for name, error in (("a", 0.1), ("$b_$", 0.01)):
        found = risce.Channel(replace(channel.cascade, gain=channel.cascade.gain * (1 + error)))
        risce.save_estimate(f"found/{name}.npz", risce.Estimate(found))
        risce.save_weights(f"weights/{name}.npz", risce.beamform(found, TONE_HZ, 0.1))
    small = draw_channels(1, arrays=risce.Arrays(4, 4, (2, 2)))[0]
    risce.save_estimate("small.npz", risce.Estimate(small))
    risce.save_calibration("board.npz", risce.Calibration())
    return channel


def test_rounds_are_scored_and_drawn(truth, monkeypatch):
    shown, show = [], Board.show
    monkeypatch.setattr(Board, "show", lambda *args: shown.append(args[1]) or show(*args))
    words = "found/a.npz found/$b_$.npz --weights weights --truth truth.npz --snr-db 10"
    assert main(["plot", *words.split(), "--out", "new/all.png"]) == 0
    assert imread("new/all.png").shape[1] > 1000
    (snapshot,) = shown
    assert snapshot.nmse_db == {"measured": pytest.approx([-20, -40])}
    assert snapshot.rate["reached"][1] == pytest.approx(rate(truth, snapshot.weights, 0.1))
    assert np.greater(snapshot.rate["predicted"], snapshot.rate["reached"]).all()


def test_a_narrow_link_is_judged_on_its_own_tones(truth, monkeypatch):
    shown = []
    monkeypatch.setattr(Board, "show", lambda *args: shown.append(args[1]))
    late = replace(truth.cascade, delay_s=truth.cascade.delay_s + 5e-9)
    tone_hz = np.array([-4e5, 4e5])
    risce.save_estimate("narrow.npz", risce.Estimate(risce.Channel(late), tone_hz=tone_hz))
    assert main(["plot", "narrow.npz", "--truth", "truth.npz", "--out", "a.png"]) == 0
    error_db = 20 * np.log10(2 * np.pi * 4e5 * 5e-9)
    assert shown[0].nmse_db == {"measured": pytest.approx([error_db], abs=0.01)}


def test_an_estimate_without_paths_is_drawn(tmp_path):
    empty = risce.Estimate(risce.Channel(risce.Paths.empty(risce.Arrays())), "no_paths")
    risce.save_estimate(tmp_path / "empty.npz", empty)
    assert main(["plot", str(tmp_path / "empty.npz"), "--out", str(tmp_path / "a.pdf")]) == 0
    assert (tmp_path / "a.pdf").read_bytes().startswith(b"%PDF")


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("found/a.npz --out found/a.npz", "must be one of png, pdf, svg"),
        ("weights/a.npz", "weights/a.npz: "),
        ("truth.npz --weights weights", "weights/truth.npz: "),
        ("small.npz --weights weights/a.npz", "weights/a.npz: the weights are for 32"),
        ("found/a.npz --truth small.npz", "small.npz: has Arrays(n_bs=4"),
        ("found/a.npz --truth truth.npz truth.npz", "2 files for 1 estimates"),
        ("found/a.npz --snr-db 0", "needs --weights"),
        ("found/a.npz --bs-place-m 1 0 0", "needs a capture with carrier_hz"),
        ("found/a.npz --capture truth.npz", "truth.npz: is an estimate, not a capture"),
        ("board.npz found/a.npz", "is drawn alone"),
        ("board.npz --snr-db 0", "is drawn alone"),
    ],
)
def test_bad_input_gets_one_line_and_no_picture(truth, tmp_path, capsys, words, message):
    assert main(["plot", "--out", "out.png", *words.split()]) == 1
    (line,) = capsys.readouterr().err.splitlines()
    assert message in line
    assert not (tmp_path / "out.png").exists()


def test_a_receivers_common_delay_and_phase_can_be_taken_out(truth, monkeypatch):
    shown = []
    monkeypatch.setattr(Board, "show", lambda *args: shown.append(args[1]))
    paths = replace(
        truth.cascade, gain=1.1j * truth.cascade.gain, delay_s=truth.cascade.delay_s + 4e-8
    )
    risce.save_estimate("late.npz", risce.Estimate(risce.Channel(paths)))
    for extra in ([], ["--align"]):
        assert main(["plot", "late.npz", "--truth", "truth.npz", "--out", "a.png", *extra]) == 0
    (plain,), (fitted,) = (snapshot.nmse_db["measured"] for snapshot in shown)
    assert plain > 0
    assert fitted == pytest.approx(-20, abs=0.01)

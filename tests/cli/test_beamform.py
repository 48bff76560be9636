import itertools
import re
from pathlib import Path

import numpy as np
import pytest
from gnuradio import risce
from laboratory_files import word_of
from samples import draw_link, estimate_keys

BEAMFORM = ("beamform", "a.npz", "--out", "out", "--snr-db")


def write_estimate(n_bs=8, n_ue=6, **keys):
    channel, _ = draw_link(n_bs=n_bs, n_ue=n_ue, shape=(2, 2, 1, 2))
    np.savez("a.npz", **estimate_keys(channel.cascade) | keys)
    return channel


@pytest.mark.parametrize("method", ["direct", "paper"])
def test_the_weights_keep_the_limits_and_reach_the_printed_rate(command, method):
    channel = write_estimate()
    options = ("--method", method, "--ris-bits", 2, "--tones", 16, "--sample-rate", 32e6)
    status, (line,), err = command(*BEAMFORM, "-3e0", *options)
    assert (status, err) == (0, [])
    weights = risce.load_weights("out/a.npz")
    assert weights.f_bb.shape == weights.w_bb.shape == (16, 4, 2)
    np.testing.assert_allclose(weights.tone_hz, 2e6 * np.arange(-8, 8))
    np.testing.assert_allclose(weights.ris**4, 1, atol=1e-9)
    np.testing.assert_allclose(np.abs(np.vstack([weights.f_rf, weights.w_rf])), 1)
    assert np.linalg.norm(weights.f_rf @ weights.f_bb, axis=(1, 2)).max() < 1 + 1e-9
    rate = risce.spectral_efficiency(channel, weights, 10**0.3)
    assert float(line.split()[1]) == pytest.approx(rate, rel=1e-3)


@pytest.mark.parametrize(
    ("n_bs", "n_ue", "chains", "n_streams"),
    [(1, 1, (1, 1), 1), (8, 1, (4, 1), 1), (2, 3, (2, 3), 2)],
)
def test_the_defaults_suit_small_arrays(command, n_bs, n_ue, chains, n_streams):
    write_estimate(n_bs, n_ue)
    assert command(*BEAMFORM, 0, "--format", "mat")[0] == 0
    weights = risce.load_weights("out/a.mat")
    assert (weights.f_bb.shape, weights.w_bb.shape) == tuple((128, n, n_streams) for n in chains)


def test_a_table_of_states_is_kept_to(command):
    write_estimate()
    assert command(*BEAMFORM, 0, "--ris-states", "0.9", "-0.7+0.1j")[0] == 0
    assert set(risce.load_weights("out/a.npz").ris) == {0.9, -0.7 + 0.1j}


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ((0, "--streams", 2), "a.npz: 2 streams need as many antennas"),
        ((0, "--streams", 3, "--rf-chains", 2), "3 streams need as many RF chains"),
        (("nan",), "--snr-db must be a finite number"),
        ((0, "--tones", 10**9), "tones must be at most"),
    ],
)
def test_what_cannot_work_is_refused(command, options, cause):
    write_estimate(n_ue=1)
    status, out, (line,) = command(*BEAMFORM, *options)
    assert (status, out) == (1, [])
    assert cause in line


def test_a_doubtful_estimate_gets_weights_and_a_warning(command):
    write_estimate(status="poor_fit")
    status, out, (line,) = command(*BEAMFORM, 0)
    assert (status, len(out)) == (0, 1)
    assert line.startswith("risce: a.npz: warning") and "poor_fit" in line


def test_an_estimate_without_paths_gets_no_weights(command):
    write_estimate(**dict.fromkeys(("gain", "delay_s", "ris_y", "ris_z", "bs", "ue"), ()))
    status, out, (line,) = command(*BEAMFORM, 0)
    assert (status, out) == (1, [])
    assert line.startswith("risce: a.npz: ") and "no path" in line


def test_an_estimate_is_not_replaced_by_its_weights(command):
    write_estimate()
    assert command("beamform", "a.npz", "--out", ".", "--snr-db", 0)[0] == 1
    assert len(risce.load_estimate("a.npz").channel.cascade) == 2


def one_antenna(tone_hz=(-4e7, 1e7, 5e7), ris_shape=(4, 4), **fields):
    """An estimate with a direct path, saved as a.npz."""
    rng, arrays = np.random.default_rng(3), risce.Arrays(1, 1, ris_shape)
    direct = risce.Paths(arrays.without_ris(), [0.8j], [1e-8], [0], [0], [0], [0])
    channel = risce.Channel(risce.draw_paper_scene(rng, arrays).channel().cascade, direct)
    seen = rng.choice([1, -1], arrays.n_ris)
    fields = {"noise_var": 0.01, "tone_hz": tone_hz, "best_pattern": seen} | fields
    estimate = risce.Estimate(channel, **fields)
    risce.save_estimate("a.npz", estimate)
    return estimate


CARRIER = risce.Geometry(5.53e9)


def test_the_measured_band_and_noise_are_the_defaults(command):
    estimate = one_antenna(geometry=CARRIER, status="imprecise", expected_loss_db=0.2)
    status, (line,), err = command(*BEAMFORM[:-1])
    weights = risce.load_weights("out/a.npz")
    assert (status, err, weights.tone_hz.tolist()) == (0, [], [-4e7, 1e7, 5e7])
    rate = risce.spectral_efficiency(estimate.channel, weights, 0.01)
    assert float(line.split()[1]) == pytest.approx(rate, rel=1e-3)
    assert command(*BEAMFORM[:-1], "--tones", 4, "--sample-rate", 1e8)[2] == []
    assert risce.load_weights("out/a.npz").tone_hz.tolist() == [-5e7, -2.5e7, 0, 2.5e7]
    one_antenna(noise_var=np.nan)
    assert "give --snr-db" in command(*BEAMFORM[:-1])[2][-1]


@pytest.mark.parametrize(
    ("fields", "options", "warning"),
    [
        ({}, (), "far outside the measured one, -40 to 50 MHz"),
        ({"geometry": CARRIER}, ("--sample-rate", 1e9), "far outside"),
        ({"geometry": CARRIER, "status": "imprecise", "expected_loss_db": 3}, (), "lose 3.0 dB"),
        ({"tone_hz": [5.5e9, 5.6e9]}, (), "absolute frequencies"),
        (
            {"geometry": CARRIER, "best_pattern": np.full(16, 1j)},
            ("--format", "hex"),
            "other states",
        ),
    ],
)
def test_likely_slips_get_a_warning(command, fields, options, warning):
    one_antenna(**fields)
    status, _, (line,) = command(*BEAMFORM, 0, *options)
    assert status == 0 and warning in line


@pytest.mark.parametrize("states", [(1, -1), (-0.6 + 0.2j, 0.5)])
def test_the_word_the_states_and_the_gains_are_those_of_the_weights(command, states):
    seen = np.resize(states, 8)
    estimate = one_antenna(ris_shape=(4, 2), geometry=CARRIER, ris_states=states, best_pattern=seen)
    (line,) = {
        command(*BEAMFORM[:-1], "--format", f)[1][0][11:].lstrip() for f in ("npz", "csv", "hex")
    }
    pattern = risce.load_weights("out/a.npz").ris
    bits = np.loadtxt("out/a.csv", int, delimiter=",")
    assert np.take(states, bits).tolist() == pattern.tolist()
    board = np.kron(1 - 2 * bits.reshape(4, 2), np.ones((4, 8)))
    assert Path("out/a.hex").read_text().lower() == word_of(board) + "\n"

    def power(pattern):
        return np.mean(np.abs(estimate.channel.response(pattern, estimate.tone_hz)) ** 2)

    every = [power(each) for each in itertools.product(states, repeat=8)]
    rivals = np.array([np.mean(every), power(seen), every[0]])
    printed = [float(x) for x in re.findall(r"(\S+) dB over", line)]
    np.testing.assert_allclose(printed, 10 * np.log10(power(pattern) / rivals), atol=0.051)


def test_a_word_implies_one_bit_and_refuses_more(command):
    one_antenna(geometry=CARRIER)
    assert command(*BEAMFORM, 0, "--format", "hex")[::2] == (0, [])
    assert "one bit" in command(*BEAMFORM, 0, "--format", "hex", "--ris-bits", 2)[2][0]


@pytest.mark.parametrize("text", ["-0.7+0.1i", "−0.7 + 0.1I", "(-0.7+0.1j)", "0.707107@171.8699"])
def test_a_state_may_be_written_as_matlab_does(command, text):
    write_estimate()
    Path("s.ini").write_text("ris-states = [0.9, -0.7+0.1i]")
    for given in (("--ris-states", "0.9", text), ("--scenario", "s.ini")):
        assert command(*BEAMFORM, 0, *given)[0] == 0
        assert set(risce.load_weights("out/a.npz").ris.round(5)) == {0.9, -0.7 + 0.1j}
    assert risce.LinkConfig(ris_states="[0.9, -0.7 + 0.1i]").ris_states == (0.9, -0.7 + 0.1j)


def test_the_arrays_of_the_options_must_be_those_of_the_estimate(command):
    one_antenna(geometry=risce.Geometry(5.53e9, risce.grid_positions((4, 4), (0.08, -0.052))))
    assert command(*BEAMFORM, 0, "--board", "open-source-ris")[::2] == (0, [])
    assert command(*BEAMFORM, 0, "--ris-pitch-m", 0.02, -0.013, "--ris-group", 4, 4)[0] == 0
    assert "with other positions" in command(*BEAMFORM, 0, "--ris-pitch-m", 0.08)[2][0]
    assert "--ris-shape 4 4" in command(*BEAMFORM, 0, "--ris-shape", 2, 8)[2][0]
    assert "measured at 5.53e+09" in command(*BEAMFORM, 0, "--carrier-hz", 5e9)[2][0]
    one_antenna()
    assert command(*BEAMFORM, 0, "--carrier-hz", 5e9, "--ris-pitch-m", 0.02)[::2] == (0, [])
    np.savetxt("places.txt", np.random.default_rng(0).random((16, 2)) / 5)
    given = ("--carrier-hz", 5e9, "--ris-positions", "places.txt")
    assert "for a uniform array" in command(*BEAMFORM, 0, *given)[2][0]

import numpy as np
import pytest
from gnuradio import risce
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

"""Files of format version 1 keep opening, and keep their meaning. Never write these anew.

They hold one simulated link: the paths below, their capture without noise, and weights for them.
"""

from pathlib import Path

import numpy as np
import pytest
from gnuradio import risce
from numpy.testing import assert_allclose

FOLDER = Path(__file__).parent / "version1"
PATHS = risce.Paths(
    risce.Arrays(n_bs=4, n_ue=3, ris_shape=(3, 2)),
    gain=[1 + 0.5j, -0.25j],
    delay_s=[40e-9, 125e-9],
    ris_y=[0.5, -2.0],
    ris_z=[-1.0, 1.5],
    bs=[0.75, 0.75],
    ue=[-0.25, 2.0],
)


@pytest.mark.parametrize("name", ["capture.npz", "capture.mat", "capture-v7.3.mat"])
def test_a_capture(name):
    capture = risce.load_capture(FOLDER / name)
    assert capture.y.shape == (6, 4, 2, 5)
    assert_allclose(capture.y, capture.plan.observe(risce.Channel(PATHS)), atol=1e-12)
    assert capture.plan.delay_range_s == (0, 200e-9)
    assert_allclose(capture.slot_time_s, 1e-6 * np.arange(24).reshape(6, 4))


@pytest.mark.parametrize("name", ["estimate.npz", "estimate.mat"])
def test_an_estimate(name):
    estimate = risce.load_estimate(FOLDER / name)
    assert risce.nmse(estimate.channel.cascade, PATHS, [0, 1e6, 7e6]) < 1e-14
    assert (estimate.status, estimate.noise_var, estimate.cfo_hz) == ("ok", 0.01, 50)
    assert estimate.channel.direct.gain.tolist() == [2j]


@pytest.mark.parametrize("name", ["weights.npz", "weights.mat"])
def test_weights(name):
    weights = risce.load_weights(FOLDER / name)
    rate = risce.spectral_efficiency(risce.Channel(PATHS), weights, noise_var=0.01)
    assert rate == pytest.approx(9.5542073, abs=1e-6)

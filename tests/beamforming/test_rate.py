from dataclasses import replace

import literal_link as literal
import numpy as np
import pytest
from gnuradio.risce import (
    Arrays,
    Channel,
    InputError,
    Weights,
    beamform,
    predicted_sinr,
    spectral_efficiency,
)

ARRAYS = Arrays(6, 5, (3, 4))


def arbitrary_link(seed):
    """Weights that nobody designed: the streams interfere, and the combiner colours the noise."""
    rng = np.random.default_rng(seed)
    direct = literal.draw_paths(rng, ARRAYS.without_ris(), 2) if seed % 2 else None
    shapes = [(12,), (6, 3), (4, 3, 2), (5, 4), (4, 4, 2)]
    parts = (rng.standard_normal(shape) + 1j * rng.standard_normal(shape) for shape in shapes)
    channel = Channel(literal.draw_paths(rng, ARRAYS, 5), direct)
    return channel, Weights(*parts, literal.TONE_HZ[::32])


@pytest.mark.parametrize("seed", range(4))
def test_rate_is_the_papers_formula(seed):
    channel, weights = arbitrary_link(seed)
    expected = literal.rate(channel, weights, 3.0)
    assert spectral_efficiency(channel, weights, 3.0) == pytest.approx(expected, rel=1e-9)


def test_a_repeated_combiner_counts_once():
    channel, weights = arbitrary_link(0)
    weights = replace(weights, w_bb=weights.w_bb[:, :, [0, 0]])
    expected = literal.rate(channel, weights, 3.0)
    assert spectral_efficiency(channel, weights, 3.0) == pytest.approx(expected, rel=1e-9)


@pytest.mark.parametrize("seed", range(2))
def test_predicted_sinr_is_what_an_mmse_receiver_measures(seed):
    channel, weights = arbitrary_link(seed)
    measured = literal.measured_sinr(channel, weights, 10.0, np.random.default_rng(1), 20_000)
    np.testing.assert_allclose(predicted_sinr(channel, weights, 10.0), measured, rtol=0.04)


@pytest.mark.parametrize("snr", [1e-20, 1e20])
def test_one_path_gives_one_stream_at_any_snr(snr):
    (channel,) = literal.draw_channels(1, n_paths=(1, 1))
    weights = beamform(channel, literal.TONE_HZ, 1.0)
    # Both streams on the one beam: EᴴE is singular.
    weights = replace(weights, f_bb=weights.f_bb[:, :, [0, 0]] / np.sqrt(2))
    noise_var = 256 * abs(channel.cascade.gain[0]) ** 2 / snr
    expected = np.log1p(snr) / np.log(2)
    assert spectral_efficiency(channel, weights, noise_var) / expected == pytest.approx(1)


def test_a_channel_without_paths_carries_nothing():
    channel, weights = arbitrary_link(0)
    empty = Channel(channel.cascade.empty(ARRAYS))
    assert spectral_efficiency(empty, weights, 1.0) == 0
    assert not predicted_sinr(empty, weights, 1.0).any()


def test_weights_for_other_arrays_are_refused():
    with pytest.raises(InputError, match="weights are for 6 and 5 antennas and 12 elements"):
        spectral_efficiency(literal.draw_channels(1)[0], arbitrary_link(0)[1], 1.0)

"""Means over the paper's channels at ρ/σ² = 0 dB on 128 tones, judged on the true channel."""

from functools import cache

import literal_link as literal
import numpy as np
import pytest
from gnuradio import risce
from literal_link import TONE_HZ

CHANNELS = literal.draw_channels(60, seed=11)


@cache
def rates(**options):
    options = risce.BeamformerOptions(**options)
    weights = [risce.beamform(channel, TONE_HZ, 1.0, options) for channel in CHANNELS]
    return np.array(list(map(risce.spectral_efficiency, CHANNELS, weights, [1.0] * len(weights))))


def share_of_digital(channel, noise_var):
    weights = risce.beamform(channel, TONE_HZ, noise_var)
    digital = literal.digital_rate(channel.response(weights.ris, TONE_HZ), noise_var, 2)
    return risce.spectral_efficiency(channel, weights, noise_var) / digital


def test_direct_beats_the_paper_on_every_channel():
    gain = rates() - rates(method="paper")
    assert gain.mean() >= 0.25
    assert gain.min() >= 0


def gains_over_paper(n_paths, **limit):
    """On channels whose paths share no direction, so that no analog stage is exact."""
    rng = np.random.default_rng(0)
    for count in n_paths:
        channel = risce.Channel(literal.draw_paths(rng, risce.Arrays(), count))
        options = (risce.BeamformerOptions(method, **limit) for method in ("direct", "paper"))
        weights = (risce.beamform(channel, TONE_HZ[::2], 1.0, each) for each in options)
        direct, paper = (risce.spectral_efficiency(channel, each, 1.0) for each in weights)
        yield direct / paper - 1


@pytest.mark.parametrize("limit", [{}, {"analog_bits": 2}, {"n_rf_bs": 2, "n_rf_ue": 2}])
def test_direct_is_not_behind_the_paper_on_up_to_16_paths(limit):
    assert min(gains_over_paper([5, 9, 16] * 8, **limit)) > -1e-9


def test_direct_is_not_behind_the_paper_in_rich_scattering():
    assert min(gains_over_paper([20, 40, 80, 160, 640])) > -1e-4


def test_hybrid_reaches_fully_digital():
    assert np.mean([share_of_digital(channel, 1.0) for channel in CHANNELS[:30]]) >= 0.99


def test_hybrid_reaches_fully_digital_with_more_directions_than_chains():
    channels = literal.draw_channels(8, n_paths=(6, 6))
    assert np.mean([share_of_digital(channel, 1.0) for channel in channels]) >= 0.99


def test_hybrid_reaches_fully_digital_in_the_factory(factory):
    for user in (0, 50, 100):
        channel = risce.load_ray_tracing(factory, user).channel()
        assert share_of_digital(channel, np.abs(channel.cascade.gain).max() ** 2 / 10) >= 0.99


def test_weights_from_estimates_reach_those_from_the_truth():
    plan, rng = risce.design_training(), np.random.default_rng(0)
    estimator, reached = risce.Estimator(plan, risce.EstimatorOptions(track=False)), []
    for channel in CHANNELS[:30]:
        estimate = estimator.estimate(risce.simulate_capture(channel, plan, 10, rng).y)
        weights = risce.beamform(estimate.channel, TONE_HZ, 1.0)
        reached.append(risce.spectral_efficiency(channel, weights, 1.0))
    assert np.mean(reached) >= 0.99 * rates()[:30].mean()


def test_each_bit_of_the_surface_gains_and_one_bit_loses_little():
    means = [rates(ris_bits=bits).mean() for bits in (1, 2, 3)] + [rates().mean()]
    assert means == sorted(means)
    assert means[-1] - means[0] <= 2.5


@pytest.mark.parametrize("states", [(1, -1), (1, 1j, -1, -1j), (0.9, 0.5 * np.exp(2.4j))])
def test_optimising_over_states_beats_rounding_to_them(states):
    rounded = []
    for channel in CHANNELS:
        free = risce.beamform(channel, TONE_HZ, 1.0).ris
        nearest = np.array(states)[np.abs(free[:, None] - states).argmin(axis=1)]
        weights = risce.beamform(channel, TONE_HZ, 1.0, ris=nearest)
        rounded.append(risce.spectral_efficiency(channel, weights, 1.0))
    assert rates(ris_states=states).mean() > np.mean(rounded) + 0.02


@pytest.mark.parametrize("bits", [1, 2])
def test_optimising_phase_shifters_beats_rounding_them(bits):
    step, rounded = 2 * np.pi / 2**bits, []
    for channel in CHANNELS:
        free = risce.beamform(channel, TONE_HZ, 1.0)
        ue, bs = (
            np.linalg.qr(np.exp(1j * step * np.round(np.angle(rf) / step)))[0]
            for rf in (free.w_rf, free.f_rf)
        )
        between_chains = ue.conj().T @ channel.response(free.ris, TONE_HZ) @ bs
        rounded.append(literal.digital_rate(between_chains, 1.0, 2))
    assert rates(analog_bits=bits).mean() > np.mean(rounded) + 0.1

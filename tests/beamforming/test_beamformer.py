from dataclasses import replace
from itertools import combinations, product

import literal_link as literal
import numpy as np
import pytest
from gnuradio.risce import (
    Arrays,
    BeamformerOptions,
    Channel,
    InputError,
    Paths,
    beamform,
    predicted_sinr,
    spectral_efficiency,
)
from gnuradio.risce.beamforming.problem import Problem
from gnuradio.risce.beamforming.selection import strongest_set
from gnuradio.risce.beamforming.waves import of_paths
from literal import a
from literal_link import TONE_HZ

FEW_TONES = TONE_HZ[::13]
SINGLE = {"n_streams": 1, "n_rf_bs": 1, "n_rf_ue": 1}
METHODS = ("direct", "paper")


def rate_of(channel, noise_var=1.0, start=None, **options):
    weights = beamform(channel, TONE_HZ, noise_var, BeamformerOptions(**options), start=start)
    return spectral_efficiency(channel, weights, noise_var)


def draw_options(rng, arrays):
    n_rf_bs, n_rf_ue = rng.integers(1, [arrays.n_bs + 1, arrays.n_ue + 1])
    surface = [{}, {"ris_bits": rng.integers(1, 4)}, {"ris_states": (0.8j, -0.5, 0)}]
    return BeamformerOptions(
        method=METHODS[rng.integers(2)],
        n_streams=rng.integers(1, min(n_rf_bs, n_rf_ue) + 1),
        n_rf_bs=n_rf_bs,
        n_rf_ue=n_rf_ue,
        analog_bits=rng.choice([0, 0, 1, 3]),
        power=[None, "equal", "water_filling"][rng.integers(3)],
        **surface[rng.integers(3)],
    )


def assert_phases(values, bits):
    assert np.allclose(np.abs(values), 1, rtol=0, atol=1e-12)
    if bits:
        assert np.allclose(values ** (2**bits), 1, rtol=0, atol=1e-12)


def assert_realisable(weights, options):
    if options.ris_states:
        assert np.isin(weights.ris, options.ris_states).all()
    else:
        assert_phases(weights.ris, options.ris_bits)
    assert_phases(weights.f_rf, options.analog_bits)
    assert_phases(weights.w_rf, options.analog_bits)
    assert weights.f_bb.shape[1:] == (options.n_rf_bs, options.n_streams)
    assert weights.w_bb.shape[1:] == (options.n_rf_ue, options.n_streams)
    power = np.linalg.norm(weights.f_rf @ weights.f_bb, axis=(1, 2)) ** 2
    assert ((power > 1 - 1e-6) & (power <= 1)).all()
    combiner = weights.w_rf @ weights.w_bb
    assert np.allclose(combiner.conj().transpose(0, 2, 1) @ combiner, np.eye(options.n_streams))


def test_weights_are_realisable_for_any_sizes_hardware_and_snr():
    for seed in range(400):
        rng = np.random.default_rng(seed)
        channel = literal.draw_small_channel(rng)
        options, noise_var = draw_options(rng, channel.arrays), 10 ** rng.uniform(-8, 8)
        tones = TONE_HZ[: rng.choice([1, 7, 40])]
        weights = beamform(channel, tones, noise_var, options)
        assert_realisable(weights, options)
        assert spectral_efficiency(channel, weights, noise_var) > 0 or options.method == "paper"
        # Whatever hardware the last weights were for.
        other = draw_options(rng, channel.arrays)
        assert_realisable(beamform(channel, tones, noise_var, other, start=weights), other)


@pytest.mark.parametrize("method", METHODS)
def test_a_lone_path_gets_the_whole_gain_of_the_surface(method):
    (channel,) = literal.draw_channels(1, n_paths=(1, 1))
    options = BeamformerOptions(method)
    weights = beamform(channel, TONE_HZ, 1.0, options)
    assert_realisable(weights, options)
    snr = 256 * abs(channel.cascade.gain[0]) ** 2 * (1 if options.water_filling else 0.5)
    assert np.allclose(predicted_sinr(channel, weights, 1.0), [snr, 0], rtol=0.01, atol=1e-4)


@pytest.mark.parametrize(("method", "power"), list(product(METHODS, ("equal", "water_filling"))))
def test_a_chain_for_each_direction_equals_the_digital_svd(method, power):
    for channel in literal.draw_channels(3):
        weights = beamform(channel, FEW_TONES, 20.0, BeamformerOptions(method, power=power))
        h = literal.channel_matrices(channel, weights.ris, FEW_TONES)
        digital = literal.digital_rate(h, 20.0, 2, power == "water_filling")
        assert literal.rate(channel, weights, 20.0) == pytest.approx(digital, rel=1e-6)


@pytest.mark.parametrize("n_streams", [1, 2, 3, 4])
def test_the_papers_paths_are_the_strongest_with_distinct_directions(n_streams):
    for channel in literal.draw_channels(10, arrays=Arrays(8, 8)):
        paths = channel.cascade
        distinct = {
            (i, j)
            for i, j in combinations(range(9), 2)
            if all(abs(a(8, x[i]).conj() @ a(8, x[j])) < 0.3 for x in (paths.bs, paths.ue))
        }
        allowed = (
            (size, np.linalg.norm(paths.gain[list(members)]), members)
            for size in range(1, n_streams + 1)
            for members in combinations(range(9), size)
            if distinct.issuperset(combinations(members, 2))
        )
        chosen = strongest_set(
            Problem(of_paths(channel, TONE_HZ), TONE_HZ, 1.0, BeamformerOptions("paper", n_streams))
        )
        assert tuple(sorted(chosen)) == max(allowed)[2]


def test_the_papers_pattern_is_a_maximum_of_its_objective():
    options, rng = BeamformerOptions("paper"), np.random.default_rng(0)
    for channel in literal.draw_channels(3):
        chosen = channel.cascade.take(
            strongest_set(Problem(of_paths(channel, TONE_HZ), TONE_HZ, 1.0, options))
        )
        turns = np.exp(0.05j * rng.standard_normal((20, 256)) * (np.arange(20) > 0)[:, None])
        gain = (beamform(channel, TONE_HZ, 1.0, options).ris * turns) @ chosen.ris_steering()
        assert np.log2(1 + np.abs(gain * chosen.gain) ** 2 / 2).sum(axis=1).argmax() == 0


@pytest.mark.parametrize("states", [(1, -1), (0.9, 0.5j)])
def test_two_states_come_close_to_the_best_of_all_patterns(states):
    patterns = np.array(list(product(states, repeat=12)))
    shares = []
    for channel in literal.draw_channels(20, arrays=Arrays(1, 1, (4, 3))):
        elements = [literal.channel_matrices(channel, one, FEW_TONES).ravel() for one in np.eye(12)]
        best = np.log2(1 + np.abs(patterns @ elements) ** 2).mean(axis=1).max()
        weights = beamform(channel, FEW_TONES, 1.0, BeamformerOptions(ris_states=states, **SINGLE))
        shares.append(spectral_efficiency(channel, weights, 1.0) / best)
    assert np.mean(shares) > 0.99


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("direct_gain", [0.5j, -4, 40 - 30j])
def test_the_surface_adds_in_phase_with_a_direct_path(method, direct_gain):
    arrays = Arrays(1, 1, (16, 1))
    channel = Channel(
        Paths(arrays, [1j], [5e-9], [0.7], [0], [0], [0]),
        Paths(arrays.without_ris(), [direct_gain], [5e-9], [0], [0], [0], [0]),
    )
    expected = np.log2(1 + (abs(direct_gain) + 4) ** 2)
    assert rate_of(channel, method=method, **SINGLE) == pytest.approx(expected, rel=1e-6)


def test_a_direct_path_takes_one_stream_and_the_surface_the_other():
    arrays = Arrays()
    channel = Channel(
        Paths(arrays, [1, 0.8], [0, 0], [0.7, -2], [1, 2], [0, np.pi / 2], [0, np.pi / 2]),
        Paths(arrays.without_ris(), [100], [0], [0], [0], [0], [0]),
    )
    assert rate_of(channel) >= np.log2((1 + 100**2 / 2) * (1 + 256 * 0.8**2 / 2)) - 1e-3


@pytest.mark.parametrize("method", METHODS)
def test_direct_paths_alone_are_served(method):
    arrays, options = Arrays(), BeamformerOptions(method, ris_bits=1, power="water_filling")
    channel = Channel(Paths.empty(arrays), Paths(arrays.without_ris(), [3], *np.zeros((5, 1))))
    weights = beamform(channel, TONE_HZ, 1.0, options)
    assert_realisable(weights, options)
    assert spectral_efficiency(channel, weights, 1.0) == pytest.approx(np.log2(10))


def test_a_given_pattern_is_kept_and_the_ends_suit_it():
    (channel,) = literal.draw_channels(1)
    pattern = np.exp(2j * np.pi * np.random.default_rng(0).random(256))
    weights = beamform(channel, FEW_TONES, 1.0, ris=pattern)
    assert np.array_equal(weights.ris, pattern)
    digital = literal.digital_rate(literal.channel_matrices(channel, pattern, FEW_TONES), 1.0, 2)
    assert literal.rate(channel, weights, 1.0) == pytest.approx(digital)


@pytest.mark.parametrize("scale", [1e-12, 1e9])
def test_the_channels_scale_does_not_matter(scale):
    (channel,) = literal.draw_channels(1)
    scaled = Channel(replace(channel.cascade, gain=channel.cascade.gain * scale))
    assert rate_of(scaled, scale**2) == pytest.approx(rate_of(channel), rel=1e-6)


@pytest.mark.parametrize("ris_bits", [0, 1])
def test_a_warm_start_keeps_up_with_drift_blockage_and_its_end(ris_bits):
    options, shortfall = BeamformerOptions(ris_bits=ris_bits), []
    for channel in literal.draw_channels(6):
        paths, weights = channel.cascade, None
        strongest = paths.ue == paths.ue[np.abs(paths.gain).argmax()]
        for step in range(15):
            gain = paths.gain * np.where(strongest & (5 <= step < 10), 0.01, 1)
            now = Channel(replace(paths, gain=gain, ris_y=paths.ris_y + 0.02 * step * paths.ue))
            weights = beamform(now, TONE_HZ, 1.0, options, start=weights)
            shortfall.append(rate_of(now, ris_bits=ris_bits) - spectral_efficiency(now, weights, 1))
    assert np.mean(shortfall) < 0.05
    assert max(shortfall) < 0.7


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"n_streams": 5}, "5 streams need as many RF chains"),
        ({"method": "best"}, "method must be one of direct, paper"),
        ({"power": "most"}, "power must be one of"),
        ({"ris_bits": 1, "ris_states": (1, -1)}, "not both"),
        ({"ris_states": (1, 1)}, "different values"),
        ({"analog_bits": -1}, "analog_bits must be at least 0"),
    ],
)
def test_impossible_options_are_refused(options, message):
    with pytest.raises(InputError, match=message):
        BeamformerOptions(**options)


def test_unusable_arguments_are_refused():
    (channel,), (small,) = (
        literal.draw_channels(1),
        literal.draw_channels(1, 0, Arrays(2, 2, (2, 2))),
    )
    good = {"channel": channel, "tone_hz": TONE_HZ, "noise_var": 1.0}
    for change, message in (
        ({"channel": Channel(Paths.empty(channel.arrays))}, "no path"),
        ({"channel": Channel(replace(channel.cascade, gain=np.zeros(9)))}, "no path"),
        ({"channel": Channel(replace(channel.cascade, delay_s=[1e305] * 9))}, "out of range"),
        ({"channel": small}, r"more RF chains \(4\) than antennas \(2\)"),
        ({"tone_hz": []}, "tone_hz is empty"),
        ({"noise_var": 0.0}, "noise_var must be above 0"),
        ({"ris": np.ones(3)}, r"ris must have shape \[256\]"),
        ({"start": beamform(small, TONE_HZ, 1.0, BeamformerOptions(**SINGLE))}, "of 4 elements"),
    ):
        with pytest.raises(InputError, match=message):
            beamform(**(good | change))

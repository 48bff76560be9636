"""Weights for channels that are more than their paths, judged on independent truths."""

from dataclasses import replace
from itertools import product

import literal_link as literal
import numpy as np
import pytest
from gnuradio import risce
from gnuradio.risce.beamforming.beamformer import design
from known_channels import by_tone, greedy_rate, known_channel, known_room
from ray_truth import draw
from samples import whole_estimate

SINGLE = risce.BeamformerOptions(n_streams=1, n_rf_bs=1, n_rf_ue=1)
TONE_HZ = literal.TONE_HZ[::8]


def normal(rng, *shape):
    return rng.standard_normal(shape) + 1j * rng.standard_normal(shape)


@pytest.mark.parametrize("name", ["arrays", "planar", "near", "wide"])
def test_perfect_knowledge_loses_under_a_tenth_of_a_decibel(name):
    case = draw(name, 11)
    channel = known_channel(case, n_knots=9 if name == "wide" else 5)
    weights = risce.beamform(channel, case.band_hz, case.noise_var, case.beamformer)
    assert case.loss_db(weights) < 0.1
    reckoned = risce.spectral_efficiency(channel, weights, case.noise_var)
    assert reckoned == pytest.approx(case.rate(weights), abs=0.1)


@pytest.mark.parametrize("direct_db", [5, -10])
def test_so_does_a_one_bit_board_in_a_room(direct_db):
    case = draw("room", 11, direct_db=direct_db)
    weights = risce.beamform(known_room(case), case.band_hz, case.noise_var, case.beamformer)
    assert case.loss_db(weights) < 0.1


def test_following_a_user_through_a_room_keeps_the_rate_of_a_search():
    places = (risce.grid_positions(shape, 0.005) for shape in ((12, 12), (4, 4), 8))
    arrays, geometry = risce.Arrays(16, 8, (12, 12)), risce.Geometry(28e9, *places)
    room = risce.Room(arrays, geometry, (3, 1, 2), (0, 3, 1.5), (2, 5, 1), size_m=(6, 7, 3))
    options, weights = risce.BeamformerOptions(n_rf_bs=2, n_rf_ue=2), None
    noise_var = risce.design_training(arrays).noise_var_for(room.channel(), 10)
    for walked_m in np.arange(0, 0.5, 0.05):
        channel = room.channel(walked_m)
        weights = design(channel, TONE_HZ, noise_var, options, weights, None, False).weights
    best = risce.beamform(channel, TONE_HZ, noise_var, options)
    ours, most = (risce.spectral_efficiency(channel, w, noise_var) for w in (weights, best))
    assert ours > 0.99 * most


@pytest.mark.parametrize("ris_bits", [0, 1])
def test_paths_written_as_terms_reach_the_rate_of_the_paths(ris_bits):
    options, shares = risce.BeamformerOptions(ris_bits=ris_bits), []
    for channel in literal.draw_channels(10):
        terms = channel.as_terms()
        # Each path twice, in parts that nearly cancel and have other scales at the two ends.
        terms = replace(terms, envelope=3 * terms.envelope).joined(
            replace(terms, bs=2j * terms.bs, ue=-1j * terms.ue)
        )
        rates = [
            literal.rate(channel, risce.beamform(each, TONE_HZ, 1.0, options), 1.0)
            for each in (replace(channel, terms=terms), channel)
        ]
        shares.append(rates[0] / rates[1])
    assert np.mean(shares) > 0.995


def test_the_papers_method_sees_only_the_paths():
    channel, options = whole_estimate().channel, risce.BeamformerOptions("paper", 2, 2, 2, 1)
    whole, paths = (
        risce.beamform(each, TONE_HZ, 1.0, options)
        for each in (channel, risce.Channel(channel.cascade))
    )
    np.testing.assert_equal(vars(whole), vars(paths))


@pytest.mark.parametrize(
    "sizes",
    [{}, {"n_cascade": 0}, {"n_terms": 40, "n_cascade": 39}, {"n_terms": 1, "n_cascade": 1}],
)
def test_the_chains_gains_are_undone_and_counted(sizes):
    channel = whole_estimate(**sizes).channel
    options = risce.BeamformerOptions(n_rf_bs=3, n_rf_ue=3)
    weights = risce.beamform(channel, TONE_HZ, 0.5, options)
    assert np.isin(weights.ris, channel.calibration.states).all()
    chains = np.append(channel.calibration.chain_gain, 1)
    combiner = weights.w_rf * chains.conj() @ weights.w_bb
    heard = combiner.conj().transpose(0, 2, 1)
    np.testing.assert_allclose(heard @ combiner, np.broadcast_to(np.eye(2), (16, 2, 2)), atol=1e-9)
    link = heard @ channel.response(weights.ris, TONE_HZ) @ weights.f_rf @ weights.f_bb
    snr = np.linalg.svd(link, compute_uv=False) ** 2 / 0.5
    np.testing.assert_allclose(risce.predicted_sinr(channel, weights, 0.5), snr, atol=1e-6)
    rate = np.log2(1 + snr).sum(axis=1).mean()
    assert risce.spectral_efficiency(channel, weights, 0.5) == pytest.approx(rate)


@pytest.mark.parametrize(("n_antennas", "least"), [(1, 1 - 1e-9), (2, 0.99)])
@pytest.mark.parametrize("states", [(1, -1), (1, 1j, -1, -1j)])
def test_measured_states_come_to_the_best_of_all_patterns(n_antennas, least, states):
    arrays, shares = risce.Arrays(n_antennas, n_antennas, (5, 4 // len(states))), []
    options = risce.BeamformerOptions(n_streams=1, n_rf_bs=n_antennas, n_rf_ue=n_antennas)
    choices = np.array(list(product(range(len(states)), repeat=arrays.n_ris)))
    for seed in range(8):
        rng = np.random.default_rng(seed)
        ideal = risce.Channel(
            literal.draw_paths(rng, arrays, 3), literal.draw_paths(rng, arrays.without_ris(), 1)
        )
        turn = np.exp(1j * np.outer(TONE_HZ / 320e6, rng.uniform(0, 1, len(states))))
        response = (0.7 * np.array(states) + 0.2 * normal(rng, len(states))) * turn
        hardware = risce.Calibration(states=states, knot_hz=TONE_HZ, state_response=response)
        direct, *each = (
            literal.channel_matrices(ideal, one, TONE_HZ)
            for one in np.eye(arrays.n_ris + 1, arrays.n_ris, -1)
        )
        h = direct + np.einsum("kqm,mkrt->qkrt", response[:, choices], each - direct)
        best = np.log2(1 + np.linalg.norm(h, 2, axis=(2, 3)) ** 2).mean(axis=1).max()
        channel = ideal.through(hardware)
        weights = risce.beamform(channel, TONE_HZ, 1.0, options)
        shares.append(risce.spectral_efficiency(channel, weights, 1.0) / best)
    assert least < np.mean(shares) < 1 + 1e-9


@pytest.mark.parametrize("direct_db", [5, -10])
def test_one_antenna_in_a_room_matches_a_greedy_search_from_many_starts(direct_db):
    case = draw("room", 12, direct_db=direct_db)
    inward, outward, direct = case.link(case.band_hz)
    elements, direct = inward[:, :, 0] * outward[:, 0], direct[:, 0, 0]
    response = case.board.STATES * np.exp(1j * np.outer(case.band_hz / 1e8, case.board.TURN_RAD))
    hardware = risce.Calibration(states=[1, -1], knot_hz=case.band_hz, state_response=response)
    channel = by_tone(elements, direct, case.band_hz, (16, 16), hardware)
    weights = risce.beamform(channel, case.band_hz, case.noise_var, SINGLE)
    greedy = greedy_rate(elements, direct, response, case.noise_var, np.random.default_rng(0), 10)
    assert risce.spectral_efficiency(channel, weights, case.noise_var) > greedy - 1e-6
    again = risce.beamform(channel, case.band_hz, case.noise_var, SINGLE, start=weights)
    np.testing.assert_array_equal(again.ris, weights.ris)


@pytest.mark.parametrize("coupling", [None, np.full(16, 0.05j)])
def test_the_pattern_adds_in_phase_with_the_elements_offsets(coupling):
    rng, arrays = np.random.default_rng(0), risce.Arrays(2, 2, (4, 4))
    paths = literal.draw_paths(rng, arrays, 1)
    offset = 0.5j * np.exp(-1j * np.angle(paths.ris_steering()[:, 0]))
    channel = risce.Channel(paths).through(
        risce.Calibration(ris_offset=offset, ris_coupling=coupling)
    )
    weights, sinr = design(channel, TONE_HZ, 1.0, SINGLE, None, None)
    np.testing.assert_allclose(weights.ris, 2 * offset, atol=0.05)
    np.testing.assert_allclose(sinr, risce.predicted_sinr(channel, weights, 1.0))


def test_terms_without_any_gain_are_refused():
    for sizes in (
        {"n_terms": 0, "n_cascade": 0},
        {"n_terms": 0, "n_cascade": 0, "n_bs": 1, "n_ue": 1},
    ):
        with pytest.raises(risce.InputError, match="no path"):
            risce.beamform(whole_estimate(**sizes).channel, TONE_HZ, 1.0, SINGLE)

"""From the pilot generator, through time-domain samples, to the tensor."""

from dataclasses import replace

import literal
import numpy as np
import pmt
import pytest
from flowgraphs import (
    Training,
    connect_chains,
    error_db,
    run,
    scene_for,
    sink_for,
    small,
    tensors_of,
)
from gnuradio import blocks, risce
from gnuradio.risce.blocks.loop import Flowgraph
from gnuradio.risce.model.scene import complex_normal

ONE_ANTENNA = {"n_bs": 1, "n_ue": 1, "n_rf_bs": 1, "n_rf_ue": 1, "n_streams": 1, "n_frames": 1}


@pytest.mark.parametrize(
    "changes",
    [
        {},
        {"ris_order": "inner", "tones": "adjacent"},
        {"ris_order": "lock_step", "ris_bits": 1, "ris_settling_s": 1e-6},
        {"ris_states": (0.9, 0.6j), "guard_tones": 10, "free_dc": True},
        {"n_bs": 2, "n_ue": 3, "n_rf_ue": 3},
        {"n_tones": 135, "prefix": 71, "n_rf_bs": 3, "analog_bits": 2},
        {**ONE_ANTENNA, "ris_shape": (16, 1)},
    ],
    ids=str,
)
def test_the_tensor_is_the_papers_formula(changes):
    config = small(**changes)
    scene = scene_for(config, n_paths=3)
    tensors = tensors_of(config, scene, n_rounds=2, noise_var=0)
    assert [tensor.round for tensor in tensors] == [0, 1]
    for tensor in tensors:
        assert error_db(tensor.y, literal.tensor(scene, config.plan)) < -100


def test_a_delay_beyond_the_prefix_interferes_as_theory_says():
    config = small(**{**ONE_ANTENNA, "n_frames": 2}, n_slots=100, prefix=16, n_pilot_tones=128)
    scene = scene_for(config, n_paths=1)
    delay_s = np.array([(16 + 32) / config.sample_rate]) - scene.ue_hop.delay_s
    scene = replace(scene, bs_hop=replace(scene.bs_hop, delay_s=delay_s))
    expected = literal.tensor(scene, config.plan)
    (tensor,) = tensors_of(config, scene, noise_var=0)
    # A quarter of each window is missing, and holds as much of the symbol before.
    assert error_db(tensor.y, expected) == pytest.approx(10 * np.log10(2 / 4), abs=1)


@pytest.mark.parametrize("noise", [{"snr_db": 7.0}, {"noise_var": 0.02}])
def test_noise_is_the_papers_snr_or_an_absolute_power(noise):
    config = small()
    scene = scene_for(config)
    expected = literal.tensor(scene, config.plan)
    errors = np.array([tensor.y for tensor in tensors_of(config, scene, 4, **noise)]) - expected
    power = noise.get("noise_var") or np.mean(np.abs(expected) ** 2) / 10**0.7
    assert np.mean(np.abs(errors) ** 2) == pytest.approx(power, rel=0.04)
    assert abs(np.vdot(errors[0], errors[1])) < 0.1 * np.vdot(errors[0], errors[0]).real


def test_noise_enters_before_a_combiner_that_is_not_orthogonal():
    config = small(n_ue=3, analog_bits=1, n_slots=64, n_frames=2, n_pilot_tones=128)
    scene, combiner = scene_for(config), config.plan.combiner
    (tensor,) = tensors_of(config, scene, noise_var=1)
    noise = tensor.y - literal.tensor(scene, config.plan)
    covariance = np.einsum("qtip,qtjp->tij", noise, noise.conj()) / (64 * 128)
    np.testing.assert_allclose(covariance, combiner.conj().swapaxes(1, 2) @ combiner, atol=0.05)


def test_guard_time_keeps_a_slow_surface_out_of_the_tensor():
    slow, errors = risce.Impairments(settling_s=3e-6), []
    for config in (small(), small(ris_settling_s=3e-6)):
        scene = scene_for(config)
        (tensor,) = tensors_of(config, scene, noise_var=0, impairments=slow)
        errors.append(error_db(tensor.y, literal.tensor(scene, config.plan)))
    assert errors[0] > -20
    assert errors[1] < -60


def test_a_direct_path_has_its_level_and_ignores_the_pattern():
    config = small()
    scene = scene_for(config)
    cascade = literal.tensor(scene, config.plan)
    direct = tensors_of(config, scene, noise_var=0, direct_db=10)[0].y - cascade
    assert error_db(direct + cascade, cascade) == pytest.approx(10, abs=0.01)
    assert error_db(direct[0], direct[-1]) < -100


@pytest.mark.parametrize("order", ["outer", "inner", "lock_step"])
def test_slot_times_explain_a_carrier_offset(order):
    config = small(ris_order=order, ris_settling_s=1e-6)
    scene, offset = scene_for(config), risce.Impairments(cfo_hz=2e3, start_delay=333)
    (tensor,) = tensors_of(config, scene, noise_var=0, impairments=offset)
    turn = np.exp(2j * np.pi * 2e3 * tensor.slot_time_s)[:, :, None, None]
    expected = literal.tensor(scene, config.plan) * turn
    assert error_db(tensor.y, expected * np.exp(1j * np.angle(np.vdot(expected, tensor.y)))) < -55


@pytest.mark.parametrize("strip_tags", [False, True])
def test_the_channel_can_strip_every_tag(strip_tags):
    config = small()
    channel = risce.channel_model(config, impairments=risce.Impairments(strip_tags=strip_tags))
    graph = Training(config, channel)
    sink = sink_for(graph, channel)
    run(graph)
    keys = {pmt.symbol_to_string(tag.key) for tag in sink.tags()}
    assert keys == (set() if strip_tags else {"rx_time", "risce_burst"})


def test_the_modulator_is_a_unitary_transform_with_a_prefix():
    config, graph = small(), Flowgraph()
    symbols = complex_normal(np.random.default_rng(0), (2, 3, 128))
    modulator, demodulator = risce.ofdm_modulator(config), risce.ofdm_demodulator(config)
    for chain, items in enumerate(symbols):
        graph.connect(blocks.vector_source_c(items.ravel(), False, 128), (modulator, chain))
    connect_chains(graph, 2, modulator, demodulator)
    samples = sink_for(graph, modulator, 1)
    sinks = [sink_for(graph, demodulator, chain, 128) for chain in range(2)]
    run(graph)
    tones = np.exp(2j * np.pi * np.outer(np.arange(-64, 64), np.arange(-80, 128)) / 128)
    np.testing.assert_allclose(samples.data(), (symbols[1] @ tones).ravel() / 128**0.5, atol=1e-5)
    np.testing.assert_allclose([sink.data() for sink in sinks], symbols.reshape(2, -1), atol=1e-5)

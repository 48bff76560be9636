"""Timed bursts, and the USRP examples' configuration, with a stand-in for the radios."""

import ast
import subprocess
import sys
import time
from dataclasses import replace

import numpy as np
import pmt
import pytest
import yaml
from flowgraphs import Inbox, closed_loop, connect_chains, error_db, post, run, tensors_of
from free_running import RADIO_LINK, room
from gnuradio import blocks, gr, risce
from gnuradio.risce.blocks.loop import Flowgraph
from gnuradio.risce.blocks.protocol import (
    EstimateMessage,
    RadioTime,
    ScheduleMessage,
    TensorMessage,
)
from gnuradio.risce.link.channel.alignment import aligned

LEAD_S = 2e-3
LATENCY = 37
NOISE_POWER = 1e-5
OPTIONS = risce.EstimatorOptions(direct_path=True, cfo=True)


def config_of(example):
    saved = yaml.safe_load(example.read_text("utf-8"))["blocks"]
    (given,) = (block["parameters"] for block in saved if block["id"] == "risce_config")
    values = {key: given[key] for key in risce.LinkConfig.__dataclass_fields__ if given.get(key)}
    order = values.pop("ris_order")
    return risce.LinkConfig(ris_order=order, **{k: ast.literal_eval(v) for k, v in values.items()})


@pytest.fixture(scope="module")
def config():
    return RADIO_LINK


@pytest.mark.parametrize("radio", ["usrp", "soapy"])
@pytest.mark.parametrize("end", ["base_station", "user"])
def test_the_examples_have_the_configuration_that_is_tested(root, radio, end):
    assert config_of(root / f"examples/{radio}_{end}.grc") == RADIO_LINK


def tags_named(sink, key):
    return [tag for tag in sink.tags() if pmt.symbol_to_string(tag.key) == key]


class Transmission(Flowgraph):
    """One round of timed bursts, on a radio whose clock runs at a tenth of the real rate."""

    def __init__(self, config):
        super().__init__()
        start_s, self.latched_s = time.monotonic(), []
        clock = lambda: 1000.99 + (time.monotonic() - start_s) / 10  # noqa: E731
        board = risce.OpenSourceRisEmulator(
            latch_delay_s=0, on_latch=lambda _: self.latched_s.append(clock())
        )
        self.parts = [
            risce.base_station(config, n_rounds=1, wait_s=0, amplitude=0.2),
            risce.ris_controller(
                config, risce.OpenSourceRis(board.port), radio_time=clock, lead_s=LEAD_S
            ),
            risce.channel_model(config, room(), noise_var=0, direct_db=10),
        ]
        self.sent, self.arrived = blocks.vector_sink_c(), blocks.vector_sink_c()
        self.connect(*self.parts, self.arrived)
        self.connect(self.parts[1], self.sent)
        schedule = Inbox(self, self.parts[1], "schedule")
        with board:
            run(self)
        self.schedule = schedule.all()
        self.times = [ScheduleMessage.from_pmt(message).time for message in self.schedule]


@pytest.fixture(scope="module")
def transmission(config):
    return Transmission(config)


def test_bursts_carry_the_tags_that_a_usrp_sink_reads(config, transmission):
    sent = transmission.sent
    length = len(sent.data()) // config.n_slots
    starts = list(range(0, len(sent.data()), length))
    for key, offset in ("tx_sob", 0), ("tx_time", 0), ("tx_eob", length - 1):
        assert [tag.offset - offset for tag in tags_named(sent, key)] == starts
    assert all(
        pmt.to_bool(t.value) for t in tags_named(sent, "tx_sob") + tags_named(sent, "tx_eob")
    )
    for tag, announced in zip(tags_named(sent, "tx_time"), transmission.times, strict=True):
        seconds, fraction = (pmt.tuple_ref(tag.value, index) for index in (0, 1))
        assert pmt.is_uint64(seconds)
        assert RadioTime(pmt.to_uint64(seconds), pmt.to_double(fraction)) == announced
    assert np.abs(sent.data()).max() < 1


def test_the_surface_changes_only_between_bursts(config, transmission):
    start_s = np.array([time.since(RadioTime(0, 0.0)) for time in transmission.times])
    burst_s = len(transmission.sent.data()) / config.n_slots / config.sample_rate
    latched_s = np.array(transmission.latched_s)
    assert (start_s - latched_s >= LEAD_S).all()
    assert (latched_s[1:] >= start_s[:-1] + burst_s).all()
    symbols = np.diff(start_s) / config.numerology.symbol_s
    np.testing.assert_allclose(symbols, symbols.round(), atol=1e-4)


def on_the_air(config, transmission, late_slots=(), gap_before=0):
    """What a radio with the same clock receives, with an overflow before one of the bursts."""
    first, rate = transmission.times[0].after(-1e-3), config.sample_rate
    starts = [round(time.since(first) * rate) + LATENCY for time in transmission.times]
    bursts = np.reshape(transmission.arrived.data(), (config.n_slots, -1))
    bursts[list(late_slots)] = 0
    noise = np.random.default_rng(0).standard_normal((starts[-1] + 2 * bursts.shape[1], 2))
    samples = np.sqrt(NOISE_POWER / 2) * noise.view(complex)[:, 0]
    for start, burst in zip(starts, bursts, strict=True):
        samples[start : start + len(burst)] += burst
    gap = slice(starts[gap_before] - 901, starts[gap_before] - 500)
    times = {0: first, gap.start: first.after(gap.stop / rate)}
    tags = [
        gr.python_to_tag((place, pmt.intern("rx_time"), time.to_pmt(), pmt.PMT_F))
        for place, time in times.items()
    ]
    return blocks.vector_source_c(np.delete(samples, gap), tags=tags)


@pytest.mark.parametrize("mode", ["tag", "preamble"])
def test_a_receiver_finds_timed_bursts_live_and_in_its_recording(
    config, transmission, command, tmp_path, mode
):
    graph, source = Flowgraph(), on_the_air(config, transmission)
    terminal = risce.user_terminal(config, OPTIONS, sync=mode, max_cfo_hz=0, latency=LATENCY)
    recorder = risce.recorder(config, tmp_path / "lab")
    graph.connect(source, terminal, blocks.null_sink(8))
    connect_chains(graph, 1, source, recorder)
    for message in transmission.schedule if mode == "tag" else ():
        post(terminal._sync, "schedule", message)
        post(recorder, "schedule", message)
    tensors = Inbox(graph, terminal, "tensor", TensorMessage.from_pmt)
    estimates = Inbox(graph, terminal, "estimate", EstimateMessage.from_pmt)
    run(graph)

    estimate, truth = estimates.next().estimate, room().channel().cascade
    paths = estimate.channel.cascade
    if mode == "preamble":
        paths = aligned(paths, truth, config.numerology.tone_hz())
    paths = replace(paths, gain=paths.gain / 0.2)
    assert estimate.status is risce.Status.OK
    assert risce.nmse(paths, truth, config.numerology.tone_hz()) < 1e-3

    options = ["--sync", mode, "--max-cfo-hz", 0, "--latency", LATENCY]
    status, (name,), err = command("captures", "lab", "--out", "out", *options)
    assert (status, err) == (0, [])
    assert error_db(risce.load_capture(name).y, tensors.next().y) < -100


@pytest.mark.parametrize("mode", ["tag", "preamble"])
def test_a_round_goes_on_without_bursts_that_the_radio_never_sent(config, transmission, mode):
    graph = Flowgraph()
    terminal = risce.user_terminal(config, OPTIONS, sync=mode, max_cfo_hz=0, latency=LATENCY)
    graph.connect(on_the_air(config, transmission, [20, 63]), terminal, blocks.null_sink(8))
    for message in transmission.schedule if mode == "tag" else ():
        post(terminal._sync, "schedule", message)
    tensors = Inbox(graph, terminal, "tensor", TensorMessage.from_pmt)
    estimates = Inbox(graph, terminal, "estimate", EstimateMessage.from_pmt)
    requests = Inbox(graph, terminal, "retrain", n_feeds=3)
    run(graph)
    (tensor,) = tensors.all()
    assert (np.flatnonzero(tensor.lost[:, 0]).tolist(), tensor.is_coherent) == ([20, 63], True)
    assert estimates.next().estimate.status is risce.Status.OK
    assert requests.all() == []


@pytest.mark.parametrize("mode", ["tag", "preamble"])
def test_a_gap_between_bursts_is_not_taken_for_coherent(config, transmission, mode):
    graph = Flowgraph()
    parts = [
        risce.synchronizer(config, mode=mode, max_cfo_hz=0, latency=LATENCY),
        risce.ofdm_demodulator(config),
        risce.tensor_accumulator(config),
    ]
    graph.connect(on_the_air(config, transmission, gap_before=9), *parts)
    for message in transmission.schedule if mode == "tag" else ():
        post(parts[0], "schedule", message)
    tensors = Inbox(graph, parts[-1], "tensor", TensorMessage.from_pmt)
    run(graph)
    assert [(tensor.lost, tensor.is_coherent) for tensor in tensors.all()] == [(None, False)]


def test_a_burst_that_its_pattern_fades_is_kept(config):
    for seed, snr_db in enumerate((-10, 0, 10, 20, 30)):
        assert len(tensors_of(config, room(seed), 2, snr_db=snr_db, seed=seed)) == 2


def test_the_replay_example_runs_a_recording_to_its_end(root, config, transmission, tmp_path):
    graph, recorder = Flowgraph(), risce.recorder(config, tmp_path / "recording")
    graph.connect(on_the_air(config, transmission), recorder)
    run(graph)
    for arguments in (
        ["grcc", "-o", ".", root / "examples/replay.grc"],
        [sys.executable, "replay.py"],
    ):
        subprocess.run(arguments, cwd=tmp_path, check=True, timeout=90)
    results = tmp_path / "replayed" / "run-001"
    assert risce.load_estimate(results / "estimates/round-000000.npz").status is risce.Status.OK
    assert len(list(results.glob("*/*.npz"))) == 3


def test_the_usrp_examples_configuration_closes_the_loop(config):
    faults = risce.Impairments(start_delay=4321, dc_db=0, settling_s=50e-6, strip_tags=True)
    loop = closed_loop(
        config,
        room(),
        station={"n_rounds": 2},
        channel={"snr_db": 10, "direct_db": 10, "impairments": faults},
        terminal={"options": OPTIONS, "sync": "preamble", "max_cfo_hz": 0},
        align=True,
    )
    run(loop)
    scores = loop.scores.all()
    assert [score.status for score in scores] == ["ok", "ok"]
    for score in scores:
        assert score.nmse_db < -30
        assert score.rate > 0.98 * score.rate_perfect_csi > score.rate_random_ris + 2

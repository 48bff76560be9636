"""The link between radios that share no reference, through GNU Radio's own channel blocks."""

import queue
import runpy
import subprocess
import sys
import threading
from contextlib import suppress
from dataclasses import replace

import numpy as np
import pytest
from flowgraphs import TIMEOUT_S, Inbox, closed_loop, post, run, running, scene_for, small
from free_running import RADIO_LINK, FreeRunningLink, loss_db, room
from gnuradio import blocks, channels, gr, risce
from gnuradio.risce.blocks.loop import Flowgraph
from gnuradio.risce.blocks.protocol import (
    EstimateMessage,
    QualityMessage,
    TensorMessage,
    WeightsMessage,
    packet_from_pmt,
)
from gnuradio.risce.model.scene import complex_normal


@pytest.mark.parametrize(
    ("ppm", "direct_db", "lost_slots", "tone_hz"),
    [(25, 3, (0, 63), 576e3), (-25, -10, (17, 18), -2.305e6)],
)
def test_rounds_give_weights_and_packets_arrive(ppm, direct_db, lost_slots, tone_hz):
    link = FreeRunningLink(
        ppm=ppm, direct_db=direct_db, pause_s=1e-3, lost_slots=lost_slots, tone=(tone_hz, -15)
    )
    run(link)
    for tensor in link.tensors.all():
        assert set(lost_slots) <= set(np.flatnonzero(tensor.lost[:, 0]))
        assert (tensor.is_coherent, tensor.clock_ppm) == (False, pytest.approx(ppm, abs=2))
    truth, weights = link.truths.next().estimate.channel, link.weights.all()
    assert [message.round for message in weights] == [0, 1]
    assert max(loss_db(truth, message.weights, link.noise_var) for message in weights) < 1
    assert (
        loss_db(truth, replace(weights[0].weights, ris=RADIO_LINK.plan.ris[0]), link.noise_var) > 6
    )
    assert link.packets.all() == link.sent


@pytest.mark.parametrize("ppm", [-35, 35])
def test_the_default_link_is_ok_and_carries_data_with_a_clock_offset(ppm):
    config, graph = risce.LinkConfig(guard_tones=32), Flowgraph()
    station = risce.base_station(config, n_rounds=2, wait_s=TIMEOUT_S)
    faults = risce.Impairments(start_delay=999, strip_tags=True)
    air = risce.channel_model(config, snr_db=20, impairments=faults)
    terminal = risce.user_terminal(config, risce.EstimatorOptions(cfo=True))
    for chain in range(4):
        clock = channels.channel_model(0, 0, 1 + ppm * 1e-6, [1])
        graph.connect((station, chain), (air, chain), clock, (terminal, chain))
    graph.msg_connect(terminal, "weights", station, "weights")
    estimates = Inbox(graph, terminal, "estimate", EstimateMessage.from_pmt)
    packets = Inbox(graph, terminal, "pdus", packet_from_pmt)
    station.send(sent := bytes(range(256)) * (station.max_pdu_bytes() // 256))
    run(graph)
    assert [message.estimate.status for message in estimates.all()] == [risce.Status.OK] * 2
    assert packets.all() == [sent]


@pytest.mark.parametrize(("level_db", "arrives"), [(None, False), (15, True)])
def test_levelled_data_passes_a_converter_of_8_bits(level_db, arrives, capfd):
    config = risce.LinkConfig()
    faults = risce.Impairments(adc_bits=8, adc_headroom_db=27, strip_tags=True)
    loop = closed_loop(
        config,
        station={"n_rounds": 1},
        channel={"snr_db": 20, "impairments": faults},
        terminal={"sync": "preamble", "max_cfo_hz": 0, "data_level_db": level_db},
    )
    packets = Inbox(loop, loop.terminal, "pdus", packet_from_pmt)
    weights = Inbox(loop, loop.terminal, "weights", WeightsMessage.from_pmt)
    quality = Inbox(loop, loop.terminal, "quality", QualityMessage.from_pmt)
    loop.station.send(sent := bytes(loop.station.max_pdu_bytes()))
    run(loop)
    assert (packets.all() == [sent]) == arrives
    assert ("is clipped" in "".join(capfd.readouterr())) != arrives
    if arrives:
        promised = weights.next()
        assert quality.next().sinr_db == pytest.approx(
            promised.sinr_db - promised.backoff_db, abs=3
        )


def test_a_round_ends_when_its_last_burst_is_never_sent_and_the_samples_stop(monkeypatch):
    monkeypatch.setattr(sys.modules[risce.synchronizer.__module__], "_PATIENCE_S", 0.2)
    graph, air = Flowgraph(), blocks.vector_sink_c()
    graph.connect(risce.base_station(RADIO_LINK, n_rounds=1, wait_s=0), air)
    run(graph)
    samples = queue.Queue()
    samples.put(np.reshape(air.data(), (64, -1))[:-1].ravel())
    graph, radio, terminal = Flowgraph(), plain_receiver(samples), risce.user_terminal(RADIO_LINK)
    graph.connect(radio, terminal)
    tensors = Inbox(graph, terminal, "tensor", TensorMessage.from_pmt)
    with running(graph):
        assert tensors.next().lost[[0, -1], 0].tolist() == [False, True]


def test_a_late_start_does_not_wait_for_weights_that_cannot_come(monkeypatch):
    config = small(ris_order="lock_step")
    loop = closed_loop(config, scene_for(config), station={"n_rounds": 2}, channel={"snr_db": 20})
    sinks = [blocks.vector_sink_c() for _ in range(2)]
    for chain, sink in enumerate(sinks):
        loop.connect((loop.channel, chain), sink)
    for number in range(2):
        loop.station.send(bytes([number]) * loop.station.max_pdu_bytes())
    run(loop)

    monkeypatch.setattr("gnuradio.risce.blocks._support.weighted._PATIENCE_S", 10 * TIMEOUT_S)
    graph, terminal = Flowgraph(), risce.user_terminal(config, max_cfo_hz=0)
    for chain, sink in enumerate(sinks):
        graph.connect(blocks.vector_source_c(sink.data()[30_000:]), (terminal, chain))
    packets = Inbox(graph, terminal, "pdus", packet_from_pmt)
    run(graph)
    assert [packet[0] for packet in packets.all()] == [1]


def test_a_stop_ends_the_search_and_drops_the_tensors_that_wait(monkeypatch):
    config, began, endings = small(), threading.Event(), []

    def endless(self, _capture):
        began.set()
        endings.append(self._round_budget.cancelled.wait(TIMEOUT_S))
        raise risce.InputError("nothing was found")

    monkeypatch.setattr("gnuradio.risce.estimation.ml.MaximumLikelihood.estimate", endless)
    graph, estimator = Flowgraph(), risce.cpd_estimator(config)
    graph.listen(estimator, "estimate", print)
    for number in range(10):
        post(estimator, "tensor", TensorMessage(number, np.ones(config.plan.shape)).to_pmt())
    with running(graph):
        assert began.wait(TIMEOUT_S)
    assert endings == [True]


@pytest.mark.filterwarnings("ignore:the plan breaks Kruskal")
@pytest.mark.parametrize(("method", "is_ok"), [("ml", True), ("als", False)])
def test_a_round_that_is_not_coherent_is_right_or_doubted(method, is_ok):
    rng, channel = np.random.default_rng(4), room(4).channel()
    capture = risce.simulate_capture(channel, RADIO_LINK.plan, 30, rng)
    y = capture.y * np.exp(0.7j * (np.arange(64) >= 32))[:, None, None, None]
    options = risce.EstimatorOptions(method=method, n_paths=None if is_ok else 2)
    estimate = risce.estimate_channel(replace(capture, y=y, is_coherent=False), options)
    assert (estimate.status is risce.Status.OK, estimate.has_phase) == (is_ok, not is_ok)
    assert is_ok or "not measured coherently" in estimate.reason


class without_setters:
    """Takes the calls that set a radio up."""

    def __getattr__(self, name):
        if name.startswith("set_") and not hasattr(self.gateway, name):
            return lambda *_: None
        return super().__getattr__(name)


class queued_transmitter(without_setters, gr.sync_block):
    """Holds `queue_s` of samples. Each meets the pattern that the board shows when it leaves."""

    def __init__(self, queue_s, board, air):
        gr.sync_block.__init__(self, "queued_transmitter", [np.complex64], None)
        self.held = np.zeros(round(queue_s * RADIO_LINK.sample_rate), np.complex64)
        self.board, self.air, self.channel = board, air, room().channel()
        self.noise_var = RADIO_LINK.plan.noise_var_for(self.channel, 30) * 0.2**2
        self.noise = self.noise_var**0.5 * complex_normal(np.random.default_rng(0), (1 << 18,))

    def work(self, inputs, outputs):
        count = len(inputs[0])
        leaving, self.held = np.split(np.concatenate([self.held, inputs[0]]), [count])
        gain = self.channel.response(self.board.pattern, [0.0]).item()
        noise = self.noise[self.nitems_read(0) % (1 << 17) :][:count]
        self.air.put((gain * leaving + noise).astype(np.complex64), timeout=TIMEOUT_S)
        return count


class plain_receiver(without_setters, gr.sync_block):
    def __init__(self, air):
        gr.sync_block.__init__(self, "plain_receiver", None, [np.complex64])
        self.gateway.set_blkd_input_timer_value(1)
        self.air, self.left = air, ()

    def work(self, inputs, outputs):
        if not len(self.left):
            with suppress(queue.Empty):
                self.left = self.air.get(timeout=0.05)
        count = min(len(self.left), len(outputs[0]))
        outputs[0][:count], self.left = self.left[:count], self.left[count:]
        return count


def test_the_soapy_pair_runs_with_stand_ins_for_its_radios(root, tmp_path, monkeypatch):
    soapy = pytest.importorskip("gnuradio.soapy")
    names = ["soapy_base_station", "soapy_user"]
    examples = [root / "examples" / f"{name}.grc" for name in names]
    subprocess.run(["grcc", "-o", tmp_path, *examples], check=True, timeout=TIMEOUT_S)
    station_type, user_type = (runpy.run_path(tmp_path / f"{name}.py")[name] for name in names)
    addresses = {
        f"{kind}_address": f"ipc://{tmp_path}/{kind[0]}" for kind in ("weights", "retrain")
    }
    air, queue_s = queue.Queue(4), 0.03
    with risce.OpenSourceRisEmulator(latch_delay_s=0) as board:
        monkeypatch.setattr(soapy, "sink", lambda *_: queued_transmitter(queue_s, board, air))
        monkeypatch.setattr(soapy, "source", lambda *_: plain_receiver(air))
        station = station_type(port=board.port, queue_s=queue_s, **addresses)
        user = user_type(folder=str(tmp_path / "user"), **addresses)
        user.listen = Flowgraph.listen.__get__(user)
        weights = Inbox(user, user.terminal, "weights", WeightsMessage.from_pmt)
        packets = Inbox(user, user.terminal, "pdus", packet_from_pmt)
        station.station.send(b"by way of the surface")
        with running(user), running(station):
            assert packets.next() == b"by way of the surface"
    assert loss_db(station.radio.channel, weights.next().weights, station.radio.noise_var) < 1

"""Malformed messages and tags, and starting and stopping."""

import gc
from itertools import pairwise
from pathlib import Path

import numpy as np
import pmt
import pytest
from flowgraphs import Inbox, closed_loop, connect_chains, post, run, running, scene_for, small
from gnuradio import gr, risce
from gnuradio.risce.blocks import protocol
from gnuradio.risce.blocks._support.base import Block
from gnuradio.risce.blocks._support.composite import Composite
from gnuradio.risce.blocks.loop import Flowgraph
from gnuradio.risce.link.waveform.burst import Burst
from threadpoolctl import threadpool_info, threadpool_limits

CONFIG = small()
SCENE = scene_for(CONFIG)
FAR_ROUND = 1000
JUNK = [
    pmt.PMT_NIL,
    pmt.PMT_T,
    pmt.intern("text"),
    pmt.from_long(-1),
    pmt.from_uint64(2**64 - 1),
    pmt.from_double(float("nan")),
    pmt.from_complex(1j),
    pmt.make_tuple(pmt.from_long(1), pmt.intern("x")),
    pmt.make_vector(2, pmt.PMT_F),
    pmt.cons(pmt.from_long(1), pmt.from_long(2)),
    pmt.cons(pmt.PMT_T, pmt.init_u8vector(0, [])),
    pmt.init_u32vector(4, [2**32 - 1] * 4),
    pmt.init_s16vector(2, [-1, 0]),
    pmt.init_f64vector(3, [float("inf")] * 3),
]


def spoilt(rng, value):
    """`value` with one part removed, or replaced by junk."""
    junk = JUNK[rng.integers(len(JUNK))]
    if pmt.is_pdu(value):
        meta, vector = pmt.car(value), pmt.cdr(value)
        if rng.random() < 0.7:
            return pmt.cons(spoilt(rng, meta), vector)
        items = pmt.to_python(vector)
        changed = [items[:-1], items * np.float32("nan"), items * 1j][rng.integers(3)]
        return pmt.cons(meta, pmt.to_pmt(changed) if len(changed) else junk)
    if not pmt.is_dict(value) or pmt.is_null(value) or rng.random() < 0.1:
        return junk
    keys = pmt.dict_keys(value)
    key = pmt.nth(int(rng.integers(pmt.length(keys))), keys)
    return pmt.dict_delete(value, key) if rng.random() < 0.2 else pmt.dict_add(value, key, junk)


def good_messages():
    channel, rng = SCENE.channel(), np.random.default_rng(0)
    y = risce.simulate_capture(channel, CONFIG.plan, 20, rng).y
    estimate = protocol.EstimateMessage(FAR_ROUND, risce.Estimate(channel, "ok", 1e-3)).to_pmt()
    options = risce.BeamformerOptions(n_rf_bs=2, n_rf_ue=2)
    weights = risce.beamform(channel, CONFIG.numerology.tone_hz(), 1e-3, options)
    return {
        "tensor": protocol.TensorMessage(FAR_ROUND, y, np.zeros(y.shape[:2])).to_pmt(),
        "estimate": estimate,
        "truth": estimate,
        "weights": protocol.WeightsMessage(FAR_ROUND, weights, sinr_db=np.zeros(2)).to_pmt(),
        "retrain": protocol.RetrainMessage(FAR_ROUND).to_pmt(),
        "schedule": protocol.ScheduleMessage(Burst(FAR_ROUND), protocol.RadioTime(9, 0.5)).to_pmt(),
        "pdus": protocol.packet_to_pmt(b"packet"),
    }


def python_blocks(owner):
    for part in vars(owner).values():
        if isinstance(part, Block):
            yield part
        elif isinstance(part, Composite):
            yield from python_blocks(part)


@pytest.mark.parametrize("seed", range(3))
def test_every_port_survives_malformed_messages(seed, capfd):
    rng, good = np.random.default_rng(seed), good_messages()
    loop = closed_loop(CONFIG, SCENE, station={"n_rounds": 3}, channel={"snr_db": 20})
    ports = [(b, port) for b in python_blocks(loop) for port in b._handlers if port in good]
    assert {port for _, port in ports} == set(good)
    for block, port in ports:
        for message in JUNK + [spoilt(rng, good[port]) for _ in range(40)]:
            post(block, port, message)
    run(loop)
    scores = [score for score in loop.scores.all() if score.round < 3]
    assert [(score.round, score.status) for score in scores] == [(0, "ok"), (1, "ok"), (2, "ok")]
    assert scores[-1].rate > 0.98 * scores[-1].rate_perfect_csi
    assert all(block.n_dropped() >= len(JUNK) for block, port in ports if port != "retrain")
    assert "dropped a message on tensor: it is not a PDU" in "".join(capfd.readouterr())


class spoiler(gr.sync_block):
    """Spoils the tags of rounds 0 to 5, and strews others among their items."""

    def __init__(self, item, rng):
        super().__init__("spoiler", [item], [item])
        self.set_tag_propagation_policy(gr.TPP_DONT)
        self.rng, self.round = rng, 0

    def work(self, inputs, outputs):
        outputs[0][:] = inputs[0]
        for tag in (tags := self.get_tags_in_window(0, 0, len(inputs[0]))):
            for label in tags:
                if label.offset == tag.offset and pmt.eq(label.key, pmt.intern("risce_burst")):
                    self.round = protocol.BurstTag.from_pmt(label.value).burst.round
            value = tag.value
            if self.round < 6:
                value = spoilt(self.rng, value) if self.rng.random() < 0.7 else value
                key = pmt.intern(self.rng.choice(["risce_burst", "rx_time", "risce_ris", "other"]))
                self.add_item_tag(0, tag.offset, key, JUNK[self.rng.integers(len(JUNK))])
            self.add_item_tag(0, tag.offset, tag.key, value)
        return len(inputs[0])


@pytest.mark.parametrize("place", range(7))
def test_every_stream_block_survives_malformed_tags(place):
    graph, rng = Flowgraph(), np.random.default_rng(place)
    chain = [
        risce.pilot_generator(CONFIG, n_rounds=8, wait_s=0),
        risce.ris_scheduler(CONFIG),
        risce.precoder(CONFIG),
        risce.ofdm_modulator(CONFIG),
        risce.channel_model(CONFIG, SCENE, noise_var=0),
        risce.synchronizer(CONFIG, mode="tag"),
        risce.ofdm_demodulator(CONFIG),
        risce.tensor_accumulator(CONFIG),
    ]
    bad = spoiler(np.complex64 if place in (3, 4, 5) else (np.complex64, 128), rng)
    for index, (source, sink) in enumerate(pairwise(chain)):
        graph.connect(source, *[bad] * (index == place), sink)
        if index > 1:
            graph.connect((source, 1), (sink, 1))
    equalizer, decoder = risce.equalizer(CONFIG), risce.payload_decoder(CONFIG)
    graph.connect(bad if place == 6 else chain[6], equalizer, decoder)
    graph.connect((chain[6], 1), (equalizer, 1))
    tensors = Inbox(graph, chain[-1], "tensor", protocol.TensorMessage.from_pmt)
    run(graph)
    given = tensors.all()
    assert [tensor.round for tensor in given][-2:] == [6, 7]
    for tensor in given:
        np.testing.assert_allclose(tensor.y, CONFIG.plan.observe(SCENE.channel()), atol=1e-4)
    assert sum(block.n_dropped() for block in chain) > 0


def test_data_whose_weights_never_come_is_dropped(monkeypatch):
    monkeypatch.setattr("gnuradio.risce.blocks._support.weighted._PATIENCE_S", 0.05)
    graph = Flowgraph()
    station = risce.base_station(CONFIG, n_rounds=3)
    channel, terminal = risce.channel_model(CONFIG, SCENE), risce.user_terminal(CONFIG, sync="tag")
    connect_chains(graph, 2, station, channel, terminal)
    sync, demodulator = risce.synchronizer(CONFIG, mode="tag"), risce.ofdm_demodulator(CONFIG)
    unfed, decoder = risce.equalizer(CONFIG), risce.payload_decoder(CONFIG)
    connect_chains(graph, 2, channel, sync, demodulator, unfed)
    graph.connect(unfed, decoder)
    graph.msg_connect(terminal, "weights", station, "weights")
    run(graph)
    assert (unfed.n_dropped(), terminal.n_dropped()) == (3, 0)


def test_a_flowgraph_starts_and_stops_again_and_again():
    loop = closed_loop(CONFIG, SCENE, channel={"snr_db": 20})
    for cycle in range(12):
        with running(loop):
            gc.collect()
            if cycle % 2:
                loop.scores.all()
                assert loop.scores.next().nmse_db < -30


@pytest.mark.skipif(not Path("/proc/self/maps").exists(), reason="needs Linux's list of mappings")
def test_a_flowgraph_that_is_let_go_frees_its_buffers():
    def n_shared_mappings():
        gc.collect()
        lines = Path("/proc/self/maps").read_text().splitlines()
        return sum(line.split()[1].endswith("s") for line in lines)

    before = n_shared_mappings()
    loop = closed_loop(CONFIG, SCENE, station={"n_rounds": 1})
    run(loop)
    assert n_shared_mappings() > before
    del loop
    assert n_shared_mappings() <= before


def test_a_finished_flowgraph_runs_as_many_rounds_again(capfd):
    loop = closed_loop(CONFIG, SCENE, station={"n_rounds": 2})
    for expected in ([0, 1], [2, 3]):
        run(loop)
        assert [score.round for score in loop.scores.all()] == expected
    assert "warning" not in "".join(capfd.readouterr())


def test_blas_has_one_thread_while_a_flowgraph_runs_and_no_longer():
    def counts():
        return {pool["num_threads"] for pool in threadpool_info() if pool["user_api"] == "blas"}

    loop = closed_loop(CONFIG, SCENE)
    with threadpool_limits(2, "blas"):
        with running(loop):
            loop.scores.next()
            assert counts() == {1}
        assert counts() == {2}


def test_a_scorer_that_lacks_a_connection_says_so_and_ends(monkeypatch, capfd):
    monkeypatch.setattr("gnuradio.risce.blocks._support.worker._PATIENCE_S", 0.05)
    loop = closed_loop(CONFIG, SCENE, station={"n_rounds": 1})
    loop.msg_disconnect(loop.channel, "truth", loop.judge, "truth")
    run(loop)
    assert "nothing came to the port truth" in "".join(capfd.readouterr())


def test_slips_in_building_a_flowgraph_are_named(capfd):
    with pytest.raises(risce.InputError, match=r"options must be a risce\.EstimatorOptions"):
        risce.user_terminal(CONFIG, {"cfo": True})
    with pytest.raises(risce.InputError, match=r"impairments must be a risce\.Impairments"):
        risce.channel_model(CONFIG, impairments={"cfo_hz": 1})
    stripped = {"impairments": risce.Impairments(strip_tags=True)}
    run(closed_loop(small(prefix=16), station={"n_rounds": 1, "wait_s": 0}, channel=stripped))
    logged = "".join(capfd.readouterr())
    assert "past the prefix of 16" in logged
    assert "the samples begin without a tag" in logged

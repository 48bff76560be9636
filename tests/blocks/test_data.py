"""Bits through the link."""

import numpy as np
import pytest
from flowgraphs import (
    Inbox,
    closed_loop,
    run,
    running,
    scene_for,
    sink_for,
    small,
)
from gnuradio import blocks, digital, gr, pdu, risce
from gnuradio.risce.blocks.loop import Flowgraph
from gnuradio.risce.blocks.payload import _crc
from gnuradio.risce.blocks.protocol import (
    EstimateMessage,
    QualityMessage,
    WeightsMessage,
    packet_from_pmt,
)
from gnuradio.risce.link.waveform.packets import PacketFormat

PACKET_BYTES = 1000


def send_file(path, random_ris):
    """The packets that arrive within ten data bursts which follow the file's last."""
    loop = closed_loop(
        risce.LinkConfig(),
        station={"n_data_bursts": 4},
        channel={"snr_db": -5, "seed": 3},
        terminal={"random_ris": random_ris},
    )
    to_pdus = pdu.tagged_stream_to_pdu(gr.types.byte_t, "length")
    loop.connect(
        blocks.file_source(gr.sizeof_char, str(path)),
        blocks.stream_to_tagged_stream(gr.sizeof_char, 1, PACKET_BYTES, "length"),
        to_pdus,
    )
    loop.msg_connect(to_pdus, "pdus", loop.station, "pdus")
    packets = Inbox(loop, loop.terminal, "pdus", packet_from_pmt)
    quality = Inbox(loop, loop.terminal, "quality")
    n_packets = path.stat().st_size // PACKET_BYTES
    with running(loop):
        if not random_ris:
            return [packets.next() for _ in range(n_packets)]
        for _ in range(n_packets // 7 + 10):
            quality.next()
    return packets.all()


def test_a_file_arrives_byte_for_byte_where_a_random_surface_fails(tmp_path):
    path = tmp_path / "file"
    path.write_bytes(np.random.default_rng(0).bytes(60 * PACKET_BYTES))
    assert b"".join(send_file(path, random_ris=False)) == path.read_bytes()
    assert len(send_file(path, random_ris=True)) < 6


def test_what_is_unsent_at_the_end_is_logged_and_counted_and_goes_with_the_next_run(capfd):
    loop = closed_loop(small(), station={"n_rounds": 2}, channel={"snr_db": 30, "seed": 0})
    packets = Inbox(loop, loop.terminal, "pdus", packet_from_pmt)
    size = loop.station.max_pdu_bytes()
    for number in range(5):
        loop.station.send(bytes([number]) * size)
    for arrive, n_unsent in (([0, 1], 3), ([2, 3], 1), ([4], 0)):
        run(loop)
        assert [packet[0] for packet in packets.all()] == arrive
        assert loop.station.n_dropped() == n_unsent
        logged = "".join(capfd.readouterr())
        assert (f"{n_unsent} packets of {n_unsent * size} bytes" in logged) == bool(n_unsent)


def test_the_checksum_is_gr_digital_s():
    if not hasattr(digital, "crc"):
        pytest.skip("GNU Radio has this class from 3.10.2 on")
    theirs = digital.crc(32, 0x04C11DB7, 0xFFFFFFFF, 0xFFFFFFFF, True, True)
    assert _crc(b"packet") == theirs.compute(list(b"packet")).to_bytes(4, "little")


@pytest.mark.parametrize(
    ("changes", "snr_db"),
    [({}, 0), ({}, 15), ({"ris_bits": 1, "analog_bits": 3}, 5), ({"n_bs": 4, "n_ue": 4}, 10)],
    ids=str,
)
def test_the_error_vector_is_what_the_beamformer_predicts(changes, snr_db):
    config = risce.LinkConfig(**changes)
    loop = closed_loop(
        config, station={"n_rounds": 1, "n_data_bursts": 4}, channel={"snr_db": snr_db, "seed": 1}
    )
    sent = sink_for(loop, idle := risce.payload_encoder(config))
    source = risce.pilot_generator(config, n_rounds=1, n_data_bursts=4)
    loop.connect(source, idle)
    loop.msg_connect(loop.terminal, "weights", source, "weights")
    received = sink_for(loop, loop.terminal)
    found = Inbox(loop, loop.terminal, "estimate", EstimateMessage.from_pmt)
    designed = Inbox(loop, loop.terminal, "weights", WeightsMessage.from_pmt)
    quality = Inbox(loop, loop.terminal, "quality", QualityMessage.from_pmt)
    run(loop)
    estimate, design = found.next().estimate, designed.next()

    error = (np.array(received.data()) - sent.data()).reshape(4 * 64, 120, 2)
    sinr_db = -10 * np.log10(np.mean(np.abs(error) ** 2, axis=0))
    np.testing.assert_allclose(sinr_db.mean(axis=0), design.sinr_db, atol=1)
    predicted = risce.predicted_sinr(estimate.channel, design.weights, estimate.noise_var)
    evm_db = 10 * np.log10(np.mean(1 / predicted))
    assert 10 * np.log10(np.mean(np.abs(error) ** 2)) == pytest.approx(evm_db, abs=1)
    for burst in (quality.next() for _ in range(4)):
        np.testing.assert_allclose(burst.sinr_db, design.sinr_db, atol=1)
        assert burst.evm_db == pytest.approx(evm_db, abs=1.5)


@pytest.mark.parametrize("constellation", ["bpsk", "qpsk", "8psk", "16qam"])
def test_packets_cross_an_impaired_link_in_order(constellation):
    config, points = small(free_dc=True), getattr(digital, f"constellation_{constellation}")()
    impairments = risce.Impairments(
        start_delay=999, cfo_hz=-3e6, phase_noise_hz=30, dc_db=0, strip_tags=True
    )
    loop = closed_loop(
        config,
        scene_for(config, n_paths=3),
        station={"constellation": points, "n_data_bursts": 3},
        channel={"snr_db": 20, "impairments": impairments},
        terminal={
            "constellation": points,
            "sync": "preamble",
            "options": risce.EstimatorOptions(cfo=True),
        },
    )
    rng, most = np.random.default_rng(0), loop.station.max_pdu_bytes()
    sent = [rng.bytes(size) for size in (1, most, *rng.integers(1, most, 8))] + [bytes(9)]
    packets = Inbox(loop, loop.terminal, "pdus", packet_from_pmt)
    with running(loop):
        for packet in (b"", bytes(most + 1), *sent):
            loop.station.send(packet)
        assert [packets.next() for _ in sent] == sent
    assert loop.station.n_dropped() == 2


def recorded(loop, block):
    """Run `loop`, and return the items and the tags of each of `block`'s outputs."""
    n_ports = block.output_signature().max_streams()
    sinks = [sink_for(loop, block, port) for port in range(n_ports)]
    run(loop)
    return [(list(sink.data()), list(sink.tags())) for sink in sinks]


def test_a_lost_symbol_costs_the_decoder_one_burst():
    config = small()
    loop = closed_loop(
        config,
        scene_for(config),
        station={"n_rounds": 1, "n_data_bursts": 4},
        channel={"snr_db": 30},
    )
    sent = [bytes([k]) * loop.station.max_pdu_bytes() for k in range(4)]
    for packet in sent:
        loop.station.send(packet)
    ((symbols, tags),) = recorded(loop, loop.terminal)
    del symbols[tags[1].offset + 9]
    for tag in tags[2:]:
        tag.offset -= 1
    graph, decoder = Flowgraph(), risce.payload_decoder(config)
    graph.connect(blocks.vector_source_c(symbols, False, 1, tags), decoder)
    packets = Inbox(graph, decoder, "pdus", packet_from_pmt)
    with running(graph):
        assert [packets.next() for _ in range(3)] == [sent[0], *sent[2:]]
    assert decoder.n_dropped() == 1


def test_a_base_station_that_counts_anew_gets_its_new_weights():
    config, chains = small(), [[], []]
    for seed in (0, 1):
        stripped = {"snr_db": 30, "impairments": risce.Impairments(strip_tags=True)}
        loop = closed_loop(
            config,
            scene_for(config, seed),
            station={"n_rounds": 2},
            channel=stripped,
            terminal={"sync": "preamble", "max_cfo_hz": 0},
        )
        for chain, (samples, _) in zip(chains, recorded(loop, loop.channel), strict=True):
            chain += samples
    graph, terminal = Flowgraph(), risce.user_terminal(config, max_cfo_hz=0)
    for port, samples in enumerate(chains):
        graph.connect(blocks.vector_source_c(samples), (terminal, port))
    used, weights_of = [], terminal.equalizer._weights_of
    terminal.equalizer._weights_of = lambda burst: used.append(weights_of(burst)) or used[-1]
    made = Inbox(graph, terminal, "weights", WeightsMessage.from_pmt)
    run(graph)
    assert [weights.round for weights in used] == [0, 1, 0, 1]
    for weights in used:
        np.testing.assert_array_equal(weights.weights.ris, made.next().weights.ris)


@pytest.mark.parametrize("n_bits", range(1, 9))
def test_packets_come_back_from_symbols_of_any_size(n_bits):
    packets, sent = PacketFormat(256, n_bits), [b"one", bytes(range(200, 212))]
    assert packets.unpack(packets.pack(sent)) == (sent, True)

"""The simulator through whole channels and cheap radios, against the signal's own formula."""

import threading
import time
from dataclasses import replace

import numpy as np
import pmt
import pytest
from gnuradio import blocks, gr, risce
from gnuradio.risce import (
    Arrays,
    Geometry,
    Impairments,
    Imperfections,
    InputError,
    LinkConfig,
    Room,
)
from gnuradio.risce.link.channel.front_end import FrontEnd
from gnuradio.risce.link.channel.motion import RoomWalk
from gnuradio.risce.link.channel.pace import Pace
from gnuradio.risce.link.channel.propagation import Propagation, Switching
from gnuradio.risce.link.waveform.symbols import Waveform
from gnuradio.risce.model.scene import complex_normal

ROOM = Room(
    Arrays(3, 2, (6, 4)),
    Geometry(28e9),
    (3, 1, 2),
    (0, 3, 1.5),
    (2, 4, 1),
    size_m=(6, 7, 3),
    direct_loss_db=50,
    bandwidth_hz=1e9,
)
SLOW = LinkConfig(
    n_bs=1,
    n_ue=1,
    n_rf_bs=1,
    n_rf_ue=1,
    n_streams=1,
    ris_shape=(2, 2),
    ris_order="lock_step",
    n_slots=4,
    n_frames=1,
    sample_rate=2e5,
    guard_tones=16,
    geometry=Geometry(1e8),
)
N_BURST = len(Waveform(SLOW).training) * SLOW.numerology.symbol_length


@pytest.mark.parametrize("settling_s", [0, 1e-9])
def test_a_room_and_a_real_board_give_each_tone_the_channels_response(settling_s):
    rng, numerology = np.random.default_rng(0), risce.Numerology(128, 1e9, 128)
    errors = Imperfections(antenna_phase_deg=20, state_turn_deg=40, state_spread=0.2, coupling=0.1)
    channel = ROOM.channel().through(errors.draw(rng, ROOM.arrays, 1, np.array([1, -1]), 1e9))
    cells, patterns = complex_normal(rng, (2, 3, 128)), rng.choice([1.0, -1.0], (3, 24))
    precoders, combiners = complex_normal(rng, (1, 3, 2)), complex_normal(rng, (1, 2, 2))
    switching = Switching(patterns, np.arange(3), precoders, combiners, np.zeros(3, int))
    sent = np.tile(np.fft.ifft(cells), 2).astype(np.complex64)
    air = Propagation(numerology, len(channel.terms), settling_s, lag=0)
    received = np.fft.fft(air.carry(sent, channel, np.zeros(1), switching)[..., 128:])
    for symbol, pattern in enumerate(patterns):
        matrix = combiners[0].conj().T @ channel.response(pattern, np.fft.fftfreq(128) * 1e9)
        wanted = np.einsum("krt,tk->rk", matrix @ precoders[0], cells[:, symbol])
        np.testing.assert_allclose(received[:, symbol], wanted, atol=1e-4 * np.abs(wanted).max())


def test_doppler_in_a_room_is_the_rate_at_which_the_walk_turns_the_channel():
    walk, pattern = RoomWalk(replace(ROOM, route_m=[(4, 5, 1)])), np.ones(24)
    after, before = (walk.channel(0.5 + 2 * time_s, False) for time_s in (2e-4, 0))
    turn = np.exp(2j * np.pi * 2e-4 * walk.doppler_hz(0.5, 2))
    turned = replace(before, terms=replace(before.terms, envelope=before.terms.envelope * turn))
    wanted, moved, still = (each.response(pattern, [0.0]) for each in (after, turned, before))
    assert np.linalg.norm(moved - wanted) < 0.03 * np.linalg.norm(still - wanted)


@pytest.mark.parametrize("ppm", [-50, 400])
def test_a_crystal_moves_the_carrier_and_the_sampling_instants(ppm):
    def signal(n):
        envelope = np.sin(np.pi * (n % 5000) / 5000) ** 2
        return envelope * (np.exp(2j * np.pi * 0.41 * n) + np.exp(-2j * np.pi * 0.13 * n))

    front_end, parts = FrontEnd(Impairments(crystal_ppm=ppm), 1e6, 1.0, carrier_hz=2e8), []
    for burst in np.arange(40_000).reshape(8, 1, -1):
        taken = front_end.sample(signal(burst).astype(np.complex64))
        parts += [run[0] for _, run in front_end.convert(taken, np.random.default_rng(0))]
    received, stride = np.concatenate(parts), 1 + 1e-6 * ppm
    assert len(received) == np.ceil(40_000 / stride)
    ticks = np.arange(len(received))
    wanted = signal(ticks * stride) * np.exp(2j * np.pi * 200e-6 * ppm * (ticks + 1))
    np.testing.assert_allclose(received, wanted, atol=1e-4)


def test_spurs_go_on_across_bursts_at_their_level():
    front_end = FrontEnd(Impairments(spurs=[(-1.25e5, -20)]), 1e6, 1.0, signal_power=4.0)
    parts = [front_end.convert(np.zeros((1, 50), np.complex64), None)[0][1][0] for _ in range(2)]
    wanted = 0.2 * np.exp(-2j * np.pi * np.arange(100) / 8)
    np.testing.assert_allclose(np.concatenate(parts), wanted, atol=1e-6)


def test_a_converter_has_the_textbooks_noise_and_clips():
    front_end = FrontEnd(Impairments(adc_bits=8, adc_headroom_db=6), 1e6, 1.0)
    tone = np.exp(0.7123j * np.arange(20_000))[None].astype(np.complex64)
    error = front_end.convert(tone.copy(), None)[0][1] - tone
    assert -10 * np.log10(np.mean(np.abs(error) ** 2)) == pytest.approx(49.92 - 6, abs=0.3)
    assert front_end.convert(9 * tone, None)[0][1].real.min() == pytest.approx(-(10**0.3))


def test_a_clock_that_cannot_be_followed_slips():
    host = [100.0]
    pace = Pace(1e3, lambda: host[0])
    assert pace.due(0) == 0
    host[0] += 0.25
    assert (pace.due(50), pace.slipped_s) == (200, 0)
    host[0] += 3
    assert (pace.due(250), pace.due(750), pace.slipped_s) == (500, 0, 2.5)


def heard(impairments, timed=False, **settings):
    """The samples of one round, its bursts' starts, and their times if the controller gave any."""
    graph, sink = gr.top_block(), blocks.vector_sink_c()
    station = risce.base_station(SLOW, n_rounds=1, n_data_bursts=0, wait_s=0)
    channel = risce.channel_model(SLOW, impairments=impairments, **settings)
    chain, times = [station, channel, sink], blocks.message_debug()
    if timed:
        chain.insert(1, risce.ris_controller(SLOW, None, radio_time=channel.radio_time, lead_s=0.1))
        graph.msg_connect(chain[1], "schedule", times, "store")
    graph.connect(*chain)
    graph.run()
    starts = [tag.offset for tag in sink.tags() if str(tag.key) == "risce_burst"]
    told = [pmt.to_python(pmt.car(times.get_message(n))) for n in range(times.num_messages())]
    return np.array(sink.data()), starts, [each["seconds"] + each["fraction_s"] for each in told]


def test_pauses_are_noise_and_the_nco_restarts_after_each():
    plain, _, _ = heard(Impairments(), snr_db=80)
    samples, starts, _ = heard(Impairments(pause_s=0.01, nco_hz=61, cfo_hz=13), snr_db=80)
    assert starts == [2000 + n * (2000 + N_BURST) for n in range(4)]
    for start, burst in zip(starts, plain.reshape(4, -1), strict=True):
        ticks = start + 1 + np.arange(N_BURST)
        wanted = burst * np.exp(2j * np.pi * (61 * start + 13 * ticks) / 2e5)
        np.testing.assert_allclose(samples[start:][:N_BURST], wanted, atol=1e-2 * abs(plain).max())
    quiet = heard(Impairments(pause_s=0.01), noise_var=0.5)[0][:2000]
    assert np.mean(np.abs(quiet) ** 2) == pytest.approx(0.5, rel=0.1)


def test_a_random_phase_is_each_bursts_own():
    plain, turned = (heard(Impairments(random_phase=on), noise_var=0)[0] for on in (False, True))
    plain, turned = plain.reshape(4, -1), turned.reshape(4, -1)
    turns = np.sum(turned * plain.conj(), axis=1) / np.sum(np.abs(plain) ** 2, axis=1)
    np.testing.assert_allclose(np.abs(turns), 1, atol=1e-5)
    assert np.abs(turns.mean()) < 0.95


def test_in_real_time_a_burst_leaves_at_its_time_and_no_sooner():
    began = time.monotonic()
    samples, starts, times_s = heard(Impairments(real_time=True), timed=True)
    assert len(starts) == 4
    assert time.monotonic() - began > starts[-1] / 2e5 > 0.1
    # A busy host may make a burst late, but never early.
    assert min(np.subtract(starts, np.round(np.multiply(times_s, 2e5)))) >= 0
    assert len(samples) >= starts[-1] + N_BURST


def test_in_real_time_the_receiver_hears_noise_while_nothing_is_sent():
    enough = threading.Event()

    class Listener(gr.sync_block):
        def work(self, inputs, outputs):
            if self.nitems_read(0) > 4 * N_BURST + 20_000:
                enough.set()
            return len(inputs[0])

    graph, listener = gr.top_block(), Listener("listener", [np.complex64], [])
    station = risce.base_station(SLOW, n_rounds=1, wait_s=60)
    channel = risce.channel_model(SLOW, impairments=Impairments(real_time=True))
    graph.connect(station, channel, listener)
    graph.start()
    assert enough.wait(30)
    n_read = listener.nitems_read(0)
    assert n_read / 2e5 < channel.radio_time()
    graph.stop()
    graph.wait()


@pytest.mark.parametrize(
    ("settings", "advice"),
    [
        ({"impairments": Impairments(pause_s=100)}, "pause_s must be at most 21 s"),
        ({"impairments": Impairments(spurs=[(2e5, 0)])}, "within 100000 Hz"),
        ({"scene": ROOM}, r"the scene has n_bs 3, n_ue 2 and ris_shape \(6, 4\), but the link"),
        ({"scene": replace(ROOM, arrays=SLOW.arrays)}, "the room's carrier is 2.8e"),
        ({"scene": "office.room"}, "Channel, Paths, Estimate, Scene or Room, not str"),
        ({"imperfections": Imperfections(chain_gain_db=1)}, "as the antennas'"),
    ],
)
def test_what_the_block_cannot_simulate_is_refused(settings, advice):
    with pytest.raises(InputError, match=advice):
        risce.channel_model(SLOW, **settings)

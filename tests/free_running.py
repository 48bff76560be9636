"""Two radios that share nothing, made of GNU Radio's own channel blocks."""

import numpy as np
import pmt
from flowgraphs import TIMEOUT_S, Inbox
from gnuradio import analog, blocks, channels, filter, gr, risce
from gnuradio.risce.blocks.beamformer import link_options
from gnuradio.risce.blocks.loop import Flowgraph
from gnuradio.risce.blocks.protocol import (
    BURST_TAG,
    BurstTag,
    EstimateMessage,
    TensorMessage,
    WeightsMessage,
    packet_from_pmt,
)

CARRIER_HZ = 5.53e9
# That of the examples for radios.
RADIO_LINK = risce.LinkConfig(
    n_bs=1,
    n_ue=1,
    n_rf_bs=1,
    n_rf_ue=1,
    n_streams=1,
    n_tones=64,
    prefix=16,
    sample_rate=5e6,
    guard_tones=6,
    free_dc=True,
    n_slots=64,
    n_frames=8,
    n_pilot_tones=26,
    ris_bits=1,
    ris_order="lock_step",
    ris_settling_s=100e-6,
)


def room(seed=0):
    """One path to the surface and two from it."""
    return risce.draw_paper_scene(np.random.default_rng(seed), RADIO_LINK.arrays, 1, 2)


class untimed_bursts(gr.basic_block):
    """Gives each tagged burst a random phase and a random pause, and silences `lost_slots`."""

    def __init__(self, pause, lost_slots, seed):
        super().__init__("untimed_bursts", [np.complex64], [np.complex64])
        self.set_tag_propagation_policy(gr.TPP_DONT)
        self.pause, self.lost_slots, self.rng = pause, lost_slots, np.random.default_rng(seed)
        self.gain, self.n_silent, self.begun = 0, 0, None

    def general_work(self, inputs, outputs):
        first, room = self.nitems_read(0), min(len(inputs[0]), len(outputs[0]))
        tags = self.get_tags_in_range(0, first, first + room, pmt.intern(BURST_TAG))
        if tags and tags[0].offset == first != self.begun:
            burst, self.begun = BurstTag.from_pmt(tags[0].value).burst, first
            is_sent = burst.is_data or burst.slot not in self.lost_slots
            self.gain = is_sent * np.exp(2j * np.pi * self.rng.random())
            self.n_silent = int(self.pause * self.rng.uniform(0.8, 1.2))
        if count := min(self.n_silent, len(outputs[0])):
            outputs[0][:count] = 0
            self.n_silent -= count
            return count
        count = next((tag.offset - first for tag in tags if tag.offset > first), room)
        outputs[0][:count] = self.gain * inputs[0][:count]
        self.consume(0, count)
        return count


def crystal(ppm, sample_rate):
    """gr-channels' resampler is designed for half of the band, so it runs at twice the rate."""
    taps = filter.firdes.low_pass(1, 2, 0.5, 0.12)
    return [
        filter.interp_fir_filter_ccf(2, [2 * tap for tap in taps]),
        channels.channel_model(0, ppm * 1e-6 * CARRIER_HZ / (2 * sample_rate), 1 + ppm * 1e-6, [1]),
        filter.fir_filter_ccf(2, taps),
    ]


class FreeRunningLink(Flowgraph):
    """The closed loop at 20 dB SNR. A `tone` is (Hz, dB against the mean power of a burst)."""

    def __init__(
        self, seed=0, *, n_rounds=2, ppm=0, direct_db=3, pause_s=0, lost_slots=(), tone=(0, -200)
    ):
        super().__init__()
        link, rate, scene = RADIO_LINK, RADIO_LINK.sample_rate, room(seed)
        power = link.plan.noise_var_for(scene.channel(), 0)
        self.noise_var = power / 100
        self.station = risce.base_station(link, n_rounds=n_rounds, wait_s=TIMEOUT_S)
        air = risce.channel_model(link, scene, noise_var=0, direct_db=direct_db, seed=seed)
        self.terminal = risce.user_terminal(link, risce.EstimatorOptions(incoherent=True))
        add, level = (
            blocks.add_cc(),
            0.8 * power * (1 + 10 ** (direct_db / 10)) * 10 ** (tone[1] / 10),
        )
        self.bursts = untimed_bursts(pause_s * rate, lost_slots, seed)
        self.connect(self.station, air, self.bursts, *crystal(ppm, rate), add, self.terminal)
        self.connect(analog.sig_source_c(rate, analog.GR_COS_WAVE, tone[0], level**0.5), (add, 1))
        noise = analog.noise_source_c(analog.GR_GAUSSIAN, self.noise_var**0.5, seed + 1)
        self.connect(noise, (add, 2))
        for port in ("weights", "retrain"):
            self.msg_connect(self.terminal, port, self.station, port)
        self.truths = Inbox(self, air, "truth", EstimateMessage.from_pmt)
        self.tensors = Inbox(self, self.terminal, "tensor", TensorMessage.from_pmt)
        self.estimates = Inbox(self, self.terminal, "estimate", EstimateMessage.from_pmt)
        self.weights = Inbox(self, self.terminal, "weights", WeightsMessage.from_pmt)
        self.packets = Inbox(self, self.terminal, "pdus", packet_from_pmt)
        self.sent = [bytes([number]) * self.station.max_pdu_bytes() for number in range(n_rounds)]
        for packet in self.sent:
            self.station.send(packet)


def loss_db(channel, weights, noise_var):
    """The power that full knowledge could give up, and still reach the rate of `weights`."""
    options = link_options(RADIO_LINK, "direct", "equal")
    best = risce.beamform(channel, weights.tone_hz, noise_var, options)
    most, ours = (
        2 ** risce.spectral_efficiency(channel, w, noise_var) - 1 for w in (best, weights)
    )
    return 10 * np.log10(most / ours)

"""What a room and the radios' faults cost the channel block's simulator."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np
from gnuradio import risce
from gnuradio.risce.link.channel.propagation import Switching
from gnuradio.risce.link.channel.simulator import Simulator
from gnuradio.risce.link.waveform.burst import Burst

from .harness import Row, median_ms

OFFICE = Path(__file__).resolve().parents[1] / "examples" / "office.room"
N_SYMBOLS = 256
CHEAP = risce.Impairments(
    pause_s=0.02, crystal_ppm=25, random_phase=True, spurs=[(1e5, -15)], adc_bits=8
)


def burst_ms(
    config: risce.LinkConfig,
    scene: risce.Scene | risce.Room,
    speed_m_s: float = 0.0,
    impairments: risce.Impairments | None = None,
) -> float:
    """Of a burst of training, which repeats one symbol on one chain."""
    motion, plan = risce.Motion(speed_m_s=speed_m_s), config.plan
    simulator = Simulator(config, scene, motion, impairments or risce.Impairments(), seed=0)
    simulator.noise_var = simulator.noise_var_at(20)
    slot, frame = np.divmod(np.arange(N_SYMBOLS), config.n_frames)
    switching = Switching(
        plan.ris,
        slot % config.n_slots,
        plan.precoder[..., None] * np.eye(1, config.n_rf_bs),
        plan.combiner @ np.eye(config.n_streams, config.n_rf_ue),
        frame,
    )
    sent = np.zeros((config.n_rf_bs, N_SYMBOLS * config.numerology.symbol_length), np.complex64)
    sent[0] = 1
    return median_ms(lambda n: simulator.receive(Burst(n), sent, switching), range(1, 10))[0]


def run() -> Iterator[Row]:
    rng, office = np.random.default_rng(0), risce.load_room(OFFICE)
    config = risce.LinkConfig.for_room(office)
    plain_ms = burst_ms(config, risce.draw_paper_scene(rng, config.arrays))
    for work, speed_m_s in (("a standing", 0.0), ("a walking", 1.0)):
        yield Row(
            f"A burst of training to {work} user in the office",
            burst_ms(config, office, speed_m_s),
            "over the paper's nine paths",
            plain_ms,
            note=f"{len(office.channel().as_terms())} terms",
        )
    single = risce.LinkConfig(
        n_bs=1,
        n_ue=1,
        n_rf_bs=1,
        n_rf_ue=1,
        n_streams=1,
        sample_rate=5e6,
        geometry=risce.Geometry(5.53e9),
    )
    yield Row(
        "A pause and a burst between cheap radios of one antenna, at 5 MS/s",
        burst_ms(single, risce.draw_paper_scene(rng, single.arrays), impairments=CHEAP),
        "their time on the air",
        1e3 * (CHEAP.pause_s + N_SYMBOLS * single.numerology.symbol_s),
    )

"""The synchronizer and the whole user terminal, on the link of the examples for radios."""

import importlib
import time
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
from gnuradio import blocks, digital, gr, risce
from gnuradio.risce.blocks._support.buffers import BUFFER_SAMPLES
from gnuradio.risce.blocks._support.stream import StreamBlock
from gnuradio.risce.blocks.loop import ClosedLoop, Flowgraph
from gnuradio.risce.model.scene import complex_normal

from .flowgraph import one_core
from .harness import Row

# The harness has put the tests on the path.
LINK = importlib.import_module("free_running").RADIO_LINK
OPTIONS = risce.EstimatorOptions(incoherent=True, direct_path=True, cfo=True)
# The OpenSourceRIS takes 6.3 ms for a pattern, and a burst is timed 10 ms ahead.
PAUSE_S = 16.3e-3
_N_SAMPLES, _N_RUNS = 4_000_000, 3


def run() -> Iterator[Row]:
    with one_core():
        yield from synchronizer()
        yield from terminal("rounds with the surface's pauses and 100 data bursts", PAUSE_S, 100)
        yield from terminal("one round without pauses and 1000 data bursts", 0, 1000)


def on_air(pause_s: float, n_data_bursts: int, **faults: Any) -> np.ndarray:
    """A round between crystals that differ by 25 ppm, with every data burst full of packets."""
    scene = risce.draw_paper_scene(np.random.default_rng(0), LINK.arrays, 1, 2)
    impairments = risce.Impairments(pause_s=pause_s, crystal_ppm=25, strip_tags=True, **faults)
    motion = risce.Motion(carrier_hz=5.53e9)
    station = risce.base_station(LINK, n_rounds=1, n_data_bursts=n_data_bursts, wait_s=60)
    air = risce.channel_model(
        LINK, scene, snr_db=20, direct_db=3, motion=motion, impairments=impairments
    )
    loop, kept = ClosedLoop(LINK, station, air, risce.user_terminal(LINK, OPTIONS)), keeping_sink()
    loop.connect(air, kept)
    for _ in range(n_data_bursts):
        station.send(bytes(station.max_pdu_bytes()))
    loop.run_to_end()
    return np.concatenate(kept.pieces)


class keeping_sink(gr.sync_block):
    def __init__(self) -> None:
        super().__init__("keeping_sink", [np.complex64], None)
        self.pieces: list[np.ndarray] = []

    def work(self, inputs: list[np.ndarray], outputs: list[np.ndarray]) -> int:
        self.pieces.append(inputs[0].copy())
        return len(inputs[0])


def rate_of(samples: np.ndarray, block: Any, item_sizes: list[int]) -> float:
    """Millions of `samples` in a second of processor time, from a source into `block`."""
    graph, source = Flowgraph(), blocks.vector_source_c(samples)
    source.set_min_output_buffer(BUFFER_SAMPLES)
    graph.connect(source, block)
    for port, size in enumerate(item_sizes):
        graph.connect((block, port), blocks.null_sink(size))
    start = time.process_time()
    graph.run_to_end()
    return len(samples) / (time.process_time() - start) / 1e6


def synchronizer() -> Iterator[Row]:
    noise = complex_normal(np.random.default_rng(0), (_N_SAMPLES,))
    spur = np.exp(2j * np.pi * 576e3 / LINK.sample_rate * np.arange(_N_SAMPLES))
    for name, target, samples in (
        ("idle air", 1, noise),
        ("idle air with a spur as strong as the noise", 1, noise + spur),
        ("training bursts without a pause", 1, np.resize(on_air(0, 0), _N_SAMPLES)),
        ("those with a spur", None, np.resize(on_air(0, 0, spurs=[(576e3, -15)]), _N_SAMPLES)),
    ):
        rates = []
        for _ in range(_N_RUNS):
            sync, peer = (
                risce.synchronizer(LINK),
                digital.ofdm_sync_sc_cfb(LINK.n_tones, LINK.prefix),
            )
            rates.append([rate_of(samples, sync, [8]), rate_of(samples, peer, [4, 1])])
        ours, theirs = np.median(rates, axis=0)
        note = f"{sync.n_dropped()} bursts dropped"
        yield Row(
            f"Synchronizer on {name}", ours, "ofdm_sync_sc_cfb", theirs, target, "MS/s", True, note
        )


def terminal(name: str, pause_s: float, n_data_bursts: int) -> Iterator[Row]:
    samples, figures = on_air(pause_s, n_data_bursts), []
    for _ in range(_N_RUNS):
        user, calls_s, estimates_s = risce.user_terminal(LINK, OPTIONS), [], []
        user.estimator._answer = _timing(user.estimator._answer, estimates_s)
        for part in (*vars(user).values(), *vars(user._decoder).values()):
            if isinstance(part, StreamBlock):
                part.general_work = _timing(part.general_work, calls_s)
        rate = rate_of(samples, user, [8])
        stream_rate = 1 / (1 / rate - 1e6 * sum(estimates_s) / len(samples))
        figures.append((rate, stream_rate, 1e3 * max(calls_s)))
    rate, stream_rate, longest_ms = np.median(figures, axis=0)
    note = f"with its estimate and its packets; {user.n_dropped()} drops"
    yield Row(f"User terminal on {name}", rate, "the aim", 20, None, "MS/s", True, note)
    yield Row("Without the estimate's time", stream_rate, "the aim", 20, 1, "MS/s", True)
    yield Row("Its longest call, in processor time", longest_ms)


def _timing(work: Callable[..., Any], calls_s: list[float]) -> Callable[..., Any]:
    def timed_work(*buffers: Any) -> Any:
        start = time.thread_time()
        produced = work(*buffers)
        calls_s.append(time.thread_time() - start)
        return produced

    return timed_work

"""The blocks in real flowgraphs, on the paper's link: latency, throughput and overload."""

import os
import queue
import statistics
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
import pmt
from gnuradio import blocks, gr, risce
from gnuradio.risce.blocks.buffers import LargeBuffers
from gnuradio.risce.blocks.loop import ClosedLoop, Flowgraph
from gnuradio.risce.blocks.protocol import BURST_TAG, BurstTag, TensorMessage, WeightsMessage
from gnuradio.risce.blocks.stream import vectors
from gnuradio.risce.link.burst import Burst
from gnuradio.risce.link.motion import Walk
from gnuradio.risce.link.waveform import Waveform
from gnuradio.risce.model.scene import complex_normal

from .harness import Row, median_ms, paper_rounds

CONFIG = risce.LinkConfig(tones="adjacent", delay_range_s=(0, 200e-9))
COHERENCE_MS, SPEED_M_S = 4.5, 1.4
COLD = "the cold estimate"
_TIMEOUT_S = 60


def run() -> Iterator[Row]:
    ys = [capture.y for _, capture in paper_rounds(100, CONFIG.plan)]
    with one_core():
        cold_ms, _ = median_ms(risce.Estimator(CONFIG.plan).estimate, ys)
        yield from warm_update(cold_ms)
        yield from simulated_round(cold_ms)
        yield receiver_rate()
        yield overload(ys)
    yield rate_beside_estimator(ys)


@contextmanager
def one_core() -> Iterator[None]:
    """Threads that start within this inherit the one core."""
    cores = os.sched_getaffinity(0)
    os.sched_setaffinity(0, {max(cores)})
    try:
        yield
    finally:
        os.sched_setaffinity(0, cores)


@contextmanager
def running(graph: Flowgraph) -> Iterator[None]:
    graph.start()
    try:
        yield
    finally:
        graph.stop()
        graph.wait()


def post_tensor(estimator: risce.cpd_estimator, message: Any) -> None:
    estimator.to_basic_block()._post(pmt.intern("tensor"), message)


def warm_update(cold_ms: float, n_users: int = 20, n_rounds: int = 50) -> Iterator[Row]:
    times_ms, shares = [], []
    for seed in range(n_users):
        rng = np.random.default_rng(seed)
        walk = Walk(risce.draw_paper_scene(rng), 28e9, rng)
        truths = [
            walk.channel(k * SPEED_M_S * COHERENCE_MS / 1e3, False) for k in range(n_rounds + 1)
        ]
        ys = [risce.simulate_capture(truth, CONFIG.plan, 10, rng).y for truth in truths]
        answers = _answers([TensorMessage(number, y).to_pmt() for number, y in enumerate(ys)])
        times_ms += [time_ms for time_ms, _ in answers[1:]]
        weights = WeightsMessage.from_pmt(answers[-1][1]).weights
        noise_var = CONFIG.plan.noise_var_for(truths[-1], 10)
        best = risce.beamform(truths[-1], weights.tone_hz, noise_var)
        ours, most = (risce.spectral_efficiency(truths[-1], w, noise_var) for w in (weights, best))
        shares.append(ours / most)
    note = f"{len(times_ms)} rounds of {n_users} walking users; their last weights reach "
    note += f"{np.mean(shares):.1%} of the rate with perfect knowledge"
    median, worst = np.percentile(times_ms, [50, 99])
    yield Row("Warm update, tensor in to weights out", median, COLD, cold_ms, 2, note=note)
    for name, time_ms in (("median", median), ("99th percentile", worst)):
        yield Row(f"Its {name}", time_ms, "a walking user's channel holds for", COHERENCE_MS)


def _answers(tensors: list[Any]) -> list[tuple[float, Any]]:
    """Each tensor's weights, with the milliseconds until a block had received them."""
    graph, arrivals = Flowgraph(), queue.SimpleQueue()
    estimator = risce.cpd_estimator(CONFIG, risce.EstimatorOptions(track=True), live=True)
    beamformer = risce.beamformer(CONFIG, live=True)
    graph.msg_connect(estimator, "estimate", beamformer, "estimate")
    graph.listen(
        beamformer, "weights", lambda message: arrivals.put((time.perf_counter(), message))
    )
    answers = []
    with running(graph):
        for tensor in tensors:
            start = time.perf_counter()
            post_tensor(estimator, tensor)
            end, weights = arrivals.get(timeout=_TIMEOUT_S)
            answers.append((1e3 * (end - start), weights))
    return answers


def simulated_round(cold_ms: float) -> Iterator[Row]:
    for n_data_bursts, work, target in (
        (0, "Simulated round: training, channel, cold estimate and weights", 1 / 5),
        (1, "The same with a data burst", None),
    ):
        times_ms = [t for seed in range(10) for t in _round_times_ms(seed, n_data_bursts)]
        yield Row(work, statistics.median(times_ms), COLD, cold_ms, target)


def _round_times_ms(seed: int, n_data_bursts: int) -> list[float]:
    station = risce.base_station(CONFIG, n_rounds=16, n_data_bursts=n_data_bursts)
    channel, terminal = (
        risce.channel_model(CONFIG, seed=seed),
        risce.user_terminal(CONFIG, sync="tag"),
    )
    loop, times_s = ClosedLoop(CONFIG, station, channel, terminal), []
    loop.listen(terminal, "weights", lambda _: times_s.append(time.perf_counter()))
    loop.run_to_end()
    return list(1e3 * np.diff(times_s))


class copying_sink(gr.sync_block):
    def __init__(self) -> None:
        super().__init__("copying_sink", vectors(CONFIG.n_rf_ue, CONFIG.n_tones), None)
        self._copy = np.empty((1 << 16, CONFIG.n_tones), np.complex64)

    def work(self, inputs: list[np.ndarray], outputs: list[np.ndarray]) -> int:
        for items in inputs:
            self._copy[: len(items)] = items
        return len(inputs[0])


def _samples_per_s(sink: Any, n_rounds: int = 400) -> float:
    """Of each chain, through the demodulator into `sink`, from sources that repeat one round."""
    length = len(Waveform(CONFIG).training) * CONFIG.numerology.symbol_length
    samples = complex_normal(np.random.default_rng(0), (length,))
    tag = gr.python_to_tag((0, pmt.intern(BURST_TAG), BurstTag(Burst(0)).to_pmt(), pmt.PMT_F))
    graph, demodulator = Flowgraph(), risce.ofdm_demodulator(CONFIG)
    for chain in range(CONFIG.n_rf_ue):
        source = blocks.vector_source_c(samples, True, 1, [] if chain else [tag])
        head = blocks.head(gr.sizeof_gr_complex, n_rounds * length)
        for block in (source, head):
            LargeBuffers().add(block)
        graph.connect(source, head, (demodulator, chain), (sink, chain))
    start = time.perf_counter()
    graph.run_to_end()
    return n_rounds * length / (time.perf_counter() - start)


def receiver_rate() -> Row:
    sinks = (risce.tensor_accumulator(CONFIG), copying_sink())
    ours, peer = np.median([[_samples_per_s(sink) for sink in sinks] for _ in range(3)], axis=0)
    return Row(
        f"Demodulator and accumulator, on each of {CONFIG.n_rf_ue} chains",
        ours / 1e6,
        "the same stock blocks into a Python sink that only copies",
        peer / 1e6,
        0.5,
        "MS/s",
        higher_is_better=True,
        note=f"{sinks[0].n_dropped()} rounds dropped",
    )


def rate_beside_estimator(ys: list[np.ndarray]) -> Row:
    """The stream has one core, and a busy estimator another: only the GIL is shared."""
    graph, estimator = Flowgraph(), risce.cpd_estimator(CONFIG)
    tensors = [TensorMessage(number, y).to_pmt() for number, y in enumerate(ys)]
    enough, n_done = threading.Event(), 0

    def feed(_: Any) -> None:
        nonlocal n_done
        n_done += 1
        if not enough.is_set():
            post_tensor(estimator, tensors[n_done % len(tensors)])

    graph.listen(estimator, "estimate", feed)
    accumulator, cores = risce.tensor_accumulator(CONFIG), os.sched_getaffinity(0)
    os.sched_setaffinity(0, {min(cores)})
    with running(graph):
        os.sched_setaffinity(0, cores)
        with one_core():
            alone = statistics.median(_samples_per_s(accumulator) for _ in range(3))
            feed(None)
            beside = statistics.median(_samples_per_s(accumulator) for _ in range(3))
        enough.set()
    note = f"meanwhile {n_done} cold estimates were made"
    note += "" if len(cores) > 1 else ", on the same core, as there is no other"
    work = "That stream while the estimator works without a pause"
    return Row(work, beside / 1e6, "alone", alone / 1e6, None, "MS/s", True, note)


def overload(ys: list[np.ndarray]) -> Row:
    counts = {}
    for live in (True, False):
        graph, estimator = Flowgraph(), risce.cpd_estimator(CONFIG, live=live)
        estimates: queue.SimpleQueue[Any] = queue.SimpleQueue()
        graph.listen(estimator, "estimate", estimates.put)
        for number, y in enumerate(ys):
            post_tensor(estimator, TensorMessage(number, y).to_pmt())
        with running(graph):
            n_done = 1
            last = len(ys) - 1
            while pmt.to_python(pmt.car(estimates.get(timeout=_TIMEOUT_S)))["round"] != last:
                n_done += 1
        counts[live] = n_done, estimator.n_dropped()
    note = "live: {} estimated, the newest among them, and {} counted as dropped; ".format(
        *counts[True]
    )
    note += "offline: {} estimated and {} dropped".format(*counts[False])
    return Row(
        f"Lost offline, of {len(ys)} tensors at once",
        len(ys) - counts[False][0],
        unit="tensors",
        note=note,
    )

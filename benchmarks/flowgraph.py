"""The blocks in real flowgraphs, on the paper's link: latency, throughput and overload."""

import multiprocessing
import os
import queue
import statistics
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, nullcontext
from itertools import cycle
from typing import Any

import numpy as np
import pmt
from gnuradio import blocks, gr, risce
from gnuradio.risce.blocks._support.buffers import LargeBuffers
from gnuradio.risce.blocks._support.stream import vectors
from gnuradio.risce.blocks.loop import ClosedLoop, Flowgraph
from gnuradio.risce.blocks.protocol import (
    BURST_TAG,
    BurstTag,
    EstimateMessage,
    TensorMessage,
    WeightsMessage,
)
from gnuradio.risce.link.channel.motion import Walk
from gnuradio.risce.link.waveform.burst import Burst
from gnuradio.risce.link.waveform.symbols import Waveform
from gnuradio.risce.model.scene import complex_normal

from .harness import PARAFAC, Row, paper_rounds, parafac_ms, timed

CONFIG = risce.LinkConfig(tones="adjacent", delay_range_s=(0, 200e-9))
COHERENCE_MS, SPEED_M_S = 4.5, 1.4
COLD = "the cold estimate"
_TIMEOUT_S = 60
_N_ROUNDS = 12


def run() -> Iterator[Row]:
    ys = [capture.y for _, capture in paper_rounds(100, CONFIG.plan)]
    with one_core():
        yield from warm_update(ys)
        yield from simulated_round(ys)
        yield receiver_rate()
        yield overload(ys)
    yield from rate_beside_estimator(ys)


def cold_times_ms(ys: list[np.ndarray], part: int, n_parts: int) -> list[float]:
    """Of a part of `ys`. Taken between our own runs, as a shared host's speed drifts."""
    estimator = risce.Estimator(CONFIG.plan)
    estimator.estimate(ys[0])
    return timed(estimator.estimate, ys[part::n_parts])[0]


@contextmanager
def one_core(pick: Callable[[set[int]], int] = max) -> Iterator[None]:
    """Threads that start within this inherit the one core."""
    cores = os.sched_getaffinity(0)
    os.sched_setaffinity(0, {pick(cores)})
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


def warm_update(ys: list[np.ndarray], n_users: int = 20, n_rounds: int = 50) -> Iterator[Row]:
    times_ms, overheads_ms, peers_ms, shares = [], [], [], []
    for seed in range(n_users):
        peers_ms.append(parafac_ms(ys[seed]))
        rng = np.random.default_rng(seed)
        walk = Walk(risce.draw_paper_scene(rng), 28e9, rng)
        truths = [
            walk.channel(k * SPEED_M_S * COHERENCE_MS / 1e3, False) for k in range(n_rounds + 1)
        ]
        seen = [risce.simulate_capture(truth, CONFIG.plan, 10, rng).y for truth in truths]
        answers = _answers([TensorMessage(number, y).to_pmt() for number, y in enumerate(seen)])
        times_ms += [time_ms for time_ms, _, _ in answers[1:]]
        overheads_ms += [overhead_ms for _, overhead_ms, _ in answers[1:]]
        weights = answers[-1][2]
        noise_var = CONFIG.plan.noise_var_for(truths[-1], 10)
        best = risce.beamform(truths[-1], weights.tone_hz, noise_var)
        ours, most = (risce.spectral_efficiency(truths[-1], w, noise_var) for w in (weights, best))
        shares.append(ours / most)
    note = f"{len(times_ms)} rounds of {n_users} walking users; their last weights reach "
    note += f"{np.mean(shares):.1%} of the rate with perfect knowledge"
    peer_ms, (median, worst) = statistics.median(peers_ms), np.percentile(times_ms, [50, 99])
    yield Row("Warm update, tensor in to weights out", median, PARAFAC, peer_ms, 30, note=note)
    note = f"a walking user's channel holds for {COHERENCE_MS} ms"
    yield Row("Its 99th percentile", worst, PARAFAC, peer_ms, 12, note=note)
    yield Row("Its messages and threads", statistics.median(overheads_ms), "the whole", median)


def _answers(tensors: list[Any]) -> list[tuple[float, float, risce.Weights]]:
    """Each tensor's weights, after the milliseconds until a block had received them, and those of
    them in which nothing was computed.
    """
    graph, arrivals, estimates = Flowgraph(), queue.SimpleQueue(), blocks.message_debug()
    estimator = risce.cpd_estimator(CONFIG, risce.EstimatorOptions(track=True), live=True)
    beamformer = risce.beamformer(CONFIG, live=True)
    graph.msg_connect(estimator, "estimate", beamformer, "estimate")
    graph.msg_connect(estimator, "estimate", estimates, "store")
    graph.listen(
        beamformer, "weights", lambda message: arrivals.put((time.perf_counter(), message))
    )
    timings = []
    with running(graph):
        for tensor in tensors:
            start = time.perf_counter()
            post_tensor(estimator, tensor)
            end, weights = arrivals.get(timeout=_TIMEOUT_S)
            timings.append((end - start, weights))
    answers = []
    for number, (time_s, message) in enumerate(timings):
        weights = WeightsMessage.from_pmt(message)
        compute_s = EstimateMessage.from_pmt(estimates.get_message(number)).compute_s
        answers.append(
            (1e3 * time_s, 1e3 * (time_s - compute_s - weights.compute_s), weights.weights)
        )
    return answers


def simulated_round(ys: list[np.ndarray], n_users: int = 20) -> Iterator[Row]:
    colds_ms, plain_ms, with_data_ms = [], [], []
    for seed in range(n_users):
        colds_ms += cold_times_ms(ys, seed, n_users)
        channel = risce.channel_model(CONFIG, seed=seed)
        plain_ms += _round_times_ms(*_training_loop(channel))
        station = risce.base_station(CONFIG, n_rounds=_N_ROUNDS)
        channel, terminal = (
            risce.channel_model(CONFIG, seed=seed),
            risce.user_terminal(CONFIG, sync="tag"),
        )
        with_data_ms += _round_times_ms(ClosedLoop(CONFIG, station, channel, terminal), terminal)
    cold_ms, plain, with_data = map(statistics.median, (colds_ms, plain_ms, with_data_ms))
    yield Row("Simulated round, with a cold estimate and its weights", plain, COLD, cold_ms, 1 / 5)
    yield Row("The same between whole terminals, with a data burst", with_data, COLD, cold_ms)


def _training_loop(channel: risce.channel_model) -> tuple[Flowgraph, risce.beamformer]:
    """The flowgraph of examples/closed_loop.grc, without its scorer."""
    graph, generator = (
        Flowgraph(),
        risce.pilot_generator(CONFIG, n_rounds=_N_ROUNDS, n_data_bursts=0),
    )
    scheduler, precoder = risce.ris_scheduler(CONFIG), risce.precoder(CONFIG)
    modulator, sync = risce.ofdm_modulator(CONFIG), risce.synchronizer(CONFIG, mode="tag")
    demodulator, accumulator = risce.ofdm_demodulator(CONFIG), risce.tensor_accumulator(CONFIG)
    estimator, beamformer = risce.cpd_estimator(CONFIG), risce.beamformer(CONFIG)
    chain = (precoder, modulator, channel, sync, demodulator, accumulator)
    graph.kept = (generator, scheduler, *chain, estimator, beamformer)
    graph.connect(generator, scheduler, precoder)
    for port in range(CONFIG.n_rf_bs):
        graph.connect(*((block, port) for block in chain))
    graph.msg_connect(accumulator, "tensor", estimator, "tensor")
    graph.msg_connect(estimator, "estimate", beamformer, "estimate")
    for block in (generator, scheduler, precoder):
        graph.msg_connect(beamformer, "weights", block, "weights")
    return graph, beamformer


def _round_times_ms(graph: Flowgraph, source_of_weights: Any) -> list[float]:
    times_s = []
    graph.listen(source_of_weights, "weights", lambda _: times_s.append(time.perf_counter()))
    graph.run_to_end()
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


def rate_beside_estimator(ys: list[np.ndarray]) -> Iterator[Row]:
    """The stream has one core, and an estimator that never pauses another. Against one in another
    process, which shares the caches and the memory too, the difference is the GIL's.
    """
    accumulator, rates = risce.tensor_accumulator(CONFIG), []
    for _ in range(5):
        rates.append([])
        for neighbour in (_busy_block(ys), _busy_process(ys), nullcontext()):
            with neighbour, one_core():
                rates[-1].append(_samples_per_s(accumulator) / 1e6)
    ours, *peers = np.median(rates, axis=0)
    work = "That stream while the estimator block works without a pause"
    for against, peer in zip(("while another process does", "alone"), peers, strict=True):
        yield Row(work, ours, against, peer, 0.95, "MS/s", higher_is_better=True)


@contextmanager
def _busy_block(ys: list[np.ndarray]) -> Iterator[None]:
    graph, estimator, enough = Flowgraph(), risce.cpd_estimator(CONFIG), threading.Event()
    tensors = cycle([TensorMessage(number, y).to_pmt() for number, y in enumerate(ys)])
    graph.listen(
        estimator, "estimate", lambda _: enough.is_set() or post_tensor(estimator, next(tensors))
    )
    with ExitStack() as stack:
        with one_core(min):
            stack.enter_context(running(graph))
        stack.callback(enough.set)
        post_tensor(estimator, next(tensors))
        yield


@contextmanager
def _busy_process(ys: list[np.ndarray]) -> Iterator[None]:
    context = multiprocessing.get_context("spawn")
    began = context.Event()
    process = context.Process(target=_estimate_for_ever, args=(ys, began), daemon=True)
    with one_core(min):
        process.start()
    try:
        began.wait(_TIMEOUT_S)
        yield
    finally:
        process.kill()
        process.join()


def _estimate_for_ever(ys: list[np.ndarray], began: Any) -> None:
    estimator = risce.Estimator(CONFIG.plan)
    began.set()
    for y in cycle(ys):
        estimator.estimate(y)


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

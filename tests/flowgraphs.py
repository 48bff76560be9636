"""Helpers for tests that run real flowgraphs. Every wait ends on an event, with a time-out."""

import queue
import threading

import numpy as np
import pmt
from gnuradio import blocks, risce
from gnuradio.risce.blocks.loop import ClosedLoop, Flowgraph
from gnuradio.risce.blocks.protocol import ScoreMessage, TensorMessage

TIMEOUT_S = 120
SMALL = {
    "n_bs": 8,
    "n_ue": 8,
    "n_rf_bs": 2,
    "n_rf_ue": 2,
    "ris_shape": (8, 8),
    "n_slots": 12,
    "n_frames": 6,
    "n_data_symbols": 16,
}


def small(**changes):
    return risce.LinkConfig(**{**SMALL, **changes})


def scene_for(config, seed=0, n_paths=2):
    return risce.draw_paper_scene(np.random.default_rng(seed), config.arrays, n_paths, n_paths)


def run(graph, max_items=10_000_000):
    """Run `graph` until its streams end."""
    waiter = threading.Thread(target=graph.wait, daemon=True)
    graph.start(max_items)
    waiter.start()
    waiter.join(TIMEOUT_S)
    ended = not waiter.is_alive()
    graph.stop()
    waiter.join(TIMEOUT_S)
    assert ended, "the flowgraph did not end"


class running:
    """Keeps `graph` running within a ``with``."""

    def __init__(self, graph):
        self.graph = graph

    def __enter__(self):
        self.graph.start()

    def __exit__(self, *exception):
        self.graph.stop()
        self.graph.wait()


class Inbox:
    """The messages of one port, as `parse` reads them."""

    def __init__(self, graph, block, port, parse=lambda message: message, n_feeds=1):
        self._queue = queue.SimpleQueue()
        graph.listen(block, port, lambda message: self._queue.put(parse(message)), n_feeds)

    def next(self):
        return self._queue.get(timeout=TIMEOUT_S)

    def all(self):
        return [self._queue.get() for _ in range(self._queue.qsize())]


def post(block, port, message):
    block.to_basic_block()._post(pmt.intern(port), message)


def connect_chains(graph, n_chains, *parts):
    for chain in range(n_chains):
        graph.connect(*((part, chain) for part in parts))


class Training(Flowgraph):
    """Training alone, from the pilot generator to the accumulator."""

    def __init__(self, config, channel, n_rounds=1, **sync):
        super().__init__()
        self.station = risce.base_station(config, n_rounds=n_rounds, wait_s=0)
        self.channel, self.sync = channel, risce.synchronizer(config, **{"mode": "tag", **sync})
        self.demodulator = risce.ofdm_demodulator(config)
        self.accumulator = risce.tensor_accumulator(config)
        connect_chains(self, config.n_rf_bs, self.station, channel)
        connect_chains(self, config.n_rf_ue, channel, self.sync, self.demodulator, self.accumulator)
        self.tensors = Inbox(self, self.accumulator, "tensor", TensorMessage.from_pmt)


def tensors_of(config, scene, n_rounds=1, sync=None, **channel):
    graph = Training(config, risce.channel_model(config, scene, **channel), n_rounds, **sync or {})
    run(graph)
    return graph.tensors.all()


def closed_loop(config, scene=None, *, station=None, channel=None, terminal=None, align=False):
    loop = ClosedLoop(
        config,
        risce.base_station(config, **{"wait_s": TIMEOUT_S, **(station or {})}),
        risce.channel_model(config, scene, **channel or {}),
        risce.user_terminal(config, **{"sync": "tag", **(terminal or {})}),
        risce.scorer(config, align=align),
    )
    loop.scores = Inbox(loop, loop.judge, "score", ScoreMessage.from_pmt)
    return loop


def sink_for(graph, block, port=0, length=1):
    sink = blocks.vector_sink_c(length)
    graph.connect((block, port), sink)
    return sink


def error_db(measured, expected):
    return 10 * np.log10(np.sum(np.abs(measured - expected) ** 2) / np.sum(np.abs(expected) ** 2))

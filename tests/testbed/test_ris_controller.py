"""The controller, between a real base station and surfaces on a pseudo-terminal or a socket."""

import queue
import threading
from contextlib import contextmanager
from pathlib import Path

import numpy as np
import pmt
import pytest
from flowgraphs import TIMEOUT_S, Inbox, connect_chains, run, running, scene_for, small
from gnuradio import blocks, risce
from gnuradio.risce.blocks.loop import Flowgraph
from gnuradio.risce.blocks.protocol import (
    BurstTag,
    EstimateMessage,
    RetrainMessage,
    WeightsMessage,
)

CONFIG = small(ris_bits=1, ris_order="lock_step")
N_SLOTS = CONFIG.n_slots


class Bench(Flowgraph):
    """The closed loop, with a controller ahead of the channel."""

    def __init__(self, driver, n_rounds, n_data_bursts=1):
        super().__init__()
        self.station = risce.base_station(CONFIG, n_rounds=n_rounds, n_data_bursts=n_data_bursts)
        self.controller = risce.ris_controller(CONFIG, driver)
        self.channel = risce.channel_model(CONFIG, scene_for(CONFIG), snr_db=20)
        self.terminal = risce.user_terminal(CONFIG, sync="tag")
        connect_chains(self, 2, self.station, self.controller, self.channel, self.terminal)
        self.connect(self.terminal, blocks.null_sink(8))
        self.sent = blocks.vector_sink_c()
        self.connect(self.controller, self.sent)
        self.msg_connect(self.terminal, "weights", self.station, "weights")
        self.msg_connect(self.controller, "retrain", self.station, "retrain")
        self.failures = Inbox(self, self.controller, "retrain", RetrainMessage.from_pmt)
        self.estimates = Inbox(self, self.terminal, "estimate", EstimateMessage.from_pmt)
        self.weights = Inbox(self, self.terminal, "weights", WeightsMessage.from_pmt)

    def burst_tags(self):
        return [tag for tag in self.sent.tags() if pmt.symbol_to_string(tag.key) == "risce_burst"]

    def bursts(self):
        return [BurstTag.from_pmt(tag.value).burst for tag in self.burst_tags()]


def board_for(on_latch=None, **timing):
    return risce.OpenSourceRisEmulator(ris_shape=CONFIG.ris_shape, on_latch=on_latch, **timing)


def driver_for(board, **timing):
    return risce.OpenSourceRis(board.port, ris_shape=CONFIG.ris_shape, **timing)


@contextmanager
def zmq_surface(apply):
    stop, bound = threading.Event(), queue.Queue()
    server = threading.Thread(
        target=risce.serve_settings,
        args=(apply, "tcp://127.0.0.1:*"),
        kwargs={"stop": stop, "on_ready": bound.put},
    )
    server.start()
    try:
        yield risce.ZmqRis(bound.get(timeout=TIMEOUT_S), timeout_s=TIMEOUT_S)
    finally:
        stop.set()
        server.join()


def test_each_burst_follows_the_latch_of_its_own_pattern():
    latched, n_sent = [], []

    def on_latch(pattern):
        latched.append(pattern)
        n_sent.append(bench.controller.nitems_written(0))

    with board_for(on_latch) as board:
        bench = Bench(driver_for(board, timeout_s=TIMEOUT_S), n_rounds=2)
        run(bench)
    first, second = (message.weights.ris for message in bench.weights.all())
    np.testing.assert_allclose(
        latched, [*CONFIG.plan.ris, first, *CONFIG.plan.ris, second], atol=1e-9
    )
    # At each latch, all earlier bursts had left, and no sample of this one.
    assert n_sent == [tag.offset for tag in bench.burst_tags()]


def test_a_run_of_data_bursts_sets_the_surface_once():
    settings = []
    with zmq_surface(settings.append) as driver:
        bench = Bench(driver, n_rounds=2, n_data_bursts=3)
        run(bench)
    assert len(bench.bursts()) == 2 * (N_SLOTS + 3)
    assert len(settings) == 2 * (N_SLOTS + 1)


def test_a_controller_over_zeromq_gets_the_patterns_and_the_analog_beams():
    settings, n_sent = [], []

    def apply(setting):
        settings.append(setting)
        n_sent.append(bench.controller.nitems_written(0))

    with zmq_surface(apply) as driver:
        bench = Bench(driver, n_rounds=1)
        run(bench)
    weights, plan = bench.weights.next().weights, CONFIG.plan
    np.testing.assert_array_equal([s.ris for s in settings], [*plan.ris, weights.ris])
    np.testing.assert_allclose(settings[0].precoder[:, :, 0], plan.precoder)
    np.testing.assert_allclose(settings[0].combiner, plan.combiner)
    np.testing.assert_allclose(settings[-1].precoder[0], weights.f_rf / np.sqrt(CONFIG.n_bs))
    assert n_sent == [tag.offset for tag in bench.burst_tags()]


def assert_only_the_first_round_was_lost(bench):
    assert [(m.round, m.estimate.status) for m in bench.estimates.all()][-1] == (2, risce.Status.OK)
    bursts = bench.bursts()
    assert 0 < sum(burst.round == 0 for burst in bursts) < N_SLOTS
    assert bursts[-1].weights_round == 2
    assert 0 not in [message.round for message in bench.weights.all()]


@pytest.mark.parametrize(
    ("fault", "cause"), [("silent", "no answer"), ("slow", "no answer"), ("unplugged", "")]
)
def test_a_failing_board_costs_its_round_and_the_link_recovers(fault, cause):
    latched = []

    def on_latch(pattern):
        latched.append(pattern)
        if len(latched) == 5:
            board.set_fault(fault)

    with board_for(on_latch, latch_delay_s=1e-3, slow_delay_s=1.0) as board:
        bench = Bench(driver_for(board, timeout_s=0.3, retries=1), n_rounds=3)
        bench.listen(bench.controller, "retrain", lambda _: board.set_fault(None))
        run(bench)
    failure = bench.failures.next()
    assert failure.round == 0
    assert board.port in failure.reason
    assert cause in failure.reason
    assert_only_the_first_round_was_lost(bench)
    np.testing.assert_allclose(latched[-N_SLOTS - 1 : -1], CONFIG.plan.ris, atol=1e-9)


def test_a_refusal_over_zeromq_costs_its_round():
    settings = []

    def apply(setting):
        settings.append(setting)
        if len(settings) == 5:
            raise RuntimeError("the amplifier is too hot")

    with zmq_surface(apply) as driver:
        bench = Bench(driver, n_rounds=3)
        run(bench)
    assert "too hot" in bench.failures.next().reason
    assert bench.controller.n_dropped() == 1
    assert_only_the_first_round_was_lost(bench)


def test_stopping_does_not_wait_for_the_surface():
    asked, released = threading.Event(), threading.Event()
    waits = []

    def apply(setting):
        asked.set()
        waits.append(released.wait(TIMEOUT_S / 2))

    with zmq_surface(apply) as driver:
        bench = Bench(driver, n_rounds=1)
        with running(bench):
            assert asked.wait(TIMEOUT_S)
        released.set()
    assert waits == [True]
    assert not bench.sent.data()


def test_the_emulated_surface_comes_and_goes_with_the_flowgraph():
    driver = risce.EmulatedRis(ris_shape=CONFIG.ris_shape)
    bench = Bench(driver, n_rounds=1)
    run(bench)
    np.testing.assert_allclose(driver.board.pattern, bench.weights.next().weights.ris, atol=1e-9)
    assert not Path(driver.board.port).exists()


@pytest.mark.parametrize(
    ("config", "cause"),
    [(small(ris_bits=1), "lock_step"), (small(ris_bits=2, ris_order="lock_step"), "state")],
)
def test_a_plan_that_the_surface_cannot_show_is_refused(config, cause):
    with pytest.raises(risce.InputError, match=cause):
        risce.ris_controller(config, risce.EmulatedRis(ris_shape=config.ris_shape))

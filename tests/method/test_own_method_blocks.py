"""A user's own method, in flowgraphs."""

import re
import runpy
import threading

import numpy as np
import pytest
from flowgraphs import TIMEOUT_S, Inbox, closed_loop, post, run, running, scene_for, small
from gnuradio import risce
from gnuradio.risce.blocks.loop import Flowgraph
from gnuradio.risce.blocks.protocol import EstimateMessage, TensorMessage, WeightsMessage

CONFIG = small()


def tensor(number):
    rng = np.random.default_rng(number)
    capture = risce.simulate_capture(scene_for(CONFIG, number).channel(), CONFIG.plan, 20, rng)
    return TensorMessage(number, capture.y).to_pmt()


class Receiver(Flowgraph):
    def __init__(self, method):
        super().__init__()
        self.estimator = risce.cpd_estimator(CONFIG, risce.EstimatorOptions(method))
        self.beamformer = risce.beamformer(CONFIG)
        self.msg_connect(self.estimator, "estimate", self.beamformer, "estimate")
        self.estimates = Inbox(self, self.estimator, "estimate", EstimateMessage.from_pmt)
        self.weights = Inbox(self, self.beamformer, "weights", WeightsMessage.from_pmt)


def test_the_link_follows_a_walking_user_without_a_status():
    loop = closed_loop(
        CONFIG,
        scene_for(CONFIG),
        station={"n_rounds": 3},
        channel={"motion": risce.Motion(speed_m_s=1.4, round_period_s=0.5), "snr_db": 20},
        terminal={"options": risce.EstimatorOptions("mine.py:as_array")},
    )
    run(loop)
    scores = loop.scores.all()
    assert [(each.status, each.weights) for each in scores] == [("unknown", "provisional")] * 3
    assert all(each.rate > 0.99 * each.rate_perfect_csi for each in scores)
    assert loop.terminal.estimator.n_dropped() == loop.terminal.beamformer.n_dropped() == 0


def test_a_round_in_which_the_method_raises_is_dropped_and_the_next_is_answered():
    graph = Receiver("mine.py:FailsOnce")
    with running(graph):
        for number in range(3):
            post(graph.estimator, "tensor", tensor(number))
        assert [graph.weights.next().round for _ in range(2)] == [0, 2]
    assert graph.estimator.n_dropped() == 1


def test_after_a_change_of_method_good_weights_are_not_held_for_ever():
    graph = Receiver("ml")
    with running(graph):
        post(graph.estimator, "tensor", tensor(0))
        assert graph.weights.next().state == "fresh"
        with pytest.raises(risce.InputError, match="has no omp"):
            graph.estimator.set_method("mine.py:omp")
        graph.estimator.set_method("mine.py:as_channel")
        post(graph.estimator, "tensor", tensor(1))
        answer = graph.weights.next()
    assert (answer.state, answer.source_round) == ("provisional", 1)


def test_a_stop_reaches_a_method_that_would_go_on_for_ever():
    started, stopped = threading.Event(), threading.Event()

    class Endless(risce.Method):
        def estimate(self, capture):
            started.set()
            while not self.should_stop():
                stopped.wait(1e-3)
            stopped.set()
            return scene_for(CONFIG).channel()

    graph = Receiver(Endless)
    with running(graph):
        post(graph.estimator, "tensor", tensor(0))
        assert started.wait(TIMEOUT_S)
    assert stopped.is_set() and graph.estimates.all() == []


@pytest.mark.parametrize(
    ("example", "key", "field"),
    [
        ("first_link", "risce_user_terminal", "estimator"),
        ("closed_loop", "risce_cpd_estimator", "method"),
    ],
)
def test_companion_takes_the_name_and_runs_the_file_only_with_the_flowgraph(
    platform, root, tmp_path, mine, capsys, example, key, field
):
    mine.write_text(mine.read_text() + "print('imported')\n")
    graph = platform.make_flow_graph()
    graph.grc_file_path = str(root / "examples" / f"{example}.grc")
    graph.import_data(platform.parse_flow_graph(graph.grc_file_path))
    (block,) = (each for each in graph.blocks if each.key == key)
    block.params[field].set_value("mine.py:as_channel")
    block.params["track"].set_value("True")
    graph.rewrite()
    graph.validate()
    assert graph.get_error_messages() == []
    generator = platform.Generator(graph, str(tmp_path))
    generator.write()
    assert "imported" not in capsys.readouterr().out
    run(runpy.run_path(generator.file_path)[example](rounds=1))
    (error_db,) = re.findall(r"NMSE (\S+) dB \(\d+ paths, unknown", capsys.readouterr().out)
    assert float(error_db) < -30

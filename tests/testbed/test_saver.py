import csv

import numpy as np
import pmt
import pytest
from flowgraphs import Inbox, closed_loop, post, run, scene_for, small
from gnuradio import blocks, risce
from gnuradio.risce.blocks.loop import Flowgraph
from gnuradio.risce.blocks.protocol import EstimateMessage, TensorMessage, WeightsMessage

CONFIG = small()


def files_in(folder):
    return sorted(str(path.relative_to(folder)) for path in folder.rglob("*") if path.is_file())


@pytest.mark.parametrize("suffix", ["npz", "mat"])
def test_every_round_is_saved_as_it_was_live(tmp_path, suffix):
    scene = scene_for(CONFIG)
    loop = closed_loop(CONFIG, scene, station={"n_rounds": 2})
    ports = ("tensor", "estimate", "weights", "truth")
    saver = risce.saver(CONFIG, tmp_path, ports, file_format=suffix)
    for port in ports:
        loop.msg_connect(loop.channel if port == "truth" else loop.terminal, port, saver, port)
    estimates = Inbox(loop, loop.terminal, "estimate", EstimateMessage.from_pmt)
    weights = Inbox(loop, loop.terminal, "weights", WeightsMessage.from_pmt)
    run(loop)

    kinds = ("captures", "estimates", "truth", "weights")
    names = [f"run-001/{kind}/round-00000{n}.{suffix}" for kind in kinds for n in (0, 1)]
    assert files_in(tmp_path) == names
    capture, estimate, truth, saved_weights = (tmp_path / name for name in names[1::2])
    live, tone_hz = estimates.all()[1].estimate.channel.cascade, CONFIG.plan.tone_hz
    again = risce.estimate_channel(risce.load_capture(capture))
    assert risce.nmse(again.channel.cascade, live, tone_hz) < 1e-9
    assert risce.nmse(risce.load_estimate(estimate).channel.cascade, live, tone_hz) < 1e-9
    cascade = scene.channel().cascade
    assert risce.nmse(risce.load_estimate(truth).channel.cascade, cascade, tone_hz) < 1e-9
    np.testing.assert_array_equal(
        risce.load_weights(saved_weights).f_bb, weights.all()[1].weights.f_bb
    )


def tensor(number, value, shape=CONFIG.plan.shape):
    return TensorMessage(number, np.full(shape, value, complex)).to_pmt()


def save_all(folder, *messages):
    graph, saver = Flowgraph(), risce.saver(CONFIG, folder, ["tensor"])
    accumulator = risce.tensor_accumulator(CONFIG)
    for chain in range(CONFIG.n_rf_ue):
        graph.connect(blocks.vector_source_c([], vlen=CONFIG.n_tones), (accumulator, chain))
    graph.msg_connect(accumulator, "tensor", saver, "tensor")
    for message in messages:
        post(saver, "tensor", message)
    run(graph)
    return saver


def test_neither_another_run_nor_a_repeated_round_replaces_a_file(tmp_path):
    save_all(tmp_path, tensor(0, 1), tensor(1, 2), tensor(0, 3))
    save_all(tmp_path, tensor(1, 4))
    assert {n: risce.load_capture(tmp_path / n).y.max() for n in files_in(tmp_path)} == {
        "run-001/captures/round-000000.npz": 1,
        "run-001/captures/round-000001.npz": 2,
        "run-002/captures/round-000000.npz": 3,
        "run-003/captures/round-000001.npz": 4,
    }


def test_a_bad_message_is_counted_and_the_next_is_saved(tmp_path):
    saver = save_all(tmp_path, pmt.PMT_T, tensor(0, 1, (1, 1, 1, 1)), tensor(1, 1))
    assert saver.n_dropped() == 2
    assert files_in(tmp_path) == ["run-001/captures/round-000001.npz"]


def test_the_tables_tell_each_rounds_verdict_and_keep_text_as_text(tmp_path):
    graph, saver = Flowgraph(), risce.saver(CONFIG, tmp_path, ["estimate", "weights"], tables=True)
    accumulator, estimator = risce.tensor_accumulator(CONFIG), risce.cpd_estimator(CONFIG)
    beamformer, channel = risce.beamformer(CONFIG), scene_for(CONFIG).channel()
    for chain in range(CONFIG.n_rf_ue):
        graph.connect(blocks.vector_source_c([], vlen=CONFIG.n_tones), (accumulator, chain))
    graph.msg_connect(accumulator, "tensor", estimator, "tensor")
    for block in (saver, beamformer):
        graph.msg_connect(estimator, "estimate", block, "estimate")
    graph.msg_connect(beamformer, "weights", saver, "weights")
    answers = Inbox(graph, beamformer, "weights", WeightsMessage.from_pmt)
    estimates = [
        risce.Estimate(channel, "ok", 1.0),
        risce.Estimate(channel, "poor_fit", 1.0, reason='=1+1,\n"more"', expected_loss_db=9.5),
    ]
    for number, estimate in enumerate(estimates):
        for block in (saver, beamformer):
            post(block, "estimate", EstimateMessage(number, estimate).to_pmt())
    run(graph)
    found, used = (
        list(csv.DictReader((tmp_path / "run-001" / name).read_text().splitlines()))
        for name in ("estimates.csv", "weights.csv")
    )
    told = [(row["round"], row["status"], row["expected_loss_db"], row["reason"]) for row in found]
    assert told == [("0", "ok", "", ""), ("1", "poor_fit", "9.5", '\'=1+1, "more"')]
    assert [(row["state"], row["source_round"]) for row in used] == [("fresh", "0"), ("held", "0")]
    assert float(used[1]["sinr_db_1"]) == answers.next().sinr_db[1]


def test_bad_arguments_are_refused_at_construction(tmp_path):
    (tmp_path / "file").touch()
    with pytest.raises(risce.InputError, match="is not a folder"):
        risce.saver(CONFIG, tmp_path / "file")
    with pytest.raises(risce.InputError, match="must be one of tensor"):
        risce.saver(CONFIG, tmp_path, ["captures"])

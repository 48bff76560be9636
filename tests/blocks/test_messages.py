"""The estimator and the beamformer as message blocks."""

import threading
from dataclasses import asdict, replace

import numpy as np
import pmt
import pytest
from flowgraphs import TIMEOUT_S, Inbox, post, running, scene_for, small
from gnuradio import risce, zeromq
from gnuradio.risce.blocks._support.fields import from_vector, to_vector
from gnuradio.risce.blocks.beamformer import link_options
from gnuradio.risce.blocks.loop import Flowgraph
from gnuradio.risce.blocks.protocol import (
    EstimateMessage,
    ScoreMessage,
    TensorMessage,
    WeightsMessage,
)
from gnuradio.risce.blocks.scorer import describe
from samples import whole_estimate

CONFIG = small()
CHANNEL = scene_for(CONFIG).channel()
Y = risce.simulate_capture(CHANNEL, CONFIG.plan, 20, np.random.default_rng(0)).y


@pytest.mark.parametrize(
    ("dtype", "init"),
    [
        (np.uint8, pmt.init_u8vector),
        (np.uint32, pmt.init_u32vector),
        (np.float32, pmt.init_f32vector),
        (np.float64, pmt.init_f64vector),
        (np.complex64, pmt.init_c32vector),
        (np.complex128, pmt.init_c64vector),
    ],
)
def test_the_quick_conversion_of_vectors_is_pmts_own(dtype, init):
    values = (np.arange(300) % 256 * (1.1 - 0.3j if np.dtype(dtype).kind == "c" else 1)).astype(
        dtype
    )
    assert pmt.equal(to_vector(values, dtype), init(len(values), values.tolist()))
    np.testing.assert_array_equal(from_vector("it", init(len(values), values.tolist())), values)


def test_estimates_and_weights_are_the_same_in_another_process():
    def sent(value):
        return type(value).from_pmt(pmt.deserialize_str(pmt.serialize_str(value.to_pmt())))

    direct = risce.Paths(CONFIG.arrays.without_ris(), [2j], [1e-8], [0], [0], [0.3], [-0.4])
    channel, errors = replace(CHANNEL, direct=direct), np.arange(24.0).reshape(4, 6)
    estimate = EstimateMessage(7, risce.Estimate(channel, "poor_fit", 0.1, 0.2, errors, 3.0), 0.5)
    options = risce.BeamformerOptions(n_rf_bs=3, n_rf_ue=2)
    weights = risce.beamform(channel, [0, 1e6, 2e6], 0.1, options)
    for value in (estimate, WeightsMessage(7, weights, "held", 5, np.array([9.0, 8]), 2, 0.25)):
        assert sent(value) is not value
        np.testing.assert_equal(asdict(sent(value)), asdict(value))


@pytest.mark.parametrize("sizes", [{}, {"n_cascade": 0}, {"n_terms": 0, "n_cascade": 0}])
def test_a_message_carries_all_of_an_estimate_beside_its_paths(sizes):
    estimate = whole_estimate(**sizes)
    message = pmt.deserialize_str(pmt.serialize_str(EstimateMessage(3, estimate).to_pmt()))
    np.testing.assert_equal(asdict(EstimateMessage.from_pmt(message).estimate), asdict(estimate))
    table = np.reshape(pmt.f64vector_elements(pmt.cdr(message)), (2, 7))
    np.testing.assert_array_equal(table[:, 3], estimate.channel.cascade.ris_y)
    if not sizes:
        cut = pmt.dict_add(pmt.car(message), pmt.intern("term_bs"), pmt.make_c64vector(19, 1))
        with pytest.raises(risce.InputError, match="term_bs has 19 items"):
            EstimateMessage.from_pmt(pmt.cons(cut, pmt.cdr(message)))


def test_a_tensor_from_another_program_crosses_zeromq_and_comes_back_as_weights():
    graph = Flowgraph()
    estimator, beamformer = risce.cpd_estimator(CONFIG), risce.beamformer(CONFIG)

    def by_zeromq(block, port):
        sink = zeromq.push_msg_sink("tcp://127.0.0.1:*", 10, True)
        graph.msg_connect(block, port, sink, "in")
        return zeromq.pull_msg_source(sink.last_endpoint(), 10, False)

    graph.msg_connect(by_zeromq(estimator, "estimate"), "out", beamformer, "estimate")
    weights = Inbox(graph, by_zeromq(beamformer, "weights"), "out", lambda m: (m, pmt.is_pdu(m)))
    meta = pmt.to_pmt({"round": 9, "shape": np.array(Y.shape, np.int32), "operator": "extra"})
    with running(graph):
        post(estimator, "tensor", pmt.cons(meta, pmt.to_pmt(Y.astype(np.complex64).ravel())))
        message, is_pdu = weights.next()
    answer = WeightsMessage.from_pmt(message)
    assert is_pdu
    assert (answer.round, answer.state) == (9, "fresh")
    noise_var = CONFIG.plan.noise_var_for(CHANNEL, 20)
    options = risce.BeamformerOptions(n_rf_bs=2, n_rf_ue=2)
    best = risce.beamform(CHANNEL, answer.weights.tone_hz, noise_var, options)
    reached, possible = (
        risce.spectral_efficiency(CHANNEL, w, noise_var) for w in (answer.weights, best)
    )
    assert reached > 0.98 * possible


def test_the_last_good_weights_stay_and_say_so():
    graph, beamformer = Flowgraph(), risce.beamformer(CONFIG)
    answers = Inbox(graph, beamformer, "weights", WeightsMessage.from_pmt)
    good = risce.Estimate(CHANNEL, risce.Status.OK, 1e-3)
    empty = risce.Estimate(risce.Channel(risce.Paths.empty(CONFIG.arrays)), "no_paths", 1e-3)
    doubtful = replace(good, channel=scene_for(CONFIG, 1).channel(), status=risce.Status.POOR_FIT)
    with running(graph):
        for number, estimate in enumerate([empty, doubtful, good, doubtful, empty, good]):
            post(beamformer, "estimate", EstimateMessage(number, estimate).to_pmt())
        given = [answers.next() for _ in range(6)]
    assert [(answer.round, answer.state, answer.source_round) for answer in given] == [
        (0, "provisional", 0),
        (1, "provisional", 1),
        (2, "fresh", 2),
        (3, "held", 2),
        (4, "held", 2),
        (5, "fresh", 5),
    ]
    np.testing.assert_array_equal(given[4].weights.f_bb, given[2].weights.f_bb)


def test_weights_that_lose_little_are_taken_whatever_the_status(capfd):
    graph, beamformer = Flowgraph(), risce.beamformer(CONFIG)
    answers = Inbox(graph, beamformer, "weights", WeightsMessage.from_pmt)
    # Only the terms hold this channel.
    other = scene_for(CONFIG, 1).channel()
    whole = risce.Channel(risce.Paths.empty(CONFIG.arrays), terms=other.as_terms())
    rough = risce.Estimate(whole, "imprecise", 1e-3, reason="add patterns", expected_loss_db=0.2)
    estimates = [risce.Estimate(CHANNEL, "ok", 1e-3), rough, replace(rough, expected_loss_db=2)]
    # The user has moved, which only the last of these is good enough to show.
    estimates += [replace(rough, channel=CHANNEL, expected_loss_db=loss) for loss in (12, 2)]
    estimates.insert(4, replace(estimates[4], status="poor_fit"))
    with running(graph):
        for number, estimate in enumerate(estimates):
            post(beamformer, "estimate", EstimateMessage(number, estimate).to_pmt())
        given = [answers.next() for _ in estimates]
    states = [(answer.state, answer.source_round) for answer in given]
    assert states == [("fresh", 0), ("provisional", 1), *[("held", 1)] * 3, ("provisional", 5)]
    options = risce.BeamformerOptions(n_rf_bs=2, n_rf_ue=2)
    best = risce.beamform(other, given[1].weights.tone_hz, 1e-3, options)
    ours, most = (risce.spectral_efficiency(other, w, 1e-3) for w in (given[1].weights, best))
    assert ours > 0.97 * most
    assert "0.2 dB, so the weights are provisional, from round 1: add patterns" in "".join(
        capfd.readouterr()
    )


@pytest.mark.parametrize("live", [False, True])
def test_under_overload_the_newest_tensor_wins_only_if_live(live):
    graph, estimator = Flowgraph(), risce.cpd_estimator(CONFIG, live=live)
    estimates = Inbox(graph, estimator, "estimate", EstimateMessage.from_pmt)
    busy, may_go_on = threading.Event(), threading.Event()
    with running(graph):
        estimator._submit("a long job", lambda: (busy.set(), may_go_on.wait(TIMEOUT_S)))
        assert busy.wait(TIMEOUT_S)
        for number in range(20):
            message = TensorMessage(number, Y).to_pmt()
            # A live block never makes its sender wait, so its handler can be called from here.
            estimator._on_tensor(message) if live else post(estimator, "tensor", message)
        may_go_on.set()
        expected = [19] if live else list(range(20))
        assert [estimates.next().round for _ in expected] == expected
    assert estimator.n_dropped() == 20 - len(expected)


def test_a_time_budget_is_reported_in_the_status():
    graph = Flowgraph()
    estimator = risce.cpd_estimator(CONFIG, risce.EstimatorOptions(time_budget_s=1e-9))
    estimates = Inbox(graph, estimator, "estimate", EstimateMessage.from_pmt)
    with running(graph):
        post(estimator, "tensor", TensorMessage(0, Y).to_pmt())
        assert estimates.next().estimate.status == "out_of_time"


def test_a_plan_that_does_not_suit_the_method_is_refused_or_warned_of():
    with pytest.raises(risce.InputError, match="evenly spaced"):
        risce.cpd_estimator(CONFIG, risce.EstimatorOptions(method="vandermonde"))
    with pytest.raises(risce.InputError, match="add patterns, frames or tones"):
        tiny = small(n_slots=2, n_frames=1, n_pilot_tones=2, tones="adjacent")
        risce.cpd_estimator(tiny, risce.EstimatorOptions(method="vandermonde", n_paths=9))
    with pytest.warns(risce.PlanWarning, match="Kruskal"):
        thin = small(n_slots=6, n_frames=3, n_pilot_tones=6)
        risce.cpd_estimator(thin, risce.EstimatorOptions(method="als", n_paths=9))
    with pytest.warns(risce.PlanWarning, match="Kruskal's condition for 9 paths"):
        risce.cpd_estimator(thin)
    with pytest.warns(risce.PlanWarning, match="a tenth of the band"):
        risce.cpd_estimator(small(tones="adjacent", n_pilot_tones=10))
    with pytest.raises(risce.InputError, match=r"config must be a risce\.LinkConfig"):
        risce.beamformer(None)


@pytest.mark.parametrize("method", ["direct", "paper"])
def test_a_new_channel_gets_its_best_weights_at_once_with_their_sinr(method):
    graph, beamformer = Flowgraph(), risce.beamformer(CONFIG, method=method)
    answers = Inbox(graph, beamformer, "weights", WeightsMessage.from_pmt)
    options = risce.BeamformerOptions(method, n_rf_bs=2, n_rf_ue=2, power="equal")
    with running(graph):
        for number in range(1, 8):
            channel = scene_for(CONFIG, number // 2).channel()
            estimate = risce.Estimate(channel, risce.Status.OK, 1e-2)
            post(beamformer, "estimate", EstimateMessage(number, estimate).to_pmt())
            answer = answers.next()
            sinr = risce.predicted_sinr(channel, answer.weights, 1e-2)
            np.testing.assert_allclose(answer.sinr_db, 10 * np.log10(sinr).mean(axis=0), atol=1e-6)
            best = risce.beamform(channel, answer.weights.tone_hz, 1e-2, options)
            ours, most = (
                risce.spectral_efficiency(channel, w, 1e-2) for w in (answer.weights, best)
            )
            assert ours > 0.97 * most


def test_the_scorer_judges_all_terms_and_passes_on_the_reason():
    graph, scorer = Flowgraph(), risce.scorer(CONFIG, align=True)
    scores = Inbox(graph, scorer, "score", ScoreMessage.from_pmt)
    terms = CHANNEL.as_terms()
    terms = replace(terms, envelope=1.1j * terms.envelope, delay_s=terms.delay_s + 2e-8)
    found = risce.Channel(CHANNEL.cascade.take([0]), terms=terms)
    rough = risce.Estimate(found, "imprecise", reason="add\npatterns", expected_loss_db=0.3)
    weights = risce.beamform(
        found, CONFIG.numerology.tone_hz(), 1.0, link_options(CONFIG, "direct", "equal")
    )
    with running(graph):
        post(scorer, "truth", EstimateMessage(0, risce.Estimate(CHANNEL, "ok", 1.0)).to_pmt())
        post(scorer, "estimate", EstimateMessage(0, rough).to_pmt())
        post(scorer, "weights", WeightsMessage(0, weights, "provisional").to_pmt())
        score = scores.next()
    assert score.nmse_db == pytest.approx(-20, abs=0.01)
    assert "weights provisional, expected loss 0.3 dB: add patterns)" in describe(score)

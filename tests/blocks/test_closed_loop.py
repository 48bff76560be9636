from dataclasses import replace

import numpy as np
import pmt
import pytest
from flowgraphs import Inbox, closed_loop, post, run, running, scene_for, small
from gnuradio import risce
from gnuradio.risce.blocks.protocol import EstimateMessage, QualityMessage, RetrainMessage
from gnuradio.risce.link.waveform.symbols import Waveform


def scores_of(loop, **how):
    run(loop, **how)
    return [replace(score, estimate_ms=0, beamform_ms=0) for score in loop.scores.all()]


def test_the_papers_link_nearly_reaches_the_rate_of_perfect_knowledge():
    loop = closed_loop(risce.LinkConfig(), station={"n_rounds": 3}, channel={"seed": 11})
    scores = scores_of(loop)
    assert [score.round for score in scores] == [0, 1, 2]
    for score in scores:
        assert (score.status, score.weights) == ("ok", "fresh")
        assert score.nmse_db < -30
        assert score.rate_random_ris + 5 < 0.99 * score.rate_perfect_csi < score.rate
    assert loop.station.n_dropped() == loop.channel.n_dropped() == loop.terminal.n_dropped() == 0


@pytest.mark.parametrize("sync", ["tag", "preamble"])
def test_figures_do_not_depend_on_chunk_sizes(sync):
    config = small(free_dc=True)
    impairments = risce.Impairments(start_delay=501, cfo_hz=7e5 * (sync == "preamble"))

    def scores(max_items):
        loop = closed_loop(
            config,
            scene_for(config),
            station={"n_rounds": 3},
            channel={"impairments": impairments, "motion": risce.Motion(speed_m_s=1), "snr_db": 15},
            terminal={"sync": sync, "options": risce.EstimatorOptions(cfo=True, track=True)},
            align=True,
        )
        return scores_of(loop, max_items=max_items)

    expected = scores(10_000_000)
    assert len(expected) == 3
    assert max(score.nmse_db for score in expected) < -25
    assert scores(1009) == scores(257) == expected


def test_tracking_follows_a_walking_user():
    loop = closed_loop(
        risce.LinkConfig(),
        station={"n_rounds": 8, "n_data_bursts": 0},
        channel={"motion": risce.Motion(speed_m_s=1.4, round_period_s=0.2), "seed": 5},
        terminal={"options": risce.EstimatorOptions(track=True)},
    )
    scores = scores_of(loop)
    assert max(score.nmse_db for score in scores) < -30
    assert np.mean([score.rate - score.rate_before for score in scores[1:]]) > 0.3


def test_a_blocked_path_is_followed_by_retraining_and_recovery():
    config = small()
    loop = closed_loop(
        config,
        scene_for(config, n_paths=3),
        station={"n_data_bursts": 10**9},
        channel={"snr_db": 20},
    )
    quality = Inbox(loop, loop.terminal, "quality", QualityMessage.from_pmt)
    requests = Inbox(loop, loop.terminal, "retrain", RetrainMessage.from_pmt, n_feeds=3)
    with running(loop):
        loop.scores.next()
        good = quality.next()
        loop.channel.set_blocked(True)
        request, after = requests.next(), loop.scores.next()
        while (recovered := quality.next()).round == 0:
            blocked = recovered
    assert (request.round, after.round) == (0, 1)
    assert "under its prediction" in request.reason
    assert after.rate > 0.98 * after.rate_perfect_csi > after.rate_before + 3
    assert max(good.evm_db, recovered.evm_db) < blocked.evm_db - 10


def test_any_message_asks_for_training_and_otherwise_it_is_periodic():
    config = small()
    loop = closed_loop(config, scene_for(config), station={"n_data_bursts": 10**9})
    quality = Inbox(loop, loop.terminal, "quality", QualityMessage.from_pmt)
    with running(loop):
        assert quality.next().round == 0
        post(loop.station.generator, "retrain", pmt.PMT_T)
        while quality.next().round == 0:
            pass
        loop.station.generator.set_n_data_bursts(3)
        while (first := quality.next()).round == 1:
            pass
        later = [first, *(quality.next() for _ in range(5))]
    assert [(q.round, q.weights_round) for q in later] == [(2, 2)] * 3 + [(3, 3)] * 3


@pytest.mark.parametrize("order", ["outer", "lock_step"])
@pytest.mark.parametrize(
    ("sync", "strip_tags"), [("tag", False), ("preamble", False), ("preamble", True)]
)
def test_lost_samples_never_give_a_wrong_estimate_that_is_ok(order, sync, strip_tags):
    config, rng = small(ris_order=order, free_dc=True), np.random.default_rng(8)
    period = 208 * len(Waveform(config).training) * (1 if order == "outer" else 12)
    counts = (1, 3, 80, 208, 6 * 208, 17 * 208)
    lost = [
        ((2 * k + 1) * period + int(rng.integers(period - 18 * 208)), n)
        for k, n in enumerate(counts)
    ]
    impairments = risce.Impairments(lost_samples=lost, strip_tags=strip_tags)
    loop = closed_loop(
        config,
        scene_for(config),
        station={"n_rounds": 13, "n_data_bursts": 0, "wait_s": 0},
        channel={"snr_db": 20, "impairments": impairments},
        terminal={"sync": sync, "max_cfo_hz": 0},
        align=True,
    )
    trusted = [score for score in scores_of(loop) if score.status == "ok"]
    assert max(score.nmse_db for score in trusted) < -30
    assert {score.round for score in trusted} >= set(range(0, 13, 2))
    assert loop.terminal.n_dropped() >= len(counts) - 1


def test_a_dropped_round_is_trained_again_at_once():
    config = small()
    lost = risce.Impairments(lost_samples=[(5000, 10)])
    loop = closed_loop(
        config,
        scene_for(config),
        station={"n_rounds": 2, "wait_s": 1e6},
        channel={"impairments": lost},
    )
    requests = Inbox(loop, loop.terminal, "retrain", RetrainMessage.from_pmt, n_feeds=3)
    assert [score.round for score in scores_of(loop)] == [1]
    assert requests.all() == [RetrainMessage(0, "rx_time shows a gap of 10 samples")]


def test_the_estimator_and_the_surface_can_change_while_it_runs():
    config = small(tones="adjacent")
    loop = closed_loop(config, scene_for(config), channel={"snr_db": 20})
    estimates = Inbox(loop, loop.terminal, "estimate", EstimateMessage.from_pmt)

    def settled():
        number = max([estimates.next().round] + [found.round for found in estimates.all()])
        while (score := loop.scores.next()).round < number + 3:
            pass
        return score

    with running(loop):
        fine = settled()
        loop.terminal.beamformer.set_ris_bits(1)
        coarse = settled()
        loop.terminal.beamformer.set_random_ris(True)
        loop.terminal.estimator.set_method("vandermonde")
        random = settled()
    assert fine.rate > coarse.rate + 0.5
    assert coarse.rate > random.rate + 2
    assert random.nmse_db > fine.nmse_db + 2


def test_the_link_stays_ok_and_fresh_through_imperfect_hardware():
    errors = risce.Imperfections(element_phase_deg=10, antenna_phase_deg=8, antenna_gain_db=0.5)
    motion = risce.Motion(speed_m_s=1.4, round_period_s=0.05)
    loop = closed_loop(
        risce.LinkConfig(),
        station={"n_rounds": 8, "n_data_bursts": 0},
        channel={"imperfections": errors, "motion": motion, "snr_db": 20, "seed": 2},
        terminal={"options": risce.EstimatorOptions(track=True)},
    )
    scores = scores_of(loop)
    assert [(score.status, score.weights) for score in scores] == [("ok", "fresh")] * 8
    assert max(score.nmse_db for score in scores) < -12
    assert min(score.rate / score.rate_perfect_csi for score in scores) > 0.98

import numpy as np
import pmt
import pytest
from gnuradio import risce
from gnuradio.risce.blocks.loop import ClosedLoop
from gnuradio.risce.blocks.protocol import EstimateMessage, ScoreMessage, WeightsMessage
from literal_link import TONE_HZ, draw_channels

CONFIG = risce.LinkConfig()


def run_rounds(plots, n_rounds, simulated=True):
    """Run the closed loop into `plots`, and return the scores."""
    loop = ClosedLoop(
        CONFIG,
        risce.base_station(CONFIG, n_rounds=n_rounds),
        risce.channel_model(CONFIG, motion=risce.Motion(speed_m_s=2)),
        risce.user_terminal(CONFIG, sync="tag"),
        risce.scorer(CONFIG),
    )
    feeds = {"estimate": loop.terminal, "weights": loop.terminal}
    if simulated:
        feeds |= {"truth": loop.channel, "score": loop.judge}
    for port, block in feeds.items():
        loop.msg_connect(block, port, plots, port)
    scores = []
    loop.listen(loop.judge, "score", lambda message: scores.append(ScoreMessage.from_pmt(message)))
    loop.run_to_end()
    return scores


def test_the_newest_round_is_shown_with_those_before_it():
    plots = risce.dashboard(CONFIG, n_rounds_shown=3)
    scores = run_rounds(plots, 5)
    count, snapshot, status = plots._news(None)
    assert status.startswith("Round 4: 9 paths, ok")
    assert snapshot.nmse_db["measured"] == [score.nmse_db for score in scores[2:]]
    assert snapshot.rate["random"] == [score.rate_random_ris for score in scores[2:]]
    error = risce.nmse(snapshot.found.channel, snapshot.truth.channel, TONE_HZ)
    assert 10 * np.log10(error) == pytest.approx(scores[-1].nmse_db)
    assert plots._news(count) is None


def test_without_the_truth_the_curves_are_predictions():
    plots = risce.dashboard(CONFIG, simulated=False, n_rounds_shown=3)
    scores = run_rounds(plots, 2, simulated=False)
    snapshot = plots._news(None)[1]
    assert snapshot.truth is None
    rates, errors_db = ([np.nan, *(getattr(s, n) for s in scores)] for n in ("rate", "nmse_db"))
    assert snapshot.rate == {"predicted": pytest.approx(rates, abs=0.5, nan_ok=True)}
    assert snapshot.nmse_db == {"predicted": pytest.approx(errors_db, abs=4, nan_ok=True)}


def test_malformed_messages_and_those_of_another_link_are_dropped():
    plots = risce.dashboard(CONFIG)
    (other,) = draw_channels(1, arrays=risce.Arrays(4, 4, (2, 2)))
    estimate = EstimateMessage(0, risce.Estimate(other)).to_pmt()
    weights = WeightsMessage(0, risce.beamform(other, TONE_HZ, 1.0)).to_pmt()
    for port in ("truth", "estimate", "weights", "score"):
        for message in (pmt.PMT_T, estimate, weights):
            plots.to_basic_block()._post(pmt.intern(port), message)
    run_rounds(plots, 1)
    assert plots.n_dropped() == 12
    assert plots._news(None)[2].startswith("Round 0: 9 paths, ok")

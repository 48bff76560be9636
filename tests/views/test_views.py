from dataclasses import replace

import literal
import numpy as np
import pytest
from gnuradio.risce import Arrays, BeamformerOptions, Channel, Estimate, Paths, beamform
from gnuradio.risce.views.beams import array_gain
from gnuradio.risce.views.board import Board
from gnuradio.risce.views.panel import steady_limits
from gnuradio.risce.views.snapshot import Snapshot
from literal_link import TONE_HZ, draw_channels, draw_small_channel
from matplotlib.backends.backend_agg import FigureCanvasAgg


def panel(board, title):
    return next(axes for axes in board.figure.axes if axes.get_title("left") == title)


def test_markers_beams_and_phases_stand_where_a_lone_path_is():
    arrays = Arrays(16, 8, (12, 6))
    channel = Channel(Paths(arrays, [2], [5e-8], [1.0], [-2.0], [0.5 + 2 * np.pi], [-1.5]))
    weights, board = beamform(channel, TONE_HZ, 1.0), Board()
    board.show(Snapshot(arrays, Estimate(channel), Estimate(channel), weights))

    for title, position in (
        ("Paths at the two ends", (0.5, -1.5)),
        ("Paths in delay", (5e-8, 10 * np.log10(4 * 72))),
        ("RIS beam and paths", (1.0, -2.0)),
    ):
        for markers in panel(board, title).collections[:2]:
            np.testing.assert_allclose(markers.get_offsets(), [position])
    for title, direction, gain in (("Base station's beams", 0.5, 16), ("User's beams", -1.5, 8)):
        phase_step, gain_db = panel(board, title).lines[0].get_data()
        assert phase_step[gain_db.argmax()] == pytest.approx(direction, abs=0.05)
        assert gain_db.max() == pytest.approx(10 * np.log10(gain), abs=0.1)
    beam_db = panel(board, "RIS beam and paths").images[0].get_array()
    cell = np.array(np.unravel_index(beam_db.argmax(), beam_db.shape))
    np.testing.assert_allclose(np.pi * (2 * cell / beam_db.shape - 1), (-2.0, 1.0), atol=0.07)
    assert beam_db.max() == pytest.approx(0, abs=0.1)
    phases = panel(board, "RIS phases, from the front").images[0].get_array()
    assert phases[5, 1] == np.angle(weights.ris[1 * 6 + 5], deg=True)


def test_array_gain_is_the_mean_over_tones():
    weights = beamform(draw_channels(1)[0], TONE_HZ, 1.0)
    sent = literal.a(32, 0.3).conj() @ weights.f_rf @ weights.f_bb
    gain = array_gain(weights.f_rf, weights.f_bb, literal.a(32, 0.3)[:, None])
    np.testing.assert_allclose(gain[:, 0], 32 * np.mean(np.abs(sent) ** 2, axis=0))


def test_a_small_change_leaves_the_backdrop_and_a_large_one_does_not():
    (channel,), board = draw_channels(1), Board()
    first = Snapshot(
        channel.arrays, Estimate(channel), rounds=[0, 1], rate={"reached": [np.nan, 10]}
    )
    assert board.show(first)
    assert not board.show(replace(first, rate={"reached": [10, 10.5]}))
    assert board.show(replace(first, rate={"reached": [10, 30]}))


def test_limits_hold_the_values_and_then_stay():
    rng = np.random.default_rng(0)
    for _ in range(200):
        values = rng.normal(rng.uniform(-99, 99), 10 ** rng.uniform(-3, 3), 3)
        low, high = steady_limits((0, 1), values, 5)
        assert low < values.min() <= values.max() < high
        assert steady_limits((low, high), values, 5) == (low, high)


@pytest.mark.filterwarnings("error")
def test_a_board_draws_any_sizes_and_whatever_is_missing():
    rng = np.random.default_rng(0)
    options = BeamformerOptions(n_streams=1, n_rf_bs=1, n_rf_ue=1)
    for number in range(12):
        channel, board = draw_small_channel(rng), Board(live=number % 3 == 0)
        empty = Channel(Paths.empty(channel.arrays))
        found, truth = rng.choice([Estimate(channel), Estimate(empty), None], 2)
        weights = beamform(channel, TONE_HZ, 1.0, options) if rng.random() < 0.7 else None
        board.show(Snapshot(channel.arrays, found, truth, weights, [0], {"measured": [np.nan]}))
    (canvas := FigureCanvasAgg(board.figure)).draw()
    assert np.asarray(canvas.buffer_rgba()).std() > 10

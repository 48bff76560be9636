"""Panels in degrees, of measurements, of the diffuse part and of a calibration."""

from dataclasses import replace

import numpy as np
import pytest
from gnuradio import risce
from gnuradio.risce.cli import plot
from gnuradio.risce.cli.main import main
from gnuradio.risce.model import Terms
from gnuradio.risce.model.wavefronts import Wavefronts
from gnuradio.risce.views.board import Board
from gnuradio.risce.views.diffuse import diffuse_part
from gnuradio.risce.views.snapshot import Snapshot

CARRIER_HZ = 299_792_458.0 / 0.01
SINGLE = risce.BeamformerOptions(n_streams=1, n_rf_bs=1, n_rf_ue=1)


def panels(figure):
    return {axes.get_title("left"): axes for axes in figure.axes if axes.get_title("left")}


def peak(image):
    """The coordinates of the brightest cell, and its value."""
    values, (left, right, low, high) = image.get_array(), image.get_extent()
    row, column = (np.array(np.unravel_index(values.argmax(), values.shape)) + 0.5) / values.shape
    return left + column * (right - left), low + row * (high - low), values.max()


def place(azimuth_deg, elevation_deg, range_m):
    azimuth, elevation = np.radians([azimuth_deg, elevation_deg])
    level = np.cos(elevation)
    return range_m * np.array([level * np.cos(azimuth), level * np.sin(azimuth), np.sin(elevation)])


@pytest.fixture
def drawn(tmp_path, monkeypatch):
    """Runs the command in an empty folder, and gives its figure."""
    monkeypatch.chdir(tmp_path)
    figures = []
    monkeypatch.setattr(plot, "save_figure", lambda path, figure: figures.append(figure))

    def run(words):
        assert main(["plot", *words.split(), "--out", "a.png"]) == 0
        return figures.pop()

    return run


def test_beams_and_markers_in_degrees_point_where_the_rays_go():
    shapes = {"ris": (24, 20), "bs": (6, 5), "ue": (8, 1)}
    sources = {
        "ris": [place(-40, 10, 1.0), place(25, -15, 0.6)],
        "bs": [place(20, 30, 1.0)],
        "ue": [place(-35, 0, 0.6)],
    }
    places = {name: risce.grid_positions(shape, (0.005, -0.005)) for name, shape in shapes.items()}
    waves, fronts = {}, {}
    for name, points in sources.items():
        length_m = sum(np.linalg.norm(places[name] - point, axis=1) for point in points)
        waves[name] = np.exp(-2j * np.pi * length_m / 0.01)[:, None]
        seen = np.ptp(places[name], axis=0) > 0
        units = [(point / np.linalg.norm(point), np.linalg.norm(point)) for point in points]
        bend = sum((np.eye(3) - np.outer(e, e)) / r for e, r in units) * np.outer(seen, seen)
        direction = sum(e for e, _ in units) * seen
        fronts[name] = Wavefronts([direction], [bend], [1e-3 * seen], [1e-2 * np.outer(seen, seen)])
    arrays, geometry = risce.Arrays(30, 8, (24, 20)), risce.Geometry(CARRIER_HZ, *places.values())
    terms = Terms(waves["ris"], waves["bs"].conj(), waves["ue"], [0], [0], [[1]])
    channel = risce.Channel(risce.Paths(arrays, [1], *np.zeros((5, 1))), terms=terms)
    found = risce.Estimate(channel, geometry=geometry, wavefronts=fronts)
    weights, board = risce.beamform(channel, [0.0], 1.0, SINGLE), Board()
    board.show(
        Snapshot(arrays, found, None, weights, geometry=geometry, bs_place_m=sources["ris"][0])
    )
    shown = panels(board.figure)

    user, station = shown["The user, from the RIS"], shown["Base station's beams"]
    np.testing.assert_allclose(peak(user.images[0]), (25, -15, 0), atol=1.2)
    np.testing.assert_allclose(user.lines[2].get_xydata(), [(25, -15)], atol=0.2)
    np.testing.assert_allclose(peak(station.images[0]), (20, 30, 0), atol=2.5)
    np.testing.assert_allclose(station.collections[2].get_offsets(), [(20, 30)], atol=0.1)
    along, gain_db = shown["User's beams"].lines[0].get_data()
    assert along[gain_db.argmax()] == pytest.approx(-35, abs=1)
    assert shown["User's beams"].collections[1].get_offsets()[0, 0] == pytest.approx(-35, abs=0.1)
    *summit, level_db = peak(shown["RIS beam and paths"].images[0])
    np.testing.assert_allclose(
        shown["RIS beam and paths"].collections[1].get_offsets(), [summit], atol=0.02
    )
    assert level_db > -0.5
    assert "Elements' errors, from the front" not in shown
    top_left = shown["RIS phases, from the front"].images[0].get_array()[-1, 0]
    assert top_left == np.angle(weights.ris[0], deg=True)


def test_the_diffuse_part_has_the_power_delay_and_direction_of_what_is_no_path():
    arrays = risce.Arrays(4, 2, (8, 8))
    paths = risce.Paths(
        arrays, [2, 0.2], [1e-8, 9e-8], [np.pi / 2, -np.pi / 4], [0, 2], [1, 2], [0, 1]
    )
    channel = risce.Channel(paths.take([0]), terms=risce.Channel(paths).as_terms())
    estimate, board = risce.Estimate(channel, tone_hz=[-1e8, 1e8]), Board()
    diffuse = diffuse_part(estimate)
    assert diffuse.share == pytest.approx(0.04 / 4.04, rel=0.01)
    assert diffuse.delay_s[diffuse.profile.argmax()] == pytest.approx(9e-8, abs=1e-9)
    assert diffuse.profile.max() == pytest.approx(0.04, rel=0.03)
    board.show(Snapshot(arrays, estimate))
    image = panels(board.figure)["Diffuse part and paths at the RIS"].images[0]
    np.testing.assert_allclose(peak(image), (-np.pi / 4, 2, 0), atol=0.05)
    uneven = channel.through(risce.Calibration(np.exp(0.01j * np.arange(64))))
    board.show(Snapshot(arrays, replace(estimate, channel=uneven)))
    errors = panels(board.figure)["Elements' errors, from the front"].images[0].get_array()
    assert errors[2, 1] == pytest.approx(np.degrees(0.1))
    assert diffuse_part(replace(estimate, channel=replace(channel, cascade=paths))) is None


@pytest.mark.parametrize("n_tones", [1, 8])
def test_one_antenna_and_one_round_get_their_measurements_and_no_empty_panel(drawn, n_tones):
    rng, arrays = np.random.default_rng(0), risce.Arrays(1, 1, (16, 1))
    channel = risce.Channel(risce.Paths(arrays, [1], [2e-8], [0.8], [0], [0], [0]))
    tone_hz = 1e7 * np.arange(n_tones)
    plan = risce.TrainingPlan(rng.choice([1, -1], (20, 16)), (16, 1), [[2]], [[[1]]], tone_hz)
    power = np.abs(1.1 * plan.observe(channel)) ** 2
    risce.save_capture("capture.npz", risce.Capture.from_power(power, plan))
    risce.save_estimate("a.npz", risce.Estimate(channel, tone_hz=tone_hz, has_phase=False))
    risce.save_weights("w.npz", risce.beamform(channel, tone_hz, 1.0, SINGLE))
    shown = panels(drawn("a.npz --capture capture.npz --weights w.npz"))
    over_band = ["Response", "Paths in delay"] * (n_tones > 1)
    fit = ["Measured against predicted", "Power by pattern"]
    assert list(shown) == [*fit, *over_band, "RIS beam and paths", "RIS phases, from the front"]
    predicted, measured = shown[fit[0]].lines[1].get_data()
    np.testing.assert_allclose(measured - predicted, 20 * np.log10(1.1))
    assert shown[fit[1]].lines[2].get_ydata()[0] == pytest.approx(10 * np.log10(4 * 16), abs=0.01)
    along, beam_db = shown["RIS beam and paths"].lines[0].get_data()
    assert along[beam_db.argmax()] == pytest.approx(0.8, abs=0.05)


@pytest.mark.parametrize("is_grid", [True, False])
def test_a_calibration_shows_its_dead_element_where_it_sits(drawn, is_grid):
    positions = risce.grid_positions((4, 3), (0.02, -0.01))
    if not is_grid:
        positions += np.random.default_rng(0).uniform(-0.003, 0.003, (12, 3))
    gain = np.where(np.arange(12) == 9, 0, np.exp(0.1j * np.arange(12)))
    states = {"states": [1, -1], "knot_hz": [0, 1e6], "state_response": [[1, -1], [1, -0.5j]]}
    calibration = risce.Calibration(gain, chain_gain=[1, 1j], **states)
    risce.save_calibration("board.mat", calibration, (4, 3), risce.Geometry(5e9, positions))
    shown = panels(drawn("board.mat"))
    assert len(shown) == 5
    marked = shown["Elements' phase, from the front"].lines[0].get_xydata()
    np.testing.assert_allclose(marked, [(3, 1)], atol=0.3)
    np.testing.assert_allclose(shown["States' phase"].lines[1].get_ydata(), [180, 270])

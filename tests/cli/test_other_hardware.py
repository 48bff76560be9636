"""A calibration or an estimate is used on a capture that describes its hardware otherwise."""

from dataclasses import replace

import numpy as np
import pytest
from gnuradio import risce

PLACES_M = risce.grid_positions((4, 4), 0.025)
GEOMETRY = risce.Geometry(5.5e9, PLACES_M)
PLAN = risce.design_training(
    risce.Arrays(1, 1, (4, 4)), n_slots=32, n_frames=1, n_streams=1, ris_bits=1, geometry=GEOMETRY
)
STATES = risce.Calibration(
    states=[1, -1], knot_hz=[-1e8, 1e8], state_response=[[1, -1], [1, -0.9 + 0.1j]]
)
CHANNEL = risce.Channel(risce.Paths(PLAN.arrays, [1], [5e-8], [0.3], [-0.2], [0], [0]))


@pytest.mark.parametrize(
    ("geometry", "unlike"),
    [
        (risce.Geometry(5.45e9, np.add(PLACES_M, 0.3)), None),
        (risce.Geometry(5.5e9, PLACES_M[::-1]), "ris_positions_m"),
        (risce.Geometry(3.5e9, PLACES_M), "carrier_hz"),
    ],
)
def test_a_calibration_keeps_its_frequencies_and_knows_its_hardware(command, geometry, unlike):
    risce.save_capture("a.npz", risce.simulate_capture(CHANNEL, PLAN, 20, np.random.default_rng(0)))
    risce.save_calibration("board.npz", STATES, PLAN.ris_shape, geometry)
    status, _, said = command("estimate", "a.npz", "--out", "out", "--calibration", "board.npz")
    assert status == 0
    assert [f"made with other {unlike}:" in line for line in said] == [True] * bool(unlike)
    used = risce.load_calibration("out/a.npz")
    np.testing.assert_allclose(
        used.knot_hz + GEOMETRY.carrier_hz, STATES.knot_hz + geometry.carrier_hz
    )


def test_predict_warns_of_elements_in_another_order(command):
    risce.save_estimate("a.npz", risce.Estimate(CHANNEL, geometry=GEOMETRY))
    for places_m, n_warnings in ((PLACES_M + 0.3, 0), (PLACES_M[::-1], 1)):
        risce.save_plan("plan.npz", replace(PLAN, geometry=risce.Geometry(5.5e9, places_m)))
        status, _, said = command("predict", "a.npz", "--plan", "plan.npz", "--out", "y.npz")
        assert (status, ["other ris_positions_m" in line for line in said]) == (
            0,
            [True] * n_warnings,
        )
    status, _, (line,) = command("predict", "y.npz", "--plan", "plan.npz", "--out", "z.npz")
    assert status == 1 and "give it to risce estimate first" in line


def test_what_measure_read_has_a_direct_path_and_is_never_replaced(command):
    assert command("measure", "--dry-run", "--slots", 32, "--out", "run")[0] == 0
    assert command("estimate", "run/capture.npz", "--out", "again")[0] == 0
    then, now = (risce.load_estimate(name) for name in ("run/estimate.npz", "again/capture.npz"))
    assert now.predicted_nmse == pytest.approx(then.predicted_nmse) and now.channel.direct
    status, _, (line,) = command("calibrate", "run/capture.npz", "--out", "run/capture.npz")
    assert status == 1 and "holds a measurement" in line

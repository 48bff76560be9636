import tracemalloc
from dataclasses import replace

import literal
import numpy as np
import pytest
from gnuradio.risce import (
    Arrays,
    Channel,
    EstimatorOptions,
    InputError,
    design_training,
    draw_paper_scene,
    estimate_channel,
    nmse,
    simulate_capture,
)

pytestmark = pytest.mark.filterwarnings("ignore::gnuradio.risce.PlanWarning")

FULL = design_training(tones="adjacent")


def somp(capture, n_paths, n_points):
    options = EstimatorOptions("somp", n_paths, somp_grid=n_points)
    return estimate_channel(capture, options).channel.cascade


def grid_indices(paths, n_points):
    angles = np.column_stack([paths.ris_y, paths.ris_z, paths.bs, paths.ue])
    steps = angles * n_points / (2 * np.pi)
    np.testing.assert_allclose(steps, np.rint(steps), atol=1e-9)
    return set(map(tuple, np.rint(steps).astype(int) % n_points))


def literal_somp(capture, n_paths, n_points):
    """Tropp, Gilbert and Strauss's pursuit, with the whole dictionary written out."""
    plan, arrays = capture.plan, capture.plan.arrays
    grid = 2 * np.pi * np.arange(n_points) / n_points
    slots = [plan.ris @ literal.a_ris(arrays.ris_shape, y, z) for y in grid for z in grid]
    links = [
        np.concatenate(
            [
                w.conj().T @ literal.a(arrays.n_ue, ue) * (literal.a(arrays.n_bs, bs).conj() @ f)
                for f, w in zip(plan.precoder, plan.combiner, strict=True)
            ]
        )
        for bs in grid
        for ue in grid
    ]
    dictionary = np.kron(slots, links).T
    dictionary /= np.linalg.norm(dictionary, axis=0)
    residual = y = capture.y.reshape(len(dictionary), -1)
    chosen = []
    for _ in range(n_paths):
        chosen.append(np.linalg.norm(dictionary.conj().T @ residual, axis=1).argmax())
        residual = y - dictionary[:, chosen] @ np.linalg.pinv(dictionary[:, chosen]) @ y
    return set(zip(*np.unravel_index(chosen, (n_points,) * 4), strict=True))


@pytest.mark.parametrize("n_points", [6, 12])
def test_takes_the_atoms_that_the_whole_dictionary_gives(n_points):
    plan = design_training(Arrays(4, 5, (3, 4)), n_slots=8, n_frames=4, tones="adjacent")
    same = 0
    for seed in range(10):
        rng = np.random.default_rng(seed)
        capture = simulate_capture(
            draw_paper_scene(rng, plan.arrays, 2, 2).channel(), plan, 10, rng
        )
        found = grid_indices(somp(capture, 4, n_points), n_points)
        same += len(found & literal_somp(capture, 4, n_points))
    # The search over pairs of planes is local, so it may now and then take a lesser atom.
    assert same >= 36


def test_paths_on_the_grid_are_found_exactly_and_counted():
    rng = np.random.default_rng(0)
    truth = draw_paper_scene(rng, None, 2, 2).channel().cascade
    steps = {"delay_s": 200e-9 / 128} | dict.fromkeys(("ris_y", "ris_z", "bs", "ue"), np.pi / 64)
    truth = replace(truth, **{n: np.floor(getattr(truth, n) / s) * s for n, s in steps.items()})
    found = somp(simulate_capture(Channel(truth), FULL, None, rng), None, 128)
    assert len(found) == 4
    assert nmse(found, truth, FULL.tone_hz) < 1e-12


@pytest.mark.parametrize("n_points", [128, 256])
def test_the_papers_grids_reach_their_floor_in_little_memory(n_points):
    errors = []
    tracemalloc.start()
    for seed in range(5):
        rng = np.random.default_rng(seed)
        channel = draw_paper_scene(rng).channel()
        found = somp(simulate_capture(channel, FULL, 30, rng), 9, n_points)
        errors.append(nmse(found, channel.cascade, FULL.tone_hz))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 100e6
    # Rounding an angle to steps of Δ costs an array of N elements Δ²/12 · N²/12 of its energy.
    floor = (2 * np.pi / n_points) ** 2 / 144 * (2 * 32**2 + 2 * 16**2)
    assert 0.5 < np.median(errors) / floor < 2.5


def test_a_table_past_the_limit_is_refused():
    plan = design_training(Arrays(512, 512, (2, 2)), tones="adjacent")
    rng = np.random.default_rng(0)
    capture = simulate_capture(draw_paper_scene(rng, plan.arrays).channel(), plan, 10, rng)
    with pytest.raises(InputError, match="lower somp_grid"):
        somp(capture, 9, 1024)

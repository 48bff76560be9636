"""The kernels against their literal twins, in both builds of the core."""

import sys
import threading
import time

import numpy as np
import pytest
from gnuradio.risce import Arrays, Channel, design_training, kernels
from gnuradio.risce.estimation.likelihood.uniform import UniformPlan
from gnuradio.risce.estimation.paper.matching import BS, DELAY, Matcher
from gnuradio.risce.model.scene import complex_normal
from scenarios import free_paths, paper_round

# Odd sizes, so that the products run through their left-over rows and columns.
PLAN = design_training(Arrays(7, 5, (4, 3)), n_slots=11, n_frames=7, n_pilot_tones=9)


@pytest.fixture(params=kernels.usable_variants())
def prepared(request):
    return UniformPlan(PLAN, kernels=kernels.load(request.param))


def noise(prepared, seed=0):
    return complex_normal(np.random.default_rng(seed), prepared.shape)


def test_the_tensor_is_the_forward_model_whitened(prepared):
    paths = free_paths(np.random.default_rng(0), PLAN.arrays, 5)
    expected = prepared.whiten(PLAN.observe(Channel(paths)))
    found = prepared.sounding.tensor(*prepared.from_paths(paths))
    np.testing.assert_allclose(found, expected, atol=1e-12)


def test_derivatives_of_the_factors_match_differences(prepared):
    place, step = np.array([[3.3, 0.4, -1.2, 2.0, -2.5]]), 1e-6
    slot, link, tone = prepared.sounding.factors(place, True)
    for axis, (factor, slope) in enumerate(
        [(0, tone[1]), (1, slot[1]), (1, slot[2]), (2, link[1]), (2, link[2])]
    ):
        after, before = (prepared.factors(place + s * np.eye(5)[axis]) for s in (step, -step))
        difference = (after[factor] - before[factor])[:, 0] / (2 * step)
        np.testing.assert_allclose(slope, difference, atol=1e-7)


@pytest.mark.parametrize("n_ue_paths", [0, 2])
def test_refinement_returns_to_the_truth(prepared, n_ue_paths):
    scene, y = paper_round(1, PLAN, None, 2, 2)
    geometry, gain = prepared.from_paths(scene.channel().cascade)
    tensor = prepared.whiten(y)
    fit = prepared.sounding.refine(
        tensor, geometry + 0.05, 0.3j * gain, n_ue_paths, 1e6, 1e-12, 1e-3, 50
    )
    found, found_gain, residual, cost = (fit[n] for n in ("geometry", "gain", "residual", "cost"))
    np.testing.assert_allclose(found, geometry, atol=1e-6)
    np.testing.assert_allclose(found_gain, gain, rtol=1e-5)
    literal = tensor - prepared.sounding.tensor(found, found_gain)
    np.testing.assert_allclose(residual, literal, atol=1e-12)
    assert cost == pytest.approx(np.sum(np.abs(residual) ** 2))


def test_the_delay_profile_is_the_energy_at_each_delay(prepared):
    tensor, delays = noise(prepared), prepared.delays
    turn = np.exp(-1j * np.outer(delays.grid, delays.rate))
    literal = np.sum(np.abs(np.einsum("dp,pqk->dqk", turn, tensor)) ** 2, axis=(1, 2))
    np.testing.assert_allclose(delays.profile(tensor.astype(np.complex64)), literal, rtol=1e-4)


def test_the_spread_is_that_of_the_three_unfoldings(prepared):
    tensor = noise(prepared)
    sums = prepared.kernels.spread(tensor, 1.0)
    gram_energy, by_link = sums["gram_energy"], sums["by_link"]
    unfoldings = [np.moveaxis(tensor, mode, 0).reshape(tensor.shape[mode], -1) for mode in range(3)]
    literal = [np.linalg.norm(matrix @ matrix.conj().T) ** 2 for matrix in unfoldings]
    np.testing.assert_allclose(gram_energy, literal, rtol=1e-4)
    np.testing.assert_allclose(by_link, np.sum(np.abs(tensor) ** 2, axis=0), rtol=1e-5)


def test_scans_find_a_path_and_a_row(prepared):
    scene, _ = paper_round(2, PLAN, None, 2, 3)
    geometry, gain = prepared.from_paths(scene.channel().cascade)
    path = prepared.sounding.tensor(geometry[:1], gain[:1])
    places, energies = prepared.scanner.paths(path, geometry[:1, DELAY], 2)
    assert prepared.cells_apart(places[0], geometry[0]).max() < 0.1
    assert energies[0] == pytest.approx(np.sum(np.abs(path) ** 2), rel=0.05)

    row, shift = prepared.sounding.tensor(geometry[3:], gain[3:]), geometry[3] - geometry[0]
    places, energies = prepared.scanner.lines(row, BS, geometry[:3], gain[:3], shift[:1], 2)
    shift[BS] = geometry[3, BS]
    assert prepared.cells_apart(places[0], shift)[:-1].max() < 0.1
    assert energies[0] == pytest.approx(np.sum(np.abs(row) ** 2), rel=0.05)


def test_matching_recovers_the_parameters_of_scaled_factors(prepared):
    geometry, _ = prepared.from_paths(free_paths(np.random.default_rng(3), PLAN.arrays, 6))
    tone, slot, link = prepared.factors(geometry)
    found = Matcher(prepared).geometry(2j * slot, 1e-3 * link, -tone)
    assert prepared.cells_apart(found, geometry).max() < 1e-5


def test_wrong_shapes_are_refused(prepared):
    place, tensor = np.zeros((3, 5)), noise(prepared)
    settings = (100.0, 1e-10, 1.0, 5)
    for call in (
        lambda: prepared.sounding.tensor(place, np.ones(2)),
        lambda: prepared.sounding.tensor(place + np.nan, np.ones(3)),
        lambda: prepared.sounding.refine(tensor[1:], place, np.ones(3), 0, *settings),
        lambda: prepared.sounding.refine(tensor, place, np.ones(3), 2, *settings),
        lambda: prepared.kernels.spread(tensor[0], 1.0),
        lambda: prepared.kernels.profile(np.ones((3, 4)), np.ones((2, 4))),
        lambda: prepared.scanner.lines(tensor, DELAY, place, np.ones(3), [0.0], 1),
    ):
        with pytest.raises(ValueError, match=r"shape|finite|divide|side"):
            call()


@pytest.mark.parametrize("kernel", ["refine", "uncertainty", "spread", "paths", "lines"])
def test_another_thread_runs_while_a_kernel_does(prepared, kernel):
    tensor, place, gain, zero = noise(prepared), np.eye(3, 5), np.ones(3, complex), np.zeros(1)
    coarse, sounding, scanner = tensor.astype(np.complex64), prepared.sounding, prepared.scanner
    call = {
        "refine": lambda: sounding.refine(tensor, place, gain, 0, 100.0, 1e-10, 1.0, 5),
        "uncertainty": lambda: sounding.uncertainty(place, gain, 0, 1.0, 1.0, zero),
        "spread": lambda: prepared.kernels.spread(coarse, 1.0),
        "paths": lambda: scanner.paths(coarse, zero, 1),
        "lines": lambda: scanner.lines(coarse, BS, place, gain, zero, 1),
    }[kernel]
    go, ran, interval = threading.Event(), threading.Event(), sys.getswitchinterval()
    # With so long an interval, the other thread gets the GIL only if the kernel gives it up.
    sys.setswitchinterval(100)
    try:
        threading.Thread(target=lambda: go.wait() and ran.set()).start()
        go.set()
        deadline = time.monotonic() + 10
        while not ran.is_set() and time.monotonic() < deadline:
            call()
        assert ran.is_set()
    finally:
        sys.setswitchinterval(interval)

"""The kernels against their literal twins, in both builds of the core."""

import inspect
import re
import sys
import threading
import time

import numpy as np
import pytest
from gnuradio.risce import Arrays, Channel, design_training, kernels
from gnuradio.risce.estimation import tuning
from gnuradio.risce.estimation.likelihood import kernels as signatures
from gnuradio.risce.estimation.likelihood.colour import Colour, Fibres
from gnuradio.risce.estimation.likelihood.fit import Observation
from gnuradio.risce.estimation.likelihood.prepared import PathSet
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


@pytest.mark.parametrize("shape", [(9, 11, 14), (40, 3, 2), (1, 70, 1), (33, 65, 2)])
def test_a_spike_is_the_largest_singular_value_over_the_tones(prepared, shape):
    tensor = complex_normal(np.random.default_rng(0), shape)
    share = np.linalg.norm(tensor.reshape(len(tensor), -1), 2) ** 2 / np.sum(np.abs(tensor) ** 2)
    assert prepared.kernels.spread(tensor, 0.999 * share)["has_spike"]
    assert not prepared.kernels.spread(tensor, 1.001 * share)["has_spike"]


def test_the_sums_over_fibres_are_those_of_their_decomposition(prepared):
    place, gain = prepared.from_paths(free_paths(np.random.default_rng(0), PLAN.arrays, 4))
    tensor, factors = noise(prepared), prepared.factors(place)
    all_sums = prepared.kernels.fibre_sums(tensor, *(each.T for each in factors), gain)
    for mode, sums in enumerate(all_sums):
        fibres = Fibres(factors, gain, mode)
        energies = np.sum(np.abs(fibres.coordinates(tensor)) ** 2, axis=0)
        strength = fibres.strength
        literal = {"energy": strength @ energies, "trace": strength.sum()}
        assert sums == pytest.approx({**literal, "gram_energy": strength @ strength}, rel=1e-4)


def test_the_quick_tests_never_pass_a_residual_in_which_the_full_one_finds_colour(prepared):
    rng, verdicts = np.random.default_rng(0), []
    for share in np.geomspace(1e-5, 1e-1, 90):
        place, gain = prepared.from_paths(free_paths(rng, PLAN.arrays, 3))
        y = PLAN.observe(Channel(prepared.to_paths(place, gain)))
        shape = [(11, 1, 1, 1), (7, 2, 1), (9,)][len(verdicts) % 3]
        y = y * (1 + share**0.5 * complex_normal(rng, shape))
        y += 0.3 * y.std() * complex_normal(rng, y.shape)
        fit = Observation(prepared, y).refine(PathSet.free(place, gain))
        fibres = list(fit.fibres.values())
        full = Colour(prepared, fit.coarse_residual, fibres, prepared.n_samples, tuning.NOISE_FLOOR)
        assert fit.colour.is_white == full.is_white
        verdicts.append((fit._is_plainly_white, full.is_white))
    assert verdicts.count((True, True)) > 10
    assert verdicts.count((False, False)) > 10


@pytest.mark.parametrize("dtype", [np.complex64, np.complex128, float])
def test_energies_are_sums_of_squares(prepared, dtype):
    tensor = noise(prepared).real.astype(dtype) if dtype is float else noise(prepared).astype(dtype)
    for values in (tensor, tensor[:, ::2].T):
        power = np.abs(values.astype(complex)) ** 2
        assert prepared.kernels.energy(values) == pytest.approx(power.sum(), rel=1e-12)
        np.testing.assert_allclose(prepared.kernels.row_energies(values), power.sum(axis=(1, 2)))


def test_the_evidence_is_the_ratio_of_two_gaussian_likelihoods(prepared):
    rng, ratios = np.random.default_rng(0), np.array([1e-2, 1.0, 1e8])
    strength, energy = rng.random((2, 100))
    variance = 1 + np.outer(ratios, strength)
    left = (1 / variance) @ energy + 80 - energy.sum()
    nats, noise_var = prepared.kernels.evidence_curve(ratios, strength, energy, 3, 500, 80)
    np.testing.assert_allclose(nats, 500 * np.log(80 / left) - 3 * np.log(variance).sum(axis=1))
    np.testing.assert_allclose(noise_var, left / 500)


@pytest.mark.parametrize("mode", ["wrap", "clip"])
def test_the_strongest_points_are_those_of_the_combed_profile(prepared, mode):
    profile, gain = np.random.default_rng(0).random(40), np.array([1, 0.9j, 0.8])
    left = np.abs(gain) ** 2 @ profile.take(np.add.outer([0, -9, 47], np.arange(40)), mode=mode)
    found = prepared.kernels.strongest(profile, mode == "wrap", [2.0, -7.2, 49.3], gain, 99)
    for point in found:
        assert point == left.argmax()
        left[max(point - 2, 0) : point + 3] = -1
    assert left.max() < 0


def test_places_coincide_where_all_axes_of_a_group_are_near(prepared):
    reach, period, group = np.array([0.5, 0.6, 0.3]), np.array([1e9, 2.0, 3.0]), [0, 1, 1]
    place = np.random.default_rng(0).standard_normal((20, 3))
    is_near = np.abs((place[:, None] - place + period / 2) % period - period / 2) < reach
    literal = np.stack([is_near[..., 0], is_near[..., 1] & is_near[..., 2]], axis=2)
    np.testing.assert_array_equal(prepared.kernels.coincide(place, reach, period, group), literal)


@pytest.mark.parametrize("n_ue_paths", [0, 3])
def test_the_gains_are_those_of_least_squares(prepared, n_ue_paths):
    rng = np.random.default_rng(0)
    paths, gain = complex_normal(rng, (4000, 6)), np.outer([1, 0.5j], [1, -2, 1 + 1j]).ravel()
    gram, start = paths.conj().T @ paths, np.outer([1, 1e-6], [1, 1, 1j]).ravel()
    found = prepared.kernels.fit_gains(gram, gram @ gain, start, n_ue_paths, 0.0)
    np.testing.assert_allclose(found, gain, atol=1e-3 if n_ue_paths else 1e-10)


def test_the_tied_normal_matrix_is_that_of_the_jacobian(prepared):
    rng, blocks = np.random.default_rng(0), np.array([[0, 1, 0, 0], [0, 0, 1, 2], [0, 0, 0, 1]])
    # Two nodes and five paths.
    factors = [complex_normal(rng, (2, n_blocks, 5, 3)) for n_blocks in (2, 3, 2)]
    scale, ties = complex_normal(rng, (4, 5)), rng.integers(2, size=(25, 7))
    terms = [factor[:, block] for factor, block in zip(factors, blocks, strict=True)]
    columns = np.einsum("tu,ntup,ntuq,ntuk->npqktu", scale, *terms).reshape(-1, 20)
    jacobian = np.hstack([1j * columns[:, :5], columns]) @ ties
    grams = [np.einsum("nauk,nbvk->naubv", each.conj(), each) for each in factors]
    found = prepared.kernels.tied_normal(*grams, blocks, scale, ties)
    np.testing.assert_allclose(found, (jacobian.conj().T @ jacobian).real, atol=1e-2)


def test_the_typed_signatures_are_those_of_the_bindings(prepared):
    module = prepared.kernels
    for protocol, bound in (
        (signatures.Kernels, module),
        (signatures.Sounding, module.Sounding),
        (signatures.Scanner, module.Scanner),
    ):
        names = {name for name in vars(protocol) if name[0] != "_"}
        assert names == {name for name in vars(bound) if name[0] != "_"} - {"Grams"}
        for name in names:
            call = getattr(bound, name)
            doc = (call.__init__ if inspect.isclass(call) else call).__doc__.partition("->")[0]
            arguments = [each for each in re.findall(r"(\w+): ", doc) if each != "self"]
            assert arguments == list(inspect.signature(getattr(protocol, name)).parameters)[1:]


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

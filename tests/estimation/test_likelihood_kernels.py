"""The kernels against literal formulas in double precision, in both builds of the core."""

import inspect
import re
import sys
import threading
import time
from dataclasses import replace
from functools import cache
from types import SimpleNamespace

import numpy as np
import pytest
from gnuradio.risce import Arrays, Channel, design_training, kernels
from gnuradio.risce.estimation import tuning
from gnuradio.risce.estimation.measurement.base import Solution
from gnuradio.risce.estimation.measurement.coherent import Coherent
from gnuradio.risce.estimation.noise.covariance import Covariance
from gnuradio.risce.estimation.noise.residual import Residual
from gnuradio.risce.estimation.noise.subspace import Subspace
from gnuradio.risce.estimation.paper.matching import Matcher
from gnuradio.risce.estimation.sounding import kernels as signatures
from gnuradio.risce.estimation.sounding.description import from_paths
from gnuradio.risce.estimation.sounding.paths import BS, DELAY, RIS, UE, PathSet, Structure
from gnuradio.risce.estimation.sounding.sounding import Sounding
from gnuradio.risce.model.geometry import LIGHT_M_S, Geometry
from gnuradio.risce.model.scene import complex_normal
from scenarios import free_paths


def placed_plan(carrier_hz, tones, **unknown):
    geometry = replace(Geometry.of_grids(carrier_hz, (7, 5), 5, 3), **unknown)
    sizes = {"n_slots": 19, "n_frames": 5, "n_pilot_tones": 9}
    return design_training(Arrays(5, 3, (7, 5)), **sizes, tones=tones, geometry=geometry)


# Odd sizes, so that the products run through their left-over rows and columns.
PLANS = {
    "plane": design_training(Arrays(7, 5, (4, 3)), n_slots=11, n_frames=7, n_pilot_tones=9),
    "near": placed_plan(300e9, "adjacent"),
    "squint": placed_plan(6e9, "spread"),
    "uniform ends": placed_plan(6e9, "spread", bs_positions_m=None, ue_positions_m=None),
    "one link": design_training(
        Arrays(1, 1, (4, 3)), n_slots=41, n_frames=1, n_pilot_tones=5, n_streams=1
    ),
}
WAVES = ["plane", "near", "squint", "uniform ends"]
NO_NUISANCE = np.zeros(0)


@cache
def sounding_of(variant, name, has_phase=True):
    return Sounding(PLANS[name], has_phase=has_phase, kernels=kernels.load(variant))


@pytest.fixture(params=kernels.usable_variants())
def variant(request):
    return request.param


@pytest.fixture
def sounding(variant):
    return sounding_of(variant, "plane")


def noise(sounding, seed=0):
    return complex_normal(np.random.default_rng(seed), sounding.shape)


def error(found, expected):
    assert np.shape(found) == np.shape(expected)
    return np.linalg.norm(found - expected) / np.linalg.norm(expected)


def ties(sounding, structure):
    """[U, unknowns] for the log-gain's two parts, and then for each axis."""
    each = [structure.ties(DELAY)] * 2
    resolution = sounding.resolution
    for axis, owner in enumerate(sounding.axes.owner):
        tie = (
            np.ones((structure.n_paths, 1)) if resolution.is_shared[axis] else structure.ties(owner)
        )
        each.append(tie if resolution.visible[axis] else tie[:, :0])
    return each


def tie_matrix(sounding, structure):
    """[U, 2 + axes, unknowns]"""
    each = ties(sounding, structure)
    rows = np.eye(len(each))
    return np.concatenate(
        [tie[:, None] * row[:, None] for tie, row in zip(each, rows, strict=True)], axis=2
    )


def draw(sounding, n_paths, n_ue_paths=None, seed=0):
    """Paths with a total energy of about 1, anywhere along the axes that the plan sees."""
    rng, axes = np.random.default_rng(seed), sounding.axes
    structure = Structure.of(n_paths, n_ue_paths)
    widths = np.where(axes.is_direction, 0.3 * sounding.resolution.span, 0.3 * axes.most_curvature)
    columns = [tie @ rng.uniform(-1, 1, tie.shape[1]) for tie in ties(sounding, structure)]
    gain = np.exp(0.2 * columns[0] + 3j * columns[1])
    return PathSet(np.transpose(columns[2:]) * widths, gain / np.linalg.norm(gain), structure)


def moved(paths, change):
    """By `change` [U, 2 + axes]."""
    gain = paths.gain * np.exp(change[:, 0] + 1j * change[:, 1])
    return PathSet(paths.parameters + change[:, 2:], gain, paths.structure)


def literal_waves(axes, parameters, ratios):
    """[ratios, N, U] at each array. Only those with positions squint."""
    return [
        np.exp(
            1j
            * np.multiply.outer(ratios**each.is_placed, each.phase @ axes.own(parameters, array).T)
        )
        for array, each in axes.manifolds.items()
    ]


def literal_cascade(sounding, paths):
    """[P, M, Nt, Nr]: between every element and antenna, and on each tone at its own frequency."""
    axes, tone_hz = sounding.axes, sounding.plan.tone_hz
    ratio = 1 + (tone_hz - tone_hz.mean()) / (axes.middle_hz or np.inf)
    at, total = {array: each.phase for array, each in axes.manifolds.items()}, 0
    for x, gain in zip(paths.parameters, paths.gain, strict=True):
        ris, bs, ue = (wave[..., 0] for wave in literal_waves(axes, x[None], ratio))
        coupled = {end: np.zeros((len(at[RIS]), len(at[end]))) for end in (BS, UE)}
        for axis in np.flatnonzero(axes.is_coupling & sounding.resolution.visible):
            end, (_, i, j) = axes.owner[axis], axes.blocks[:, axis] - 1
            j -= at[BS].shape[1] * (end == UE)
            coupled[end] += axes.coupling * x[axis] * np.outer(at[RIS][:, i], at[end][:, j])
        tone = gain * np.exp(-2j * np.pi * (tone_hz - tone_hz.mean()) / np.ptp(tone_hz) * x[DELAY])
        wave = (tone[:, None] * ris)[:, :, None, None] * (bs[:, :, None] * ue[:, None])[:, None]
        total = total + wave * (1 + 1j * (coupled[BS][:, :, None] + coupled[UE][:, None]))
    return total / np.sqrt(len(tone_hz))


def measured(sounding, cascade):
    weights = sounding.weights
    links = (weights[BS][:, :, None] * weights[UE][:, None]).reshape(sounding.shape[2], -1)
    return weights[RIS] @ (cascade.reshape(*cascade.shape[:2], -1) @ links.T)


def literal_tensor(sounding, paths):
    return measured(sounding, literal_cascade(sounding, paths))


def derivatives(function, paths):
    """[U, 2 + axes, …], by differences, of a `function` that is a sum over the paths."""
    steps, rows = 1e-7 * np.eye(2 + paths.parameters.shape[1])[:, None], []
    for u in range(len(paths.gain)):
        path = paths.take([u])
        at = function(path)
        rows.append([(function(moved(path, step)) - at) / 1e-7 for step in steps])
    return np.array(rows)


def real(values):
    return np.ascontiguousarray(values).view(float).ravel()


def jacobian(function, paths, tie):
    """[values, unknowns], of a `function` that is a sum over the paths."""
    slopes = derivatives(function, paths)
    return slopes.reshape(tie.shape[0] * tie.shape[1], -1).T @ tie.reshape(-1, tie.shape[2])


def test_the_plans_cover_curvature_couplings_and_squint(variant):
    plane, near, squint, uniform_ends = (sounding_of(variant, name) for name in WAVES)
    assert len(plane.axes) == 5
    assert len(near.nodes.ratio) == 1 < len(squint.nodes.ratio) < squint.shape[0]
    assert len(uniform_ends.nodes.ratio) > 1
    for each in (near, squint):
        assert each.resolution.visible.all()
        assert set(each.axes.owner[each.axes.is_coupling]) == {BS, UE}


def test_the_tensor_is_the_forward_model_whitened(sounding):
    paths = free_paths(np.random.default_rng(0), sounding.plan.arrays, 5)
    expected = sounding.whiten(sounding.plan.observe(Channel(paths)))
    assert error(sounding.tensor(from_paths(sounding, paths, Structure.of(5))), expected) < 5e-7


def test_whitening_mixes_the_streams_of_each_frame(sounding):
    rng, frame = np.random.default_rng(0), np.array([0, 2, 2, 1])
    y, mix = complex_normal(rng, (5, 3, 2, 7)), complex_normal(rng, (4, 2))
    literal = np.einsum("qksp,ks->pqk", y[:, frame], mix)
    assert error(sounding.kernels.whiten(y, mix, frame), literal) < 1e-15


# With positions, the error is that of the polynomial between the nodes.
@pytest.mark.parametrize(
    ("name", "limit"), [("plane", 5e-7), ("near", 1e-4), ("squint", 1e-4), ("uniform ends", 5e-5)]
)
def test_the_tensor_is_the_sum_over_all_elements(variant, name, limit):
    sounding = sounding_of(variant, name)
    paths = draw(sounding, 5)
    assert error(sounding.tensor(paths), literal_tensor(sounding, paths)) < limit


def test_curvatures_and_a_coupling_give_the_exact_rays_between_two_arrays(variant):
    sounding = sounding_of(variant, "near")
    axes, positions = sounding.axes, sounding.plan.geometry.positions
    distance_m = 8 / axes.most_curvature
    rays = positions["ris_positions_m"][:, None] - positions["bs_positions_m"] + [distance_m, 0, 0]
    wave = np.exp(-2j * np.pi * axes.middle_hz / LIGHT_M_S * np.linalg.norm(rays, axis=2))
    exact = measured(sounding, np.tile(wave[..., None], (sounding.shape[0], 1, 1, 3)))

    def misfit(columns):
        parameters = np.zeros((1, len(axes)))
        parameters[0, columns] = 1 / distance_m
        found = sounding.kernel.tensor(parameters, np.ones(1)).astype(complex)
        return error(found * np.vdot(found, exact) / np.vdot(found, found), exact)

    ris, bs = axes.columns[RIS].start, axes.columns[BS].start
    curvatures, coupling = [ris + 2, ris + 4, bs + 1], bs + 2
    assert misfit([*curvatures, coupling]) < 6e-3
    assert misfit(curvatures) > 0.05


@pytest.mark.parametrize("name", WAVES)
def test_the_factors_are_sums_over_each_array_at_the_middle_node(variant, name):
    sounding = sounding_of(variant, name)
    axes, parameters, nodes = sounding.axes, draw(sounding, 5).parameters, sounding.nodes.ratio
    waves = zip(sounding.weights.values(), literal_waves(axes, parameters, nodes), strict=True)
    ris, bs, ue = (weights @ wave[len(nodes) // 2] for weights, wave in waves)
    tone = np.exp(1j * np.outer(sounding.delays.rate, parameters[:, DELAY]))
    literal = tone / np.sqrt(len(tone)), ris, bs * ue
    assert max(map(error, sounding.kernel.factors(parameters), literal)) < 5e-7


@pytest.mark.parametrize("name", WAVES)
def test_a_match_is_the_inner_product_with_each_candidate(variant, name):
    sounding = sounding_of(variant, name)
    parameters, gain, residual = draw(sounding, 6).parameters, np.array([1, 0.5j]), noise(sounding)
    tensors = [sounding.kernel.tensor(each, gain) for each in np.split(parameters, 3)]
    inner, norm = sounding.kernel.match(residual, parameters, gain)
    assert error(inner, [np.vdot(each, residual) for each in tensors]) < 1e-6
    assert error(norm, [np.sum(np.abs(each) ** 2, dtype=float) for each in tensors]) < 1e-6


# A derivative leaves out the couplings of its path, and that its slope grows with the frequency.
@pytest.mark.parametrize(
    ("name", "is_coupled", "limit"),
    [("plane", False, 1e-6), ("near", False, 2e-4), ("near", True, 0.1), ("squint", False, 0.015)],
)
def test_the_slopes_match_differences(variant, name, is_coupled, limit):
    sounding = sounding_of(variant, name)
    paths, residual = draw(sounding, 3), noise(sounding)
    paths.parameters[:, sounding.axes.is_coupling] *= is_coupled
    slopes = derivatives(lambda path: literal_tensor(sounding, path).ravel(), paths)[:, 2:]
    inner, norm = sounding.kernel.slopes(residual, *paths[:2])
    size = np.linalg.norm(slopes, axis=2)
    assert error(inner / size, (slopes.conj() @ residual.ravel()).real / size) < limit
    assert error(np.sqrt(norm) / size, np.ones(size.shape)) < limit


@pytest.mark.parametrize(
    ("name", "has_phase", "n_ue_paths", "noise_var", "limit"),
    [
        ("plane", True, None, 0.0, 2e-6),
        ("plane", True, 2, 0.0, 2e-6),
        ("plane", True, 2, 0.1, 2e-6),
        ("one link", True, None, 0.0, 2e-6),
        ("near", True, 2, 1e-3, 1e-4),
        ("near", False, None, 1e-3, 1e-4),
        ("squint", True, None, 1e-3, 5e-2),
    ],
)
def test_the_uncertainty_is_the_inverse_of_the_fisher_matrix(
    variant, name, has_phase, n_ue_paths, noise_var, limit
):
    sounding = sounding_of(variant, name, has_phase)
    paths = draw(sounding, 4, n_ue_paths)
    paths.parameters[:, sounding.axes.is_coupling] = 0
    tie = tie_matrix(sounding, paths.structure)
    slopes = jacobian(lambda path: real(literal_tensor(sounding, path)), paths, tie)
    precision = np.tile([0, 0, *sounding.axes.precision], (4, 1))
    precision[:, :2] = 2 * np.abs(paths.gain[:, None]) ** 2
    prior = np.einsum("uai,ua,uaj->ij", tie, precision, tie)
    inverse = np.linalg.inv(2 * slopes.T @ slopes + noise_var * prior)
    literal = tie @ inverse @ tie.transpose(0, 2, 1)
    slopes = jacobian(lambda path: real(literal_cascade(sounding, path)), paths, tie)
    nmse = np.sum(slopes.T @ slopes * inverse) / np.sum(real(literal_cascade(sounding, paths)) ** 2)

    found, found_nmse = sounding.uncertainty(paths, noise_var, sounding.delays.rate)
    deviation = np.sqrt(literal.diagonal(axis1=1, axis2=2)) + 1e-30
    assert np.abs((found - literal) / deviation[:, None] / deviation[:, :, None]).max() < limit
    assert abs(found_nmse / nmse - 1) < limit
    assert sounding.uncertainty(paths, noise_var, None)[1] == 0


def test_the_uncertainty_of_a_path_without_gain_is_infinite(sounding):
    paths = draw(sounding, 2)
    paths.gain[1] = 0
    covariance, nmse = sounding.uncertainty(paths, 0.0, sounding.delays.rate)
    assert np.isposinf(covariance).all()
    assert nmse == np.inf


def refine(sounding, measurement, start, nuisance=NO_NUISANCE, max_steps=60, floor=1e-12):
    n_ue_paths, settings = start.structure.n_ue_paths or 0, (sounding.n_samples, floor, 1e-4)
    return Solution(
        *sounding.kernel.refine(
            measurement, *start[:2], n_ue_paths, nuisance, *settings, max_steps, False
        )
    )


def nearby(sounding, paths, size=0.1):
    """`paths`, off by about `size` radians along each unknown."""
    tie = tie_matrix(sounding, paths.structure)
    change = tie @ np.random.default_rng(1).uniform(-size, size, tie.shape[2])
    return moved(paths, change / np.append([1, 1], np.maximum(sounding.axes.phase_rms, 1)))


def nats_to_minimum(sounding, errors, fit, structure):
    """What a Gauss-Newton step would take off the objective of solver.h.

    `errors(tensor, nuisance)` are real, and their squares sum to the cost.
    """
    paths, tie = PathSet(fit.parameters, fit.gain, structure), tie_matrix(sounding, structure)
    tensor = literal_tensor(sounding, paths)
    at = errors(tensor, fit.nuisance)
    slopes = jacobian(lambda path: literal_tensor(sounding, path), paths, tie).T
    columns = [errors(tensor + 1e-8 * each.reshape(tensor.shape), fit.nuisance) for each in slopes]
    columns += [errors(tensor, fit.nuisance + step) for step in 1e-8 * np.eye(len(fit.nuisance))]
    slopes = (np.array(columns) - at) / 1e-8 * np.sqrt(sounding.n_samples / (at @ at))
    normal, gradient = slopes @ slopes.T, slopes @ at * np.sqrt(sounding.n_samples / (at @ at))

    weight = np.tile(
        [0, 0, *(sounding.axes.precision * ~sounding.axes.is_direction / 2)], (len(fit.gain), 1)
    )
    weight[:, 0] = np.abs(fit.gain) ** 2
    away, n = np.hstack([np.ones((len(fit.gain), 2)), fit.parameters]), tie.shape[2]
    normal[:n, :n] += np.einsum("uai,ua,uaj->ij", tie, weight, tie)
    gradient[:n] += np.einsum("uai,ua->i", tie, weight * away)
    # The ridge is for what no measurement shows, such as a phase that the whole field shares.
    normal += np.diag(1e-9 * normal.diagonal() + 1e-9)
    return gradient @ np.linalg.solve(normal, gradient)


def assert_cost_is_literal(sounding, errors, fit, structure):
    paths, axes = PathSet(fit.parameters, fit.gain, structure), sounding.axes
    cost = np.sum(errors(sounding.tensor(paths).astype(complex), fit.nuisance) ** 2)
    prior = (
        np.sum(np.abs(fit.gain) ** 2)
        + np.sum(fit.parameters**2 @ (axes.precision * ~axes.is_direction)) / 2
    )
    assert abs(fit.cost / cost - 1) < 2e-5
    assert fit.objective == pytest.approx(sounding.n_samples * np.log(fit.cost + 1e-12) + prior)


@pytest.mark.parametrize("name", WAVES)
@pytest.mark.parametrize("n_ue_paths", [None, 2])
def test_refinement_returns_to_the_truth(variant, name, n_ue_paths):
    sounding = sounding_of(variant, name)
    truth = draw(sounding, 4, n_ue_paths)
    tensor, start = sounding.tensor(truth), nearby(sounding, truth)
    fit = refine(
        sounding,
        sounding.kernels.coherent(tensor, None, False),
        start._replace(gain=0.3j * start.gain),
    )
    assert np.abs((fit.parameters - truth.parameters) * sounding.axes.phase_rms).max() < 5e-7
    assert error(fit.gain, truth.gain) < 1e-6
    assert (
        np.linalg.norm(tensor - sounding.kernel.tensor(fit.parameters, fit.gain) - fit.residual)
        < 1e-7
    )
    assert fit.cost == pytest.approx(np.sum(np.abs(fit.residual) ** 2), rel=1e-5, abs=0)
    each = [sounding.tensor(truth.take([u])) for u in range(4)]
    assert fit.separate_energy == pytest.approx(np.sum(np.abs(each) ** 2), rel=1e-4)
    for found, expected in zip(fit.factors, sounding.kernel.factors(fit.parameters), strict=True):
        assert error(found, expected) < 5e-7


@pytest.mark.parametrize("n_ue_paths", [None, 3])
def test_without_steps_the_gains_are_those_of_least_squares(sounding, n_ue_paths):
    truth = draw(sounding, 6, n_ue_paths)
    start = truth._replace(gain=np.outer([1, 1e-6], [1, 1, 1j]).ravel())
    measurement = sounding.kernels.coherent(literal_tensor(sounding, truth), None, False)
    fit = refine(sounding, measurement, start, max_steps=0)
    assert fit.n_evaluations == 1
    np.testing.assert_array_equal(fit.parameters, truth.parameters)
    assert error(fit.gain, truth.gain) < 1e-4


# With couplings the derivatives are not exact, so the solver stops a fraction of a nat short.
@pytest.mark.parametrize(
    ("name", "n_ue_paths", "limit"),
    [
        ("plane", None, 2e-4),
        ("plane", 2, 2e-4),
        ("near", 2, 0.4),
        ("squint", None, 0.6),
        ("uniform ends", 2, 0.01),
    ],
)
def test_a_coherent_fit_reaches_the_minimum(variant, name, n_ue_paths, limit):
    sounding = sounding_of(variant, name)
    truth = draw(sounding, 4, n_ue_paths)
    values = literal_tensor(sounding, truth) + 3e-3 * noise(sounding)
    measurement, start = sounding.kernels.coherent(values, None, False), nearby(sounding, truth)

    def errors(tensor, _):
        return real(values - tensor)

    fit = refine(sounding, measurement, start)
    assert_cost_is_literal(sounding, errors, fit, truth.structure)
    assert nats_to_minimum(sounding, errors, fit, truth.structure) < limit
    first = refine(sounding, measurement, start, max_steps=0)
    assert nats_to_minimum(sounding, errors, first, truth.structure) > 500


@pytest.mark.parametrize("direct_path", [False, True])
def test_a_fit_with_a_carrier_offset_reaches_the_minimum(variant, direct_path):
    sounding = Sounding(PLANS["plane"], direct_path, kernels=kernels.load(variant))
    truth, shape = draw(sounding, 2), sounding.shape[1:]
    times = np.linspace(-0.5, 0.5, np.prod(shape)).reshape(shape)
    field = literal_tensor(sounding, truth) + 0.05 * direct_path * noise(sounding, 1)[:, :1]
    values = field * np.exp(2j * times) + 3e-3 * noise(sounding)

    def errors(tensor, offset):
        turned = values * np.exp(-1j * offset * times)
        return real(turned - direct_path * turned.mean(axis=1, keepdims=True) - tensor)

    measurement = sounding.kernels.coherent(values, times, direct_path)
    fit = refine(sounding, measurement, nearby(sounding, truth), np.array([1.7]))
    assert_cost_is_literal(sounding, errors, fit, truth.structure)
    assert nats_to_minimum(sounding, errors, fit, truth.structure) < 2e-4

    paths = PathSet(fit.parameters, fit.gain, truth.structure)
    tensor, tie = literal_tensor(sounding, paths), tie_matrix(sounding, truth.structure)
    by_offset = (errors(tensor, fit.nuisance + 1e-7) - errors(tensor, fit.nuisance)) / 1e-7
    slopes = np.column_stack(
        [jacobian(lambda path: real(literal_tensor(sounding, path)), paths, tie), by_offset]
    )
    variance = fit.cost / sounding.n_samples / 2 * np.linalg.inv(slopes.T @ slopes)[-1, -1]
    assert abs(fit.nuisance_variance / variance - 1) < 1e-3
    assert abs(fit.nuisance[0] - 2) < 3 * np.sqrt(variance)


def test_a_fit_to_bursts_reaches_the_minimum(variant):
    sounding = Sounding(PLANS["plane"], True, has_phase=False, kernels=kernels.load(variant))
    truth, static = draw(sounding, 2), 0.05 * noise(sounding, 1)[:, :1]
    values = literal_tensor(sounding, truth) + static + 3e-3 * noise(sounding)
    values *= np.exp(1j * np.angle(noise(sounding, 2)[..., :1]))

    def errors(tensor, nuisance):
        field = tensor + nuisance.view(complex).reshape(static.shape)
        phase = np.angle(np.sum(values.conj() * field, axis=2, keepdims=True))
        return real(values * np.exp(1j * phase) - field)

    fit = refine(
        sounding, sounding.kernels.bursts(values), nearby(sounding, truth), real(0.9 * static)
    )
    assert_cost_is_literal(sounding, errors, fit, truth.structure)
    assert nats_to_minimum(sounding, errors, fit, truth.structure) < 0.1
    assert sounding.resolution.cells_apart(fit.parameters, truth.parameters).max() < 0.02


def magnitude_round(sounding, floor=0.0):
    """Two paths, the magnitudes of their field, and the nuisance [P, K, 4] that gave them."""
    truth, size = draw(sounding, 2), 1 / np.sqrt(sounding.n_samples)
    static = 2 * size * np.exp(1j * np.angle(noise(sounding, 1)[:, 0]))
    field = literal_tensor(sounding, truth) + static[:, None]
    values = np.sqrt(np.abs(field) ** 2 + floor * size**2) + 0.05 * size * noise(sounding).real
    nuisance = np.broadcast_arrays(static.real, static.imag, floor * size**2, 1.0)
    return truth, values, np.stack(nuisance, axis=2)


def magnitude_errors(values, tensor, nuisance, lowest=-1.0):
    re, im, floor, response = np.moveaxis(nuisance.reshape(len(values), 1, -1, 4), 3, 0)
    return values - np.maximum(
        np.sqrt(np.abs(re + 1j * im + response * tensor) ** 2 + floor), lowest
    )


@pytest.mark.parametrize(
    ("name", "floor", "clipped", "limit"),
    [
        ("plane", 0.0, 0.0, 5e-3),
        ("one link", 0.0, 0.0, 1e-3),
        ("one link", 2.0, 0.0, 1e-3),
        ("one link", 0.0, 0.2, 1e-3),
    ],
)
def test_a_fit_to_magnitudes_reaches_the_minimum(variant, name, floor, clipped, limit):
    sounding = sounding_of(variant, name, False)
    truth, values, nuisance = magnitude_round(sounding, floor)
    lowest = float(np.quantile(values, clipped)) if clipped else -1.0
    values = np.maximum(values, lowest)
    # So heavy a prior holds each response at 1.
    measurement = sounding.kernels.magnitudes(values, lowest, floor > 0, 1e9, 0.0)
    fit = refine(
        sounding, measurement, nearby(sounding, truth), (nuisance * [0.9, 0.9, 0.5, 1]).ravel()
    )
    found, n_free = fit.nuisance.reshape(-1, 4), 3 if floor else 2

    def errors(tensor, free):
        whole = np.hstack([free.reshape(-1, n_free), found[:, n_free:]])
        each = magnitude_errors(values, tensor, whole)
        return np.where(values <= lowest, np.minimum(each, 0), each).ravel()

    np.testing.assert_allclose(found[:, n_free:], nuisance.reshape(-1, 4)[:, n_free:], atol=1e-6)
    fit = fit._replace(nuisance=found[:, :n_free].ravel())
    assert_cost_is_literal(sounding, errors, fit, truth.structure)
    assert nats_to_minimum(sounding, errors, fit, truth.structure) < limit
    assert fit.whitening is None


def test_a_fit_to_magnitudes_finds_the_response_on_each_tone(variant):
    sounding = sounding_of(variant, "one link", False)
    truth, _, nuisance = magnitude_round(sounding)
    response = np.array([0.8, 1.1, 1.2, 1.0, 0.9])
    field = literal_tensor(sounding, truth) * response[:, None, None]
    values = np.abs(field + (nuisance[..., 0] + 1j * nuisance[..., 1])[:, None])
    measurement = sounding.kernels.magnitudes(values, -1.0, False, 1e-6, 0.0)
    fit = refine(sounding, measurement, nearby(sounding, truth), nuisance.ravel())
    assert error(fit.nuisance[3::4], response) < 1e-5
    assert error(np.abs(fit.gain), np.abs(truth.gain)) < 1e-5


def test_with_loading_the_cost_follows_the_determinant_over_the_tones(variant):
    sounding, loading = sounding_of(variant, "one link", False), 0.01
    truth, values, nuisance = magnitude_round(sounding)
    values += 0.01 * noise(sounding, 3)[:1].real
    measurement = sounding.kernels.magnitudes(values, -1.0, False, 1e9, loading)
    first, fit = (
        refine(sounding, measurement, nearby(sounding, truth), nuisance.ravel(), n) for n in (0, 60)
    )
    errors = magnitude_errors(values, sounding.kernel.tensor(*fit[:2]), fit.nuisance)[..., 0]
    n_tones, gram = len(errors), errors @ errors.T
    gram += loading * np.trace(gram) / n_tones * np.eye(n_tones)
    level = np.linalg.det(gram) ** (1 / n_tones)
    assert abs(fit.cost / (n_tones * level) - 1) < 5e-6
    assert error(fit.whitening @ gram @ fit.whitening.T, level * np.eye(n_tones)) < 5e-6
    assert fit.cost / first.cost < 0.5


@pytest.mark.parametrize("name", WAVES)
def test_the_scanner_finds_a_path(variant, name):
    sounding = sounding_of(variant, name)
    path, scanner = draw(sounding, 1), sounding.scanner
    tensor, delays = sounding.tensor(path), path.parameters[0, DELAY] + np.array([-2.0, 0.0, 1.5])
    found, energies = scanner.find(tensor, delays, scanner.one_path, None, tuning.WIDE)
    assert sounding.resolution.cells_apart(found[0], path.parameters[0]) < 0.1
    assert abs(energies[0] / np.sum(np.abs(tensor) ** 2) - 1) < 0.05
    assert (np.diff(energies) <= 0).all()
    assert len(scanner.find(tensor, delays, scanner.one_path, None, tuning.WIDE, 100.0)[0]) == 0


@pytest.mark.parametrize("side", [BS, UE])
def test_the_scanner_finds_a_further_path_of_one_hop(sounding, side):
    paths = draw(sounding, 6, 3)
    grid = paths.structure.grid if side == BS else paths.structure.grid.T
    known, new = paths.take(grid[0]), paths.take(grid[1])
    tensor = sounding.tensor(new)
    found, energies = sounding.scanner.find(
        tensor, new.parameters[:1, DELAY], known, side, tuning.WIDE
    )
    assert sounding.resolution.cells_apart(found[0], new.parameters[0]) < 0.1
    assert abs(energies[0] / np.sum(np.abs(tensor) ** 2) - 1) < 0.1


def test_matching_recovers_the_parameters_of_scaled_factors(sounding):
    parameters = draw(sounding, 6).parameters
    parameters[:, DELAY] += sounding.delays.n_cells / 2
    tone, slot, link = sounding.kernel.factors(parameters)
    found = Matcher(sounding).parameters(2j * slot, 1e-3 * link, -tone)
    assert sounding.resolution.cells_apart(found, parameters).max() < 1e-6


def test_the_delay_profile_is_the_energy_at_each_delay(sounding):
    tensor, delays = noise(sounding), sounding.delays
    turn = np.exp(-1j * np.outer(delays.grid, delays.rate))
    literal = np.sum(np.abs(np.einsum("dp,pqk->dqk", turn, tensor)) ** 2, axis=(1, 2))
    np.testing.assert_allclose(delays.profile(tensor.astype(np.complex64)), literal, rtol=2e-6)


def test_the_spread_is_that_of_the_three_unfoldings(sounding):
    tensor = noise(sounding)
    sums, by_link = sounding.kernels.spread(tensor, 1.0), np.sum(np.abs(tensor) ** 2, axis=0)
    unfoldings = [np.moveaxis(tensor, mode, 0).reshape(tensor.shape[mode], -1) for mode in range(3)]
    literal = [np.linalg.norm(matrix @ matrix.conj().T) ** 2 for matrix in unfoldings]
    np.testing.assert_allclose(sums["gram_energy"], literal, rtol=2e-6)
    np.testing.assert_allclose(sums["by_link"], by_link, rtol=2e-6)
    assert (sums["total"], sums["peak"]) == pytest.approx((by_link.sum(), by_link.max()), rel=2e-6)


@pytest.mark.parametrize("shape", [(9, 11, 14), (40, 3, 2), (1, 70, 1), (33, 65, 2)])
def test_a_spike_is_the_largest_singular_value_over_the_tones(sounding, shape):
    tensor = complex_normal(np.random.default_rng(0), shape)
    share = np.linalg.norm(tensor.reshape(len(tensor), -1), 2) ** 2 / np.sum(np.abs(tensor) ** 2)
    assert sounding.kernels.spread(tensor, 0.999 * share)["has_spike"]
    assert not sounding.kernels.spread(tensor, 1.001 * share)["has_spike"]


def test_the_sums_over_subspaces_are_those_of_their_decomposition(sounding):
    parameters, gain, _ = draw(sounding, 4)
    tensor, factors = noise(sounding), sounding.kernel.factors(parameters)
    all_sums = sounding.kernels.subspace_sums(tensor, *factors, gain)
    assert len(all_sums) == 3
    for mode, sums in enumerate(all_sums):
        subspace = Subspace(factors, gain, mode)
        energies = np.sum(np.abs(subspace.coordinates(tensor)) ** 2, axis=0)
        strength = subspace.strength
        literal = {"energy": strength @ energies, "trace": strength.sum()}
        assert sums == pytest.approx({**literal, "gram_energy": strength @ strength}, rel=2e-6)


def test_the_quick_tests_never_pass_a_residual_in_which_the_full_one_finds_structure(sounding):
    rng, plan, verdicts = np.random.default_rng(0), sounding.plan, []
    for share in np.geomspace(1e-5, 1e-1, 90):
        paths = free_paths(rng, plan.arrays, 3)
        shape = [(11, 1, 1, 1), (7, 2, 1), (9,)][len(verdicts) % 3]
        y = plan.observe(Channel(paths)) * (1 + share**0.5 * complex_normal(rng, shape))
        y += 0.3 * y.std() * complex_normal(rng, y.shape)
        measurement, start = Coherent(sounding, y), from_paths(sounding, paths, Structure.of(3))
        fit = measurement.solve(start, NO_NUISANCE, tuning.TIGHT, 20)
        left = Residual(measurement, fit, sounding.resolution.count_unknowns(start.structure))
        subspaces = list(left.subspaces.values())
        full = Covariance(sounding, fit.residual, subspaces, sounding.n_samples, measurement.floor)
        assert left.covariance.is_white == full.is_white
        verdicts.append((left._is_plainly_white, full.is_white))
    assert verdicts.count((True, True)) > 10
    assert verdicts.count((False, False)) > 10


@pytest.mark.parametrize(
    ("dtype", "limit"), [(np.complex64, 2e-7), (complex, 1e-14), (float, 1e-14)]
)
def test_the_energy_is_the_sum_of_squares(sounding, dtype, limit):
    tensor = noise(sounding).real.copy() if dtype is float else noise(sounding).astype(dtype)
    for values in (tensor, tensor[:, ::2].T, tensor[:0]):
        literal = np.sum(np.abs(values.astype(complex)) ** 2)
        assert sounding.kernels.energy(values) == pytest.approx(literal, rel=limit)


def test_the_evidence_is_the_ratio_of_two_gaussian_likelihoods(sounding):
    rng, ratios = np.random.default_rng(0), np.array([1e-2, 1.0, 1e8])
    strength, energy = rng.random((2, 100))
    variance = 1 + np.outer(ratios, strength)
    left = (1 / variance) @ energy + 80 - energy.sum()
    nats, noise_var = sounding.kernels.evidence_curve(ratios, strength, energy, 3, 500, 80)
    np.testing.assert_allclose(nats, 500 * np.log(80 / left) - 3 * np.log(variance).sum(axis=1))
    np.testing.assert_allclose(noise_var, left / 500)


@pytest.mark.parametrize("mode", ["wrap", "clip"])
def test_the_strongest_points_are_those_of_the_combed_profile(sounding, mode):
    profile, gain = np.random.default_rng(0).random(40), np.array([1, 0.9j, 0.8])
    left = np.abs(gain) ** 2 @ profile.take(np.add.outer([0, -9, 47], np.arange(40)), mode=mode)
    found = sounding.kernels.strongest(profile, mode == "wrap", [2.0, -7.2, 49.3], gain, 99)
    for point in found:
        assert point == left.argmax()
        left[max(point - 2, 0) : point + 3] = -1
    assert left.max() < 0


def test_paths_coincide_where_all_axes_of_an_owner_are_near(sounding):
    reach, period, owner = np.array([0.5, 0.6, 0.3]), np.array([1e9, 2.0, 3.0]), [0, 1, 1]
    x = np.random.default_rng(0).standard_normal((20, 3))
    is_near = np.abs((x[:, None] - x + period / 2) % period - period / 2) < reach
    literal = np.stack([is_near[..., 0], is_near[..., 1] & is_near[..., 2]], axis=2)
    np.testing.assert_array_equal(sounding.kernels.coincide(x, reach, period, owner), literal)


def test_the_typed_signatures_are_those_of_the_bindings(sounding):
    module = sounding.kernels
    for protocol, bound, classes in (
        (signatures.Kernels, module, {"Measurement", *signatures.Kernels.__annotations__}),
        (signatures.SoundingKernel, module.Sounding, set()),
        (signatures.ScannerKernel, module.Scanner, set()),
    ):
        names = {name for name in vars(protocol) if name[0] != "_"}
        assert names | classes == {name for name in vars(bound) if name[0] != "_"}
        for name in names:
            doc = getattr(bound, name).__doc__.partition("->")[0]
            arguments = [each for each in re.findall(r"(\w+): ", doc) if each != "self"]
            assert arguments == list(inspect.signature(getattr(protocol, name)).parameters)[1:]


def valid_calls(variant):
    """Each kernel by its name, with arguments that it accepts."""
    module, made = kernels.load(variant).likelihood, {}

    def recording(name):
        def make(*args, **named):
            made[name] = getattr(module, name), [*args, *named.values()]
            return getattr(module, name)(*args, **named)

        return make

    sounding = Sounding(PLANS["near"], kernels=kernels.load(variant))
    sounding.kernels = SimpleNamespace(Sounding=recording("Sounding"), Scanner=recording("Scanner"))
    kernel, scanner = sounding.kernel, sounding.scanner._kernel
    x, gain, _ = draw(sounding, 4, 2)
    tensor, ones, links = (
        noise(sounding).astype(np.complex64),
        np.ones(len(sounding.axes)),
        sounding.links,
    )
    times, settings = np.ones(sounding.shape[1:]), (100.0, 1e-10, 1.0, 5, False)
    return made | {
        "factors": (kernel.factors, [x]),
        "tensor": (kernel.tensor, [x, gain]),
        "match": (kernel.match, [tensor, x, gain]),
        "slopes": (kernel.slopes, [tensor, x, gain]),
        "refine": (
            kernel.refine,
            [module.coherent(tensor, times, False), x, gain, 2, np.zeros(1), *settings],
        ),
        "uncertainty": (kernel.uncertainty, [x, gain, 2, 1.0, ones]),
        "find": (scanner.find, [tensor, np.zeros(2), x, gain, 1, 1, 2, 2, 0.0]),
        "coherent": (module.coherent, [tensor, times, False]),
        "bursts": (module.bursts, [tensor]),
        "magnitudes": (module.magnitudes, [np.abs(tensor), -1.0, False, 1.0, 0.0]),
        "whiten": (module.whiten, [np.ones(sounding.plan.shape, complex), links.mix, links.frame]),
        "profile": (module.profile, [tensor[..., 0], tensor[:, 0]]),
        "spread": (module.spread, [tensor, 1.0]),
        "subspace_sums": (module.subspace_sums, [tensor, *kernel.factors(x), gain]),
        "evidence_curve": (module.evidence_curve, [ones, ones, ones, 3, 500, 80]),
        "strongest": (module.strongest, [ones, True, np.zeros(4), gain, 2]),
        "coincide": (module.coincide, [x, ones, ones, sounding.axes.owner]),
    }


@pytest.fixture(scope="module", params=kernels.usable_variants())
def calls(request):
    return valid_calls(request.param)


def with_one_array_changed(arguments, change):
    """Copies of nested `arguments`, one for each array among them."""
    for i, each in enumerate(arguments):
        if isinstance(each, np.ndarray):
            others = [change(each)]
        else:
            others = with_one_array_changed(each, change) if type(each) in (list, tuple) else []
        for other in others:
            yield [*arguments[:i], other, *arguments[i + 1 :]]


def is_refused(call, arguments):
    try:
        call(*arguments)
    except ValueError:
        return True
    return False


@pytest.mark.parametrize(
    "change",
    [lambda a: a[None], lambda a: a[0, ...], lambda a: a[..., :0]],
    ids=["an axis more", "an axis less", "empty"],
)
def test_every_array_of_the_wrong_rank_or_without_entries_is_refused(calls, change):
    for name, (call, arguments) in calls.items():
        assert not is_refused(call, arguments), name
        verdicts = [is_refused(call, each) for each in with_one_array_changed(arguments, change)]
        assert verdicts, name
        assert all(verdicts), name


# Which arrays of a kernel may be shorter along their first axis, and which along their last, since
# nothing else depends on that length. They count in the order of the arguments.
FREE_LENGTHS = {
    "Sounding": ([1], []),
    "factors": ([0], []),
    "uncertainty": ([2], [2]),
    "find": ([1], [1]),
    "coherent": ([0], []),
    "profile": ([], [0, 1]),
    "coincide": ([0], []),
    **dict.fromkeys(
        ["bursts", "magnitudes", "whiten", "spread", "evidence_curve", "strongest"], ([0], [0])
    ),
}


@pytest.mark.parametrize("axis", [0, -1])
def test_every_length_that_disagrees_with_another_is_refused(calls, axis):
    for name, (call, arguments) in calls.items():
        shorter = with_one_array_changed(arguments, lambda a: np.delete(a, -1, axis))
        accepted = [i for i, each in enumerate(shorter) if not is_refused(call, each)]
        assert accepted == FREE_LENGTHS.get(name, ([], []))[axis], name


@pytest.mark.parametrize(
    ("name", "position", "change", "message"),
    [
        ("tensor", 0, lambda x: x + np.nan, "finite"),
        ("refine", 3, lambda _: 3, "divide"),
        ("uncertainty", 2, lambda _: -1, "divide"),
        ("find", 4, lambda _: 3, "side"),
        ("find", 4, lambda _: 0, "side"),
        ("whiten", 2, lambda frame: frame + 1, "frame"),
        ("coincide", 3, lambda owner: owner - 1, "negative"),
        ("Sounding", 1, lambda frame: frame + 1, "range"),
        ("Sounding", 5, lambda node: node + 1, "range"),
        ("Sounding", 6, lambda owner: owner[::-1], "order"),
        ("Sounding", 7, lambda blocks: blocks + 1, "range"),
        ("Scanner", 2, lambda row: row + 1, "range"),
    ],
)
def test_values_out_of_range_are_refused(calls, name, position, change, message):
    call, arguments = calls[name]
    with pytest.raises(ValueError, match=message):
        call(*arguments[:position], change(arguments[position]), *arguments[position + 1 :])


def test_a_measurement_of_another_shape_is_refused(sounding):
    module, tensor, paths = sounding.kernels, noise(sounding), draw(sounding, 2)
    for other in (tensor[1:], tensor[:, 1:], tensor[..., 1:], tensor.transpose(0, 2, 1)):
        for measurement in (
            module.coherent(other, None, False),
            module.bursts(other),
            module.magnitudes(np.abs(other), -1.0, False, 1.0, 0.0),
        ):
            with pytest.raises(ValueError, match="tensor has the wrong shape"):
                refine(sounding, measurement, paths)


@pytest.mark.parametrize(
    "name",
    [
        *("factors", "tensor", "match", "slopes", "refine", "uncertainty", "Scanner", "find"),
        *("whiten", "profile", "spread", "subspace_sums"),
    ],
)
def test_another_thread_runs_while_a_kernel_does(calls, name):
    call, arguments = calls[name]
    go, ran, interval = threading.Event(), threading.Event(), sys.getswitchinterval()
    # With so long an interval, the other thread gets the GIL only if the kernel gives it up.
    sys.setswitchinterval(100)
    try:
        threading.Thread(target=lambda: go.wait() and ran.set()).start()
        go.set()
        deadline = time.monotonic() + 10
        while not ran.is_set() and time.monotonic() < deadline:
            call(*arguments)
        assert ran.is_set()
    finally:
        sys.setswitchinterval(interval)

"""An array's manifold against the exact lengths of rays."""

import numpy as np
import pytest
from gnuradio.risce.model.geometry import grid_positions
from gnuradio.risce.model.manifold import Manifold, phasor

WAVELENGTH_M = 0.01
GRID = grid_positions((16, 12), WAVELENGTH_M / 2)
TILT = np.linalg.qr(np.random.default_rng(0).standard_normal((3, 3)))[0]
ARRAYS = {
    "line": grid_positions(16, WAVELENGTH_M / 2),
    "grid": GRID,
    "tilted grid": GRID @ TILT + [1.0, 2.0, 3.0],
    "bent grid": GRID + np.outer(GRID[:, 1] ** 2, [2.0, 0, 0]),
}
DIRECTION = np.array([6.0, 3.0, -2.0]) / 7


def exact(positions_m, distance_m, ratio=1.0):
    """The wave from a source that lies `distance_m` off the array's middle, along `DIRECTION`."""
    rays = positions_m.mean(axis=0) + distance_m * DIRECTION - positions_m
    lengths = np.linalg.norm(rays, axis=1)
    return np.exp(-2j * np.pi * ratio / WAVELENGTH_M * (lengths - lengths.mean()))


def source(manifold, distance_m):
    """[1, axes]: the direction cosines, and the Hessian of the distance across the array."""
    cosines = manifold.frame @ DIRECTION
    across = cosines[:2]
    hessian = (np.eye(len(across)) - np.outer(across, across)) / distance_m
    return np.append(cosines, hessian[np.triu_indices(len(across))])[None]


def phase_error(found, expected):
    return np.sqrt(np.mean(np.angle(found[:, 0] / expected) ** 2))


@pytest.mark.parametrize("name", ARRAYS)
@pytest.mark.parametrize("ratio", [1.0, 1.1])
def test_a_far_source_gives_a_plane_wave_that_squints(name, ratio):
    manifold = Manifold.placed(ARRAYS[name], WAVELENGTH_M, 1)
    found = manifold.response((manifold.frame @ DIRECTION)[None], ratio)
    assert phase_error(found, exact(ARRAYS[name], 1e5, ratio)) < 3e-6


@pytest.mark.parametrize("name", ARRAYS)
def test_curvatures_follow_a_near_source(name):
    manifold = Manifold.placed(ARRAYS[name], WAVELENGTH_M, 1)
    parameters, wave = source(manifold, 0.3), exact(ARRAYS[name], 0.3)
    assert phase_error(manifold.response(parameters), wave) < 0.045
    assert phase_error(manifold.response(parameters[:, : manifold.n_directions]), wave) > 0.3


def test_what_the_curvatures_leave_falls_with_the_square_of_the_distance():
    manifold = Manifold.placed(GRID, WAVELENGTH_M, 1)
    near, far = (
        phase_error(manifold.response(source(manifold, d)), exact(GRID, d)) for d in (1, 2)
    )
    assert near / far == pytest.approx(4, rel=0.01)


def test_wavefronts_are_in_the_frame_of_the_positions():
    manifold = Manifold.placed(ARRAYS["tilted grid"], WAVELENGTH_M, 1)
    direction, curvature = manifold.wavefronts(source(manifold, 0.3))
    in_plane = TILT[1:].T @ TILT[1:]
    hessian = (np.eye(3) - np.outer(DIRECTION, DIRECTION)) / 0.3
    np.testing.assert_allclose(direction[0], in_plane @ DIRECTION, atol=1e-12)
    np.testing.assert_allclose(curvature[0], in_plane @ hessian @ in_plane, atol=1e-12)


@pytest.mark.parametrize("sign", [1, -1])
def test_a_uniform_array_takes_phase_steps_and_does_not_squint(sign):
    found = Manifold.uniform((16, 12), sign).response(sign * np.pi * DIRECTION[None, 1:], 1.1)
    assert phase_error(found, exact(GRID, 1e5)) < 3e-6


def test_a_direction_repeats_after_a_wavelength_over_the_pitch():
    positions_m = grid_positions((8, 6), (0.005, 0.02))
    np.testing.assert_allclose(Manifold.placed(positions_m, WAVELENGTH_M, 1).period, [2, 0.5])
    uneven = np.outer([0, 1, 2.3, 3.9], [0, 0.005, 0])
    assert Manifold.placed(uneven, WAVELENGTH_M, 1).period.tolist() == [np.inf]


def test_the_lattice_of_curvatures_comes_near_every_source():
    manifold = Manifold.placed(GRID, WAVELENGTH_M, 1)
    lattice = manifold.curvatures(1 / 0.1)
    assert not lattice[0].any()
    for distance_m in np.geomspace(0.1, 3, 12):
        waves = manifold.response(lattice + source(manifold, np.inf))
        share = np.abs(exact(GRID, distance_m).conj() @ waves / len(GRID)) ** 2
        assert share.max() > 0.8


def test_shuffled_elements_are_put_back_on_their_grid():
    shuffled = np.random.default_rng(0).permutation(GRID)
    order, shape = Manifold.placed(shuffled, WAVELENGTH_M, 1).lattice
    assert shape == (16, 12)
    np.testing.assert_array_equal(shuffled[order], GRID)
    assert Manifold.placed(GRID[1:], WAVELENGTH_M, 1).lattice is None


def test_a_phasor_keeps_its_accuracy_over_many_turns():
    phase = np.random.default_rng(0).uniform(-1e6, 1e6, 1000)
    assert np.abs(phasor(phase) - np.exp(1j * phase)).max() < 3e-7

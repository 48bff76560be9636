import literal_link as literal
import numpy as np
import pytest
from gnuradio.risce import kernels as builds

NO_STATES = np.zeros(0, complex)


@pytest.fixture(params=builds.usable_variants())
def kernels(request):
    return builds.load(request.param).beamforming


def normal(rng, *shape):
    return rng.standard_normal(shape) + 1j * rng.standard_normal(shape)


def matrices(ue, bs, tones, gain):
    return np.array([ue @ np.diag(gain * tone) @ bs.conj().T for tone in tones])


@pytest.mark.parametrize("water_filling", [False, True])
@pytest.mark.parametrize("shape", [(1, 1, 3, 1), (3, 3, 9, 2), (2, 5, 4, 2), (6, 3, 2, 3)])
def test_link_gives_the_svds_rate_its_slope_and_its_modes(kernels, shape, water_filling):
    rows, columns, n_paths, n_streams = shape
    rng = np.random.default_rng(0)
    ue, bs, tones, (gain, step) = (normal(rng, n, n_paths) for n in (rows, columns, 11, 2))
    link = kernels.Link(ue, bs, tones, n_streams, 0.02, water_filling)

    def nats(at):
        h = matrices(ue, bs, tones, at)
        return literal.digital_rate(h, 50, n_streams, water_filling) * np.log(2)

    rate, slope = link.rate(gain)
    assert rate == pytest.approx(nats(gain), rel=1e-9)
    change = (nats(gain + 1e-5 * step) - nats(gain - 1e-5 * step)) / 2e-5
    assert (slope @ step).real == pytest.approx(change, rel=1e-4)

    left, right, strength, power = link.modes(gain)
    left, right = (side.reshape(11, -1, n_streams) for side in (left, right))
    h, identity = matrices(ue, bs, tones, gain), np.eye(n_streams)
    values = np.linalg.svd(h, compute_uv=False)[:, :n_streams]
    assert np.allclose(strength, values**2)
    assert np.allclose(power, literal.water_fill(strength / 50) if water_filling else 1 / n_streams)
    assert np.allclose(h @ right, left * values[:, None], atol=1e-5 * values.max())
    for side in (left, right):
        assert np.allclose(side.conj().transpose(0, 2, 1) @ side, identity)


def surface_and_link(kernels, rng):
    along_y, along_z, fixed = normal(rng, 2, 5), normal(rng, 9, 5), normal(rng, 1)
    link = kernels.Link(*(normal(rng, n, 6) for n in (3, 3, 9)), 2, 0.01, True)
    steering = np.array([np.kron(y, z) for y, z in zip(along_y.T, along_z.T, strict=True)]).T
    return kernels.Surface(along_y, along_z, fixed), link, steering, fixed


@pytest.mark.parametrize("is_dense", [False, True])
def test_surface_is_the_kronecker_product(kernels, is_dense):
    rng = np.random.default_rng(1)
    surface, _, steering, fixed = surface_and_link(kernels, rng)
    if is_dense:
        surface = kernels.Surface(np.full((1, 5), 2j), steering / 2j, fixed)
    pattern, slopes = normal(rng, 18), normal(rng, 2, 6)
    assert np.allclose(surface.gains(pattern), np.append(pattern @ steering, fixed))
    assert np.allclose(surface.focus(slopes), (slopes[:, :5] @ steering.T).conj())


def test_no_small_turn_improves_on_the_end_of_a_climb(kernels):
    rng = np.random.default_rng(2)
    surface, link, *_ = surface_and_link(kernels, rng)
    patterns, rates = kernels.climb_phases(link, surface, normal(rng, 3, 18), 200, 1e-12)
    assert np.allclose(np.abs(patterns), 1)
    for pattern, rate in zip(patterns, rates, strict=True):
        assert link.rate(surface.gains(pattern))[0] == pytest.approx(rate)
        for turn in np.exp(1e-2j * rng.standard_normal((30, 18))):
            assert link.rate(surface.gains(pattern * turn))[0] < rate


def test_no_flip_improves_on_the_end_of_a_climb_over_two_states(kernels):
    rng = np.random.default_rng(3)
    surface, link, *_ = surface_and_link(kernels, rng)
    states = np.array([0.9, -0.4 + 0.2j])
    patterns, rates = kernels.climb_states(link, surface, normal(rng, 3, 18), states, 200, 18)
    assert np.isin(patterns, states).all()
    for pattern, rate in zip(patterns, rates, strict=True):
        for flipped in np.where(np.eye(18), states.sum() - pattern, pattern):
            assert link.rate(surface.gains(flipped))[0] <= rate * (1 + 1e-9)


@pytest.mark.parametrize("states", [NO_STATES, np.array([1, -1 + 0j])])
def test_sweeps_raise_the_share_of_the_target_that_an_analog_stage_holds(kernels, states):
    target = normal(np.random.default_rng(4), 16, 5)
    shares = []
    for max_sweeps in (0, 1, 30):
        rf, basis, to_basis = kernels.fit_analog(target, target, 3, states, max_sweeps, 0)
        assert np.allclose(np.abs(rf), 1)
        assert np.allclose(rf @ to_basis, basis)
        assert np.allclose(basis.conj().T @ basis, np.eye(3))
        shares.append(np.linalg.norm(rf @ np.linalg.pinv(rf) @ target))
    assert shares[0] < shares[1] <= shares[2]


def test_phasors_are_exact_on_a_grid_with_gaps(kernels):
    places, rates = np.r_[-500:0, 1:500, 730.3, 12] * 0.1, np.array([0.3, -41.0])
    expected = 2 * np.exp(1j * np.outer(places, rates))
    np.testing.assert_allclose(kernels.phasors(places, rates, 2), expected, atol=1e-10)


def test_no_change_of_one_state_improves_on_the_end_of_a_scalar_climb(kernels):
    rng = np.random.default_rng(6)
    elements, response, direct = normal(rng, 11, 7), normal(rng, 11, 3), normal(rng, 11)

    def nats(choice):
        return np.log1p(np.abs(direct + (elements * response[:, choice]).sum(axis=1)) ** 2).mean()

    link = kernels.ScalarLink(elements, response, direct)
    for choice, rate in zip(*link.climb(rng.integers(3, size=(5, 7)), 50), strict=True):
        assert nats(choice) == pytest.approx(rate)
        assert (
            max(nats((choice + n * one) % 3) for one in np.eye(7, dtype=int) for n in (1, 2)) < rate
        )
    with pytest.raises(ValueError, match="numbers of states"):
        link.climb(np.full((1, 7), 3), 1)


def test_shapes_that_disagree_are_refused(kernels):
    surface, link, *_ = surface_and_link(kernels, np.random.default_rng(5))
    wrong = np.ones((2, 7), complex)
    for call in (
        lambda: link.rate(wrong[0]),
        lambda: link.modes(wrong[0]),
        lambda: surface.gains(wrong[0]),
        lambda: surface.focus(wrong),
        lambda: kernels.Link(wrong, wrong, wrong.T, 1, 1.0, False),
        lambda: kernels.climb_phases(link, surface, wrong, 1, 0.0),
        lambda: kernels.climb_states(link, surface, wrong, wrong[0], 1, 1),
        lambda: kernels.receive(*[wrong] * 6),
        lambda: kernels.fit_analog(wrong, wrong, 3, NO_STATES, 1, 0.0),
    ):
        with pytest.raises(ValueError, match=r"must|differ|need"):
            call()

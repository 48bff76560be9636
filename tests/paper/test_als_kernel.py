import numpy as np
import pytest
from gnuradio.risce import kernels
from gnuradio.risce.model.scene import complex_normal


@pytest.fixture(params=kernels.usable_variants())
def cpd(request):
    return kernels.load(request.param).cpd


def literal_sweep(tensor, factors, ridge):
    """The paper's three least-squares problems, with the Khatri-Rao product written out."""
    factors, rank = list(factors), factors[0].shape[1]
    for mode in range(3):
        first, second = (factors[other] for other in range(3) if other != mode)
        product = np.stack([np.kron(first[:, u], second[:, u]) for u in range(rank)], axis=1)
        unfolding = np.moveaxis(tensor, mode, -1).reshape(len(product), -1)
        system = np.vstack([product, np.sqrt(ridge) * np.eye(rank)])
        target = np.vstack([unfolding, np.zeros((rank, unfolding.shape[1]))])
        factors[mode] = np.linalg.lstsq(system, target, rcond=None)[0].T
    return factors


def problem(shape, rank):
    rng = np.random.default_rng(1)
    return complex_normal(rng, shape), [complex_normal(rng, (n, rank)) for n in shape]


@pytest.mark.parametrize("ridge", [0.0, 0.3])
@pytest.mark.parametrize("sweeps", [1, 2, 3])
@pytest.mark.parametrize(
    ("shape", "rank"), [((16, 32, 16), 9), ((5, 7, 3), 4), ((6, 1, 5), 2), ((1, 1, 1), 1)]
)
def test_sweeps_match_the_literal_ones(cpd, shape, rank, sweeps, ridge):
    tensor, expected = problem(shape, rank)
    factors, residual, done = cpd.Als(tensor).run(expected, ridge, sweeps, 0.0)
    for _ in range(sweeps):
        expected = literal_sweep(tensor, expected, ridge)
    for found, wanted in zip(factors, expected, strict=True):
        np.testing.assert_allclose(found, wanted, atol=1e-8)
    error = tensor - np.einsum("iu,ju,ku->ijk", *expected)
    assert residual == pytest.approx(np.linalg.norm(error) ** 2, abs=1e-8)
    assert done == sweeps


def test_stops_once_a_sweep_gains_little(cpd):
    tensor, factors = problem((6, 6, 6), 1)
    _, early, done = cpd.Als(tensor).run(factors, 0.0, 1000, 1e-9)
    assert done < 1000
    assert early == pytest.approx(cpd.Als(tensor).run(factors, 0.0, 1000, 0.0)[1], rel=1e-6)


def test_dependent_columns_stay_finite(cpd):
    tensor, factors = problem((4, 5, 6), 1)
    _, alone, _ = cpd.Als(tensor).run(factors, 0.0, 5, 0.0)
    padded = [np.hstack([f, f, 0 * f]) for f in factors]
    assert cpd.Als(tensor).run(padded, 0.0, 5, 0.0)[1] == pytest.approx(alone)


def test_refuses_wrong_shapes(cpd):
    tensor, factors = problem((4, 5, 6), 2)
    for bad in (tensor[0], tensor[:0]):
        with pytest.raises(ValueError, match="three axes"):
            cpd.Als(bad)
    for bad in (factors[::-1], [factors[0][:, :1], *factors[1:]]):
        with pytest.raises(ValueError, match="each factor"):
            cpd.Als(tensor).run(bad, 0.0, 1, 0.0)
    with pytest.raises(ValueError, match="ridge"):
        cpd.Als(tensor).run(factors, -1.0, 1, 0.0)

import numpy as np
import pytest
from gnuradio.risce.kernels import core
from gnuradio.risce.model.scene import complex_normal

RNG = np.random.default_rng(0)
PATHS = complex_normal(RNG, (2 + 3, 4, 37)).astype(np.complex64)
WEIGHTS = complex_normal(RNG, (1 + 3, 2, 4)).astype(np.complex64)
SHIFTS, LAG = np.array([0, 5, 37, 74]), 9


def summed(offset=0):
    chains = np.zeros(offset + 2 * 4 * 37, np.complex64)[offset:].reshape(2, 4, 37)
    core.air.add_paths(chains, 1, PATHS, SHIFTS, WEIGHTS, LAG)
    return chains


def test_paths_are_delayed_and_mixed_sample_by_sample():
    expected = np.zeros((2, 4 * 37), complex)
    for n in range(3 * 37):
        for path, shift in enumerate(SHIFTS):
            sample = PATHS[:, path].ravel()[2 * 37 + n - shift]
            expected[:, 37 + n] += WEIGHTS[(n - LAG) // 37 + 1, :, path] * sample
    np.testing.assert_allclose(summed().reshape(2, -1), expected, atol=1e-5)


def test_the_result_does_not_depend_on_where_the_arrays_lie():
    for offset in range(1, 8):
        np.testing.assert_array_equal(summed(offset), summed())


@pytest.mark.parametrize(("first", "most_shift"), [(2, 74), (1, 75)])
def test_nothing_is_reached_outside_the_arrays(first, most_shift):
    chains, shifts = np.zeros((2, 4, 37), np.complex64), np.array([0, 0, 0, most_shift])
    with pytest.raises(ValueError, match="shift"):
        core.air.add_paths(chains, first, PATHS, shifts, WEIGHTS, LAG)

import numpy as np
import pytest
from gnuradio.risce import InputError, OpenSourceRis, RisSetting
from gnuradio.risce.hardware.layout import BoardLayout


def command(on, **options):
    """What the driver sends for the elements `on`, indexed [my, mz]."""
    driver = OpenSourceRis("unused", ris_shape=on.shape, **options)
    return driver.encode(RisSetting(np.where(on, -1, 1).ravel()))


def test_every_element_has_its_bit():
    for my, mz in np.ndindex(16, 16):
        on = np.arange(256) == my * 16 + mz
        assert command(on.reshape(16, 16)) == b"!0x%064X\n" % (1 << 255 - (16 * mz + my))


@pytest.mark.parametrize("n_z", [16, 4, 1])
def test_low_my_is_the_left_half(n_z):
    assert command(np.indices((16, n_z))[0] < 8) == b"!0x" + b"FF00" * 16 + b"\n"


@pytest.mark.parametrize("n_y", [16, 2, 1])
def test_low_mz_is_the_upper_half(n_y):
    assert command(np.indices((n_y, 16))[1] < 8) == b"!0x" + b"F" * 32 + b"0" * 32 + b"\n"


@pytest.mark.parametrize("shape", [(16, 16), (16, 1), (1, 16), (8, 2), (1, 1)])
def test_lossy_states_survive_single_precision(shape):
    states = np.array([0.55 * np.exp(0.3j), 0.7 * np.exp(2.1j)])
    layout = BoardLayout(states, shape)
    pattern = np.random.default_rng(1).choice(states, shape[0] * shape[1])
    assert np.array_equal(layout.pattern(layout.digits(pattern.astype(np.complex64))), pattern)


def test_a_partly_switched_column_reflects_the_mean():
    assert BoardLayout((1, -1), (16, 1)).pattern("8000" * 4 + "0000" * 12)[0] == 0.5


@pytest.mark.parametrize(
    ("pattern", "cause"),
    [(np.r_[np.ones(7), 1j, np.ones(248)], "element 7"), (np.ones(16), r"shape \[256\]")],
)
def test_a_pattern_that_the_board_cannot_show_is_refused(pattern, cause):
    with pytest.raises(InputError, match=cause):
        OpenSourceRis("unused").apply(RisSetting(pattern))

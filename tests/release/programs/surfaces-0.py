import numpy as np
from gnuradio import risce

left_half_on = np.repeat([-1, 1], 128)
with risce.OpenSourceRisEmulator() as board:  # with a real board, use its port: "/dev/ttyUSB0"
    with risce.OpenSourceRis(board.port, states=(1, -1)) as surface:
        surface.apply(risce.RisSetting(left_half_on))
    assert (board.pattern == left_half_on).all()

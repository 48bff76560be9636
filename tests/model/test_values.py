"""Values that check themselves."""

from dataclasses import replace

import numpy as np
import pytest
from gnuradio import risce

SCENE = risce.draw_paper_scene(np.random.default_rng(0))


def test_no_paths_can_be_taken():
    assert len(SCENE.channel().cascade.take([])) == 0


@pytest.mark.parametrize("field", ["arrays", "bs_hop", "ue_hop", "direct"])
def test_a_scene_names_a_field_of_the_wrong_kind(field):
    with pytest.raises(risce.InputError, match=field):
        replace(SCENE, **{field: "text"})


def test_the_default_delay_range_follows_the_numerology():
    narrow = risce.Numerology(64, 5e6, 16)
    start_s, stop_s = risce.design_training(None, narrow).delay_window_s
    assert start_s <= 0 < 1e-6 < stop_s <= 16 / 5e6

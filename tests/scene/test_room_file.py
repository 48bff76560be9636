import re
from dataclasses import replace

import numpy as np
import pytest
from gnuradio.risce import Arrays, Geometry, InputError, Placement, Room, Scatterer, load_room

OFFICE = Room(
    Arrays(16, 4, (24, 24)),
    Geometry.of_grids(28e9, (24, 24), (4, 4), (2, 2)),
    Placement((2, 0.5, 2.2), gain_dbi=5),
    Placement((0, 3, 1.5), 0),
    Placement((2, 4.5, 1.1), gain_dbi=5),
    size_m=(6, 7, 3),
    scatterers=[Scatterer((1.5, 6, 1.5), 3)],
    tx_power_dbm=30,
    route_m=[(4, 4.5, 1.1), (4, 3, 1.1)],
)


@pytest.fixture
def edited(root, tmp_path):
    def load(old="", new="", encoding="utf-8"):
        text = (root / "examples/office.room").read_text()
        assert old in text
        (tmp_path / "a.room").write_bytes(text.replace(old, new).encode(encoding))
        return load_room(tmp_path / "a.room")

    return load


@pytest.mark.parametrize(
    "change",
    [
        (),
        ("\n", "\r\n", "utf-16"),
        ("[room]\n", ""),
        ("2, 0.5, 2.2", "[2 0.5 2.2];"),
        ("2, 0.5, 2.2", "(2,0.5,2.2)"),
        ("24, 24", "24x24"),
        ("24, 24", "24 × 24"),
        ("[base station]", "[Base_Station]"),
        ("[scatterer]", "[Scatterer 1]"),
    ],
)
def test_a_file_as_people_write_it_gives_the_room(edited, change):
    assert edited(*change) == OFFICE


def test_pitches_groups_and_lists_of_elements(edited):
    grouped = edited("shape = 24, 24", "shape = 3, 1\npitch_m = 0.006, -0.004\ngroup = 2, 8")
    np.testing.assert_allclose(grouped.geometry.ris_positions_m[:, 1], [-0.012, 0, 0.012])
    assert (grouped.arrays.ris_shape, grouped.ris_group) == ((3, 1), (2, 8))
    listed = edited("shape = 2, 2", "element_m = 0, 0, 0\nelement_m = 0, 0.01, 0.02")
    geometry = replace(OFFICE.geometry, ue_positions_m=[(0, 0, 0), (0, 0.01, 0.02)])
    assert listed == replace(OFFICE, arrays=Arrays(16, 2, (24, 24)), geometry=geometry)


@pytest.mark.parametrize(
    ("old", "new", "advice"),
    [
        ("28e9", "28 GHz", "line 5: carrier_hz must be a number such as 2.5 or 28e9, not '28 GHz'"),
        ("28e9", "28", "give it in Hz"),
        ("320e6", "320", "bandwidth_hz is only 320: give it in Hz"),
        ("2, 0.5, 2.2", "3, 1, 2,2", "position_m must be three numbers"),
        ("2, 0.5, 2.2", "3,5 1", "position_m must be three numbers"),
        ("shape = 24, 24", "shape = 24, 24\npitch_m = 0,005", "pitch_m must be one number"),
        ("shape = 24, 24", "shape = 24, 24\npitch_m = 5.35", "metres, not millimetres"),
        ("shape = 24, 24", "shape = 24, 24\npitch_m = 0", "in the same place"),
        ("shape = 24, 24", "", "[surface]: lacks shape"),
        ("shape = 2, 2", "shape = 2\nelement_m = 0 0 0", "element_m is given 1 times"),
        ("2, 0.5, 2.2", "3000, 1000, 2200", "outside the room"),
        ("azimuth_deg = 0", "azimut = 0", "[surface] has no azimut: write azimuth_deg"),
        ("azimuth_deg = 0", "azimuth_deg = 180", "not in front of the surface"),
        ("noise_figure_db", "power_dbm", "put it under [base station]"),
        ("rcs_m2 = 3", "rcs_m2 = 3\nrcs_m2 = 4", "rcs_m2 was set before"),
        ("[user]", "[receiver]", "a heading is one of"),
        ("[user]", "[surface]", "only one [surface]"),
        ("carrier_hz = 28e9", "", "lacks carrier_hz"),
    ],
)
def test_a_mistake_gets_one_line_with_its_cause(edited, old, new, advice):
    with pytest.raises(InputError, match=rf"a\.room: .*{re.escape(advice)}"):
        edited(old, new)

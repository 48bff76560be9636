"""The room's example, through Companion's own model."""

from types import SimpleNamespace

import pytest
from gnuradio import risce


@pytest.fixture
def graph(platform, root):
    graph = platform.make_flow_graph()
    graph.import_data(platform.parse_flow_graph(str(root / "examples/room.grc")))
    return graph


def errors(graph):
    graph.rewrite()
    graph.validate()
    return [((it.parent_block or it).name, text) for it, text in graph.iter_error_messages()]


def generated(graph, **names):
    """What the generated program makes of the configuration, the room and the channel."""
    assert errors(graph) == []
    names |= {"risce": risce, "self": SimpleNamespace(), "speed": 1.0}
    for name in ("link", "office"):
        exec(graph.get_block(name).templates.render("var_make"), names)
    exec("self.channel = " + graph.get_block("channel").templates.render("make"), names)
    return names["self"]


def test_the_example_is_the_room_of_the_file(graph, root):
    made, office = generated(graph), risce.load_room(root / "examples/office.room")
    assert made.channel.scene == made.office == graph.evaluate("office") == office
    assert made.link == graph.evaluate("link")
    assert made.channel._simulator.noise_var == office.noise_var
    assert office.longest_delay_s * made.link.sample_rate < made.link.prefix


def test_the_channel_block_reads_a_file_whatever_its_name(graph, root, tmp_path):
    path = tmp_path / 'it\'s "a" room'
    path.write_text((root / "examples/office.room").read_text().replace("= 30", "= 20"))
    for key, value in (("scene", "room_file"), ("room_file", str(path)), ("coupling", "0.1")):
        graph.get_block("channel").params[key].set_value(value)
    channel = generated(graph).channel
    assert channel.scene.tx_power_dbm == 20
    assert channel._simulator.channel.calibration.ris_coupling is not None


@pytest.mark.parametrize(
    ("block", "key", "value", "where", "advice"),
    [
        ("office", "ue_position_m", "(2, 45, 1)", "office", "the user at 2, 45, 1 is outside"),
        ("office", "ris_azimuth_deg", "180", "office", "not in front of the surface"),
        ("office", "bs_position_m", "(1, ", "office", "cannot be evaluated"),
        ("link", "layout", "unknown", "office", 'set "Arrays" on its tab Geometry'),
        ("link", "bs_shape", "(4, 8)", "link", "32 positions, but that array has 16"),
        ("link", "ris_pitch_m", "5.35", "link", "metres, not millimetres"),
        ("link", "carrier_hz", "28", "link", '"Carrier (Hz)" is only 28'),
    ],
)
def test_a_mistake_gets_one_error_and_costs_no_wire(graph, block, key, value, where, advice):
    n_wires = len(graph.connections)
    graph.get_block(block).params[key].set_value(value)
    ((name, text),) = errors(graph)
    assert (name, len(graph.connections)) == (where, n_wires)
    assert advice in text

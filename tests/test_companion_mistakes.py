"""Mistakes made in Companion's own model of the examples: none costs a wire, and one is named."""

import pytest

MISTAKES = [
    ("n_ue", "1", 'lower "User RF chains" and "Streams" to 1, or raise "User antennas" to 4'),
    ("n_bs", "2", 'lower "BS RF chains" to 2, or raise "BS antennas" to 4'),
    ("n_rf_ue", "1", 'lower "Streams" or raise "User RF chains"'),
    ("n_rf_bs", "0", '"BS RF chains" must be at least 1'),
    ("n_rf_bs", "", "None is invalid"),
    ("n_rf_ue", "4000", '"User RF chains" must be at most 64'),
    ("n_rf_ue", "chians", "'chians' is not defined"),
    ("n_tones", "12.5", "12.5 is invalid"),
    ("prefix", "500", '"Prefix (samples)"'),
    ("ris_shape", "16", '"RIS elements (My, Mz)"'),
    ("ris_states", "[1, -1", "cannot be evaluated"),
    ("ris_states", "[1, -0.7+0.1i]", "Write 0.1j"),
    ("tones", "[3, 99]", "tone 99 is outside the band"),
]


@pytest.fixture
def first_link(platform, root):
    return opened(platform, root / "examples" / "first_link.grc")


def opened(platform, path):
    graph = platform.make_flow_graph()
    graph.import_data(platform.parse_flow_graph(str(path)))
    return graph


def errors(graph):
    graph.rewrite()
    graph.validate()
    return [((it.parent_block or it).name, text) for it, text in graph.iter_error_messages()]


def wires(graph):
    return sorted(tuple(wire.export_data()) for wire in graph.connections)


def config_of(graph):
    return next(block for block in graph.blocks if block.key == "risce_config")


@pytest.mark.parametrize(("key", "value", "advice"), MISTAKES)
def test_a_mistake_gets_one_error_and_can_be_undone(first_link, key, value, advice):
    before, field = wires(first_link), config_of(first_link).params[key]
    sound = field.value
    field.set_value(value)
    ((where, text),) = errors(first_link)
    assert where == "link" and advice in text and len(text) < 160
    field.set_value(sound)
    assert (errors(first_link), wires(first_link)) == ([], before)


def test_following_the_advice_leaves_the_link_of_one_antenna(first_link):
    before = wires(first_link)
    for key, n_errors in (("n_ue", 1), ("n_rf_ue", 1), ("n_streams", 0)):
        config_of(first_link).params[key].set_value("1")
        assert len(errors(first_link)) == n_errors
    gone = [("channel", str(chain), "terminal", str(chain)) for chain in (1, 2, 3)]
    assert wires(first_link) == [wire for wire in before if wire not in gone]


def test_a_configuration_that_is_renamed_or_disabled_costs_no_wire(first_link):
    before, config = wires(first_link), config_of(first_link)
    config.params["id"].set_value("other")
    assert errors(first_link)
    config.params["id"].set_value("link")
    config.state = "disabled"
    assert errors(first_link)
    config.state = "enabled"
    assert (errors(first_link), wires(first_link)) == ([], before)


@pytest.mark.parametrize(("key", "value"), [("n_ue", "1"), ("n_rf_ue", "1"), ("id", "other")])
def test_a_mistake_can_be_saved_and_mended_later(platform, first_link, tmp_path, key, value):
    before, sound = wires(first_link), config_of(first_link).params[key].value
    config_of(first_link).params[key].set_value(value)
    said = errors(first_link)
    platform.save_flow_graph(str(tmp_path / "saved.grc"), first_link)
    later = opened(platform, tmp_path / "saved.grc")
    assert sorted(errors(later)) == sorted(said)
    config_of(later).params[key].set_value(sound)
    assert (errors(later), wires(later)) == ([], before)


def test_every_example_keeps_its_wires_also_those_of_gnu_radio_s_blocks(platform, root):
    for path in sorted(root.glob("examples/*.grc")):
        graph = opened(platform, path)
        if any(block.key == "risce_config" for block in graph.blocks):
            before, n_errors = wires(graph), len(errors(graph))
            config_of(graph).params["n_rf_bs"].set_value("0")
            assert (len(errors(graph)), wires(graph)) == (n_errors + 1, before), path.name


def test_every_number_of_ports_is_guarded(root):
    lines = [line for path in root.glob("grc/*.yml") for line in path.read_text().splitlines()]
    counts = [line for line in lines if "multiplicity:" in line and "config" in line]
    assert counts and all("risce._companion.n_ports(" in line for line in counts)

"""The block files and the examples, through GNU Radio Companion's own compiler."""

import inspect
import random
import re
import runpy
import subprocess
import sys
from pathlib import Path

import pytest
import yaml
from gnuradio import gr, risce

ROOT = Path(__file__).resolve().parents[1]
EXAMPLES = sorted(ROOT.glob("examples/*.grc"))
BLOCKS = {path.name.removesuffix(".block.yml"): path for path in sorted(ROOT.glob("grc/*.yml"))}
# These need a file or a display, and are built by the tests of their examples.
NOT_ALONE = re.compile("config|room|dashboard|source|replay")


@pytest.fixture(scope="module")
def generated(tmp_path_factory):
    folder = tmp_path_factory.mktemp("generated")
    result = subprocess.run(
        ["grcc", "-o", folder, *EXAMPLES], capture_output=True, text=True, timeout=240, check=False
    )
    assert result.returncode == 0, result.stdout + result.stderr
    return folder


def alone(platform, key, **parameters):
    graph = platform.make_flow_graph()
    block = graph.new_block(key)
    for name, value in {"id": "it", **parameters}.items():
        block.params[name].set_value(value)
    graph.rewrite()
    graph.validate()
    errors = [text for _, text in block.iter_error_messages() if "not connected" not in text]
    return block, errors


def test_every_example_compiles(generated):
    assert sorted(path.stem for path in generated.glob("*.py")) == [path.stem for path in EXAMPLES]


@pytest.mark.parametrize("name", ["closed_loop", "first_link"])
def test_the_headless_examples_close_the_loop(generated, name):
    command = [sys.executable, generated / f"{name}.py", "--rounds", "2"]
    printed = subprocess.run(
        command, input="", capture_output=True, text=True, timeout=240, check=True
    ).stdout
    assert printed.endswith("Press Enter to quit: ")
    errors_db = [float(value) for value in re.findall(r"NMSE (\S+) dB", printed)]
    assert len(errors_db) == 2
    assert max(errors_db) < -30


@pytest.mark.parametrize(("n_bytes", "snr_db"), [(200_001, 10), (0, 10), (20_000, -25)])
def test_the_file_example_delivers_the_file_or_says_that_it_did_not(
    generated, tmp_path, n_bytes, snr_db
):
    sent, received = tmp_path / "it's sent", tmp_path / "received"
    sent.write_bytes(random.Random(0).randbytes(n_bytes))
    command = [sys.executable, generated / "send_file.py", "--source", sent, "--target", received]
    done = subprocess.run(
        [*command, f"--snr-db={snr_db}"], input="", capture_output=True, text=True, timeout=240
    )
    assert done.returncode == 0, done.stderr
    assert (received.read_bytes() == sent.read_bytes()) == (snr_db > 0)
    assert f"{received.stat().st_size} of {n_bytes} bytes arrived" in done.stdout
    assert ("NOT whole" in done.stdout) == (snr_db < 0)


def test_the_file_example_names_a_missing_file_in_one_line(generated, tmp_path):
    command = [sys.executable, generated / "send_file.py", "--source", "absent"]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, timeout=240)
    assert (done.returncode, done.stderr) == (1, "absent: No such file or directory\n")


def test_a_generated_flowgraphs_controls_reach_its_blocks(generated):
    graph = runpy.run_path(generated / "first_link.py")["first_link"]()
    before = graph.channel._simulator.noise_var
    graph.set_snr_db(20)
    assert graph.channel._simulator.noise_var == pytest.approx(before / 10)


def test_every_public_block_has_a_block_file():
    public = {name: getattr(risce, name) for name in risce.__all__ if name != "dashboard"}
    kinds = (gr.basic_block, gr.hier_block2)
    blocks = [name for name, it in public.items() if inspect.isclass(it) and issubclass(it, kinds)]
    assert len(blocks) > 15
    assert {f"risce_{name}" for name in blocks} <= set(BLOCKS)


@pytest.mark.parametrize("key", [key for key in BLOCKS if not NOT_ALONE.search(key)])
def test_a_blocks_defaults_run_and_its_ports_and_callbacks_exist(
    platform, key, tmp_path, monkeypatch
):
    monkeypatch.chdir(tmp_path)
    block, errors = alone(platform, key)
    assert errors == []
    assert yaml.safe_load(BLOCKS[key].read_text())["documentation"]
    owner = type("Owner", (), {})()
    for line in ["self.it = " + block.templates.render("make"), *block.get_callbacks()]:
        exec(line, {"risce": risce, "self": owner})

    graph = gr.top_block()
    for ports, signature in (
        (block.sinks, owner.it.input_signature()),
        (block.sources, owner.it.output_signature()),
    ):
        streams = [port for port in ports if port.domain == "stream" and not port.hidden]
        sizes = [signature.sizeof_stream_item(index) for index in range(signature.max_streams())]
        assert [port.item_size for port in streams] == sizes
    other = risce.cpd_estimator(risce.LinkConfig())
    for port in block.sinks:
        if port.domain == "message" and (port.optional or not port.hidden):
            graph.msg_connect(other, "estimate", owner.it, port.key)
    for port in block.sources:
        if port.domain == "message":
            graph.msg_connect(owner.it, port.key, other, "tensor")


def test_the_configuration_block_has_the_librarys_defaults_and_errors(platform):
    block, errors = alone(platform, "risce_config")
    assert errors == []
    assert block.parent.evaluate("it") == risce.LinkConfig()
    assert set(risce.LinkConfig.__dataclass_fields__) <= set(block.params)
    _, errors = alone(platform, "risce_config", tones="[3, 99]")
    assert "tone 99 is outside the band" in "".join(errors)


def test_a_folders_name_stays_text_in_generated_code(platform):
    name = "a'); raise SystemExit('\""
    block, _ = alone(platform, "risce_channel_model", scene="ray_tracing", folder=name)
    with pytest.raises(risce.InputError, match=re.escape(name)):
        exec(block.templates.render("make"), {"risce": risce})

"""IQ that other tools wrote gives the captures of the live link."""

import json
import tarfile
import zipfile

import numpy as np
import pmt
import pytest
import sigmf
from flowgraphs import SMALL, Training, error_db, run, scene_for, sink_for, small
from gnuradio import blocks, gr, risce
from gnuradio.risce.files.link_file import read_link

CONFIG = small(sample_rate=5e6)
LINK = ["--set", "sample_rate=5M", *(f"{name}={value}" for name, value in SMALL.items())]


@pytest.fixture(scope="module")
def live(tmp_path_factory):
    """The tensors, the samples [n, chains] scaled to a converter's range, and that scale."""
    folder = tmp_path_factory.mktemp("sinks")
    faults = risce.Impairments(start_delay=777, strip_tags=True)
    channel = risce.channel_model(CONFIG, scene_for(CONFIG), snr_db=20, impairments=faults)
    graph = Training(CONFIG, channel, 2, mode="preamble")
    for chain in range(2):
        graph.connect((channel, chain), blocks.file_sink(8, str(folder / f"{chain}")))
    run(graph)
    tensors = [tensor.y for tensor in graph.tensors.all()]
    del graph
    samples = np.stack([np.fromfile(folder / f"{chain}", np.complex64) for chain in range(2)], 1)
    scale = np.float32(0.7 / np.abs(samples).max())
    assert len(tensors) == 2
    return [scale * y for y in tensors], scale * samples


def coded(samples, part):
    parts = np.ascontiguousarray(samples).view(np.float32).astype(float)
    if (part := np.dtype(part)).kind != "f":
        half = 2 ** (8 * part.itemsize - 1)
        parts = np.round(parts * half + (half - 0.5) * (part.kind == "u"))
    return parts.astype(part).tobytes()


def write_sigmf(stem, data, datatype="cf32_le", n_channels=2, captures=(), **more):
    header = {"datatype": datatype, "num_channels": n_channels, "sample_rate": 5e6, **more}
    header, *captures = ({f"core:{k}": v for k, v in it.items()} for it in (header, *captures))
    stem.with_name(more.get("dataset", f"{stem.name}.sigmf-data")).write_bytes(data)
    meta = stem.with_name(f"{stem.name}.sigmf-meta")
    meta.write_text(json.dumps({"global": header, "captures": captures, "annotations": []}))
    return meta


def check(command, live, *arguments, rounds=(0, 1), below_db=-60):
    status, out, err = command("captures", *arguments, "--out", "out", *LINK)
    assert (status, len(out)) == (0, len(rounds)), err
    for name, number in zip(out, rounds, strict=True):
        assert name.endswith(f"round-{number:06}.npz")
        assert error_db(risce.load_capture(name).y, live[0][number]) < below_db


@pytest.mark.parametrize(
    ("suffix", "part", "options", "below_db"),
    [
        ("dat", "<f4", [], -100),
        ("dat", "<i2", ["--datatype", "sc16"], -60),
        ("cs8", "i1", [], -25),
        ("cu8", "u1", [], -25),
    ],
)
def test_a_raw_file_for_each_chain(live, command, tmp_path, suffix, part, options, below_db):
    paths = [tmp_path / f"rx.{chain}.{suffix}" for chain in range(2)]
    for chain, path in enumerate(paths):
        path.write_bytes(coded(live[1][:, chain], part) + b"\0" * (1 + 16 * chain))
    check(command, live, *paths, *options, below_db=below_db)


def test_a_raw_file_of_all_chains_and_its_replay(live, command, tmp_path):
    (tmp_path / "rx").write_bytes(coded(live[1], "<f4"))
    check(command, live, "rx", "--interleaved")
    graph = gr.top_block()
    replay = risce.replay(CONFIG, write_sigmf(tmp_path / "rx", coded(live[1], "<f4")))
    sinks = [sink_for(graph, replay, chain) for chain in range(2)]
    run(graph)
    np.testing.assert_array_equal(np.transpose([sink.data() for sink in sinks]), live[1])


@pytest.mark.parametrize("is_detached", [False, True])
def test_a_file_meta_sink_s_overflow_costs_its_round(live, command, tmp_path, is_detached):
    def time_tag(place, clock):
        value = pmt.make_tuple(pmt.from_uint64(9), pmt.from_double(clock / 5e6))
        return gr.python_to_tag((place, pmt.intern("rx_time"), value, pmt.PMT_F))

    samples, graph = np.delete(live[1], slice(5000, 5010), axis=0), gr.top_block()
    for chain in range(2):
        shorts = np.frombuffer(coded(samples[:, chain], "<i2"), "<i2").tolist()
        source = blocks.vector_source_s(shorts, False, 2, [time_tag(0, 0), time_tag(5000, 5010)])
        sink = blocks.file_meta_sink(
            4, f"m{chain}", 5e6, 1, blocks.GR_FILE_SHORT, True, 7000, pmt.make_dict(), is_detached
        )
        graph.connect(source, sink)
        run(graph)
        sink.close()
        graph.disconnect_all()
    check(command, live, *sorted(tmp_path.glob("m*")), rounds=[1])


@pytest.mark.parametrize(
    ("datatype", "part"), [("ci16_be", ">i2"), ("cu16_le", "<u2"), ("cf64_le", "<f8")]
)
def test_sigmf_s_types(live, command, tmp_path, datatype, part):
    check(command, live, write_sigmf(tmp_path / "a", coded(live[1], part), datatype))


@pytest.mark.parametrize(
    ("first", "second"),
    [
        ({"global_index": 500}, {"global_index": 5510}),
        ({"datetime": "2026-01-01T23:59:59.9995Z"}, {"datetime": "2026-01-02T00:00:01Z"}),
    ],
)
def test_sigmf_s_gaps_headers_and_offset(live, command, tmp_path, first, second):
    before, after = coded(live[1][:5000], "<f4"), coded(live[1][5010:], "<f4")
    captures = [
        {"sample_start": 100, "header_bytes": 3, **first},
        {"sample_start": 5100, "header_bytes": 5, **second},
    ]
    more = {"offset": 100, "trailing_bytes": 2, "dataset": "a.bin"}
    data = b"abc" + before + b"abcde" + after + b"ab"
    check(command, live, write_sigmf(tmp_path / "a", data, captures=captures, **more), rounds=[1])


def test_the_sigmf_package_s_archive(live, command, tmp_path):
    (tmp_path / "a.sigmf-data").write_bytes(coded(live[1], "<i2"))
    header = {"core:datatype": "ci16_le", "core:num_channels": 2, "core:sample_rate": 5e6}
    theirs = sigmf.SigMFFile(data_file=str(tmp_path / "a.sigmf-data"), global_info=header)
    theirs.add_capture(0)
    check(command, live, theirs.archive(str(tmp_path / "packed")))


@pytest.mark.parametrize("name", ["all.sigmf-collection", "all.sigmf.gz", "all.sigmf.zip"])
def test_a_collection_gives_the_chains_order(live, command, tmp_path, name):
    for stem, chain in ("z", 0), ("a", 1):
        write_sigmf(tmp_path / stem, coded(live[1][:, chain], "<f4"), n_channels=1)
    streams = {"collection": {"core:streams": [{"name": "z"}, ["a", "hash"]]}}
    (tmp_path / "all.sigmf-collection").write_text(json.dumps(streams))
    files = sorted(path.name for path in tmp_path.iterdir())
    with (
        tarfile.open("all.sigmf.gz", "w:gz") as tar,
        zipfile.ZipFile("all.sigmf.zip", "w") as zipped,
    ):
        for file in files:
            tar.add(file, f"../{file}")
            zipped.write(file)
    check(command, live, name)
    assert not list(tmp_path.parent.glob("*.sigmf*"))


def test_what_cannot_be_read_is_named(live, command, tmp_path):
    floats = coded(live[1], "<f4")
    (tmp_path / "raw").write_bytes(floats)
    (tmp_path / "shorts").write_bytes(coded(live[1], "<i2"))
    (tmp_path / "cut.sigmf").write_bytes(floats[:999])
    (tmp_path / "empty").touch()
    for arguments, cause in [
        (["raw"], "give the link with --link"),
        (["absent.dat", *LINK], "absent.dat: No such file"),
        (["empty", *LINK], "holds no samples"),
        (["raw", *LINK], "gives 1 of the link's 2 RF chains"),
        (["shorts", "--interleaved", *LINK], "--datatype ci16"),
        (["raw", "--datatype", "short", *LINK], "a sample type is"),
        (["raw", "--interleaved", *LINK, "n_tones=256"], "no whole round"),
        (["raw", *LINK, "n_tones=__import__('os')"], "cannot work out n_tones"),
        (["raw", "--set", "tonez=1"], "a link has no tonez"),
        (["cut.sigmf", *LINK], "truncated or damaged"),
        ([write_sigmf(tmp_path / "a", floats, sample_rate=1e7), *LINK], "10000000 samples a"),
        ([write_sigmf(tmp_path / "b", floats, "rf32_le"), *LINK], "are real"),
        ([write_sigmf(tmp_path / "c", floats, n_channels=4), *LINK], "n_rf_ue is 2"),
        ([write_sigmf(tmp_path / "d", floats, sha512="0" * 128), *LINK], "checksum"),
    ]:
        status, out, err = command("captures", "--out", "out", *arguments)
        assert (status, out, len(err)) == (1, [], 1) and cause in err[0], (arguments, err)


def test_the_link_of_every_example_is_the_one_that_companion_builds(platform, root):
    n_compared = 0
    for path in root.glob("examples/*.grc"):
        graph = platform.make_flow_graph()
        graph.import_data(platform.parse_flow_graph(str(path)))
        for block in (it for it in graph.blocks if it.key == "risce_config"):
            assert read_link(path, {}) == graph.evaluate(block.name), path.name
            n_compared += 1
    assert n_compared > 5


def test_a_link_s_values_may_be_expressions_but_are_never_run(root, tmp_path):
    text = (root / "examples" / "first_link.grc").read_text()
    flowgraph, lines = tmp_path / "a.grc", tmp_path / "link.txt"
    flowgraph.write_text(text.replace("n_slots: '16'", "n_slots: int(2**3 + rounds * 2)"))
    assert read_link(flowgraph, {"seed": "rounds"}) == risce.LinkConfig(n_slots=18, seed=5)
    flowgraph.write_text(text.replace("n_slots: '16'", f"n_slots: open('{tmp_path}/ran', 'w')"))
    with pytest.raises(risce.InputError, match="--set n_slots=VALUE"):
        read_link(flowgraph, {})
    assert read_link(flowgraph, {"n_slots": "16"}) == risce.LinkConfig()
    assert not (tmp_path / "ran").exists()
    lines.write_text(
        "ris_order = lock_step\nris-states = [1, -0.7+0.1i]  # measured\nfree_dc = true"
    )
    expected = risce.LinkConfig(ris_order="lock_step", ris_states=(1, -0.7 + 0.1j), free_dc=True)
    assert read_link(lines, {}) == expected

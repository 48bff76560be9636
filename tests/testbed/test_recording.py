"""A recording is valid SigMF, and gives what the live link gave."""

import json
import resource
import shutil
import signal
import subprocess
import sys

import numpy as np
import pmt
import pytest
import sigmf
from flowgraphs import Inbox, Training, connect_chains, error_db, run, scene_for, small
from gnuradio import blocks, gr, risce
from gnuradio.risce.blocks.loop import Flowgraph
from gnuradio.risce.blocks.protocol import BurstTag, RadioTime, TensorMessage
from gnuradio.risce.files.recording_writer import RecordingWriter
from gnuradio.risce.link.waveform.burst import Burst
from sigmf import validate

CONFIG = small(ris_states=(0.9, -0.7 + 0.1j), ris_order="lock_step")
LOST = (70_000, 1234)
IMPAIRMENTS = {
    "preamble": {"start_delay": 777, "cfo_hz": 0.3 * CONFIG.numerology.spacing_hz, "dc_db": 0},
    "tag": {"start_delay": 777},
}


def record(path, mode, n_rounds=3, **impairments):
    """Returns the live tensors, and the samples that the receiver got."""
    faults = risce.Impairments(**IMPAIRMENTS[mode], **impairments)
    channel = risce.channel_model(CONFIG, scene_for(CONFIG), snr_db=20, impairments=faults)
    graph = Training(CONFIG, channel, n_rounds, mode=mode)
    recorder, sinks = risce.recorder(CONFIG, path), [blocks.vector_sink_c() for _ in range(2)]
    connect_chains(graph, 2, channel, recorder)
    for chain, sink in enumerate(sinks):
        graph.connect((channel, chain), sink)
    run(graph)
    assert not recorder.n_dropped()
    return graph.tensors.all(), np.array([sink.data() for sink in sinks], np.complex64)


@pytest.fixture(scope="module")
def recordings(tmp_path_factory):
    folder = tmp_path_factory.mktemp("recordings")
    return {
        mode: (folder / f"{mode}.sigmf-meta", *record(folder / mode, mode, lost_samples=[LOST]))
        for mode in IMPAIRMENTS
    }


@pytest.fixture
def copy(recordings, tmp_path):
    """The metadata and the samples of a recording that a test may spoil."""
    meta = recordings["preamble"][0]
    return [
        shutil.copy(meta.with_suffix(suffix), tmp_path / f"lab{suffix}")
        for suffix in (".sigmf-meta", ".sigmf-data")
    ]


def test_the_sigmf_package_validates_and_reads_it(recordings):
    path, _, samples = recordings["tag"]
    theirs = sigmf.fromfile(path)
    theirs.validate()
    validate.main((str(path),))
    np.testing.assert_array_equal(theirs.read_samples().T, samples)
    segments = [(c["core:sample_start"], c["core:global_index"]) for c in theirs.get_captures()]
    assert segments == [(0, 0), (LOST[0], sum(LOST))]
    assert theirs.get_annotations()[0]["core:sample_start"] == 777
    header = theirs.get_global_info()
    assert [extension["name"] for extension in header["core:extensions"]] == ["risce"]
    ris = header["risce:plan"]["ris"]
    np.testing.assert_array_equal(ris["real"] + 1j * np.array(ris["imag"]), CONFIG.plan.ris)
    assert risce.load_recording(path).config == CONFIG


@pytest.mark.parametrize("mode", IMPAIRMENTS)
def test_replay_gives_the_live_tensors(recordings, mode):
    path, live, _ = recordings[mode]
    graph = Flowgraph()
    parts = [
        risce.replay(CONFIG, path),
        risce.synchronizer(CONFIG, mode=mode),
        risce.ofdm_demodulator(CONFIG),
        risce.tensor_accumulator(CONFIG),
    ]
    connect_chains(graph, 2, *parts)
    tensors = Inbox(graph, parts[-1], "tensor", TensorMessage.from_pmt)
    run(graph, max_items=3001)
    replayed = tensors.all()
    assert [tensor.round for tensor in replayed] == [tensor.round for tensor in live] == [0, 1, 2]
    for ours, theirs in zip(replayed, live, strict=True):
        np.testing.assert_array_equal(ours.y, theirs.y)
        np.testing.assert_array_equal(ours.slot_time_s, theirs.slot_time_s)


@pytest.mark.parametrize("mode", IMPAIRMENTS)
def test_the_command_gives_the_live_tensors(recordings, command, mode):
    path, live, _ = recordings[mode]
    status, out, err = command("captures", path, "--out", "out", "--sync", mode, "--format", "mat")
    assert status == 0
    assert out == [f"out/{mode}-round-00000{number}.mat" for number in range(3)]
    assert any("gap of 1234 samples" in line for line in err)
    assert any("round 1 goes on without 1 of its 12 patterns" in line for line in err)
    for name, tensor in zip(out, live, strict=True):
        capture = risce.load_capture(name)
        assert capture.is_coherent == tensor.is_coherent == (tensor.round != 1)
        kept = slice(None) if tensor.lost is None else ~tensor.lost[:, 0]
        assert error_db(capture.y, tensor.y[kept]) < -100
        np.testing.assert_allclose(capture.slot_time_s, tensor.slot_time_s[kept], rtol=1e-9)
        np.testing.assert_array_equal(capture.plan.ris, CONFIG.plan.ris[kept])


def test_the_command_needs_no_gnu_radio(copy, tmp_path):
    code = (
        "import sys; sys.modules['pmt'] = sys.modules['gnuradio.gr'] = None; "
        "from gnuradio.risce.cli.main import main; sys.exit(main())"
    )
    arguments = ["captures", *copy, "--out", tmp_path / "out"]
    printed = subprocess.check_output([sys.executable, "-c", code, *arguments], timeout=60)
    assert len(printed.splitlines()) == 3


def edited(change):
    def spoil(meta, data):
        document = json.loads(meta.read_text())
        change(document, document["global"])
        meta.write_text(json.dumps(document))

    return spoil


def with_link(**values):
    return edited(lambda _, header: header["risce:link"].update(values))


def flip_a_bit(meta, data):
    content = bytearray(data.read_bytes())
    content[1000] ^= 1
    data.write_bytes(content)


def grow(meta, data):
    with meta.open("r+b") as file:
        file.truncate(1 << 28)


@pytest.mark.parametrize(
    ("spoil", "cause"),
    [
        (lambda meta, data: data.write_bytes(data.read_bytes()[:-16]), "is truncated"),
        (lambda meta, data: meta.write_bytes(meta.read_bytes()[:500]), "truncated or damaged"),
        (lambda meta, data: data.unlink(), "lab.sigmf-data: No such file"),
        (lambda meta, data: meta.write_text("[" * 100_000), "damaged"),
        (lambda meta, data: meta.write_text("[]"), "not valid SigMF"),
        (flip_a_bit, "checksum"),
        (grow, "larger than the limit"),
        (edited(lambda _, header: header.pop("risce:link")), "lacks the key risce:link"),
        (edited(lambda _, header: header.update({"risce:format_version": 2})), "update gr-risce"),
        (edited(lambda _, header: header.update({"core:datatype": "ci16_le"})), "cf32_le"),
        (edited(lambda _, header: header.update({"core:num_channels": 1})), "num_channels"),
        (edited(lambda document, _: document["captures"].reverse()), "not valid SigMF"),
        (edited(lambda document, _: document["captures"].pop(0)), "from sample 0"),
        (with_link(seed=1), "is not what risce:link gives"),
        (with_link(n_slots=30_000, ris_shape=[512, 512]), "ris must have shape"),
        (with_link(n_data_symbols=1 << 40), "a burst would have over"),
        (with_link(tones={"a": 1}), "tones"),
    ],
)
def test_a_bad_recording_gets_one_line_and_the_next_is_done(
    recordings, copy, command, tmp_path, spoil, cause
):
    spoil(*copy)
    status, out, err = command("captures", copy[0], recordings["tag"][0], "--out", "out")
    refusals = [line for line in err if "lab.sigmf" in line]
    assert status == 1
    assert len(refusals) == 1
    assert cause in refusals[0]
    assert len(out) == len(list((tmp_path / "out").iterdir())) == 3


def test_a_recording_of_noise_is_refused(command, tmp_path):
    writer = RecordingWriter(tmp_path / "noise", CONFIG)
    writer.write(np.random.default_rng(0).standard_normal((2, 40_000), "f4").view("c8"))
    path = writer.finish()
    for options, cause in ([], "no whole round"), (["--sync", "tag"], "no burst tags"):
        status, out, (line,) = command("captures", path, "--out", "out", *options)
        assert (status, out) == (1, [])
        assert cause in line


def test_a_capture_is_never_replaced_but_a_run_can_be_repeated(copy, command, tmp_path):
    first = command("captures", copy[0], "--out", "out")
    assert command("captures", copy[0], "--out", "out") == first
    other = tmp_path / first[1][0]
    other.write_text("mine")
    status, _, (line,) = command("captures", copy[0], "--out", "out")
    assert status == 1
    assert "would replace" in line
    assert other.read_text() == "mine"


def test_ctrl_c_leaves_no_half_written_capture(copy, command, tmp_path, monkeypatch):
    def interrupted(file, values):
        file.write(b"PK")
        signal.raise_signal(signal.SIGINT)

    monkeypatch.setitem(sys.modules["gnuradio.risce.files.container"]._WRITERS, ".npz", interrupted)
    assert command("captures", copy[0], "--out", "out")[0] == 130
    assert not list((tmp_path / "out").iterdir())


def test_rounds_that_come_again_get_names_of_their_own(recordings, command, tmp_path):
    writer = RecordingWriter(tmp_path / "twice", CONFIG)
    for _ in range(2):
        writer.write(recordings["preamble"][2][:, :60_000])
    assert command("captures", writer.finish(), "--out", ".")[1] == [
        "twice-round-000000.npz",
        "twice-round-000000-2.npz",
    ]


def test_replay_refuses_another_configuration(copy):
    with pytest.raises(risce.InputError, match="recorded with ris_states"):
        risce.replay(small(), copy[0])


def record_ramp(path, count, tags=()):
    config, graph = small(n_rf_ue=1, n_streams=1), Flowgraph()
    tags = [
        gr.python_to_tag((place, pmt.intern(key), value, pmt.PMT_F)) for place, key, value in tags
    ]
    recorder = risce.recorder(config, path)
    graph.connect(blocks.vector_source_c(np.arange(count), tags=tags), recorder)
    run(graph, max_items=1000)
    return recorder


def test_a_radios_tags_come_back_even_if_its_clock_was_set_back(tmp_path):
    tags = [
        (0, "rx_time", RadioTime(1_800_000_000, 0.25).to_pmt()),
        (0, "rx_freq", pmt.from_double(5.53e9)),
        (50, "rx_time", RadioTime(3, 0.5).to_pmt()),
        (50, "rx_freq", pmt.from_double(5.6e9)),
        (299_000, "risce_burst", BurstTag(Burst(7, weights_round=6)).to_pmt()),
    ]
    recorder = record_ramp(tmp_path / "a", 300_000, [*tags, (70, "rx_time", pmt.PMT_T)])
    assert recorder.n_dropped() == 1
    graph, sink = Flowgraph(), blocks.vector_sink_c()
    replay = risce.replay(risce.load_recording(tmp_path / "a").config, tmp_path / "a")
    graph.connect(replay, sink)
    run(graph)
    assert sink.data() == list(range(300_000))
    assert sorted((t.offset, str(t.key), pmt.to_python(t.value)) for t in sink.tags()) == sorted(
        (place, key, pmt.to_python(value)) for place, key, value in tags
    )


def test_a_second_recording_leaves_the_first_alone(tmp_path):
    for count in (10, 20, 0):
        record_ramp(tmp_path / "5.5GHz", count)
    assert len(list(tmp_path.iterdir())) == 4
    for name, count in ("5.5GHz", 10), ("5.5GHz-2", 20):
        assert risce.load_recording(tmp_path / name).metadata.n_samples == count


def test_a_full_disk_keeps_what_came_before(tmp_path):
    before = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (1_000_003, before[1]))
    try:
        recorder = record_ramp(tmp_path / "a", 200_000)
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, before)
    assert recorder.n_dropped() == 1
    (piece,) = risce.load_recording(tmp_path / "a").pieces()
    assert 100_000 < piece.samples.size <= 125_000
    np.testing.assert_array_equal(piece.samples[0], np.arange(piece.samples.size))


def test_a_place_that_cannot_be_written_is_refused_at_once(tmp_path):
    (tmp_path / "file").touch()
    with pytest.raises(risce.InputError, match="is not a folder"):
        risce.recorder(CONFIG, tmp_path / "file" / "a")

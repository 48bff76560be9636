"""What is written is read back, and so is what people save with other tools."""

import csv
import itertools
from dataclasses import replace

import numpy as np
import pytest
import scipy.io
from gnuradio import risce
from gnuradio.risce.files import atomic_write
from numpy.testing import assert_allclose, assert_array_equal
from samples import WRITERS, as_matlab_holds, capture_keys, draw_link, estimate_keys

suffixes = pytest.mark.parametrize("suffix", [".npz", ".mat"])
writers = pytest.mark.parametrize("writer", WRITERS)


def assert_same(found, expected):
    assert found.keys() == expected.keys()
    for key in expected:
        assert_array_equal(found[key], expected[key], err_msg=key)
        ours, theirs = np.asarray(found[key]), np.asarray(expected[key])
        assert (ours.shape, ours.dtype) == (theirs.shape, theirs.dtype), key


def full_estimate():
    cascade = draw_link()[0].cascade
    cascade = cascade.take(np.argsort(np.abs(cascade.gain)))
    direct = risce.Paths(cascade.arrays.without_ris(), [2j], [1e-8], [0], [0], [0.3], [-0.4])
    errors = np.arange(12.0).reshape(2, 6)
    return risce.Estimate(risce.Channel(cascade, direct), "poor_fit", 0.25, 1e-3, errors, 120.0)


@suffixes
def test_capture_round_trips(tmp_path, suffix):
    capture = replace(draw_link()[1], slot_time_s=np.arange(30.0).reshape(6, 5))
    risce.save_capture(tmp_path / f"c{suffix}", capture)
    loaded = risce.load_capture(tmp_path / f"c{suffix}")
    assert_same(capture_keys(loaded), capture_keys(capture))
    assert_array_equal(loaded.slot_time_s, capture.slot_time_s)
    assert loaded.plan.delay_range_s == capture.plan.delay_range_s


@suffixes
def test_estimate_round_trips_strongest_first(tmp_path, suffix):
    estimate = full_estimate()
    risce.save_estimate(tmp_path / f"e{suffix}", estimate)
    loaded = risce.load_estimate(tmp_path / f"e{suffix}")
    expected = estimate.channel.cascade.take([1, 0])
    assert_same(estimate_keys(loaded.channel.cascade), estimate_keys(expected))
    assert_same(estimate_keys(loaded.channel.direct), estimate_keys(estimate.channel.direct))
    assert_array_equal(loaded.standard_errors, estimate.standard_errors[::-1])
    assert loaded.status is risce.Status.POOR_FIT
    assert (loaded.noise_var, loaded.predicted_nmse, loaded.cfo_hz) == (0.25, 1e-3, 120.0)


@suffixes
def test_estimate_without_paths_round_trips(tmp_path, suffix):
    channel = risce.Channel(risce.Paths.empty(risce.Arrays(1, 1, (16, 1))))
    estimate = risce.Estimate(channel, "no_paths", standard_errors=np.zeros((0, 6)))
    risce.save_estimate(tmp_path / f"e{suffix}", estimate)
    loaded = risce.load_estimate(tmp_path / f"e{suffix}")
    assert (len(loaded.channel.cascade), loaded.status) == (0, "no_paths")
    assert loaded.channel.arrays == channel.arrays


@suffixes
@pytest.mark.parametrize("sizes", [(5, 4, 3, 2), (1, 1, 1, 1), (1, 4, 2, 1)])
def test_weights_round_trip(tmp_path, suffix, sizes):
    k, n, r, s = sizes
    rng = np.random.default_rng(0)
    shapes = [(6,), (n, r), (k, r, s), (n, r), (k, r, s)]
    weights = risce.Weights(*(np.exp(1j * rng.random(shape)) for shape in shapes), np.arange(k))
    risce.save_weights(tmp_path / f"w{suffix}", weights)
    assert_same(vars(risce.load_weights(tmp_path / f"w{suffix}")), vars(weights))


def test_numpy_and_scipy_read_what_is_written(tmp_path):
    risce.save_estimate(tmp_path / "e.npz", full_estimate())
    risce.save_estimate(tmp_path / "e.mat", full_estimate())
    with np.load(tmp_path / "e.npz", allow_pickle=False) as file:
        assert (file["format_version"], file["n_bs"], str(file["status"])) == (1, 4, "poor_fit")
        assert file["ris_shape"].tolist() == [4, 2]
        gain = file["gain"]
    matlab = scipy.io.loadmat(tmp_path / "e.mat")
    assert_array_equal(matlab["gain"], gain[:, None])
    assert matlab["n_bs"].dtype == float


def test_csv_has_a_row_for_each_path_at_full_precision(tmp_path):
    estimate = full_estimate()
    risce.save_estimate(tmp_path / "e.csv", estimate)
    first, second, direct = csv.DictReader((tmp_path / "e.csv").read_text().splitlines())
    gain = complex(float(first["gain_real"]), float(first["gain_imag"]))
    assert gain == estimate.channel.cascade.gain[1]
    assert float(second["delay_s"]) == estimate.channel.cascade.delay_s[0]
    assert (first["bs_error"], first["status"], first["n_ris_z"]) == ("10.0", "poor_fit", "2")
    assert (direct["link"], direct["ue"], direct["ue_error"]) == ("direct", "-0.4", "")


@writers
def test_every_mix_of_single_axes_loads_as_matlab_holds_it(tmp_path, writer):
    for q, t, p, n_bs, (n_ue, ns) in itertools.product(*[(1, 2)] * 4, [(1, 1), (2, 1), (2, 2)]):
        capture = draw_link(0, n_bs, n_ue, (2, 1), (q, t, ns, p))[1]
        values = {key: as_matlab_holds(value) for key, value in capture_keys(capture).items()}
        WRITERS[writer](tmp_path / "c.mat", values)
        assert_same(capture_keys(risce.load_capture(tmp_path / "c.mat")), capture_keys(capture))


def test_squeezed_arrays_load(tmp_path):
    for q, t, p, n_bs, (n_ue, ns) in itertools.product(
        (1, 6), (1, 5), (1, 7), (1, 4), [(1, 1), (3, 1), (3, 2)]
    ):
        capture = draw_link(0, n_bs, n_ue, (8, 1), (q, t, ns, p))[1]
        np.savez(tmp_path / "c.npz", **{k: v.squeeze() for k, v in capture_keys(capture).items()})
        assert_same(capture_keys(risce.load_capture(tmp_path / "c.npz")), capture_keys(capture))


@writers
def test_loose_types_and_unknown_keys_load(tmp_path, writer):
    values = capture_keys(draw_link()[1])
    values |= {
        "y": np.asfortranarray(values["y"].astype(np.complex64)),
        "ris": np.sign(values["ris"].real).astype(np.int8),
        "ris_shape": np.array([[4.0], [2.0]]),
        "tone_hz": values["tone_hz"][None, ::-1].astype(">f4"),
        "format_version": 1.0,
        "delay_range_s": np.zeros((0, 0)),
        "notes": "bench 2",
    }
    WRITERS[writer](tmp_path / "c.mat", values)
    loaded = risce.load_capture(tmp_path / "c.mat")
    assert_array_equal(loaded.y, values["y"])
    assert_array_equal(loaded.plan.ris, values["ris"])
    assert_array_equal(loaded.plan.tone_hz, values["tone_hz"][0])
    assert (loaded.plan.ris_shape, loaded.plan.delay_range_s) == ((4, 2), None)


@pytest.mark.parametrize("writer", ["v6", "v7", "v7.3"])
def test_a_struct_in_a_saved_workspace_loads(tmp_path, writer):
    capture = draw_link()[1]
    workspace = {
        "position": {"x": 1.0, "y": {"unit": "m"}},
        "y": np.arange(3.0),
        "capture": {"lab": {"room": 4.0}, **capture_keys(capture)},
    }
    WRITERS[writer](tmp_path / "c.mat", workspace)
    assert_same(capture_keys(risce.load_capture(tmp_path / "c.mat")), capture_keys(capture))


@writers
def test_an_estimate_needs_only_its_paths(tmp_path, writer):
    paths = draw_link()[0].cascade
    WRITERS[writer](tmp_path / "bare.mat", estimate_keys(paths))
    WRITERS[writer](tmp_path / "ok.mat", estimate_keys(paths) | {"status": "ok"})
    bare = risce.load_estimate(tmp_path / "bare.mat")
    assert_allclose(bare.channel.cascade.gain, paths.gain)
    assert bare.status is risce.Status.UNKNOWN
    assert risce.load_estimate(tmp_path / "ok.mat").status is risce.Status.OK


def test_an_interrupted_write_keeps_the_old_file_and_leaves_nothing(tmp_path):
    target = tmp_path / "result"
    target.write_bytes(b"old")
    with pytest.raises(KeyboardInterrupt), atomic_write(target) as file:
        file.write(b"half")
        raise KeyboardInterrupt
    assert [(path.name, path.read_bytes()) for path in tmp_path.iterdir()] == [("result", b"old")]


@pytest.mark.parametrize(
    ("name", "cause"), [("c.txt", "must end in .npz or .mat"), ("file/c.npz", "Not a directory")]
)
def test_a_name_that_cannot_be_written_is_refused(tmp_path, name, cause):
    (tmp_path / "file").touch()
    with pytest.raises(risce.InputError, match=f"{name}: .*{cause}"):
        risce.save_capture(tmp_path / name, draw_link()[1])

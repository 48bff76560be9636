"""A bad file gets one line with its name, the key and the cause, and costs little memory."""

import io
import struct
import tracemalloc
import zipfile
import zlib

import h5py
import numpy as np
import pytest
import scipy.io
from gnuradio import risce
from gnuradio.risce.model.paths import PATH_FIELDS
from samples import WRITERS, capture_keys, draw_link, estimate_keys, write_mat73

CHANNEL, CAPTURE = draw_link()
KEYS = capture_keys(CAPTURE)
writers = pytest.mark.parametrize("writer", WRITERS)


def refusal(path, load=risce.load_capture):
    tracemalloc.start()
    try:
        with pytest.raises(risce.InputError) as caught:
            load(path)
        assert tracemalloc.get_traced_memory()[1] < 4 << 20
    finally:
        tracemalloc.stop()
    (line,) = str(caught.value).splitlines()
    assert line.startswith(f"{path}: ")
    return line


@writers
@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"format_version": 3}, "format_version is 3, newer"),
        ({"y": KEYS["y"] * np.nan}, "y holds NaN"),
        ({"y": KEYS["y"].T}, "y must have shape [Q=6, T=5, Ns=2, P=7]"),
        ({"ris_shape": [3, 2]}, "ris must have shape [Q, M=6]"),
        ({"ris_shape": [2.5, 2]}, "ris_shape must be a whole number"),
        ({"ris_shape": [1 << 20, 1 << 20]}, "ris_shape"),
        ({"tone_hz": 1j * KEYS["tone_hz"]}, "tone_hz must be real"),
        ({"tone_hz": 1e200 * KEYS["tone_hz"]}, "tone_hz is past the limit"),
        ({"precoder": 0 * KEYS["precoder"]}, "precoder is empty or all zeros"),
        ({"delay_range_s": [2e-7, 0]}, "delay_range_s must ascend"),
        ({"slot_time_s": np.zeros((5, 6))}, "slot_time_s must have shape"),
        ({"combiner": None}, "lacks the key combiner"),
    ],
)
def test_an_inconsistent_capture(tmp_path, writer, change, cause):
    values = {key: value for key, value in (KEYS | change).items() if value is not None}
    WRITERS[writer](tmp_path / "a", values)
    assert cause in refusal(tmp_path / "a")


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"bs": [0.1]}, "bs must have shape [U=2]"),
        ({"gain": [np.inf, 1]}, "gain holds NaN or infinity"),
        ({"n_bs": 10**9}, "n_bs must be at most"),
        ({"n_ue": "three"}, "n_ue must be a whole number"),
        (dict.fromkeys(PATH_FIELDS, np.ones(257)) | {"ris_shape": [512, 512]}, "past the limit"),
        ({"direct_gain": [1]}, "a direct path needs all of"),
    ],
)
def test_an_inconsistent_estimate(tmp_path, change, cause):
    np.savez(tmp_path / "a.npz", **estimate_keys(CHANNEL.cascade) | change)
    assert cause in refusal(tmp_path / "a.npz", risce.load_estimate)


def test_objects_are_not_unpickled(tmp_path):
    np.savez(tmp_path / "a.npz", **KEYS | {"y": np.array([{}])})
    assert "y holds pickled objects" in refusal(tmp_path / "a.npz")
    scipy.io.savemat(tmp_path / "a.mat", KEYS | {"y": np.array([1, "a"], object)})
    assert "y is a cell array" in refusal(tmp_path / "a.mat")


@writers
def test_a_file_cut_anywhere_is_refused(tmp_path, writer):
    path = tmp_path / "a"
    WRITERS[writer](path, KEYS)
    whole = path.read_bytes()
    for length in np.linspace(0, len(whole) - 1, 25).astype(int):
        path.write_bytes(whole[:length])
        refusal(path)


@pytest.mark.parametrize("writer", ["npz", "npz compressed", "v7"])
def test_damage_under_a_checksum_is_refused_or_harmless(tmp_path, writer):
    path, rng = tmp_path / "a", np.random.default_rng(0)
    WRITERS[writer](path, KEYS)
    whole, n_refused = path.read_bytes(), 0
    for place in rng.integers(len(whole), size=300):
        damaged = bytearray(whole)
        damaged[place] ^= 1 << rng.integers(8)
        path.write_bytes(damaged)
        try:
            found = capture_keys(risce.load_capture(path))
        except risce.InputError:
            n_refused += 1
        else:
            assert all(np.array_equal(found[key], KEYS[key]) for key in KEYS)
    assert n_refused > 200


@pytest.mark.parametrize(
    ("shape", "cause"), [((1 << 20, 1 << 20), "past the limit"), ((1 << 24,), "truncated")]
)
def test_an_npz_that_declares_more_than_it_holds(tmp_path, shape, cause):
    header = io.BytesIO()
    declared = {"descr": "<c16", "fortran_order": False, "shape": shape}
    np.lib.format.write_array_header_1_0(header, declared)
    with zipfile.ZipFile(tmp_path / "a.npz", "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("y.npy", header.getvalue())
    assert cause in refusal(tmp_path / "a.npz").split(": y ")[1]


def test_a_small_npz_that_unpacks_past_the_limit(tmp_path):
    np.savez_compressed(tmp_path / "a.npz", **KEYS | {"y": np.zeros((1 << 25) + 1, np.int8)})
    assert "y has shape [33554433], past the limit" in refusal(tmp_path / "a.npz")


def test_a_compressed_mat_file_that_declares_too_much(tmp_path):
    plain = io.BytesIO()
    scipy.io.savemat(plain, {"y": np.ones((3, 5))})
    header, variable = plain.getvalue()[:128], plain.getvalue()[128:]
    packed = zlib.compress(
        variable.replace(struct.pack("=2i", 3, 5), struct.pack("=2i", 9999, 9999))
    )
    (tmp_path / "a.mat").write_bytes(header + struct.pack("=2I", 15, len(packed)) + packed)
    assert "y has shape [9999, 9999], past the limit" in refusal(tmp_path / "a.mat")


def test_a_version_7_3_file_that_declares_too_much_or_points_elsewhere(tmp_path):
    path = tmp_path / "a.mat"
    write_mat73(path, {})
    with h5py.File(path, "r+") as file:
        file.create_dataset("y", (1 << 20, 1 << 20), float, chunks=(8, 8))
    assert "past the limit" in refusal(path)
    write_mat73(path, {})
    with h5py.File(path, "r+") as file:
        file["y"] = h5py.ExternalLink(str(tmp_path / "other.h5"), "y")
    assert "y links to data elsewhere" in refusal(path)

"""The quick way through .npz files gives what `zipfile` and NumPy give."""

import zipfile
from contextlib import suppress
from io import BytesIO

import numpy as np
import pytest
from gnuradio import risce
from gnuradio.risce.files import npz, plain_zip

VALUES = {"y": np.arange(6.0).reshape(2, 3) * 1j, "status": "ok", "none": np.zeros((0, 3))}


@pytest.mark.parametrize("size", [0, 5000, 1 << 24])
def test_it_writes_the_bytes_that_zipfile_writes(size):
    members, ours, theirs = {"a.npy": b"abc", "long_name.npy": bytes(size)}, BytesIO(), BytesIO()
    plain_zip.write(ours, members)
    with zipfile.ZipFile(theirs, "w") as archive:
        for name, data in members.items():
            archive.writestr(zipfile.ZipInfo(name), data)
    assert ours.getvalue() == theirs.getvalue()


@pytest.mark.parametrize("save", [np.savez, np.savez_compressed])
def test_it_reads_what_numpy_writes(save):
    values, file = VALUES | {"columns": np.asfortranarray(VALUES["y"])}, BytesIO()
    save(file, **values)
    found = npz.read(file, values)
    assert list(found) == list(values)
    for key, value in values.items():
        np.testing.assert_array_equal(found[key], value)


def test_no_damaged_byte_changes_an_array_unnoticed():
    file, n_read = BytesIO(), 0
    npz.write(file, VALUES)
    for place in range(len(file.getvalue())):
        damaged = bytearray(file.getvalue())
        damaged[place] ^= 0x11
        with suppress(risce.InputError):
            for key, value in npz.read(BytesIO(damaged), VALUES).items():
                np.testing.assert_array_equal(value, VALUES[key])
            n_read += 1
    # Only damage to dates, attributes and the like is harmless.
    assert 0 < n_read < len(file.getvalue()) / 4

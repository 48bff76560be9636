"""Small values and files for the tests of the file formats and the commands."""

import numpy as np
import scipy.io
from gnuradio import risce
from gnuradio.risce.model import Terms
from gnuradio.risce.model.wavefronts import WAVEFRONT_SHAPES, Wavefronts


def draw_link(seed=0, n_bs=4, n_ue=3, ris_shape=(4, 2), shape=(6, 5, 2, 7), snr_db=30):
    """A channel of two cascade paths, and a capture of `shape` [Q, T, Ns, P]."""
    rng = np.random.default_rng(seed)
    arrays = risce.Arrays(n_bs, n_ue, ris_shape)
    channel = risce.draw_paper_scene(rng, arrays, 1, 2).channel()
    sizes = dict(zip(("n_slots", "n_frames", "n_streams", "n_pilot_tones"), shape, strict=True))
    plan = risce.design_training(arrays, seed=seed, **sizes)
    return channel, risce.simulate_capture(channel, plan, snr_db, rng)


def whole_estimate(n_bs=4, n_ue=3, n_terms=5, n_cascade=3, n_knots=3):
    """An estimate for the arrays of `draw_link` with every field filled, and no two alike."""
    rng = np.random.default_rng(0)

    def drawn(*shape):
        return rng.standard_normal(shape) + 1j * rng.standard_normal(shape)

    cascade = draw_link(0, n_bs, n_ue, shape=(6, 5, 1, 7))[0].cascade.strongest_first()
    vectors = drawn(8, n_cascade), drawn(n_bs, n_terms), drawn(n_ue, n_terms)
    knot_hz = np.linspace(-1e8, 1e8, n_knots)
    terms = Terms(*vectors, 1e-7 * rng.random(n_terms), knot_hz, drawn(n_knots, n_terms))
    gains = (1 + 0.2 * drawn(size) for size in (8, n_bs, n_ue, 2))
    hardware = risce.Calibration(*gains, [1, -1], knot_hz, [1, -1] + 0.2 * drawn(n_knots, 2))
    wavefronts = Wavefronts(*(rng.random((2, *shape)) for shape in WAVEFRONT_SHAPES.values()))
    return risce.Estimate(
        risce.Channel(cascade, None, terms, hardware),
        "imprecise",
        0.1,
        0.2,
        reason="The phases are off by ±10°: " + "add patterns, " * 20 + "or calibrate.",
        expected_loss_db=0.3,
        tone_hz=knot_hz,
        best_pattern=drawn(8),
        geometry=risce.Geometry(28e9, risce.grid_positions((4, 2), 0.005)),
        wavefronts={"ris": wavefronts},
        has_phase=False,
        ris_states=[1, -1],
    )


def capture_keys(capture):
    """What another program would save."""
    keys = ("ris", "ris_shape", "precoder", "combiner", "tone_hz")
    return {"y": capture.y} | {key: np.asarray(getattr(capture.plan, key)) for key in keys}


def estimate_keys(paths):
    keys = {key: getattr(paths, key) for key in ("gain", "delay_s", "ris_y", "ris_z", "bs", "ue")}
    return keys | {key: getattr(paths.arrays, key) for key in ("ris_shape", "n_bs", "n_ue")}


def as_matlab_holds(value):
    """At least two axes, and no trailing axis of length 1 beyond those."""
    value = np.atleast_2d(value)
    while value.ndim > 2 and value.shape[-1] == 1:
        value = value[..., 0]
    return value


def write_mat73(path, values):
    """The layout of MATLAB's ``save -v7.3``. A dictionary becomes a struct."""
    import h5py

    with h5py.File(path, "w", userblock_size=512) as root:
        _fill_group(root, values)
    with path.open("r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\x00\x02IM")


def _fill_group(group, values):
    for key, value in values.items():
        if isinstance(value, dict):
            _fill_group(group.create_group(key), value)
            kind = "struct"
        elif isinstance(value, str):
            group[key] = np.array([[ord(c)] for c in value], np.uint16)
            kind = "char"
        elif not np.size(value):
            group[key] = np.zeros(2, np.uint64)
            group[key].attrs["MATLAB_empty"] = np.uint8(1)
            kind = "double"
        else:
            stored = np.ascontiguousarray(as_matlab_holds(value).T)
            if stored.dtype.kind == "c":
                stored = stored.view([("real", stored.real.dtype), ("imag", stored.real.dtype)])
            group.create_dataset(key, data=stored, compression="gzip")
            kind = "double"
        group[key].attrs["MATLAB_class"] = np.bytes_(kind)


def _npz_writer(save):
    def write(path, values):
        # Given a name, NumPy would add its suffix.
        with path.open("wb") as file:
            save(file, **values)

    return write


WRITERS = {
    "npz": _npz_writer(np.savez),
    "npz compressed": _npz_writer(np.savez_compressed),
    "v6": scipy.io.savemat,
    "v7": lambda path, values: scipy.io.savemat(path, values, do_compression=True),
    "v7.3": write_mat73,
}

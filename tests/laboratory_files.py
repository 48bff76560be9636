"""Writes files as a laboratory would, by the formats' own rules and without the library."""

from pathlib import Path

import numpy as np

# The rooms of ray_truth leave out the factor of the wavelength in each hop's gain.
_PATH_GAIN = 1e-4


def word_of(pattern):
    """The OpenSourceRIS's word for 256 values of ±1: its bits run along the rows."""
    on = np.real(pattern).reshape(16, 16) < 0
    return f"0x{sum(1 << 255 - 16 * z - y for y, z in np.argwhere(on).tolist()):064x}"


def pattern_of(word):
    number = int(word, 16)
    return np.array(
        [1 - 2 * (number >> 255 - 16 * z - y & 1) for y in range(16) for z in range(16)]
    )


def touchstone(frequency_hz, s21, options="# Hz S RI R 50"):
    """A two-port whose other parameters are all different from `s21`."""
    words = options.lower().split()
    scale = next((10**n for n, u in ((0, "hz"), (3, "khz"), (6, "mhz")) if u in words), 1e9)
    lines = ["! Measured on Monday", options]
    for hz, value in zip(frequency_hz, s21, strict=True):
        s = np.array([0.1, value, 0.3j * value, -0.2])
        size = 20 * np.log10(np.abs(s)) if "db" in words else np.abs(s)
        parts = (s.real, s.imag) if "ri" in words else (size, np.angle(s, deg=True))
        lines.append(" ".join(f"{x:.12g}" for x in [hz / scale, *np.column_stack(parts).ravel()]))
    return "\n".join(lines) + "\n"


def write_sweeps(folder, capture, carrier_hz):
    """A Touchstone file for each pattern in `folder`, and patterns.hex beside it."""
    folder = Path(folder)
    folder.mkdir()
    for n, values in enumerate(_PATH_GAIN * capture.y[:, 0, 0], 1):
        (folder / f"pattern{n}.s2p").write_text(
            touchstone(carrier_hz + capture.plan.tone_hz, values)
        )
    (folder.parent / "patterns.hex").write_text("\n".join(map(word_of, capture.plan.ris)))

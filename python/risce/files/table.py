"""Results as CSV: an estimate with a row for each path, and a run with one for each round."""

import csv
import io
import math
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from ..model import Estimate, Paths
from ..model.bearing import Bearing
from ..model.checks import RealArray
from ..model.location import layout_of, locate
from .atomic import atomic_write
from .errors import FilePath, naming
from .estimate_keys import PATH_COLUMNS

Cell = str | float | None

_HEADINGS = ("gain_real", "gain_imag", *PATH_COLUMNS[1:], *(f"{n}_error" for n in PATH_COLUMNS))
_FIGURES: tuple[str, ...] = ("azimuth_deg", "elevation_deg", "range_m")
_FIGURES += ("azimuth_error_deg", "elevation_error_deg", "range_error_m")
_BEARING_HEADINGS = (*_FIGURES, "other_azimuth_deg", "other_elevation_deg", "note")


def write_path_table(path: FilePath, estimate: Estimate, bs_place_m: ArrayLike | None) -> None:
    """What holds for the whole estimate repeats on each row. An unknown figure is an empty cell."""
    channel, arrays = estimate.channel, estimate.channel.arrays
    common: dict[str, Cell] = {
        "status": estimate.status.value,
        "noise_var": _cell(estimate.noise_var),
        "predicted_nmse": _cell(estimate.predicted_nmse),
        "cfo_hz": estimate.cfo_hz,
        "n_ris_y": arrays.ris_shape[0],
        "n_ris_z": arrays.ris_shape[1],
        "n_bs": arrays.n_bs,
        "n_ue": arrays.n_ue,
        "expected_loss_db": _cell(estimate.expected_loss_db),
        "reason": _cell(estimate.reason),
    }
    headings, rows = ["link", *_HEADINGS, *common], []
    for link, paths, errors in (
        ("cascade", channel.cascade, estimate.standard_errors),
        ("direct", channel.direct, None),
    ):
        if paths is not None:
            rows += [[link, *row, *common.values()] for row in _rows(paths, errors)]
    for name, bearings, note in _bearings(estimate, bs_place_m):
        headings += [f"{name}_{heading}" for heading in _BEARING_HEADINGS]
        for row, bearing in zip(rows, bearings, strict=True):
            row += _bearing_cells(bearing, note)
    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerows([headings, *rows])
    with atomic_write(path) as file:
        file.write(text.getvalue().encode())


def append_row(path: Path, row: Mapping[str, Cell]) -> None:
    """Add a line to a table, which a new file begins with its headings."""
    with naming(path), path.open("a", encoding="utf-8", newline="") as file:
        table = csv.writer(file, lineterminator="\n")
        if not file.tell():
            table.writerow(row)
        table.writerow(map(_cell, row.values()))


def _bearings(
    estimate: Estimate, bs_place_m: ArrayLike | None
) -> Iterator[tuple[str, Sequence[Bearing | None], str]]:
    """Each group of columns, with a bearing for each row and the note of rows without one."""
    location = locate(estimate, bs_place_m)
    for name, bearings in (("bs", location.bs), ("ue", location.ue)):
        if layout_of(estimate.geometry, name):
            yield name, bearings, ""
    if bs_place_m is not None:
        yield "user", [location.user] * len(location.ue), location.note


def _bearing_cells(bearing: Bearing | None, note: str) -> list[Cell]:
    if bearing is None:
        return [None] * (len(_BEARING_HEADINGS) - 1) + [note]
    other = next(iter(bearing.alternatives), None)
    cells = [getattr(bearing, name) for name in _FIGURES]
    cells += [getattr(other, name, None) for name in _FIGURES[:2]]
    return [*map(_cell, cells), bearing.note]


def _rows(paths: Paths, errors: RealArray | None) -> Iterator[list[Cell]]:
    if errors is None:
        errors = np.full((len(paths), len(PATH_COLUMNS)), np.nan)
    others = [getattr(paths, name) for name in PATH_COLUMNS[1:]]
    for row in np.column_stack([paths.gain.real, paths.gain.imag, *others, errors]):
        yield [_cell(value) for value in row]


def _cell(value: Cell) -> Cell:
    if isinstance(value, str):
        text = "".join(c if c.isprintable() else " " for c in value).strip()
        # A spreadsheet would run it as a formula.
        return f"'{text}" if text.startswith(("=", "+", "-", "@")) else text
    if value is None or isinstance(value, int):
        return value
    return None if math.isnan(value) else float(value)

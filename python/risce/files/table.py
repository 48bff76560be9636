"""Results as CSV: an estimate with a row for each path, and a run with one for each round."""

import csv
import io
import math
from collections.abc import Iterator, Mapping
from pathlib import Path

import numpy as np

from ..model import Estimate, Paths
from ..model.checks import RealArray
from .atomic import atomic_write
from .errors import FilePath, naming
from .estimate_keys import PATH_COLUMNS

Cell = str | float | None

_HEADINGS = ("gain_real", "gain_imag", *PATH_COLUMNS[1:], *(f"{n}_error" for n in PATH_COLUMNS))


def write_path_table(path: FilePath, estimate: Estimate) -> None:
    """What holds for the whole estimate repeats on each row. An unknown figure is an empty cell."""
    channel, arrays = estimate.channel, estimate.channel.arrays
    common = {
        "status": estimate.status,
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
    text = io.StringIO()
    table = csv.writer(text, lineterminator="\n")
    table.writerow(["link", *_HEADINGS, *common])
    for link, paths, errors in (
        ("cascade", channel.cascade, estimate.standard_errors),
        ("direct", channel.direct, None),
    ):
        if paths is not None:
            table.writerows([link, *row, *common.values()] for row in _rows(paths, errors))
    with atomic_write(path) as file:
        file.write(text.getvalue().encode())


def append_row(path: Path, row: Mapping[str, Cell]) -> None:
    """Add a line to a table, which a new file begins with its headings."""
    with naming(path), path.open("a", encoding="utf-8", newline="") as file:
        table = csv.writer(file, lineterminator="\n")
        if not file.tell():
            table.writerow(row)
        table.writerow(map(_cell, row.values()))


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

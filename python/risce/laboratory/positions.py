"""A list of the places of an array's elements."""

import numpy as np

from ..files.errors import FilePath, naming
from ..model import InputError
from ..model.checks import RealArray
from .cells import Table, load_lines, read_table, unit_in

_METRES = {"m": 1.0, "cm": 1e-2, "mm": 1e-3}


def load_positions(path: FilePath) -> RealArray:
    """[N, 3] in metres, from a line of x y z, or of y z, for each element.

    A heading may put the axes in another order, and may name mm or cm.
    """
    with naming(path):
        table = read_table(load_lines(path))
        positions = np.zeros((len(table.rows), 3))
        heading = " ".join(cell for row in table.headings for cell in row.cells)
        for axis, column in _columns(table).items():
            unit = unit_in(table.titles[column], "[mc]?m") or unit_in(heading, "[mc]m") or "m"
            positions[:, "xyz".index(axis)] = table.numbers(column, _METRES | {"": _METRES[unit]})
        return positions


def _columns(table: Table) -> dict[str, int]:
    axes = [unit_in(title, "[xyz]") for title in table.titles]
    named = {axis: column for column, axis in enumerate(axes) if axis}
    if named.keys() == {"x", "y"}:
        raise InputError("has x and y alone, but an array faces +x with z up: give y and z")
    if named and len(named) == len(axes) - axes.count(None):
        return named
    if table.width not in (2, 3) or (table.is_counter(0) and table.width == 3):
        raise InputError("must have a line of x y z, or of y z, for each element, or name its axes")
    return dict(zip("xyz"[-table.width :], range(table.width), strict=True))

"""Columns of powers, in the unit that their cells or their heading name."""

import numpy as np

from ..model import InputError
from ..model.checks import RealArray
from .cells import Table, quantity, unit_in
from .reading import HZ_SCALES, LOWEST_HZ, Reading

POWER_UNITS = "db[mw]?|dbfs|[mµμunp]?w"
_MILLIWATTS = {"w": 1e3, "mw": 1.0, "uw": 1e-3, "µw": 1e-3, "μw": 1e-3, "nw": 1e-6, "pw": 1e-9}
_ADDED_DB = {"dbm": 0.0, "db": 0.0, "dbfs": 0.0, "dbw": 30.0}
_MOST_DB = 300.0


def linear_powers(table: Table, column: int) -> tuple[RealArray, str | None]:
    """A column in milliwatts, and the unit that its heading names. Without any, it is in dBm."""
    title = table.titles[column] or " ".join(c for row in table.headings for c in row.cells)
    named, powers = unit_in(title, POWER_UNITS), np.empty(len(table.rows))
    for n, row in enumerate(table.rows):
        try:
            powers[n] = milliwatts(row.cells[column], named or "dbm")
        except InputError as error:
            raise row.refusal(str(error)) from None
    return powers, named


def milliwatts(cell: str, usual_unit: str = "dbm") -> float:
    """The power in `cell`, whose own unit counts before the usual one."""
    value, unit = quantity(cell) or (np.nan, "")
    unit = unit or usual_unit
    if unit in _ADDED_DB and value <= _MOST_DB:
        return float(10 ** ((value + _ADDED_DB[unit]) / 10))
    if unit in _MILLIWATTS and 0 <= value < np.inf:
        return value * _MILLIWATTS[unit]
    raise InputError(f"{cell!r:.40} is not a power")


def frequency_column(table: Table) -> int | None:
    for column, title in enumerate(table.titles):
        is_named = unit_in(title, "freq|frequency|stimulus|f|[kmg]?hz") and not quantity(title)
        if is_named and not unit_in(title, POWER_UNITS):
            return column
    return None


def frequencies(table: Table, column: int) -> RealArray:
    """A column in Hz. Without a unit it must be too large for anything else."""
    unit = unit_in(table.titles[column], "[kmg]?hz")
    values = table.numbers(column, HZ_SCALES | {"": HZ_SCALES[unit or "hz"]})
    if unit is None and values.max() < LOWEST_HZ:
        raise InputError(
            f"frequencies such as {values[0]:g} could be in GHz or MHz: "
            "put the unit in their heading, as Freq(GHz)"
        )
    return values


def read_powers(
    table: Table, candidates: list[int], wanted: str | None, notes: list[str]
) -> list[Reading]:
    """A reading for each row, from those of the columns `candidates` that hold its powers.

    Columns whose headings are frequencies are the tones of one reading. Otherwise one column is
    used: the one that is `wanted`, by its heading or its number, or the only one that can be meant.
    """
    tones, stated = _tones(table, candidates), frequency_column(table)
    candidates = [n for n in candidates if n != stated]
    columns = list(tones) if tones and wanted is None else [_choose(table, candidates, wanted)]
    if stated is not None:
        if np.ptp(stated_hz := frequencies(table, stated)):
            raise InputError(
                f"has several frequencies in column {stated + 1}: give each pattern a file of its "
                "own, or each tone a column with its frequency as the heading"
            )
        tones = tones or {columns[0]: stated_hz[0]}
    powers, units = zip(*(linear_powers(table, column) for column in columns), strict=True)
    first, unit = powers[0], units[0] or (quantity(table.rows[0].cells[columns[0]]) or (0, ""))[1]
    if not unit and first.min() >= 1 and first.max() <= 10**0.1:
        raise InputError(
            f"the powers in column {columns[0] + 1} lie between 0 and 1, so they could be dBm or "
            "linear: put their unit in a heading, as Power (mW)"
        )
    if unused := [n for n in candidates if n not in columns]:
        notes.append(f"not used: {describe_columns(table, unused)}")
    frequency_hz = np.array([tones[n] for n in columns]) if tones.keys() >= {*columns} else None
    name = "dB" if unit in ("db", "dbfs") else "dBm"
    return [Reading(row, frequency_hz, name) for row in np.transpose(powers)]


def under_frequencies(table: Table) -> Table:
    """`table`, with its first row as the heading if that holds frequencies in Hz."""
    cells = table.rows[0].cells
    found = [quantity(cell) or (0, "") for cell in cells[1:] or cells]
    tones = [value * HZ_SCALES.get(unit or "hz", 0) for value, unit in found]
    if len(table.rows) > 1 and LOWEST_HZ <= tones[-1] < 1e13 and table.width > 1:
        below = quantity(table.rows[1].cells[-1])
        if below and below[0] < _MOST_DB and below[1] not in HZ_SCALES:
            return Table([*table.headings, table.rows[0]], table.rows[1:])
    return table


def describe_columns(table: Table, columns: list[int]) -> str:
    titles = table.titles
    names = [f"{n + 1} ({titles[n]:.30})" if titles[n] else str(n + 1) for n in columns[:8]]
    return f"column{'s' * (len(columns) > 1)} {', '.join(names)}{', …' * (len(columns) > 8)}"


def _tones(table: Table, candidates: list[int]) -> dict[int, float]:
    titles = table.titles
    found = {n: quantity(titles[n]) or (0, "") for n in candidates}
    tones = {n: value * HZ_SCALES.get(unit or "hz", 0) for n, (value, unit) in found.items()}
    return {n: hz for n, hz in tones.items() if hz >= LOWEST_HZ}


def _choose(table: Table, candidates: list[int], wanted: str | None) -> int:
    titles = table.titles
    if wanted is not None:
        fitting = [n for n in candidates if titles[n].casefold() == wanted.strip().casefold()]
        fitting = fitting or [n for n in candidates if str(n + 1) == wanted]
        if len(fitting) != 1:
            raise InputError(f"--column {wanted} is none of {describe_columns(table, candidates)}")
        return fitting[0]
    numeric = [n for n in candidates if table.is_numeric(n) and (n or not table.is_counter(n))]
    named = [n for n in numeric if unit_in(titles[n], f"{POWER_UNITS}|power|rssi|level")]
    fitting = named or numeric
    if not fitting:
        cells = ", ".join(repr(table.rows[0].cells[n]) for n in candidates[:8])
        raise table.rows[0].refusal(f"no power is among {cells:.80}")
    if len(fitting) > 1:
        raise InputError(
            f"the powers could be in {describe_columns(table, fitting)}: choose one with --column, "
            "or if commas are decimal marks, part the cells with semicolons"
        )
    return fitting[0]

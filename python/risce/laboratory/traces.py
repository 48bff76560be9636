"""One trace of an analyser's CSV: a column of frequencies, and named columns of values.

scikit-rf's readers of such files are not used, since they take only paths and either assume ports
1 and 2 or tell decibels from real parts by the wrong column.
"""

import re
from collections.abc import Iterator, Sequence

import numpy as np

from ..model import InputError
from .cells import Table, quantity, read_table, unit_in
from .powers import POWER_UNITS, frequencies, frequency_column, linear_powers
from .reading import Reading
from .touchstone import parameter_name

_PARAMETER = re.compile(r"s[ (\[]?([1-9][0-9]?[,_][1-9][0-9]?|[1-9]{2})(?![0-9])", re.I)
# The first that a title names is what its column holds.
_PARTS = {
    "real": "re|real",
    "imaginary": "im|imag|imaginary",
    "radians": "rad|radians?",
    "degrees": "deg|degrees?|°",
    "phase": "phase|ang|angle|arg",
    "power": f"{POWER_UNITS}|log|logmag|mlog",
    "magnitude": "mag|magnitude|lin|linmag|abs|amplitude",
}
_PART_WORDS = re.compile(rf"\b({'|'.join(_PARTS.values())}|power|part|u)\b", re.I)
_Trace = dict[str, int]


def read_trace(lines: Sequence[str], parameter: str | None) -> Reading:
    """Without a `parameter` this reads S21, or the file's only trace."""
    found: dict[str, list[tuple[Table, _Trace]]] = {}
    for table in _blocks(lines):
        for name, trace in _traces(table).items():
            found.setdefault(name, []).append((table, trace))
    is_only = len(found) == 1 and (parameter is None or not _PARAMETER.match(next(iter(found))))
    name = next(iter(found)) if is_only else parameter or "S21"
    if name not in found:
        held = ", ".join(name or "an unnamed trace" for name in list(found)[:16])
        raise InputError(f"has no {name}, but {held}: choose one with --parameter")
    if len(found[name]) > 1:
        raise InputError(f"has {name or 'a trace'} in {len(found[name])} channels: save one")
    table, trace = found[name][0]
    with np.errstate(all="ignore"):  # A reading refuses what is not finite.
        return Reading(
            _values(table, trace, name), frequencies(table, frequency_column(table) or 0), name
        )


def _blocks(lines: Sequence[str]) -> Iterator[Table]:
    """A PNA puts each channel between BEGIN and END. Other files are one table."""
    marks = [n for n, line in enumerate(lines) if re.match(r'"?(begin|end)\b', line, re.I)]
    if not marks:
        yield read_table(lines)
    declared = [line for line in lines[:1] if "sep=" in line.lower()]
    for start, stop in zip(marks[::2], [*marks[1::2], None], strict=False):
        if stop is None or "end" not in lines[stop][:4].lower():
            raise InputError(f"line {start + 1}: BEGIN and END do not pair up: is it cut short?")
        yield read_table([*(declared or [""]), *lines[start + 1 : stop]], start + 1)


def _traces(table: Table) -> dict[str, _Trace]:
    """The columns of each trace, by the part that they hold."""
    frequency = frequency_column(table) or 0
    titles = {n: title for n, title in enumerate(table.titles) if n != frequency}
    traces: dict[str, _Trace] = {}
    name = ""
    for column, title in titles.items():
        named = _PARAMETER.search(title)
        rest = _PARAMETER.sub(" ", title)
        part = next((part for part, words in _PARTS.items() if unit_in(rest, words)), None)
        if part is None:
            continue
        # In "S21 (dB), Phase (deg)" the second column has no name, and belongs to the first.
        label = " ".join(re.findall(r"[\w/]+", _PART_WORDS.sub(" ", rest)))
        name = parameter_name(f"S{named[1]}") if named else label or name
        if part in traces.setdefault(name, {}):
            raise InputError(
                f"columns {traces[name][part] + 1} and {column + 1} could both be the {part} part "
                f"of {name or 'the trace'}: keep one, or name their S-parameters"
            )
        traces[name][part] = column
    if traces:
        return traces
    column = min(titles, default=0)
    level, unit = quantity(table.rows[0].cells[column]) or (0, "")
    if len(titles) == 1 and (level < 0 or unit):
        return {"": {"power": column}}
    raise InputError(
        "does not say what its columns hold: give it a heading such as "
        "Freq(Hz),S21(DB),S21(DEG) or Freq(Hz),S21(REAL),S21(IMAG) or Freq(Hz),Power(dBm)"
    )


def _values(table: Table, trace: _Trace, name: str) -> np.ndarray:
    if "real" in trace and "imaginary" in trace:
        return table.numbers(trace["real"]) + 1j * table.numbers(trace["imaginary"])
    if "power" in trace:
        power = linear_powers(table, trace["power"])[0]
    elif "magnitude" in trace:
        magnitude = table.numbers(trace["magnitude"])
        power = 10 ** (magnitude / 10) if magnitude.min() < 0 else magnitude**2
    else:
        raise InputError(f"has only the {' and '.join(trace)} part of {name or 'its trace'}")
    if "radians" in trace:
        return np.sqrt(power) * np.exp(1j * table.numbers(trace["radians"], {"": 1, "rad": 1}))
    column = trace.get("degrees", trace.get("phase"))
    if column is None:
        return power
    degrees = table.numbers(column, {"": 1, "°": 1, "deg": 1})
    if "degrees" not in trace and np.abs(degrees).max() <= 2 * np.pi:
        raise InputError(
            f"column {column + 1} could be in degrees or radians: put (deg) or (rad) in its heading"
        )
    return np.sqrt(power) * np.exp(1j * np.radians(degrees))

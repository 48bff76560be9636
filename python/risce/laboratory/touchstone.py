"""One S-parameter of a Touchstone file, by way of scikit-rf.

scikit-rf gets text that is already checked. Given a path it would first try to unpickle the file,
and given a two-port whose frequency falls it would take the rest for noise figures.
"""

import io
import re
from collections.abc import Iterator, Sequence

import numpy as np

from ..files.dialect import Row, plain, with_point
from ..model import InputError
from .cells import quantity
from .reading import HZ_SCALES, Reading

MAX_PORTS = 32
SUFFIX = re.compile(r"\.(?:s([0-9]{1,9})p|ts)", re.I)
_NOISE_NUMBERS = 5
_KEYWORD = re.compile(r"\[([^\]]*)\](.*)")


def is_touchstone(lines: Sequence[str]) -> bool:
    """Whether `lines` start as a Touchstone file does, whatever the name of the file."""
    first = next((line for line in lines if line and not line.startswith("!")), "").lower()
    return bool(re.match(r"\[version\]|#\s*([kmg]?hz|s)\s.*\b(ri|ma|db)\b", first))


def read_touchstone(lines: Sequence[str], suffix: str, parameter: str | None) -> Reading:
    """Without a `parameter` this reads S21, or all that a one-port has."""
    from skrf.io.touchstone import Touchstone

    options, keywords, rows = _sections(lines)
    n_ports = _count_ports(keywords, suffix, rows)
    layout = keywords.get("matrix format", "full")
    if layout not in ("full", "lower", "upper") or "mixed-mode order" in keywords:
        raise InputError("must hold a full, lower or upper matrix of single-ended parameters")
    n_numbers = 1 + (2 * n_ports**2 if layout == "full" else n_ports * (n_ports + 1))
    records = list(_records(rows, n_numbers, may_have_noise=n_ports == 2 and not keywords))
    if keywords.get("number of frequencies", str(len(records))) != str(len(records)):
        declared = keywords["number of frequencies"]
        raise InputError(f"declares {declared:.12} frequencies, but holds {len(records)}")
    by_columns = layout == "full" and keywords.get("two-port data order", "21_12") == "21_12"
    head = [
        "[Version] 2.0",
        options,
        f"[Number of Ports] {n_ports}",
        f"[Two-Port Data Order] {'21_12' if by_columns else '12_21'}",
        f"[Matrix Format] {layout}",
        "[Network Data]",
    ]
    text = io.StringIO("\n".join([*head, *records, "[End]"]))
    text.name = "sweep.ts"
    with np.errstate(all="ignore"):  # A reading refuses what is not finite.
        frequency_hz, matrices = Touchstone(text).get_sparameter_arrays()
    name = parameter or ("S21" if n_ports > 1 else "S11")
    receiver, sender = ports(name)
    if max(receiver, sender) > n_ports:
        raise InputError(f"has {n_ports} port{'s' * (n_ports > 1)}, so no {name}: give --parameter")
    return Reading(matrices[:, receiver - 1, sender - 1], frequency_hz, name)


def parameter_name(text: str) -> str:
    """``S21`` for ``s21``. A comma parts the ports where one has two digits: ``S12,1``."""
    receiver, sender = ports(text)
    return f"S{receiver}{',' * (max(receiver, sender) > 9)}{sender}"


def ports(parameter: str) -> tuple[int, int]:
    """The port that receives, and the one that sends."""
    match = re.fullmatch(r"s(?:([1-9])([1-9])|([1-9][0-9]?)[,_]([1-9][0-9]?))", parameter, re.I)
    if not match:
        raise InputError(f"--parameter must be such as S21, or S12,1, not {parameter!r:.20}")
    return int(match[1] or match[3]), int(match[2] or match[4])


def _sections(lines: Sequence[str]) -> tuple[str, dict[str, str], list[Row]]:
    """The line of options, version 2's keywords, and the rows of the network's data."""
    options, keywords, rows, is_data = None, dict[str, str](), list[Row](), True
    for number, line in enumerate(lines, 1):
        text = plain(line).partition("!")[0].strip().lower()
        if keyword := _KEYWORD.match(text):
            name = " ".join(keyword[1].split())
            if name == "network data" and name in keywords:
                raise InputError(f"line {number}: a second network starts: save each on its own")
            keywords[name], is_data = keyword[2].strip(), name == "network data"
        elif text.startswith("#") and not rows:
            options = options or _options(Row(number, text[1:].split()))
        elif text and is_data:
            rows.append(Row(number, text.split()))
    if not rows:
        raise InputError("holds no data")
    if options is None:
        raise InputError("lacks Touchstone's line of options, such as # Hz S RI R 50")
    return options, keywords, rows


def _options(row: Row) -> str:
    """The standard lets options come in any order or not at all, and scikit-rf does not."""
    unit, form = "ghz", "ma"
    for cell in row.cells:
        if cell in HZ_SCALES:
            unit = cell
        elif cell in ("ri", "ma", "db"):
            form = cell
        elif cell in ("y", "z", "g", "h"):
            raise row.refusal(f"these are {cell.upper()}-parameters: save S-parameters")
        elif cell not in ("s", "r") and not quantity(cell.removeprefix("r")):
            raise row.refusal(f"{cell!r:.20} is none of Touchstone's options")
    # The values stay as they are, whatever impedance they refer to.
    return f"# {unit} s {form} r 50"


def _count_ports(keywords: dict[str, str], suffix: str, rows: list[Row]) -> int:
    named = SUFFIX.fullmatch(suffix)
    count = keywords.get("number of ports") or (named and named[1])
    if not count and len({len(row.cells) for row in rows}) == 1:
        count = {3: "1", 9: "2"}.get(len(rows[0].cells))
    if not count:
        raise InputError("does not say how many ports it has: end its name in .s2p, or the like")
    if not re.fullmatch("[0-9]{1,2}", count) or not 1 <= int(count) <= MAX_PORTS:
        raise InputError(f"has {count:.12} ports, but the limit is from 1 to {MAX_PORTS}")
    return int(count)


def _records(rows: list[Row], n_numbers: int, may_have_noise: bool) -> Iterator[str]:
    """One line for each frequency. A file may wrap it, but only between pairs of numbers."""
    record: list[float] = []
    last_frequency = -np.inf
    for n, row in enumerate(rows):
        values = _numbers(row)
        starts_noise = may_have_noise and not record and values[0] <= last_frequency
        if starts_noise and all(len(rest.cells) == _NOISE_NUMBERS for rest in rows[n:]):
            return
        record += values
        if len(record) > n_numbers or len(record) % 2 == 0:
            raise row.refusal(
                f"a frequency needs {n_numbers} numbers, not {len(record)}: "
                "check the line, and the number of ports in the file's name"
            )
        if len(record) == n_numbers:
            yield " ".join(map(repr, record))
            last_frequency, record = record[0], []
    if record:
        raise rows[-1].refusal(f"the file ends after {len(record)} of {n_numbers} numbers")


def _numbers(row: Row) -> list[float]:
    try:
        return [float(with_point(cell)) for cell in row.cells]
    except ValueError:
        spoilt = next(cell for cell in row.cells if (quantity(cell) or (0, "?"))[1])
        raise row.refusal(f"{spoilt!r:.40} is not a number") from None

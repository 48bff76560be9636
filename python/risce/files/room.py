"""A room file: ``name = value`` lines under a heading for each thing that stands in the room."""

import difflib
import math
import re
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

from ..model import Arrays, Geometry, InputError, Placement, Room, Scatterer, checks
from .errors import FilePath, naming
from .scenario import MAX_FILE_BYTES, Entry, parse_entry, without_comment
from .text import read_lines

# For each heading, its names and how many numbers each may have.
_ONE, _TWO, _THREE, _ONE_OR_TWO = (1,), (2,), (3,), (1, 2)
_FACING = dict.fromkeys(("azimuth_deg", "elevation_deg", "roll_deg"), _ONE)
_PLACEMENT = {"position_m": _THREE, **_FACING, "gain_dbi": _ONE}
_ARRAY = {**_PLACEMENT, "shape": _ONE_OR_TWO, "pitch_m": _ONE_OR_TWO, "element_m": _THREE}
_NAMES: dict[str, dict[str, tuple[int, ...]]] = {
    "room": {
        **dict.fromkeys(("carrier_hz", "bandwidth_hz", "n_bounces", "wall_reflection"), _ONE),
        **{"direct_loss_db": _ONE, "seed": _ONE, "size_m": _THREE},
    },
    "base station": {**_ARRAY, "power_dbm": _ONE},
    "surface": {**_ARRAY, "group": _TWO},
    "user": {**_ARRAY, "noise_figure_db": _ONE, "walk_to_m": _THREE},
    "scatterer": {"position_m": _THREE, "rcs_m2": _ONE, "n_points": _ONE, "radius_m": _ONE},
}
_REPEATED = ("element_m", "walk_to_m")
_ARRAYS = {"ris": "surface", "bs": "base station", "ue": "user"}
_NUMBER = re.compile(r"[+-]?((0|[1-9][0-9]*)(\.[0-9]*)?|\.[0-9]+)([eE][+-]?[0-9]+)?")
_WANTED = {
    _ONE: "a number such as 2.5 or 28e9",
    _TWO: "two numbers, along y and z",
    _THREE: "three numbers such as 4, 1, 2.5",
    _ONE_OR_TWO: "one number, or two along y and z",
}
Section = dict[str, Any]


def load_room(path: FilePath) -> Room:
    """Read a scene from places. docs/simulate-a-room.md lists the file's names.

    Args:
        path: A text file with the headings [room], [base station], [surface] and [user], and a
            [scatterer] for each scatterer.

    Example:
        >>> from pathlib import Path
        >>> lines = ["[room]", "carrier_hz = 28e9", "[surface]", "shape = 8, 8"]
        >>> lines += ["position_m = 0, 3, 1", "[base station]", "position_m = 2, 1, 2"]
        >>> lines += ["[user]", "position_m = 2, 4, 1"]
        >>> _ = Path("hall.room").write_text("\\n".join(lines))
        >>> load_room("hall.room").arrays.ris_shape
        (8, 8)
    """
    with naming(path):
        sections = _sections(read_lines(path, MAX_FILE_BYTES))
        settings = sections["room"][0]
        carrier_hz = Geometry(_needed(settings, "carrier_hz", "room")).carrier_hz
        shapes, positions = {}, {}
        for name, heading in _ARRAYS.items():
            if not sections[heading]:
                raise InputError(f"lacks the heading [{heading}]")
            with _under(heading):
                shapes[name], positions[name] = _array(sections[heading][0], carrier_hz, name)
                settings[name] = _placement(sections[heading][0])
        station, surface, user = (sections[_ARRAYS[name]][0] for name in ("bs", "ris", "ue"))
        with _under("scatterer"):
            scatterers = [_scatterer(section) for section in sections["scatterer"]]
        return Room(
            Arrays(math.prod(shapes["bs"]), math.prod(shapes["ue"]), shapes["ris"]),
            Geometry(carrier_hz, *positions.values()),
            scatterers=tuple(scatterers),
            tx_power_dbm=station.get("power_dbm"),
            noise_figure_db=user.get("noise_figure_db", Room.noise_figure_db),
            route_m=user.get("walk_to_m", ()),
            ris_group=surface.get("group", Room.ris_group),
            **settings,
        )


def _array(section: Section, carrier_hz: float, name: str) -> tuple[tuple[int, int], Any]:
    """An array's shape, and its elements' positions."""
    listed = section.get("element_m")
    if name == "ris" and not listed and "shape" not in section:
        raise InputError("lacks shape, the numbers of elements along y and z")
    given = section.get("shape", len(listed or "1"))
    n_y, n_z = (
        checks.whole("shape", n) for n in (given if isinstance(given, list) else (given, 1))
    )
    if listed and "pitch_m" in section:
        raise InputError("give either pitch_m or a line element_m for each element, not both")
    if listed and len(listed) != n_y * n_z:
        raise InputError(
            f"shape has {n_y * n_z} elements, but element_m is given {len(listed)} times"
        )
    if listed:
        return (n_y, n_z), np.array(listed)
    layout: dict[str, Any] = {
        "ris_shape": 1,
        f"{name}_shape": (n_y, n_z),
        f"{name}_pitch_m": section.get("pitch_m"),
    }
    grids = Geometry.of_grids(carrier_hz, ris_group=section.get("group", (1, 1)), **layout)
    return (n_y, n_z), getattr(grids, f"{name}_positions_m")


def _placement(section: Section) -> Placement:
    position_m = _needed(section, "position_m")
    return Placement(position_m, **{name: section[name] for name in _PLACEMENT if name in section})


def _scatterer(section: Section) -> Scatterer:
    return Scatterer(_needed(section, "position_m"), **section)


def _needed(section: Section, name: str, heading: str | None = None) -> Any:
    if name not in section:
        raise InputError(f"lacks {name}" + (f" under [{heading}]" if heading else ""))
    return section.pop(name)


@contextmanager
def _under(heading: str) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise InputError(f"[{heading}]: {error}") from None


def _sections(lines: list[str]) -> dict[str, list[Section]]:
    """The values under each heading. Those before the first are the room's."""
    if not any(lines):
        raise InputError("is empty")
    sections: dict[str, list[Section]] = {heading: [] for heading in _NAMES} | {"room": [{}]}
    heading = "room"
    for number, line in enumerate(map(without_comment, lines), 1):
        if match := re.fullmatch(r"\[([^\]]*)\]", line):
            # People number their scatterers, since other formats want each heading once.
            heading = " ".join(re.findall(r"[^\s_\d-]+", match[1].lower()))
            if heading not in _NAMES:
                raise InputError(f"line {number}: a heading is one of {', '.join(_NAMES)}")
            if sections[heading] and heading in _ARRAYS.values():
                raise InputError(f"line {number}: a room has only one [{heading}]")
            if heading != "room":
                sections[heading].append({})
        elif line:
            _add(sections[heading][-1], heading, parse_entry(number, line))
    return sections


def _add(section: Section, heading: str, entry: Entry) -> None:
    name, names = entry.name.replace("-", "_"), _NAMES[heading]
    if name not in names:
        homes = [f"[{other}]" for other, known in _NAMES.items() if name in known]
        close = difflib.get_close_matches(name, names, n=1)
        advice = f"write {close[0]}" if close else f"it has {', '.join(names)}"
        advice = f"put it under {' or '.join(homes)}" if homes else advice
        raise InputError(f"line {entry.line}: [{heading}] has no {name:.40}: {advice}")
    values = _numbers(entry.text)
    if len(values) not in names[name]:
        wanted = _WANTED[names[name]]
        raise InputError(f"line {entry.line}: {name} must be {wanted}, not {entry.text!r:.60}")
    if name in _REPEATED:
        section.setdefault(name, []).append(values)
    elif name in section:
        raise InputError(f"line {entry.line}: {name} was set before")
    else:
        section[name] = values if len(values) > 1 else values[0]


def _numbers(text: str) -> list[float]:
    """Numbers parted by commas, by spaces or as in 8x8. None if they could be read otherwise.

    A decimal comma shows by leading zeros, by mixed separators or by the count.
    """
    bare = text.replace("\N{MINUS SIGN}", "-").strip("\"'“”‘’").strip("[]()").strip()
    separator = r"\s*[,x×]\s+" if re.search(r"[,x×]\s", bare) else r"\s+"
    words = re.split(separator if re.search(r"\s", bare) else "[,x×]", bare)
    return [float(word) for word in words] if all(map(_NUMBER.fullmatch, words)) else []

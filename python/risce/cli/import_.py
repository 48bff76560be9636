"""Turn an analyser's sweeps, a table of powers or a log into a capture."""

import argparse
from pathlib import Path

from ..files.formats import check_replaceable, save_marked
from ..laboratory.importer import Importer
from ..laboratory.patterns import GRID_ROWS, MEANINGS
from ..laboratory.touchstone import parameter_name
from ..model import InputError
from . import array_flags
from .console import one_line


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add(
        "inputs",
        nargs="+",
        type=Path,
        metavar="SWEEP",
        help="a Touchstone or CSV file for each pattern, or their folder, or one table of powers; "
        "without --patterns, a log with a power and a pattern on each line",
    )
    add("--patterns", type=Path, metavar="FILE", help="a line for each: M numbers, or a hex word")
    add("--out", required=True, type=Path, metavar="CAPTURE", help="as .npz or .mat")
    add("--parameter", metavar="S21", help="what to read (default: S21, or a file's only trace)")
    add("--band-hz", type=float, nargs=2, metavar=("LOW", "HIGH"), help="keep these tones alone")
    array_flags.add_surface(parser, "the board's")

    add = parser.add_argument_group("where a table could be read two ways").add_argument
    add("--column", metavar="NAME", help="the heading or the number of the column of powers")
    add("--pattern-values", choices=MEANINGS, help="what the numbers of a pattern are")
    add(
        "--grid-rows",
        choices=GRID_ROWS,
        help="for patterns as grids: z if a line is a row of the surface, y if it is a column",
    )


def run(args: argparse.Namespace) -> int:
    if args.out.suffix.lower() not in (".npz", ".mat"):
        raise InputError(f"{args.out}: the name must end in .npz or .mat")
    check_replaceable(args.out, "import")
    importer = Importer(
        array_flags.surface_from(args, None),
        carrier_hz=args.carrier_hz,
        parameter=args.parameter and parameter_name(args.parameter),
        band_hz=args.band_hz,
        column=args.column,
        pattern_values=args.pattern_values,
        grid_rows=args.grid_rows,
    )
    if args.patterns:
        capture, summary = importer.from_sweeps(args.inputs, args.patterns, args.out)
    elif len(args.inputs) == 1 and not args.inputs[0].is_dir():
        capture, summary = importer.from_log(args.inputs[0])
    else:
        raise InputError("sweeps need --patterns, and a log is a single file")
    save_marked(args.out, capture, "import")
    print(one_line(f"{args.out}: {summary}"))
    for note in importer.notes:
        print(one_line(f"  {note}"))
    return 0

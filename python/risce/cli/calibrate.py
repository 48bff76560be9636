"""Find the errors of the hardware, from captures of different channels through it."""

import argparse
from pathlib import Path

from ..estimation.calibration import calibrate
from ..files import load_capture, save_calibration
from ..files.formats import check_replaceable, is_from_bench
from ..model import checks
from ..model.words import counted
from .console import one_line, terminal_progress


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("captures", nargs="+", type=Path, metavar="CAPTURE", help="files in .npz or .mat")
    add("--out", required=True, type=Path, metavar="FILE", help="the calibration, as .npz or .mat")
    add("--direct-path", action="store_true", help="allow for what no RIS pattern changes")
    add("--plot", type=Path, metavar="FILE", help="also draw it, as .png, .pdf or .svg")


def run(args: argparse.Namespace) -> int:
    # What would fail at the end is refused before the work.
    checks.one_of(f"the suffix of {args.out.name}", args.out.suffix[1:].lower(), ("npz", "mat"))
    check_replaceable(args.out)
    if args.plot:
        from ..views.calibration import calibration_figure
        from .figures import format_of, save_figure

        format_of(args.plot)
    paths = list(dict.fromkeys(args.captures))
    captures = [load_capture(path) for path in paths]
    direct_path = args.direct_path or any(map(is_from_bench, paths))
    with terminal_progress("calibrating") as progress:
        report = calibrate(captures, direct_path, progress.show)
    plan = captures[0].plan
    save_calibration(args.out, report.calibration, plan.ris_shape, plan.geometry)
    print(one_line(f"{args.out}: from {report.n_captures} of {counted(len(paths), 'capture')}"))
    print(report)
    if args.plot:
        title = one_line(args.out.name)
        save_figure(
            args.plot, calibration_figure(report.calibration, plan.ris_shape, plan.geometry, title)
        )
    return 0

"""Write the capture that an estimate expects, for the patterns, beams and tones of a plan."""

import argparse
from pathlib import Path

from ..files import load_estimate, load_plan
from ..files.errors import naming
from ..files.formats import holds_capture, holds_prediction, save_prediction
from ..model import InputError, Status
from ..model.prediction import predict_capture
from .console import one_line, say


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("estimate", type=Path, metavar="ESTIMATE", help="a file in .npz or .mat")
    add("--plan", required=True, type=Path, metavar="FILE", help="a plan, or a capture for its own")
    add("--out", required=True, type=Path, metavar="FILE", help="the capture, as .npz or .mat")


def run(args: argparse.Namespace) -> int:
    estimate, plan = load_estimate(args.estimate), load_plan(args.plan)
    _check_replaceable(args.out, args.estimate, args.plan)
    with naming(args.plan):
        capture = predict_capture(estimate, plan)
    save_prediction(args.out, capture)
    if estimate.status not in (Status.OK, Status.UNKNOWN):
        say(f"{args.estimate}: warning: its status is {estimate.status}. {estimate.reason}".strip())
    print(one_line(f"{args.out}: y of shape {list(plan.shape)}, without noise"))
    return 0


def _check_replaceable(target: Path, *inputs: Path) -> None:
    if not target.exists():
        return
    if any(target.samefile(source) for source in inputs):
        raise InputError(f"{target}: is an input: choose another --out")
    # A prediction can be computed again, but a measurement cannot.
    if holds_capture(target) and not holds_prediction(target):
        raise InputError(f"{target}: holds a measurement: choose another --out")

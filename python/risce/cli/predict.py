"""Write the capture that an estimate expects, for the patterns, beams and tones of a plan."""

import argparse
from pathlib import Path

from ..files import load_estimate, load_plan
from ..files.errors import naming
from ..files.formats import check_replaceable, save_marked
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
    if args.out.exists() and any(map(args.out.samefile, (args.estimate, args.plan))):
        raise InputError(f"{args.out}: is an input: choose another --out")
    check_replaceable(args.out, "prediction")
    with naming(args.plan):
        capture = predict_capture(estimate, plan)
    save_marked(args.out, capture, "prediction")
    if estimate.status not in (Status.OK, Status.UNKNOWN):
        say(f"{args.estimate}: warning: its status is {estimate.status}. {estimate.reason}".strip())
    print(one_line(f"{args.out}: y of shape {list(plan.shape)}, without noise"))
    return 0

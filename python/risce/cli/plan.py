"""Design a training plan, or read one, and report what it can identify and its air time."""

import argparse
from pathlib import Path
from typing import Any

from ..estimation import report_plan
from ..files.formats import holds_capture, load_plan, save_plan
from ..model import Arrays, InputError, Numerology, TrainingPlan, checks, design_training

# Each flag's parameter, and its meaning. One that is left out keeps the library's default.
_ARRAYS = {
    "--bs-antennas": ("n_bs", "the base station's antennas (default: 32)"),
    "--ue-antennas": ("n_ue", "the user's antennas (default: 32)"),
}
_TRAINING = {
    "--slots": ("n_slots", "RIS patterns, Q (default: 16)"),
    "--frames": ("n_frames", "pairs of beams, T (default: 16)"),
    "--pilot-tones": ("n_pilot_tones", "training tones, P (default: 16)"),
    "--streams": ("n_streams", "combiner outputs, Ns (default: 2, or 1 for a single antenna)"),
    "--ris-bits": ("ris_bits", "bits of each element's phase (default: any phase)"),
    "--seed": ("seed", "the same seed gives the same plan on any host (default: 0)"),
}
_ARRAY_PARAMETERS = (*(name for name, _ in _ARRAYS.values()), "ris_shape")
_TRAINING_PARAMETERS = (*(name for name, _ in _TRAINING.values()), "layout", "delay_range_s")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("file", nargs="?", type=Path, metavar="FILE", help="report on this capture's or plan's")
    add("--out", type=Path, metavar="FILE", help="save the plan, as .npz or .mat")

    add = parser.add_argument_group("the plan to design").add_argument
    for flag, (name, meaning) in (_ARRAYS | _TRAINING).items():
        add(flag, dest=name, type=int, metavar="N", help=meaning)
    add("--ris-shape", type=int, nargs=2, metavar=("MY", "MZ"), help="default: 16 16")
    add("--tone-layout", dest="layout", choices=("spread", "adjacent"), help="default: spread")
    add(
        "--delay-range-s",
        type=float,
        nargs=2,
        metavar=("FROM", "TO"),
        help="where the delays lie (default: 0 200e-9)",
    )

    add = parser.add_argument_group("the OFDM grid").add_argument
    add("--tones", type=int, default=Numerology.n_tones, metavar="K", help="default: %(default)s")
    add(
        "--sample-rate",
        type=float,
        default=Numerology.sample_rate,
        metavar="HZ",
        help="default: %(default)g",
    )
    add("--prefix", type=int, metavar="N", help="in samples (default: 5/8 of --tones)")
    add("--guard-tones", type=int, default=0, metavar="N", help="unused at each edge (default: 0)")
    add("--free-dc", action="store_true", help="leave tone 0 unused")

    add = parser.add_argument_group("the link to judge it for").add_argument
    add("--bs-paths", type=int, default=3, metavar="L", help="to the surface (default: 3)")
    add("--ue-paths", type=int, default=3, metavar="LR", help="from the surface (default: 3)")
    add("--snr-db", type=float, default=10.0, metavar="X", help="of training (default: 10)")
    add("--ris-settling-s", type=float, default=0.0, metavar="S", help="a pattern (default: 0)")
    add("--direct-path", action="store_true", help="a direct path is to be separated")


def run(args: argparse.Namespace) -> int:
    prefix = args.prefix
    if prefix is None:
        prefix = checks.whole("--tones", args.tones) * Numerology.prefix // Numerology.n_tones
    numerology = Numerology(args.tones, args.sample_rate, prefix, args.guard_tones, args.free_dc)
    if args.file is None:
        plan = _design(args, numerology)
    elif _given(args, _ARRAY_PARAMETERS + _TRAINING_PARAMETERS):
        raise InputError(f"{args.file} fixes the plan: leave out the options that design one")
    else:
        plan = load_plan(args.file)
    report = report_plan(
        plan,
        numerology,
        n_bs_paths=args.bs_paths,
        n_ue_paths=args.ue_paths,
        snr_db=args.snr_db,
        ris_settling_s=args.ris_settling_s,
        direct_path=args.direct_path,
    )
    if args.out:
        if holds_capture(args.out):
            raise InputError(f"{args.out}: is a capture, which is not replaced")
        save_plan(args.out, plan)
    print("Q = {} patterns, T = {} frames, Ns = {} streams, P = {} tones".format(*plan.shape))
    print(report)
    return 0


def _given(args: argparse.Namespace, names: tuple[str, ...]) -> dict[str, Any]:
    return {name: vars(args)[name] for name in names if vars(args)[name] is not None}


def _design(args: argparse.Namespace, numerology: Numerology) -> TrainingPlan:
    arrays = Arrays(**_given(args, _ARRAY_PARAMETERS))
    choices = _given(args, _TRAINING_PARAMETERS)
    choices.setdefault("n_streams", min(2, arrays.n_ue))
    return design_training(arrays, numerology, tones=choices.pop("layout", "spread"), **choices)

"""Design a training plan, or read one, and report what it can identify and its air time."""

import argparse
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from ..estimation import report_plan
from ..files.formats import holds_capture, load_plan, save_plan
from ..laboratory import patterns
from ..laboratory.surface import ONE_BIT, Surface
from ..model import Arrays, InputError, Numerology, TrainingPlan, checks, design_training
from ..model.checks import ComplexArray
from ..model.words import counted
from . import array_flags

# Each flag's parameter, and its meaning. One that is left out keeps the library's default.
_ARRAYS = {
    "--bs-antennas": ("n_bs", "the base station's antennas (default: 32, or 1 with --board)"),
    "--ue-antennas": ("n_ue", "the user's antennas (default: 32, or 1 with --board)"),
}
_TRAINING = {
    "--slots": ("n_slots", "RIS patterns, Q (default: 16)"),
    "--frames": ("n_frames", "pairs of beams, T (default: 16, or 1 with --board and one antenna)"),
    "--pilot-tones": ("n_pilot_tones", "training tones, P (default: 16)"),
    "--streams": ("n_streams", "combiner outputs, Ns (default: 2, or 1 for a single antenna)"),
    "--seed": ("seed", "the same seed gives the same plan on any host (default: 0)"),
}
_ARRAY_PARAMETERS = (
    *("n_bs", "n_ue", "ris_bits", "ris_states"),
    *array_flags.SURFACE_NAMES,
    *array_flags.END_NAMES,
)
_TRAINING_PARAMETERS = (*(name for name, _ in _TRAINING.values()), "layout", "delay_range_s")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("file", nargs="?", type=Path, metavar="FILE", help="report on this capture's or plan's")
    add(
        "--out",
        type=Path,
        metavar="FILE",
        help="save the plan as .npz or .mat, or its patterns as .hex (the board's words) or .csv",
    )

    add = parser.add_argument_group("the plan to design").add_argument
    for flag, (name, meaning) in (_ARRAYS | _TRAINING).items():
        add(flag, dest=name, type=int, metavar="N", help=meaning)
    add("--tone-layout", dest="layout", choices=("spread", "adjacent"), help="default: spread")
    add(
        "--delay-range-s",
        type=float,
        nargs=2,
        metavar=("FROM", "TO"),
        help="where the delays lie (default: from 0 to 4/5 of the prefix, and at least 200e-9)",
    )

    array_flags.add_surface(parser, "16 16")
    array_flags.add_ends(parser)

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
    suffix = args.out.suffix.lower() if args.out else None
    if suffix not in (None, ".npz", ".mat", *patterns.SUFFIXES):
        raise InputError(f"{args.out}: the name must end in .npz, .mat, .hex or .csv")
    if args.file is None:
        plan, states = _design(args, numerology, as_words=suffix == ".hex")
    elif _given(args, _ARRAY_PARAMETERS + _TRAINING_PARAMETERS):
        raise InputError(f"{args.file} fixes the plan: leave out the options that design one")
    else:
        plan = load_plan(args.file)
        states = plan.ris_states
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
        if suffix in patterns.SUFFIXES:
            patterns.save_patterns(args.out, plan.ris, Surface(plan.ris_shape, states))
        else:
            save_plan(args.out, plan)
    sizes = map(counted, plan.shape, ("pattern", "frame", "stream", "tone"))
    print("Q = {}, T = {}, Ns = {}, P = {}".format(*sizes))
    print(report)
    return 0


def _given(args: argparse.Namespace, names: tuple[str, ...]) -> dict[str, Any]:
    return {name: vars(args)[name] for name in names if vars(args)[name] is not None}


def _design(
    args: argparse.Namespace, numerology: Numerology, as_words: bool
) -> tuple[TrainingPlan, ComplexArray | None]:
    """The plan, and the states of its surface."""
    surface = array_flags.surface_from(args, Arrays.ris_shape)
    if as_words and surface.states is None:
        surface = replace(surface, states=np.array(ONE_BIT, complex))
    usual = 1 if args.board else Arrays.n_bs
    n_bs, n_ue = (
        next(n for n in (given, array_flags.antennas_from(args, end), usual) if n is not None)
        for end, given in (("bs", args.n_bs), ("ue", args.n_ue))
    )
    arrays = Arrays(n_bs, n_ue, surface.shape)
    choices = _given(args, _TRAINING_PARAMETERS)
    choices.setdefault("n_streams", min(2, n_ue))
    if args.board and n_bs == n_ue == 1:
        choices.setdefault("n_frames", 1)
    plan = design_training(
        arrays,
        numerology,
        tones=choices.pop("layout", "spread"),
        ris_bits=args.ris_bits or 0,
        ris_states=None if args.ris_bits else surface.states,
        geometry=array_flags.geometry_from(args, surface, n_bs, n_ue),
        **choices,
    )
    # Bits alone say how to train, and leave `beamform` free to use finer phases.
    is_named = args.board or args.ris_states
    return replace(plan, ris_states=surface.states if is_named else None), surface.states

"""Monte Carlo studies: the paper's figures, tables of errors and rates, or a sweep of your own."""

import argparse
import importlib.util
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

from ..files.errors import naming
from ..files.room import load_room
from ..link import LinkConfig
from ..model import InputError, checks
from ..study import tables
from ..study.results import Results
from ..study.runner import Runner
from ..study.setting import Setting
from ..study.sweeps import Sweep, paper_sweeps
from ..study.targets import TABLES, Target
from ..study.trial import BOUNDS, METHODS, PERFECT
from ..study.workers import Workers, usable_cores
from . import imperfections
from .console import progress_bar, say
from .method_flag import MethodNames

_OWN_METHODS = ("ml", "als", "vandermonde", *BOUNDS)
# Each flag's field of the setting, and its meaning.
_SWEPT_FLAGS = {
    "--snr-db": ("snr_db", "SNR of training"),
    "--slots": ("n_slots", "RIS patterns, Q"),
    "--frames": ("n_frames", "frames, T"),
    "--pilot-tones": ("n_pilot_tones", "training tones, P"),
    "--streams": ("n_streams", "streams, Ns"),
    "--rf-chains": ("n_rf_chains", "RF chains at each end, for --rates"),
    "--bs-antennas": ("n_bs", "the base station's antennas"),
    "--ue-antennas": ("n_ue", "the user's antennas"),
    "--ris-my": ("ris_my", "the surface's elements along y"),
    "--ris-mz": ("ris_mz", "the surface's elements along z"),
    "--ris-bits": ("ris_bits", "bits of each element's phase, or 0 for any phase"),
    "--bs-paths": ("n_bs_paths", "paths from the base station to the surface, L"),
    "--ue-paths": ("n_ue_paths", "paths from the surface to the user, Lr"),
    "--link-snr-db": ("link_snr_db", "transmit power over noise variance, for --rates"),
    "--power-dbm": ("tx_power_dbm", "the transmit power in a room, in place of both SNRs"),
}
_ROOM_METHODS = ("ml", "als-auto")
_ROOMS_OWN = ("n_bs", "n_ue", "ris_my", "ris_mz")
_ALL_FLAGS = _SWEPT_FLAGS | imperfections.FLAGS


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("studies", nargs="*", metavar="STUDY",
        help=f"any of {', '.join([*paper_sweeps(0), *TABLES])} (default: all of them)")  # fmt: skip
    add("--out", type=Path, required=True, metavar="DIR", help="a study there is resumed")
    add("--channels", type=int, default=100, metavar="N", help="channels a point (default 100)")
    add("--seed", type=int, default=0, metavar="S", help="default 0")
    add("--methods", nargs="+", choices=MethodNames(METHODS), metavar="M",
        help=f"of {', '.join(METHODS)}, or your own as FILE.py:NAME")  # fmt: skip
    add("--redo", nargs="+", choices=MethodNames(METHODS), default=(), metavar="M",
        help="compute these methods again, though DIR holds their results")  # fmt: skip
    add("--ray-tracing", type=Path, metavar="DIR",
        help="ray-traced paths, for the tables or for your own sweep")  # fmt: skip
    where = parser.add_mutually_exclusive_group().add_argument
    where("--workers", type=int, metavar="N", help="local processes (default: one a core)")
    where("--scheduler", metavar="ADDRESS", help="a Dask scheduler, as tcp://HOST:PORT")

    own = parser.add_argument_group(
        "a sweep of your own", "Give several values to one flag, and one value to any others."
    ).add_argument
    for flag, (field, meaning) in _SWEPT_FLAGS.items():
        default = getattr(Setting, field)
        kind, usual = (float, "the room's") if default is None else (type(default), f"{default:g}")
        own(
            flag, dest=field, type=kind, nargs="+", metavar="X", help=f"{meaning} (default {usual})"
        )
    own("--room", type=Path, metavar="FILE", help="a scene from places, with its arrays and band")
    own("--tone-layout", choices=("adjacent", "spread"), help="default adjacent, as in the paper")
    own("--whole-band", action="store_true", help="judge on all 128 tones, not the training tones")
    own("--rates", action="store_true", help="also beamform, and plot the spectral efficiency")
    imperfections.add_arguments(parser, nargs="+")


def run(args: argparse.Namespace) -> int:
    own = _own_sweep(args)
    sweeps, named_tables = ([own], {}) if own else _named_studies(args)
    count = usable_cores() if args.workers is None else args.workers
    workers = Workers(count, args.scheduler)
    runner = Runner(args.out / "cache", args.channels, workers, args.ray_tracing, args.redo)
    jobs = [job for sweep in sweeps for job in sweep.jobs()]
    jobs += [job for table in named_tables.values() for target in table for job in target.jobs()]
    try:
        results = runner.run(jobs, partial(progress_bar, unit="trials"))
    except KeyboardInterrupt:
        say("finished trials are saved: run the same command to go on")
        raise
    for cause in results.refusals():
        say(f"left out {cause}")
    for sweep in sweeps:
        _write_sweep(args.out, sweep, results)
    for name, table in named_tables.items():
        rows = list(tables.target_rows(table, results))
        print(tables.aligned(rows))
        tables.write_csv(args.out / f"{name}.csv", rows)
        print(args.out / f"{name}.csv")
    return 0


def _named_studies(args: argparse.Namespace) -> tuple[list[Sweep], dict[str, list[Target]]]:
    known = paper_sweeps(args.seed)
    choices = (*known, *TABLES)
    names = [checks.one_of("STUDY", name, choices) for name in args.studies] or choices
    if args.ray_tracing and "accuracy" not in names:
        raise InputError("--ray-tracing serves only the study accuracy and a sweep of your own")
    sweeps = [sweep for name, sweep in known.items() if name in names]
    if args.methods:
        sweeps = [replace(sweep, methods=args.methods) for sweep in sweeps]
    named_tables = {}
    for name in (name for name in TABLES if name in names):
        table = [
            target
            for target in TABLES[name](args.seed)
            if target.job.method in (args.methods or METHODS)
            and (args.ray_tracing or not target.job.setting.ray_traced)
        ]
        if table:
            named_tables[name] = table
    if not sweeps and not named_tables:
        raise InputError("no target concerns those methods: leave out --methods")
    return sweeps, named_tables


def _own_sweep(args: argparse.Namespace) -> Sweep | None:
    given = {field: vars(args)[field] for field, _ in _ALL_FLAGS.values() if vars(args)[field]}
    if not (given or args.tone_layout or args.whole_band or args.rates or args.room):
        return None
    if args.studies:
        raise InputError(f"{args.studies[0]} fixes its setting: leave its name out to set your own")
    swept = [flag for flag, (field, _) in _ALL_FLAGS.items() if len(given.get(field, ())) > 1]
    if len(swept) > 1:
        raise InputError(f"{' and '.join(swept)} have several values: sweep one at a time")
    values = {
        "whole_band": args.whole_band,
        "ray_traced": bool(args.ray_tracing),
        "seed": args.seed,
    }
    values |= _in_room(args, given) if args.room else {}
    values |= {field: each[0] for field, each in given.items()}
    values |= {"tones": args.tone_layout} if args.tone_layout else {}
    base = Setting().with_values(**values)
    flag = swept[0] if swept else "--snr-db" if base.tx_power_dbm is None else "--power-dbm"
    axis, methods = _ALL_FLAGS[flag][0], _ROOM_METHODS if args.room else _OWN_METHODS
    return Sweep(
        f"sweep-{flag.removeprefix('--')}",
        base,
        axis,
        given.get(axis) or [getattr(base, axis)],
        args.methods or (*methods, *[PERFECT] * args.rates),
        (*["parameters"] * (not args.room), "nmse", *["rate"] * args.rates),
    )


def _in_room(args: argparse.Namespace, given: dict[str, Any]) -> dict[str, Any]:
    """What the room sets, unless a flag does."""
    if args.ray_tracing:
        raise InputError("give either --room or --ray-tracing, not both")
    for flag, (field, _) in _SWEPT_FLAGS.items():
        if field in given and field in _ROOMS_OWN:
            raise InputError(f"the room's file sets its arrays: leave out {flag}")
    has_snr = "snr_db" in given or "link_snr_db" in given
    if has_snr and "tx_power_dbm" in given:
        raise InputError("--power-dbm sets both SNRs: leave out --snr-db and --link-snr-db")
    room = load_room(args.room)
    with naming(args.room):
        link = LinkConfig.for_room(room)
    return {
        "room": room,
        "tx_power_dbm": None if has_snr else room.tx_power_dbm,
        "n_streams": link.n_streams,
        "n_frames": link.n_frames,
        "tones": link.tones,
    }


def _write_sweep(folder: Path, sweep: Sweep, results: Results) -> None:
    for suffix, rows in ((".csv", tables.summary_rows), ("-channels.csv", tables.channel_rows)):
        tables.write_csv(folder / f"{sweep.name}{suffix}", rows(sweep, results))
        print(folder / f"{sweep.name}{suffix}")
    if importlib.util.find_spec("matplotlib") is None:
        say(f"{sweep.name}: for its plots, install matplotlib and run the same command again")
        return
    from ..study.figures import save_figure

    for kind in sweep.figures:
        save_figure(folder / f"{sweep.name}-{kind}.png", kind, sweep, results)
        print(folder / f"{sweep.name}-{kind}.png")

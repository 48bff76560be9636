"""Set patterns on a surface, read an instrument under each, and leave the best pattern on it."""

import argparse
import math
import warnings
from contextlib import ExitStack
from pathlib import Path

import numpy as np

from ..estimation import EstimatorOptions
from ..files import save_estimate
from ..files.calibration import read_calibration_file
from ..files.errors import MAX_ENTRIES, naming
from ..files.formats import save_marked
from ..files.room import load_room
from ..hardware import OpenSourceRis, RisDriver, SurfaceError, ZmqRis
from ..laboratory import analyser, dry_run
from ..laboratory.gains import describe_gains, in_db
from ..laboratory.instruments import Command, Function, Instrument, InstrumentError
from ..laboratory.journal import Journal
from ..laboratory.measurement import FEWEST_PATTERNS, Measurement
from ..laboratory.patterns import save_patterns
from ..laboratory.surface import ONE_BIT, Surface
from ..laboratory.touchstone import parameter_name
from ..model import Arrays, InputError, Room, Status, checks
from ..model.designer import random_patterns
from ..model.words import counted
from . import array_flags
from .console import one_line, progress_bar, say

_ZMQ = ("tcp://", "ipc://")
_RESULTS = ("capture.npz", "estimate.npz", "best.hex", "best.csv")
_DAY_S = 86400


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("--out", required=True, type=Path, metavar="DIR", help="the same folder again resumes")
    add(
        "--surface",
        metavar="PORT",
        help="an OpenSourceRIS's serial port, a controller's tcp://HOST:PORT, or none where your "
        "command or function sets the pattern",
    )
    add("--slots", type=int, default=128, metavar="Q", help="patterns (default: %(default)s)")
    add("--stop-db", type=float, metavar="X", help="stop once more patterns would gain under X dB")
    add("--seed", type=int, default=0, metavar="S", help="of the patterns (default: 0)")
    add("--ris-settling-s", type=float, default=0.0, metavar="S", help="a wait before each reading")
    add("--incoherent", action="store_true", help="each reading has a phase and delay of its own")
    add("--calibration", type=Path, metavar="FILE", help="from risce calibrate")

    group = parser.add_argument_group("the instrument")
    add = group.add_mutually_exclusive_group().add_argument
    add("--analyser", metavar="ADDRESS", help="a network analyser's VISA address")
    add("--command", metavar="COMMAND", help="prints dBm, a complex number or a sweep")
    add("--function", metavar="FILE.py:NAME", help="or MODULE:NAME; returns one of those")
    add(
        "--dry-run",
        nargs="?",
        const=dry_run.INSTRUMENTS[0],
        choices=dry_run.INSTRUMENTS,
        help="an emulated board and analyser, or power meter, in a simulated room",
    )
    add = group.add_argument
    add("--room", type=Path, metavar="FILE", help="a room of your own for --dry-run")
    add("--driver", choices=analyser.DRIVERS, help="the analyser's (default: by its *IDN?)")
    add("--visa", default="@py", metavar="LIBRARY", help="@ivi is a vendor's (default: @py)")
    add("--parameter", metavar="S21", help="what to read (default: S21)")
    add("--band-hz", type=float, nargs=2, metavar=("LOW", "HIGH"), help="keep these tones alone")
    add("--timeout-s", type=float, default=60.0, metavar="S", help="for a reading (default: 60)")
    array_flags.add_surface(parser, "16 16")


def run(args: argparse.Namespace) -> int:
    _check(args)
    if args.dry_run or (args.surface != "none" and not args.surface.startswith(_ZMQ)):
        args.board = args.board or "open-source-ris"
    surface = array_flags.surface_from(args, Arrays.ris_shape)
    room = load_room(args.room) if args.room else None
    if room:
        with naming(args.room):
            surface = dry_run.board_in(room, surface.states)
    elif args.dry_run:
        room = dry_run.usual_room(surface)
    checks.whole("--slots", args.slots, FEWEST_PATTERNS, MAX_ENTRIES // surface.size)
    hardware = args.calibration and read_calibration_file(args.calibration)
    if hardware:
        hardware.calibration.check_fits(Arrays(1, 1, surface.shape))
    options = EstimatorOptions(direct_path=True, incoherent=args.incoherent)
    journal = _journal(args, surface)
    try:
        with ExitStack() as stack:
            driver, instrument = _connect(args, surface, room, len(journal), stack)
            measurement = Measurement(
                surface,
                driver,
                instrument,
                journal,
                options,
                hardware=hardware,
                carrier_hz=args.carrier_hz,
                band_hz=args.band_hz,
                settling_s=args.ris_settling_s,
            )
            _train(measurement, args)
            return _conclude(measurement, args.out)
    except (InstrumentError, SurfaceError) as error:
        say(f"{error}{_kept(journal)}")
        return 1
    except KeyboardInterrupt:
        say(f"interrupted{_kept(journal)}")
        return 130


def _check(args: argparse.Namespace) -> None:
    given = [name for name in ("analyser", "command", "function", "dry_run") if vars(args)[name]]
    if len(given) != 1:
        raise InputError("give one of --analyser, --command, --function and --dry-run")
    if args.room and not args.dry_run:
        raise InputError("--room is for --dry-run")
    if args.dry_run and args.surface:
        raise InputError("--dry-run has an emulated board of its own: leave out --surface")
    if not args.dry_run and (not args.surface or (args.analyser and args.surface == "none")):
        raise InputError("give --surface, such as /dev/ttyUSB0 or tcp://127.0.0.1:5757")
    checks.real("--timeout-s", checks.positive("--timeout-s", args.timeout_s), most=_DAY_S)
    checks.real("--ris-settling-s", args.ris_settling_s, 0, _DAY_S)
    checks.whole("--seed", args.seed, 0)
    if args.stop_db is not None:
        checks.positive("--stop-db", args.stop_db)


def _journal(args: argparse.Namespace, surface: Surface) -> Journal:
    path = args.out / "readings.jsonl"
    with naming(args.out):
        if args.out.exists() and not args.out.is_dir():
            raise InputError("is not a folder, which --out must name")
        if not path.exists() and any((args.out / name).exists() for name in _RESULTS):
            raise InputError("holds results that cannot be resumed: choose another --out")
    return Journal(path, surface, simulated=bool(args.dry_run))


def _connect(
    args: argparse.Namespace, surface: Surface, room: Room | None, n_kept: int, stack: ExitStack
) -> tuple[RisDriver | None, Instrument]:
    if room:
        noise = np.random.default_rng([args.seed, n_kept])
        return stack.enter_context(dry_run.simulated_bench(room, surface, args.dry_run, noise))
    parameter = args.parameter and parameter_name(args.parameter)
    driver: RisDriver | None = None
    if args.surface.startswith(_ZMQ):
        driver = stack.enter_context(ZmqRis(args.surface))
    elif args.surface != "none":
        states = ONE_BIT if surface.states is None else surface.states
        driver = stack.enter_context(OpenSourceRis(args.surface, states, surface.shape))
    if args.command:
        return driver, Command(args.command, surface, parameter, args.timeout_s)
    if args.function:
        return driver, Function(args.function, parameter)
    settings = args.driver, parameter or "S21", args.band_hz, args.timeout_s, args.visa
    return driver, stack.enter_context(analyser.Analyser(args.analyser, *settings))


def _train(measurement: Measurement, args: argparse.Namespace) -> None:
    journal, surface = measurement.journal, measurement.surface
    if journal:
        say(f"resuming after {len(journal)} readings")
        if measurement.has_drifted():
            warnings.warn(
                "the first patterns no longer read as they did: if the room, a cable or the "
                "instrument's settings have changed, start again with another --out",
                stacklevel=1,
            )
    # Those of `risce plan` with the same seed, and the same at first whatever their number.
    patterns = random_patterns(surface.states, args.seed, "ris", args.slots, surface.size)
    left_db = math.nan
    try:
        with progress_bar(len(journal), max(len(journal), args.slots), "patterns") as progress:
            for left_db in measurement.train(patterns, args.stop_db):
                left = "" if math.isnan(left_db) else f", {left_db:.2f} dB left to gain"
                level_db = in_db(journal.readings[-1].power)
                progress.set_postfix_str(f"{level_db:.1f} dB{left}", refresh=False)
                progress.update(len(journal) - progress.n)
    finally:
        if journal:
            save_marked(args.out / "capture.npz", measurement.capture(), "measurement")
    summary = f"{counted(len(journal), 'pattern')}, {journal.readings[0].describe_tones()}"
    if len(journal) < args.slots:
        summary += f"; more would gain about {left_db:.2f} dB"
    print(one_line(f"{args.out / 'capture.npz'}: {summary}"), flush=True)


def _conclude(measurement: Measurement, folder: Path) -> int:
    design = measurement.design()
    estimate, surface = design.estimate, measurement.surface
    save_estimate(folder / "estimate.npz", estimate)
    verdict = [str(estimate.status)]
    if math.isfinite(estimate.expected_loss_db):
        verdict.append(f"expected loss {estimate.expected_loss_db:.1f} dB")
    reason = f": {estimate.reason}" if estimate.status != Status.OK and estimate.reason else ""
    print(one_line(f"{folder / 'estimate.npz'}: {', '.join(verdict)}{reason}"), flush=True)
    if estimate.status == Status.NO_PATHS:
        say("no reading follows the pattern: check that the surface switches, or raise --slots")
        return 1
    target = folder / ("best.hex" if surface.is_board else "best.csv")
    save_patterns(target, design.pattern[None], surface)
    trial = measurement.try_out(design.pattern)
    predicted_db = in_db(design.gains.power(design.pattern), design.gains.at_random)
    measured = describe_gains(trial.power, trial.rivals)
    if trial.winner:
        save_patterns(target, trial.shown[None], surface)
        say(f"warning: the estimate's pattern gains only {measured}: raise --slots")
        print(one_line(f"{target}: {trial.winner}, which is on the surface now"))
    else:
        print(one_line(f"{target}: is on the surface, and measures {measured}"))
        print(f"  predicted: {predicted_db:.1f} dB over a random pattern")
    return 0


def _kept(journal: Journal) -> str:
    if not journal:
        return ""
    return f"; {journal.path} keeps {len(journal)} readings, and the same command resumes"

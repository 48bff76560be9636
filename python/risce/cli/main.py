"""Finds the command, parses its options and turns its failures into one line each.

A command is a module of this package with ``add_arguments(parser)`` and ``run(args) -> int``.
Only the one that is asked for is imported, so each pays for its own dependencies alone.
"""

import argparse
import importlib
import keyword
import os
import re
import signal
import sys
import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NoReturn

from .. import __version__
from .console import say
from .extras import describe_missing

COMMANDS: dict[str, str] = {
    "demo": "run the closed loop on a simulated channel, and score each round",
    "import": "turn an analyser's sweeps or a table of powers into a capture",
    "measure": "train a real surface against an instrument, and leave the best pattern on it",
    "estimate": "estimate the channel behind each capture",
    "beamform": "design the surface's pattern and the weights for each estimate",
    "predict": "write the capture that an estimate expects under a plan",
    "calibrate": "find the errors of the hardware, from captures of different channels",
    "captures": "turn recordings of IQ samples into captures",
    "plan": "design a training plan, and report what it can identify",
    "plot": "draw saved estimates and weights",
    "study": "run Monte Carlo studies: the paper's figures, or sweeps of your own",
    "doctor": "look for the usual troubles of an installation",
    "emulate": "run an emulated OpenSourceRIS board on a pseudo-terminal",
}

_THREAD_VARIABLES = ("OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "OMP_NUM_THREADS")


class _Parser(argparse.ArgumentParser):
    def __init__(self, **settings: Any) -> None:
        # An abbreviation that works today would break when an option is added.
        super().__init__(allow_abbrev=False, **settings)
        # argparse would take -1e-7 and -0.7+0.1j for options.
        self._negative_number_matcher = re.compile(r"-\.?\d")

    def error(self, message: str) -> NoReturn:
        say(f"{message} (see {self.prog} --help)")
        self.exit(2)


def main(argv: Sequence[str] | None = None) -> int:
    """Run `risce`. The status is 0, 1 for bad input, 2 for bad usage or 130 after Ctrl-C."""
    # The matrices are small, so BLAS's threads only fight the flowgraph's and the workers'.
    # It reads these when NumPy loads, which is why this module imports NumPy late.
    for name in _THREAD_VARIABLES:
        os.environ.setdefault(name, "1")
    # Ending by an exception, as Ctrl-C does, removes the file that is half written.
    before = signal.signal(signal.SIGTERM, lambda number, _: sys.exit(128 + number))
    try:
        with warnings.catch_warnings():
            warnings.showwarning = lambda message, *_, **__: say(f"warning: {message}")
            status = _dispatch(list(sys.argv[1:] if argv is None else argv))
        sys.stdout.flush()
        return status
    except KeyboardInterrupt:
        say("interrupted")
        return 130
    except BrokenPipeError:
        # The reader has left, as `head` does. Python would complain when it flushes at exit.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 141
    finally:
        signal.signal(signal.SIGTERM, before)


def _dispatch(argv: list[str]) -> int:
    name = (
        argv[0] if argv and argv[0] in COMMANDS else _command_parser().parse_args(argv[:1]).command
    )
    try:
        return _run(name, argv[1:])
    except ImportError as error:
        missing = describe_missing(error.name) if error.name else None
        if missing is None:
            raise
        say(f"{name} needs {missing}")
        return 1


def _run(name: str, argv: list[str]) -> int:
    from ..model import InputError

    command = importlib.import_module(f".{name}{'_' * keyword.iskeyword(name)}", __package__)
    shared = _Parser(prog=f"risce {name}", add_help=False)
    shared.add_argument("--scenario", type=Path, metavar="FILE", help="read options from a file")
    parser = _Parser(prog=shared.prog, description=command.__doc__, parents=[shared])
    command.add_arguments(parser)
    try:
        if scenario := shared.parse_known_args(argv)[0].scenario:
            from .scenario import set_defaults

            set_defaults(parser, scenario, name, COMMANDS)
        return int(command.run(parser.parse_args(argv)))
    except BrokenPipeError:
        raise
    except (InputError, OSError) as error:
        say(error)
    except MemoryError:
        say("out of memory: use smaller arrays or a smaller plan")
    return 1


def _command_parser() -> argparse.ArgumentParser:
    parser = _Parser(
        prog="risce",
        description="Channel estimation and beamforming for RIS-assisted MIMO-OFDM links.",
        epilog="risce COMMAND --help lists a command's options.",
    )
    parser.add_argument("--version", action="version", version=f"risce {__version__}")
    commands = parser.add_subparsers(dest="command", metavar="COMMAND", required=True)
    for name, summary in COMMANDS.items():
        commands.add_parser(name, help=summary)
    return parser

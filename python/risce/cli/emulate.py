"""Run an emulated OpenSourceRIS board on a pseudo-terminal."""

import argparse
import contextlib
import queue
import signal
import sys

from ..hardware.emulator import FAULTS, LATCH_DELAY_S, SLOW_DELAY_S, OpenSourceRisEmulator
from ..hardware.layout import SIDE
from ..model import checks
from ..model.checks import ComplexArray


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--link", metavar="PATH", help="the port's name (default: a temporary one)")
    parser.add_argument(
        "--latch-ms",
        type=float,
        default=1e3 * LATCH_DELAY_S,
        metavar="MS",
        help="the time a pattern takes (default: %(default)g)",
    )
    parser.add_argument(
        "--fault",
        choices=FAULTS,
        help=f"never answer, take {SLOW_DELAY_S:g} s more for each pattern, or lose the port",
    )
    parser.add_argument(
        "--fault-after",
        type=int,
        default=0,
        metavar="N",
        help="start the fault after N patterns (default: at once)",
    )
    parser.add_argument(
        "--show", action="store_true", help="draw each pattern as seen from the front, # for on"
    )


def run(args: argparse.Namespace) -> int:
    n_left = checks.whole("--fault-after", args.fault_after, least=0)
    if n_left and not args.fault:
        raise checks.InputError("--fault-after needs --fault")
    to_show: queue.SimpleQueue[ComplexArray] = queue.SimpleQueue()

    def on_latch(pattern: ComplexArray) -> None:
        nonlocal n_left
        if args.show:
            to_show.put(pattern)
        n_left -= 1
        if n_left == 0:
            board.set_fault(args.fault)

    board = OpenSourceRisEmulator(
        states=(0, 1),
        link=args.link,
        latch_delay_s=1e-3 * checks.real("--latch-ms", args.latch_ms, least=0),
        on_latch=on_latch,
    )
    if n_left == 0:
        board.set_fault(args.fault)
    # However the command is ended, the link must go with it.
    for ending in (signal.SIGTERM, getattr(signal, "SIGHUP", signal.SIGTERM)):
        signal.signal(ending, lambda *_: sys.exit(0))
    with board:
        print(board.port, flush=True)
        print("Emulating an OpenSourceRIS. Ctrl-C ends it.", file=sys.stderr)
        while True:
            # Without a time-out, a signal that another thread takes would go unnoticed.
            with contextlib.suppress(queue.Empty):
                print(_drawing(to_show.get(timeout=0.1)), end="\n\n", flush=True)


def _drawing(pattern: ComplexArray) -> str:
    rows = pattern.reshape(SIDE, SIDE).T
    return "\n".join(" ".join("#" if on else "." for on in row) for row in rows)

"""Turns each of many input files into one output file, each on its own."""

import argparse
import atexit
import gc
import signal
import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import TypeVar

from ..files.errors import naming
from ..files.formats import holds_capture
from ..model import InputError
from ..model.words import counted
from .console import Progress, one_line, say

Given = TypeVar("Given")
Result = TypeVar("Result")
_Identity = tuple[int, int]


class BatchProgress:
    """One bar for all the inputs."""

    def __init__(self, args: argparse.Namespace) -> None:
        self._n_inputs, self._n_done = len(set(args.inputs)), 0
        self._bar = Progress(counted(self._n_inputs, "file"))

    def show(self, share: float) -> None:
        """`share` of the present input is done."""
        self._bar.show((self._n_done + share) / self._n_inputs)

    @contextmanager
    def of_one(self) -> Iterator[None]:
        self.show(0)
        try:
            yield
        finally:
            self._n_done += 1
            self._bar.clear()


def add_arguments(parser: argparse.ArgumentParser, kind: str, formats: Sequence[str]) -> None:
    add = parser.add_argument
    add("inputs", nargs="+", type=Path, metavar=kind, help="files in .npz or .mat")
    add("--out", required=True, type=Path, metavar="DIR", help="each result takes its input's stem")
    add("--format", choices=formats, default=formats[0], help="of the results (default: npz)")


def convert_each(
    args: argparse.Namespace,
    load: Callable[[Path], Given],
    work: Callable[[Given], tuple[Result, str]],
    save: Callable[[Path, Result], None],
    progress: BatchProgress | None = None,
) -> int:
    """Save what `work` makes of each input, and print its summary. Return 1 if any failed."""
    if args.out.exists() and not args.out.is_dir():
        raise InputError(f"{args.out}: is not a folder, which --out must name")
    # By identity, not by name: links and file systems that ignore case give a file several names.
    kept = {_identity(source): f"the input {source}" for source in args.inputs}
    # At exit, Python would search all modules for garbage, which takes as long as several files.
    atexit.register(gc.freeze)
    status = 0
    progress = progress or BatchProgress(args)
    for source in dict.fromkeys(args.inputs):
        try:
            given = load(source)
            with naming(source), warnings.catch_warnings(record=True) as caught:
                target = args.out / f"{source.stem}.{args.format}"
                _check_replaceable(target, kept)
                with _ending_at_once(), progress.of_one():
                    result, summary = work(given)
                save(target, result)
        except Exception as error:  # Whatever one file sets off, the others are still done.
            say(error if isinstance(error, InputError) else f"{source}: {_describe(error)}")
            status = 1
            continue
        kept[_identity(target)] = f"the result of {source}, which has the same stem"
        for warning in caught:
            say(f"{source}: warning: {warning.message}")
        print(one_line(f"{target}: {summary}"), flush=True)
    return status


@contextmanager
def _ending_at_once() -> Iterator[None]:
    """Let a signal end the process itself, since Python's handlers wait for a kernel to return."""
    endings = [n for n in (signal.SIGINT, signal.SIGTERM) if callable(signal.getsignal(n))]
    handlers = {number: signal.signal(number, signal.SIG_DFL) for number in endings}
    try:
        yield
    finally:
        for number, handler in handlers.items():
            signal.signal(number, handler)


def _identity(path: Path) -> _Identity | None:
    try:
        found = path.stat()
    except OSError:
        return None
    return found.st_dev, found.st_ino


def _check_replaceable(target: Path, kept: dict[_Identity | None, str]) -> None:
    identity = _identity(target)
    if identity is None:
        return
    if identity in kept:
        raise InputError(f"its result would replace {kept[identity]}: choose another --out")
    # A result can be computed again, but a measurement cannot.
    if holds_capture(target):
        raise InputError(f"its result would replace the capture {target}: choose another --out")


def _describe(error: Exception) -> str:
    if isinstance(error, MemoryError):
        return "needs more memory than there is"
    return f"failed with {type(error).__name__}: {error}"

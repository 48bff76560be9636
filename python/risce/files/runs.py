"""Gives each run of a flowgraph a folder of its own, with a file for each round."""

import itertools
import os
import tempfile
from contextlib import suppress
from pathlib import Path

from ..model import InputError
from .errors import FilePath, naming


def prepare_folder(folder: FilePath) -> Path:
    """Make `folder` if need be, and raise `InputError` now if nothing can be written in it."""
    path = Path(folder).absolute()
    with naming(folder):
        if path.exists() and not path.is_dir():
            raise InputError("is not a folder")
        path.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=path).close()
    return path


def round_name(number: int) -> str:
    return f"round-{number:06d}"


class Runs:
    """Names files `folder`/run-001/KIND/round-000000`suffix`, and never one that exists.

    A round that comes again, as after the base station's restart, begins another run.
    """

    def __init__(self, folder: FilePath, suffix: str) -> None:
        self._folder, self._suffix = prepare_folder(folder), suffix
        self._run: Path | None = None

    def path(self, kind: str, number: int) -> Path:
        name = Path(kind, round_name(number) + self._suffix)
        if self._run is None or os.path.lexists(self._run / name):
            self._run = self._new_run()
        return self._run / name

    def table(self, kind: str) -> Path:
        """The table of the run that the last `path` was in."""
        assert self._run is not None
        return self._run / f"{kind}.csv"

    def _new_run(self) -> Path:
        with naming(self._folder):
            numbers = (path.name.removeprefix("run-") for path in self._folder.glob("run-*"))
            last = max((int(number) for number in numbers if number.isdecimal()), default=0)
            for number in itertools.count(last + 1):
                run = self._folder / f"run-{number:03d}"
                # Another process may be saving here too.
                with suppress(FileExistsError):
                    run.mkdir(parents=True)
                    break
        return run

"""The options that give simulated hardware its errors."""

import argparse
from dataclasses import fields
from typing import Any

from ..model import Imperfections

# Each flag's field, and its meaning.
FLAGS = {
    "--" + each.name.removeprefix("n_").replace("_", "-"): (each.name, each.metadata["meaning"])
    for each in fields(Imperfections)
}


def add_arguments(parser: argparse.ArgumentParser, nargs: str | None = None) -> None:
    group = parser.add_argument_group("the hardware's errors", "By default there are none.")
    for flag, (name, meaning) in FLAGS.items():
        kind = type(getattr(Imperfections, name))
        group.add_argument(flag, dest=name, type=kind, nargs=nargs, metavar="X", help=meaning)  # type: ignore[arg-type]


def given(args: argparse.Namespace) -> dict[str, Any]:
    return {name: vars(args)[name] for name, _ in FLAGS.values() if vars(args)[name] is not None}

"""The options that name an estimator's method."""

from collections.abc import Callable

from ..estimation.method import MethodFile
from ..estimation.options import METHODS, names_a_file


class MethodNames(tuple[str, ...]):
    """Choices for argparse, which list the built-in names and also admit ``file.py:name``."""

    def __contains__(self, name: object) -> bool:
        return names_a_file(name) or super().__contains__(name)


def checked(method: str) -> str:
    """`method` with its file read now, so that a fault shows once and an edit changes no run."""
    if not names_a_file(method):
        return method
    file = MethodFile.read(method)
    file.load()
    return file


def add_argument(add: Callable[..., object]) -> None:
    add(
        "--method",
        choices=MethodNames(METHODS),
        default="ml",
        metavar="M",
        help=f"the estimator: {', '.join(METHODS)}, or your own as FILE.py:NAME (default: ml)",
    )

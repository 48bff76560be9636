"""Writes a figure to a file."""

from pathlib import Path

from matplotlib.figure import Figure

from ..files.atomic import atomic_write
from ..model import checks

FORMATS = ("png", "pdf", "svg")


def format_of(path: Path) -> str:
    return checks.one_of(f"the suffix of {path.name}", path.suffix[1:].lower(), FORMATS)


def save_figure(path: Path, figure: Figure) -> None:
    """Whole or not at all, in the format that the suffix names."""
    file_format = format_of(Path(path))
    with atomic_write(path) as file:
        figure.savefig(file, format=file_format, dpi=110)

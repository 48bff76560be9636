"""A figure of panels in full rows, under a title and above a legend."""

import math
import textwrap

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

PANEL_INCHES = (3.7, 3.0)
STYLE = {
    "font.size": 9,
    "axes.titlesize": 9,
    "axes.axisbelow": True,
    "grid.color": "#e6e6e6",
    "xtick.labelsize": 8,
    "ytick.labelsize": 8,
    "legend.fontsize": 8,
}
_LINE_INCHES, _CHARACTERS_PER_INCH, _MOST_TITLE_LINES = 0.18, 12, 8


def new_figure() -> Figure:
    return Figure(constrained_layout={"w_pad": 0.09})


def lay_out(figure: Figure, n_panels: int, title: str = "") -> list[Axes]:
    """Clear `figure` and size it for `n_panels`. A row with fewer has wider ones."""
    n_rows = 1 if n_panels <= 3 else max(2, math.ceil(n_panels / 5))
    rows = [len(row) for row in np.array_split(range(n_panels), n_rows)]
    width = PANEL_INCHES[0] * max(rows[0], 2)
    lines = [
        line
        for paragraph in title.splitlines()
        for line in textwrap.wrap(paragraph, int(width * _CHARACTERS_PER_INCH))
    ][:_MOST_TITLE_LINES]
    figure.clear()
    figure.set_size_inches(width, PANEL_INCHES[1] * n_rows + _LINE_INCHES * (len(lines) + 1))
    if lines:
        # A pair of dollar signs would begin a formula.
        figure.suptitle("\n".join(lines).replace("$", r"\$"), x=0.005, ha="left")
    cells = [
        cell
        for row, count in zip(figure.add_gridspec(n_rows), rows, strict=True)
        for cell in row.subgridspec(1, count)
    ]
    return [figure.add_subplot(cell) for cell in cells]

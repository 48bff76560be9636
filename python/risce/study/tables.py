"""Results as rows, and rows as CSV."""

import csv
import io
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path

import numpy as np

from ..files import atomic_write
from .results import Results
from .sweeps import Sweep
from .targets import Target

Row = Sequence[str | float]


def summary_rows(sweep: Sweep, results: Results) -> Iterator[Row]:
    """A row for each point, method and metric. Errors are ratios or squares, not decibels."""
    yield sweep.axis, "method", "metric", "channels", "median", "mean"
    for value, job in sweep.points():
        for metric in results.metrics(job):
            values = results.values(job, metric)
            median, mean = float(np.median(values)), float(np.mean(values))
            yield value, job.method, metric, len(values), median, mean


def channel_rows(sweep: Sweep, results: Results) -> Iterator[Row]:
    """A row for each point, method and channel, with a column for each metric."""
    points = list(sweep.points())
    metrics = list(dict.fromkeys(name for _, job in points for name in results.metrics(job)))
    yield sweep.axis, "method", "channel", *metrics
    for value, job in points:
        for index, outcome in enumerate(results.outcomes[job]):
            yield value, job.method, index, *(outcome.get(metric, "") for metric in metrics)


def target_rows(targets: Iterable[Target], results: Results) -> Iterator[Row]:
    yield "setting", "method", "channels", "quantity", "measured", "unit", "target", "verdict"
    for target in targets:
        measured = target.measure(results)
        yield (
            target.label,
            target.job.method,
            len(results.outcomes[target.job]),
            target.quantity,
            f"{measured:.2f}",
            target.unit,
            target.goal,
            target.verdict(measured),
        )


def write_csv(path: Path, rows: Iterable[Row]) -> None:
    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerows(
        [f"{cell:.6g}" if isinstance(cell, float) else cell for cell in row] for row in rows
    )
    with atomic_write(path) as file:
        file.write(text.getvalue().encode())


def aligned(rows: Sequence[Row]) -> str:
    """The rows as text, in columns."""
    widths = [max(len(str(cell)) for cell in column) for column in zip(*rows, strict=True)]
    lines = ("  ".join(map(str.ljust, map(str, row), widths)).rstrip() for row in rows)
    return "\n".join(lines)

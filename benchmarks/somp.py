"""The memory that SOMP takes on the paper's two grids."""

import tracemalloc
from collections.abc import Iterator
from functools import partial

from gnuradio.risce import EstimatorOptions, estimate_channel, nmse

from .harness import Row, median_db, median_ms, paper_rounds

LIMIT_MB = 1000.0


def run() -> Iterator[Row]:
    channels, captures = zip(*paper_rounds(5), strict=True)
    plan = captures[0].plan
    for n_points in (128, 256):
        work = partial(estimate_channel, options=EstimatorOptions("somp", 9, somp_grid=n_points))
        time_ms, estimates = median_ms(work, captures)
        tracemalloc.start()
        work(captures[0])
        peak_mb = tracemalloc.get_traced_memory()[1] / 1e6
        tracemalloc.stop()
        error_db = median_db(
            nmse(estimate, channel, plan.tone_hz)
            for estimate, channel in zip(estimates, channels, strict=True)
        )
        yield Row(
            f"SOMP on {n_points} points an axis, peak in NumPy arrays",
            peak_mb,
            "the limit",
            LIMIT_MB,
            target=1,
            unit="MB",
            note=f"{time_ms:.0f} ms an estimate, NMSE {error_db:.1f} dB",
        )

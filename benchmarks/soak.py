"""Endurance: 10,000 rounds in flat memory, and 200 cycles of start, stop and wait."""

import gc
import threading
import time
from collections.abc import Iterator
from typing import Any

import numpy as np
from gnuradio import risce
from gnuradio.risce.blocks.loop import ClosedLoop
from gnuradio.risce.blocks.protocol import ScoreMessage

from .harness import Row, resident_mb

N_ROUNDS, N_CYCLES = 10_000, 200
CONFIG = risce.LinkConfig(free_dc=True)
_FLAT = 1 / 1.05


def run() -> Iterator[Row]:
    yield cycles()
    yield rounds()


def walking_link(n_rounds: int) -> ClosedLoop:
    """Every block of the link at work: no tags, a carrier offset, a walking user and data."""
    impairments = risce.Impairments(start_delay=1000, cfo_hz=7e5, strip_tags=True)
    return ClosedLoop(
        CONFIG,
        risce.base_station(CONFIG, n_rounds=n_rounds),
        risce.channel_model(CONFIG, motion=risce.Motion(speed_m_s=1.4), impairments=impairments),
        risce.user_terminal(CONFIG, risce.EstimatorOptions(cfo=True, track=True)),
        risce.scorer(CONFIG, align=True),
    )


def rounds() -> Row:
    loop, memory_mb, trusted_db = walking_link(N_ROUNDS), [], []

    def note_down(message: Any) -> None:
        score = ScoreMessage.from_pmt(message)
        memory_mb.append(resident_mb())
        if score.status == "ok":
            trusted_db.append(score.nmse_db)

    loop.listen(loop.judge, "score", note_down)
    loop.run_to_end()
    tenths = [float(np.median(part)) for part in np.array_split(memory_mb, 10)]
    note = (
        f"{len(memory_mb)} rounds scored and {len(trusted_db)} ok, with a median NMSE of "
        f"{np.median(trusted_db):.1f} dB and a worst of {max(trusted_db):.1f} dB"
    )
    work = f"Memory in the last tenth of {N_ROUNDS} rounds"
    return Row(work, tenths[-1], "in the second tenth", tenths[1], _FLAT, "MB", note=note)


def cycles() -> Row:
    """Each flowgraph runs twice, and is stopped at a random point of its work."""
    rng, memory_mb, stop_ms = np.random.default_rng(0), [], []
    n_threads = threading.active_count()
    for _ in range(N_CYCLES // 2):
        loop = walking_link(0)
        for _ in range(2):
            gc.collect()
            loop.start()
            gc.collect()
            time.sleep(rng.uniform(0, 0.1))
            start = time.perf_counter()
            loop.stop()
            loop.wait()
            stop_ms.append(1e3 * (time.perf_counter() - start))
            memory_mb.append(resident_mb())
    quarters = [float(np.median(part)) for part in np.array_split(memory_mb, 4)]
    n_left = (
        sum(not isinstance(t, threading._DummyThread) for t in threading.enumerate()) - n_threads
    )
    note = f"the slowest stop took {max(stop_ms):.0f} ms, and {max(n_left, 0)} threads were left"
    work = f"Memory in the last quarter of {N_CYCLES} starts and stops"
    return Row(work, quarters[-1], "in the second quarter", quarters[1], unit="MB", note=note)

"""The estimator on channels made from ray lengths, with imperfect hardware and near fields."""

import collections
import statistics
from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np
from gnuradio.risce import Estimate, Estimator, EstimatorOptions

from .harness import PARAFAC, Row, paper_rounds, parafac_ms, ray_truth, timed

N_CHANNELS, N_ROUNDS = 7, 16
# A walk at 1.4 m/s, with a round in each 4.5 ms that the channel holds for.
STEP_MM = 6
_PAPER_TENSORS = [capture.y for _, capture in paper_rounds(N_CHANNELS)]


def run() -> Iterator[Row]:
    parafac_ms(_PAPER_TENSORS[0])
    for name in ray_truth.SCENES:
        yield cold(name)
    for name in ("elements", "arrays", "paper", "planar"):
        yield tracking(name)


def estimator_for(case: Any, track: bool = False) -> Estimator:
    has_direct_path = case.setting.direct_db is not None
    return Estimator(case.plan, EstimatorOptions(direct_path=has_direct_path, track=track))


def cold_ms(case: Any) -> tuple[float, Estimate]:
    """Of an estimate under a new plan, and so with that plan's preparation."""
    times_ms, estimates = timed(lambda y: estimator_for(case).estimate(y), [case.capture.y])
    return times_ms[0], estimates[0]


def accuracy(judged: Iterable[tuple[Any, Estimate]]) -> str:
    errors_db, statuses = zip(
        *((case.held_out_db(each.channel), str(each.status)) for case, each in judged), strict=True
    )
    counts = ", ".join(f"{n} {status}" for status, n in collections.Counter(statuses).most_common())
    return f"median error on unseen patterns {statistics.median(errors_db):.1f} dB; {counts}"


def cold(name: str) -> Row:
    times_ms, peers_ms, judged = [], [], []
    # Turn by turn, so that a change in the machine's load meets both alike.
    for seed, y in enumerate(_PAPER_TENSORS):
        case = ray_truth.draw(name, seed)
        time_ms, estimate = cold_ms(case)
        times_ms.append(time_ms)
        peers_ms.append(parafac_ms(y))
        judged.append((case, estimate))
    ours, peer = map(statistics.median, (times_ms, peers_ms))
    note = f"{accuracy(judged)}; the slowest of {N_CHANNELS} took {max(times_ms):.0f} ms"
    return Row(f"Estimate from cold on the scene {name}", ours, PARAFAC, peer, 1 / 3, note=note)


def tracking(name: str) -> Row:
    times_ms, peers_ms, judged = [], [], []
    for seed, y in enumerate(_PAPER_TENSORS):
        start = ray_truth.draw(name, seed)
        cases = [start.after(STEP_MM * count) for count in range(1 + N_ROUNDS)]
        tensors = [case.capture.y for case in cases]
        times, estimates = timed(estimator_for(start, track=True).estimate, tensors)
        times_ms += times[1:]
        peers_ms.append(parafac_ms(y))
        judged.append((cases[-1], estimates[-1]))
    ours, peer = map(statistics.median, (times_ms, peers_ms))
    note = f"after {N_ROUNDS} steps of {STEP_MM} mm, {accuracy(judged)}; "
    note += f"mean {np.mean(times_ms):.2f} ms, the slowest {max(times_ms):.1f} ms"
    target = None if name == "arrays" else 5
    return Row(f"Tracking update on the scene {name}", ours, PARAFAC, peer, target, note=note)

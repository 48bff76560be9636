"""The estimator on channels made from ray lengths, with imperfect hardware and near fields."""

import collections
import statistics
from collections.abc import Iterable, Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from gnuradio import risce
from gnuradio.risce import Estimate, Estimator, EstimatorOptions

from .harness import (
    PARAFAC,
    Row,
    median_db,
    paper_rounds,
    parafac_ms,
    path_gain_db,
    ray_truth,
    timed,
)

N_CHANNELS, N_ROUNDS = 20, 16
OFFICE = Path(__file__).resolve().parents[1] / "examples" / "office.room"
USERS_M = [(2, 4.5), (3.5, 4.5), (4, 4), (4, 3), (2.7, 4.5), (3, 2), (1.5, 5), (4.5, 5.5)]
# A walk at 1.4 m/s, with a round in each 4.5 ms that the channel holds for.
STEP_MM = 6
_PAPER_TENSORS = [capture.y for _, capture in paper_rounds(N_CHANNELS)]


def run() -> Iterator[Row]:
    parafac_ms(_PAPER_TENSORS[0])
    for name in ray_truth.SCENES:
        yield cold(name)
    for name in ("elements", "arrays", "paper", "planar"):
        yield tracking(name)
    yield office("from cold", 3)
    yield office("after a jump of the tracked user", 10, track=True)
    yield office("from cold, with a real 1-bit surface", 10, is_real=True)
    yield weak_link()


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
    return mean_row(
        f"Estimate from cold on the scene {name}", times_ms, peers_ms, 3, accuracy(judged)
    )


def mean_row(
    work: str, times_ms: list[float], peers_ms: list[float], most: float, note: str
) -> Row:
    """The mean counts, since the rare long search is what holds a link up."""
    peer = statistics.median(peers_ms)
    spread = f"median {np.median(times_ms) / peer:.2g} parafacs, slowest {max(times_ms) / peer:.2g}"
    return Row(
        f"{work}, mean", np.mean(times_ms), PARAFAC, peer, 1 / most, note=f"{spread}; {note}"
    )


def office(case: str, most: float, track: bool = False, is_real: bool = False) -> Row:
    room, rng = risce.load_room(OFFICE), np.random.default_rng(1)
    plan = risce.LinkConfig.for_room(
        room, **{"ris_bits": 1, "n_streams": 1} if is_real else {}
    ).plan
    flaws = risce.Imperfections(
        state_loss_db=5, state_phase_deg=-25, state_spread=0.15, coupling=0.08
    )
    fresh = replace(plan, ris=rng.permuted(plan.ris, axis=1))
    estimator = Estimator(plan, EstimatorOptions(track=track))
    times_ms, peers_ms, errors = [], [], []
    for user_m, y in zip([USERS_M[-1], *USERS_M], _PAPER_TENSORS, strict=False):
        truth = replace(room, ue=(*user_m, 1.1)).channel()
        if is_real:
            truth = truth.through(flaws.draw(rng, plan.arrays, 1, np.array([1, -1 + 0j])))
        capture = risce.simulate_capture(truth, plan, 11 if is_real else 15, rng)
        (time_ms,), (estimate,) = timed(estimator.estimate, [capture.y])
        expected = fresh.observe(truth)
        error = np.linalg.norm(fresh.observe(estimate.channel) - expected) / np.linalg.norm(
            expected
        )
        times_ms, peers_ms, errors = (
            [*times_ms, time_ms],
            [*peers_ms, parafac_ms(y)],
            [*errors, error**2],
        )
    note = f"median error on unseen patterns {median_db(errors[1:]):.1f} dB"
    return mean_row(f"Estimate in the office {case}", times_ms[1:], peers_ms, most, note)


def weak_link() -> Row:
    plan, times_ms, losses_db = risce.design_training(n_slots=128, n_frames=128), [], []
    for truth, capture in paper_rounds(10, plan, -31):
        (time_ms,), (estimate,) = timed(risce.estimate_channel, [capture])
        times_ms.append(time_ms)
        gains_db = [path_gain_db(each, truth, plan.tone_hz) for each in (truth, estimate.channel)]
        losses_db.append(gains_db[0] - gains_db[1])
    note = f"the strongest path is within 1 dB in {sum(loss < 1 for loss in losses_db)} of 10"
    work = "The slowest estimate from 128 patterns and frames at −31 dB SNR"
    return Row(work, max(times_ms), "the aim", 1e4, 1, note=note)


def tracking(name: str) -> Row:
    times_ms, peers_ms, judged = [], [], []
    for seed, y in enumerate(_PAPER_TENSORS[:7]):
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

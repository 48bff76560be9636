"""The estimator `ml` on the paper's scene beside TensorLy's parafac, and in a live link."""

import os
import statistics
import time
from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from gnuradio.risce import (
    Capture,
    Channel,
    Estimate,
    Estimator,
    EstimatorOptions,
    design_training,
    draw_paper_scene,
    kernels,
    nmse,
    simulate_capture,
)
from gnuradio.risce.estimation.diffuse import learn
from gnuradio.risce.estimation.measurement.coherent import Coherent
from gnuradio.risce.estimation.posterior import Posterior
from gnuradio.risce.estimation.search.search import search
from gnuradio.risce.estimation.sounding.sounding import Sounding
from gnuradio.risce.estimation.status import estimate_from
from tensorly import cp_to_tensor
from tensorly.decomposition import parafac
from threadpoolctl import threadpool_limits

from .harness import Row, median_db, median_ms, paper_rounds, timed

Rounds = list[tuple[Channel, Capture]]
PLAN = design_training(tones="adjacent")
RANK, SNR_DB = 9, 10.0
PEER = "TensorLy's parafac with the rank given"


def run() -> Iterator[Row]:
    rounds = paper_rounds(100, PLAN)
    yield from against_parafac(rounds)
    if len(kernels.usable_variants()) > 1:
        yield from vector_path(rounds)
    yield from time_budget(rounds)
    yield from blas_threads(rounds)


def accuracy(rounds: Rounds, estimates: list[Estimate]) -> str:
    errors = (
        nmse(estimate, truth, capture.plan.tone_hz)
        for (truth, capture), estimate in zip(rounds, estimates, strict=True)
    )
    return f"median NMSE {median_db(errors):.1f} dB"


def cold(rounds: Rounds) -> tuple[float, list[Estimate]]:
    return median_ms(Estimator(rounds[0][1].plan).estimate, [capture.y for _, capture in rounds])


def walk(rng: np.random.Generator, count: int) -> Rounds:
    """Each round, each user-side path turns its phase at random and its angles a little."""
    scene, rounds = draw_paper_scene(rng), []
    for _ in range(count):
        hop, (turn, y, z, angle) = scene.ue_hop, rng.standard_normal((4, len(scene.ue_hop)))
        moved = replace(
            hop,
            gain=hop.gain * np.exp(3j * turn),
            ris_y=hop.ris_y + 2e-3 * y,
            ris_z=hop.ris_z + 2e-3 * z,
            angle=hop.angle + 2e-3 * angle,
        )
        scene = replace(scene, ue_hop=moved)
        rounds.append((scene.channel(), simulate_capture(scene.channel(), PLAN, SNR_DB, rng)))
    return rounds


def against_parafac(rounds: Rounds) -> Iterator[Row]:
    rng, estimator = np.random.default_rng(0), Estimator(PLAN)
    peer_ms, cold_ms, track_ms, peer_errors, found, walked, tracked = [], [], [], [], [], [], []
    # Turn by turn, so that a change in the machine's load meets all three alike.
    for first in range(0, len(rounds), 5):
        truth, capture = rounds[first]
        times, (factors,) = timed(lambda y: parafac(y, RANK), [capture.y.reshape(16, -1, 16)])
        clean = PLAN.observe(truth).reshape(16, -1, 16)
        peer_errors.append(
            (np.linalg.norm(cp_to_tensor(factors) - clean) / np.linalg.norm(clean)) ** 2
        )
        peer_ms += times

        times, estimates = timed(
            estimator.estimate, [each.y for _, each in rounds[first : first + 5]]
        )
        cold_ms += times
        found += estimates

        steps, tracker = walk(rng, 21), Estimator(PLAN, EstimatorOptions(track=True))
        times, estimates = timed(tracker.estimate, [each.y for _, each in steps])
        track_ms += times[1:]
        walked += steps[1:]
        tracked += estimates[1:]

    peer = f"parafac's of the tensor alone {median_db(peer_errors):.1f} dB"
    for work, times, target, reached in (
        ("Estimate from cold, rank unknown", cold_ms, 15, accuracy(rounds, found)),
        ("Tracking update", track_ms, 100, accuracy(walked, tracked)),
    ):
        spread = f"mean {np.mean(times):.2f} ms, 99th percentile {np.percentile(times, 99):.2f} ms"
        median, note = statistics.median(times), f"{reached}; {peer}; {spread}"
        yield Row(work, median, PEER, statistics.median(peer_ms), target, note=note)


def vector_path(rounds: Rounds) -> Iterator[Row]:
    def measure(variant: str) -> tuple[float, list[Estimate]]:
        sounding = Sounding(PLAN, kernels=kernels.load(variant))

        def estimate(y: np.ndarray) -> Estimate:
            fit, rivals, stop = search(Coherent(sounding, y))
            return estimate_from(Posterior(learn(fit), rivals), stop)

        return median_ms(estimate, [capture.y for _, capture in rounds])

    (our_ms, ours), (baseline_ms, baseline) = measure(kernels.VARIANT), measure("baseline")
    note = f"{accuracy(rounds, ours)}; baseline's {accuracy(rounds, baseline)}"
    work = f"Estimate from cold on the {kernels.VARIANT} kernels, chosen at run time"
    yield Row(work, our_ms, "baseline kernels", baseline_ms, note=note)


def time_budget(rounds: Rounds) -> Iterator[Row]:
    budget_ms = cold(rounds)[0] / 3
    estimator = Estimator(PLAN, EstimatorOptions(time_budget_s=budget_ms / 1e3))
    time_ms, estimates = median_ms(estimator.estimate, [capture.y for _, capture in rounds])
    flagged = sum(estimate.status == "out_of_time" for estimate in estimates)
    note = f"{accuracy(rounds, estimates)}; {flagged} of {len(rounds)} say out_of_time"
    yield Row("Estimate under a time budget", time_ms, "the budget", budget_ms, note=note)


def blas_threads(rounds: Rounds) -> Iterator[Row]:
    """What other threads spend during estimates, with the BLAS left at its default."""
    estimator, tensors = Estimator(PLAN), [capture.y for _, capture in rounds]
    with threadpool_limits(os.cpu_count()):
        # New BLAS threads spin for a moment, whether or not they get work.
        for y in tensors:
            estimator.estimate(y)
        own_s, all_s = time.thread_time(), time.process_time()
        for y in tensors:
            estimator.estimate(y)
        own_s, all_s = time.thread_time() - own_s, time.process_time() - all_s
    yield Row(
        "Processor time of all threads, with the BLAS's not limited",
        1e3 * all_s / len(tensors),
        "of the estimator's thread",
        1e3 * own_s / len(tensors),
        0.95,
    )

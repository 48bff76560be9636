"""What weights lose after an estimate from powers, or from an incoherent capture."""

import collections
from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np
from gnuradio.risce import EstimatorOptions, beamform, estimate_channel

from .harness import Row, timed
from .harness import ray_truth as truth

_NARROW = {"n_tones": 26, "band_hz": 5e6, "snr_db": 29}
# The scene, how the phase is lost, the patterns, further settings, and the most loss in dB.
CASES: list[tuple[str, str, int, dict[str, Any], float]] = [
    ("room", "powers", 128, {"n_tones": 1, "direct_db": 5}, 0.8),
    ("room", "powers", 128, {"n_tones": 1, "direct_db": -10}, 1.5),
    ("room", "powers", 64, {"direct_db": -10}, 1),
    ("room", "scrambled", 64, {"direct_db": 5}, 1),
    ("room", "scrambled", 64, {"direct_db": -10}, 1),
    ("room", "scrambled", 64, {**_NARROW, "direct_db": 3}, 1),
    ("room", "scrambled", 64, {**_NARROW, "direct_db": -10}, 1),
    ("paper", "scrambled", 16, {}, 1),
    ("paper", "powers", 32, {}, 1),
]


def run() -> Iterator[Row]:
    for scene, loss_of_phase, n_patterns, settings, most_db in CASES:
        seeds = range(1000, 1040 if scene == "room" else 1010)
        cases = [truth.draw(scene, seed, n_patterns, **settings) for seed in seeds]
        captures = [getattr(truth, loss_of_phase)(case.capture) for case in cases]
        work = partial(estimate_channel, options=EstimatorOptions(incoherent=True))
        times_ms, estimates = timed(work, captures)
        loss, expected, error, predicted = np.transpose(list(map(_figures, cases, estimates)))
        statuses = collections.Counter(str(estimate.status) for estimate in estimates)
        yield Row(
            f"Median loss in {scene}, {loss_of_phase}, {n_patterns} patterns, {settings}",
            float(np.median(loss)),
            "the limit",
            most_db,
            target=1,
            unit="dB",
            note=f"expected {np.nanmedian(expected):.2f} dB, over 3 dB on {np.sum(loss > 3)}; "
            f"held-out error {np.median(error):.1f} dB, {np.median(error - predicted):+.1f} dB "
            f"from the prediction; {np.median(times_ms):.0f} ms; {dict(statuses)}",
        )


def _figures(case: Any, estimate: Any) -> tuple[float, float, float, float]:
    """The loss and the held-out error, each with what the estimate said of it, in dB."""
    loss_db = np.inf
    if estimate.channel.as_terms().n_cascade:
        tone_hz = case.plan.tone_hz
        loss_db = case.loss_db(beamform(estimate.channel, tone_hz, case.noise_var, case.beamformer))
    error_db = truth.magnitude_error_db(estimate, *case.held_out)
    return loss_db, estimate.expected_loss_db, error_db, 10 * np.log10(estimate.predicted_nmse)

"""Errors and losses on scenes whose truth comes from element places and ray lengths."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from gnuradio.risce import Calibration, EstimatorOptions, beamform, calibrate, estimate_channel

from .harness import Row
from .harness import ray_truth as truth

SEEDS = range(2000, 2020)
# The scene, its patterns, whether it is calibrated, and the most error and loss in dB.
CASES = [
    ("elements", 16, False, -15.4, 0.12),
    ("arrays", 16, False, -9.4, 0.45),
    ("arrays", 16, True, -36, 0.05),
    ("paper", 16, False, -40.5, 0.03),
    ("planar", 16, False, -38.5, 0.03),
    ("near", 32, False, -30.5, 0.03),
    ("wide", 16, False, -37.5, 0.03),
    ("room", 64, False, -8.3, 0.15),
    ("room", 160, False, -11.5, 0.15),
    ("room", 600, False, -15, 0.08),
]


def run() -> Iterator[Row]:
    for scene, n_patterns, is_calibrated, most_db, most_loss_db in CASES:
        calibration, hardware = None, 0 if is_calibrated else None
        if is_calibrated:
            others = (truth.draw(scene, seed, 64, hardware_seed=0) for seed in range(20))
            calibration = calibrate(case.capture for case in others).calibration
        cases = (truth.draw(scene, seed, n_patterns, hardware_seed=hardware) for seed in SEEDS)
        figures = np.array([_figures(case, calibration) for case in cases])
        error, honesty, loss, expected, n_paths = np.median(figures[:, :5], axis=0)
        name = f"{scene}, {n_patterns} patterns{', calibrated' * is_calibrated}"
        note = (
            f"{error:.1f} dB, {honesty:+.1f} dB from the prediction; "
            f"worst {figures[:, 0].max():.1f} dB; {n_paths:g} paths; {figures[:, 5].mean():.0%} ok"
        )
        ours, limit = 10 ** (error / 10), 10 ** (most_db / 10)
        yield Row(f"Held-out error in {name}", ours, "the limit", limit, 1, "", note=note)
        note = f"expected {expected:.2f} dB; worst {figures[:, 2].max():.2f} dB"
        yield Row(f"Loss in {name}", max(loss, 1e-3), "the limit", most_loss_db, 1, "dB", note=note)


def _figures(case: Any, calibration: Calibration | None) -> list[float]:
    has_direct = case.setting.direct_db is not None
    options = EstimatorOptions(direct_path=has_direct, calibration=calibration)
    estimate = estimate_channel(case.capture, options)
    error_db = case.held_out_db(estimate.channel)
    weights = beamform(estimate.channel, case.band_hz, case.noise_var, case.beamformer)
    return [
        error_db,
        error_db - 10 * np.log10(estimate.predicted_nmse),
        case.loss_db(weights),
        estimate.expected_loss_db,
        len(estimate.channel.cascade),
        estimate.status == "ok",
    ]

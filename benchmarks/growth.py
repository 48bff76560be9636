"""The estimator's time and memory at ten times the patterns, the tones and the elements."""

import ctypes
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from .harness import Row, ray_truth, resident_mb
from .scenes import accuracy, cold_ms

N_CHANNELS = 3
_IDEAL = {"element_deg": 0}
_MODELS = (
    ("ideal hardware", "elements", _IDEAL),
    ("errors in the elements and antennas", "arrays", {}),
    ("positions and errors in the elements", "paper", {"element_deg": 10}),
)

_LARGER = (
    ("160 patterns", {"n_slots": 160}),
    ("160 tones", {"n_tones": 160, "n_grid_tones": 320}),
    ("50 × 51 elements", {"ris": (50, 51)}),
)
# A scene without positions has to be in the far field of the larger surface too.
_VERY_FAR = {"bs_range_m": (600, 800), "ue_range_m": (600, 800)}


def run() -> Iterator[Row]:
    most_mb = 0.0
    for model, scene, settings in _MODELS:
        if not ray_truth.SCENES[scene].positions:
            settings = {**settings, **_VERY_FAR}
        measure(scene, settings, 1)
        base_ms, base_mb, _, _ = measure(scene, settings)
        for size, changes in _LARGER:
            time_ms, memory_mb, peak_mb, note = measure(scene, {**settings, **changes})
            against, work = "ten times that at the paper's size", f"with {size} and {model}"
            yield Row(f"Estimate {work}", time_ms, against, 10 * base_ms, 1, note=note)
            yield Row(f"Memory {work}", memory_mb, against, 10 * base_mb, 1, "MB")
            most_mb = max(most_mb, peak_mb)
    yield Row("Peak memory of this whole process", most_mb, "the limit", 500, 1, "MB")


def measure(
    scene: str, settings: dict[str, Any], count: int = N_CHANNELS
) -> tuple[float, float, float, str]:
    """The medians of the time and of the added memory, the process's peak, and the accuracy."""
    figures, judged = [], []
    for seed in range(count):
        case = ray_truth.draw(scene, seed, **settings)
        # Memory that is free but still resident would hide the growth. Then the peak starts anew.
        ctypes.CDLL(None).malloc_trim(0)
        Path("/proc/self/clear_refs").write_text("5")
        before_mb = resident_mb()
        time_ms, estimate = cold_ms(case)
        figures.append((time_ms, resident_mb("VmHWM") - before_mb, resident_mb("VmHWM")))
        judged.append((case, estimate))
    times_ms, added_mb, peaks_mb = np.transpose(figures)
    return float(np.median(times_ms)), float(np.median(added_mb)), peaks_mb.max(), accuracy(judged)

"""What all benchmarks share: the clock, the paper's setting, and the rows that they report."""

import importlib
import statistics
import sys
import time
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from gnuradio.risce import (
    Capture,
    Channel,
    TrainingPlan,
    design_training,
    draw_paper_scene,
    simulate_capture,
)

sys.path.append(str(Path(__file__).resolve().parents[1] / "tests"))
ray_truth = importlib.import_module("ray_truth")
path_gain_db = importlib.import_module("scenarios").path_gain_db

PARAFAC = "TensorLy's parafac on the paper's tensor"


@dataclass(frozen=True)
class Row:
    """One figure, `ours`, beside its peer's, both in `unit`.

    The ratio is how many times better ours is: `peer / ours`, or the inverse where
    `higher_is_better`. It should reach `target`. `note` gives the accuracy that each reached.
    """

    work: str
    ours: float
    against: str = ""
    peer: float | None = None
    target: float | None = None
    unit: str = "ms"
    higher_is_better: bool = False
    note: str = ""

    @property
    def ratio(self) -> float | None:
        if self.peer is None:
            return None
        return self.ours / self.peer if self.higher_is_better else self.peer / self.ours

    @property
    def missed(self) -> bool:
        return self.target is not None and self.ratio is not None and self.ratio < self.target

    def __str__(self) -> str:
        line = f"{self.work}: {self.ours:.4g} {self.unit}"
        if self.peer is not None:
            line += f"\n    {self.against}: {self.peer:.4g} {self.unit}; ratio {self.ratio:.3g}"
        if self.target is not None:
            line += f", target {self.target:.3g}: {'MISSED' if self.missed else 'met'}"
        return line + (f"\n    {self.note}" if self.note else "")


def timed(work: Callable[[Any], Any], inputs: Iterable[Any]) -> tuple[list[float], list[Any]]:
    """The milliseconds of processor time that `work` takes on each input, and its results."""
    times_ms, results = [], []
    for item in inputs:
        start = time.process_time()
        results.append(work(item))
        times_ms.append(1e3 * (time.process_time() - start))
    return times_ms, results


def median_ms(work: Callable[[Any], Any], inputs: Sequence[Any]) -> tuple[float, list[Any]]:
    """The median of `timed`, after one call that is not counted."""
    work(inputs[0])
    times_ms, results = timed(work, inputs)
    return statistics.median(times_ms), results


def parafac_ms(y: np.ndarray) -> float:
    """The unit of the speed figures: TensorLy's CPD of `y`, told the paper's rank."""
    from tensorly.decomposition import parafac

    return timed(lambda tensor: parafac(tensor, 9), [y.reshape(len(y), -1, y.shape[-1])])[0][0]


def resident_mb(name: str = "VmRSS") -> float:
    """The process's resident memory now, or with ``VmHWM`` its peak."""
    return int(Path("/proc/self/status").read_text().partition(f"{name}:")[2].split()[0]) / 1e3


def median_db(ratios: Iterable[float]) -> float:
    return float(10 * np.log10(statistics.median(ratios)))


def paper_rounds(
    count: int, plan: TrainingPlan | None = None, snr_db: float = 10.0, seed: int = 0
) -> list[tuple[Channel, Capture]]:
    """Nine-path channels and their captures; by default Q = T = P = 16 on adjacent tones."""
    plan = plan or design_training(tones="adjacent")
    rng = np.random.default_rng(seed)
    channels = [draw_paper_scene(rng, plan.arrays).channel() for _ in range(count)]
    return [(channel, simulate_capture(channel, plan, snr_db, rng)) for channel in channels]

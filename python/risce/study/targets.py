"""The accuracy and the rates that the project sets itself, as tables that a run fills in."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from ..model.checks import RealArray
from .results import Results, to_db
from .setting import Setting
from .trial import PERFECT, Job

_RATE_UNIT = "bit/s/Hz"


@dataclass(frozen=True)
class Target:
    """A figure and its limit. Without a limit it is only reported.

    `compute` takes an array over the channels for each (job, metric) in `sources`.
    """

    label: str
    quantity: str
    unit: str
    sources: Sequence[tuple[Job, str]]
    compute: Callable[..., float]
    at_most: float | None = None
    at_least: float | None = None

    @property
    def job(self) -> Job:
        """The job that is judged; any others are what it is compared with."""
        return self.sources[0][0]

    @property
    def goal(self) -> str:
        if self.at_most is not None:
            return f"at most {self.at_most:g}"
        return "" if self.at_least is None else f"at least {self.at_least:g}"

    def jobs(self) -> list[Job]:
        return [job for job, _ in self.sources]

    def measure(self, results: Results) -> float:
        """NaN if a method refused any channel, as the figure would then flatter it."""
        values = [results.values(job, metric) for job, metric in self.sources]
        if any(len(each) < len(results.outcomes[self.job]) for each in values):
            return np.nan
        return float(self.compute(*values))

    def verdict(self, measured: float) -> str:
        if self.at_most is not None:
            return "met" if measured <= self.at_most else "missed"
        if self.at_least is not None:
            return "met" if measured >= self.at_least else "missed"
        return ""


def accuracy_targets(seed: int) -> Iterator[Target]:
    """`ml` is never told the number of paths; the paper's methods are, unless ``-auto``."""
    full = Setting(seed=seed)
    for snr_db, median, mean in ((0, -2, 0), (10, -3, -2), (20, -3, -2), (30, -3, -2)):
        label, job = f"Q = T = P = 16, {snr_db} dB", Job(replace(full, snr_db=snr_db), "ml")
        yield _over_bound(label, job, np.median, median)
        yield _over_bound(label, job, np.mean, mean)

    label = "Q, T, P = 10, 5, 8, 20 dB"
    job = Job(replace(full, snr_db=20, n_slots=10, n_frames=5, n_pilot_tones=8), "ml")
    yield _nmse(label, job, np.median, -28)
    yield from _shares(label, job, least_good=80, least_ok=70, most_misled=2)

    job = Job(replace(full, tones="spread", whole_band=True), "ml")
    yield _nmse("16 spread tones, 10 dB, judged on all 128", job, np.median, -35)

    for snr_db, median in ((10, -23), (20, -30)):
        job = Job(replace(full, snr_db=snr_db, ray_traced=True), "ml")
        yield _nmse(f"ray-traced, Q = T = P = 16, {snr_db} dB", job, np.median, median)

    label = "Q = P = 16, T = 2, 20 dB"
    job = Job(replace(full, snr_db=20, n_frames=2), "ml", rates=True)
    yield _nmse(label, job, np.median)
    yield _nmse(label, job, np.mean)
    yield from _shares(label, job)
    for each in (job, replace(job, method=PERFECT)):
        yield Target(label, "mean rate", _RATE_UNIT, [(each, "rate_direct")], np.mean)

    for method, median in (("als", -24), ("vandermonde", -15)):
        yield _nmse("Q = T = P = 16, 10 dB", Job(full, f"{method}-auto"), np.median)
        yield _nmse("Q = T = P = 16, 10 dB", Job(full, method), np.median, median)


def beamforming_targets(seed: int) -> Iterator[Target]:
    """Rates on the true channel over all 128 tones, at ρ/σ² = 0 dB."""
    base = Setting(tones="spread", whole_band=True, seed=seed)

    def rate(
        setting: Setting, method: str = PERFECT, beamformer: str = "direct"
    ) -> tuple[Job, str]:
        return Job(setting, method, rates=True), f"rate_{beamformer}"

    def gain(first: RealArray, second: RealArray) -> float:
        return float(np.mean(first - second))

    def percent(first: RealArray, second: RealArray) -> float:
        return float(100 * first.mean() / second.mean())

    label, direct, paper = "4 RF chains", rate(base), rate(base, beamformer="paper")
    yield Target(label, "mean rate, paper", _RATE_UNIT, [paper], np.mean)
    yield Target(label, "mean rate, direct", _RATE_UNIT, [direct], np.mean)
    yield Target(label, "direct less paper, mean", _RATE_UNIT, [direct, paper], gain, at_least=0.25)
    quantity = "direct less paper, least"
    yield Target(label, quantity, _RATE_UNIT, [direct, paper], lambda a, b: min(a - b), at_least=0)
    digital = rate(replace(base, n_rf_chains=max(base.n_bs, base.n_ue)))
    yield Target(label, "share of fully digital", "%", [direct, digital], percent, at_least=99)
    label, pair = "16 spread tones, 10 dB", [rate(base, "ml"), direct]
    yield Target(label, "share of perfect knowledge", "%", pair, percent, at_least=99)
    pair = [direct, rate(replace(base, ris_bits=1))]
    yield Target("1-bit surface", "loss against any phase", _RATE_UNIT, pair, gain, at_most=2.5)


TABLES = {"accuracy": accuracy_targets, "beamforming": beamforming_targets}


def _nmse(label: str, job: Job, average: Callable[..., float], most: float | None = None) -> Target:
    quantity = f"{average.__name__} NMSE"
    return Target(label, quantity, "dB", [(job, "nmse")], lambda v: to_db(average(v)), most)


def _over_bound(label: str, job: Job, average: Callable[..., float], most: float) -> Target:
    def compute(own: RealArray, bound: RealArray) -> float:
        return to_db(average(own) / average(bound))

    sources = [(job, "nmse"), (replace(job, method="bound"), "nmse")]
    quantity = f"{average.__name__} NMSE less the paper's bound"
    return Target(label, quantity, "dB", sources, compute, most)


def _shares(
    label: str,
    job: Job,
    least_good: float | None = None,
    least_ok: float | None = None,
    most_misled: float | None = None,
) -> Iterator[Target]:
    def share(quantity: str, counts: Callable[..., RealArray], **limit: float | None) -> Target:
        sources = [(job, "nmse"), (job, "ok")]
        return Target(label, quantity, "%", sources, lambda *v: 100 * counts(*v).mean(), **limit)

    yield share("channels under -20 dB", lambda nmse, _: nmse < 0.01, at_least=least_good)
    yield share("status ok", lambda _, ok: ok, at_least=least_ok)
    yield share("ok yet over -10 dB", lambda nmse, ok: ok * (nmse > 0.1), at_most=most_misled)

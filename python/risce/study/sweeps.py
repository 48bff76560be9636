"""Sweeps of one field of the setting, and those that make up the paper's figures."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

from ..model import checks
from .setting import Setting
from .trial import BOUNDS, PERFECT, Job

PAPER_METHODS = ("ml", "als", "vandermonde", "somp-128", "somp-256")


@dataclass(frozen=True)
class Sweep:
    """`methods` on the setting `base`, with its field `axis` at each of `values`.

    `figures` are among ``nmse``, ``parameters`` and ``rate``.
    """

    name: str
    base: Setting
    axis: str
    values: Sequence[float]
    methods: Sequence[str]
    figures: Sequence[str] = ("nmse",)

    def __post_init__(self) -> None:
        values, methods = sorted(set(self.values)), tuple(dict.fromkeys(self.methods))
        checks.settle(self, values=values, methods=methods)

    def points(self) -> Iterator[tuple[float, Job]]:
        for value in self.values:
            setting = self.base.with_values(**{self.axis: value})
            for method in self.methods:
                yield value, Job(setting, method, "rate" in self.figures and method not in BOUNDS)

    def jobs(self) -> list[Job]:
        return [job for _, job in self.points()]


def paper_sweeps(seed: int) -> dict[str, Sweep]:
    """The settings are those of the paper's captions. Its text does not give the axes' ranges."""
    full = Setting(snr_db=20, seed=seed)
    few = replace(full, n_slots=10, n_frames=5, n_pilot_tones=10)
    bounded, rated = (*PAPER_METHODS, *BOUNDS), (*PAPER_METHODS, *BOUNDS, PERFECT)
    sweeps = (
        Sweep(
            "snr",
            full,
            "snr_db",
            (-10, -5, 0, 5, 10, 20, 30),
            rated,
            ("parameters", "nmse", "rate"),
        ),
        Sweep("tones", few, "n_pilot_tones", (2, 4, 6, 8, 12, 16), bounded),
        Sweep("frames", few, "n_frames", (2, 3, 4, 5, 6, 8, 12), bounded),
        Sweep(
            "rate-frames",
            full,
            "n_frames",
            (2, 3, 4, 6, 8, 16),
            (*PAPER_METHODS, PERFECT),
            ("rate",),
        ),
    )
    return {sweep.name: sweep for sweep in sweeps}

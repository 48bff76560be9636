"""What sets a laboratory apart from the paper."""

from dataclasses import dataclass

import numpy as np

from ...model import checks
from ..waveform.symbols import Samples

MAX_START_DELAY = 1 << 22


@dataclass(frozen=True, kw_only=True)
class Impairments:
    """Faults of the simulated radios and surface. The defaults are none.

    The first burst arrives after `start_delay` samples. The carriers differ by `cfo_hz`, and by a
    Wiener phase whose line is `phase_noise_hz` wide. `dc_db` is the receiver's DC offset against
    the training's mean power on a tone. A new pattern is within 0.1% of its step after
    `settling_s`. `lost_samples` holds pairs (first, count), counted at the receiver's converter.
    `strip_tags` leaves the output without any tag, `rx_time` included.
    """

    start_delay: int = 0
    cfo_hz: float = 0.0
    phase_noise_hz: float = 0.0
    dc_db: float | None = None
    settling_s: float = 0.0
    lost_samples: tuple[tuple[int, int], ...] = ()
    strip_tags: bool = False

    def __post_init__(self) -> None:
        pairs = self.lost_samples
        is_empty = isinstance(pairs, tuple | list) and not pairs
        losses = () if is_empty else checks.array("lost_samples", pairs, float, ("n", 2))
        checks.settle(
            self,
            start_delay=checks.whole("start_delay", self.start_delay, 0, MAX_START_DELAY),
            cfo_hz=checks.real("cfo_hz", self.cfo_hz),
            phase_noise_hz=checks.real("phase_noise_hz", self.phase_noise_hz, 0),
            dc_db=None if self.dc_db is None else checks.real("dc_db", self.dc_db, -200, 200),
            settling_s=checks.real("settling_s", self.settling_s, 0),
            lost_samples=tuple(
                (checks.whole("lost_samples", first, 0), checks.whole("lost_samples", count))
                for first, count in losses
            ),
            strip_tags=bool(self.strip_tags),
        )


class FrontEnd:
    """A receiver's oscillator and converter. `clock` counts its samples, lost ones too."""

    def __init__(self, impairments: Impairments, sample_rate: float, tone_power: float) -> None:
        self._losses = impairments.lost_samples
        self._step = 2 * np.pi * impairments.cfo_hz / sample_rate
        self._jitter = np.sqrt(2 * np.pi * impairments.phase_noise_hz / sample_rate)
        dc_db = impairments.dc_db
        self._dc = 0.0 if dc_db is None else float(np.sqrt(tone_power) * 10 ** (dc_db / 20))
        self._phase = 0.0
        self.clock = 0

    def convert(self, samples: Samples, rng: np.random.Generator) -> list[tuple[int, Samples]]:
        """The runs that survive of `samples` [chains, n], each with the clock at its start."""
        start, count = self.clock, samples.shape[1]
        self.clock += count
        if self._step or self._jitter:
            steps = self._step + self._jitter * rng.standard_normal(count)
            phase = self._phase + np.cumsum(steps)
            self._phase = phase[-1] % (2 * np.pi)
            samples *= np.exp(1j * phase).astype(np.complex64)
        if self._dc:
            samples += self._dc
        if not self._losses:
            return [(start, samples)]
        kept = np.ones(count + 2, bool)
        kept[[0, -1]] = False
        for first, n_lost in self._losses:
            kept[1:-1][max(first - start, 0) : max(first + n_lost - start, 0)] = False
        runs = np.flatnonzero(kept[1:] != kept[:-1]).reshape(-1, 2).tolist()
        return [(start + first, samples[:, first:stop]) for first, stop in runs]

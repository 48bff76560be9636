"""What sets a laboratory apart from the paper."""

from dataclasses import dataclass
from typing import Any

from ...model import checks

MAX_START_DELAY = 1 << 22
_MOST_PPM = 1000.0
_MOST_SPURS = 64


@dataclass(frozen=True, kw_only=True)
class Impairments:
    """Faults of the simulated radios and surface. The defaults are none.

    A level in decibels is against the training's mean power on a tone, which is also the
    preamble's mean power in a sample. For `dc_db` that is the cascade's power alone.

    Args:
        start_delay: The samples before the first burst arrives.
        cfo_hz: How far the received carrier lies above the receiver's.
        phase_noise_hz: The width of the carrier's line, whose phase is a Wiener process.
        dc_db: The receiver's DC offset.
        settling_s: After so long, a new pattern is within 0.1% of its step.
        lost_samples: Pairs (first, count), counted at the receiver's converter.
        strip_tags: Leaves the output without any tag, `rx_time` included.
        pause_s: The least silence before each burst that sets the surface anew.
        real_time: The receiver runs by the host's clock, and hears noise while nothing is sent. A
            burst arrives when it reaches the block, or at its `tx_time`. Runs then differ.
        crystal_ppm: How much faster the transmitter's crystal runs than the receiver's. It drives
            both the carrier and the samples.
        clock_ppm: The same for the sample clock alone.
        nco_hz: The synthesiser's tuning error. The transmitter's NCO takes it out, but restarts
            at each burst, whose phase is then 2π × this × its time of departure.
        random_phase: Each burst gets a random phase.
        spurs: Pairs (offset from the carrier in Hz, level in dB) of tones in the receiver.
        adc_bits: Of the converter's I and Q. 0 neither rounds nor clips.
        adc_headroom_db: The level of a tone that just reaches the converter's full scale.

    Example:
        >>> cheap = Impairments(crystal_ppm=25, pause_s=0.02, random_phase=True, adc_bits=8)
    """

    start_delay: int = 0
    cfo_hz: float = 0.0
    phase_noise_hz: float = 0.0
    dc_db: float | None = None
    settling_s: float = 0.0
    lost_samples: tuple[tuple[int, int], ...] = ()
    strip_tags: bool = False
    pause_s: float = 0.0
    real_time: bool = False
    crystal_ppm: float = 0.0
    clock_ppm: float = 0.0
    nco_hz: float = 0.0
    random_phase: bool = False
    spurs: tuple[tuple[float, float], ...] = ()
    adc_bits: int = 0
    adc_headroom_db: float = 20.0

    def __post_init__(self) -> None:
        spurs = _pairs("spurs", self.spurs)
        checks.whole("the number of spurs", len(spurs), 0, _MOST_SPURS)
        checks.settle(
            self,
            start_delay=checks.whole("start_delay", self.start_delay, 0, MAX_START_DELAY),
            cfo_hz=checks.real("cfo_hz", self.cfo_hz),
            phase_noise_hz=checks.real("phase_noise_hz", self.phase_noise_hz, 0),
            dc_db=None if self.dc_db is None else checks.real("dc_db", self.dc_db, -200, 200),
            settling_s=checks.real("settling_s", self.settling_s, 0),
            lost_samples=tuple(
                (checks.whole("lost_samples", first, 0), checks.whole("lost_samples", count))
                for first, count in _pairs("lost_samples", self.lost_samples)
            ),
            strip_tags=bool(self.strip_tags),
            pause_s=checks.real("pause_s", self.pause_s, 0),
            real_time=bool(self.real_time),
            crystal_ppm=checks.real("crystal_ppm", self.crystal_ppm, -_MOST_PPM, _MOST_PPM),
            clock_ppm=checks.real("clock_ppm", self.clock_ppm, -_MOST_PPM, _MOST_PPM),
            nco_hz=checks.real("nco_hz", self.nco_hz),
            random_phase=bool(self.random_phase),
            spurs=tuple((hz, checks.real("a spur's level", db, -200, 200)) for hz, db in spurs),
            adc_bits=checks.whole("adc_bits", self.adc_bits, 2 * bool(self.adc_bits), 24),
            adc_headroom_db=checks.real("adc_headroom_db", self.adc_headroom_db, -100, 200),
        )


def _pairs(name: str, given: Any) -> list[list[float]]:
    is_empty = isinstance(given, tuple | list) and not given
    return [] if is_empty else checks.array(name, given, float, ("n", 2)).tolist()

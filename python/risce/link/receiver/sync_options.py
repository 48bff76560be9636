"""The choice between the two ways of cutting bursts."""

from dataclasses import dataclass

from ...model import checks
from ..waveform.symbols import Waveform
from .preamble_sync import PreambleSync
from .sync import Sync
from .triggered_sync import TriggeredSync

SYNC_MODES = ("preamble", "tag")
_DEFAULT_MAX_CFO_TONES = 2
# Crystals that differ by 50 ppm, at 6 GHz, and a margin.
_DEFAULT_MAX_CFO_HZ = 330e3


@dataclass(frozen=True)
class SyncOptions:
    """The synchronizer's arguments, which reading a recording shares."""

    mode: str = "preamble"
    max_cfo_hz: float | None = None
    latency: int = 0

    def __post_init__(self) -> None:
        checks.one_of("mode", self.mode, SYNC_MODES)
        checks.settle(self, latency=checks.whole("latency", self.latency, 0))
        if self.max_cfo_hz is not None:
            checks.real("max_cfo_hz", self.max_cfo_hz, 0)

    def new_sync(self, waveform: Waveform) -> Sync:
        config, max_cfo_hz = waveform.config, self.max_cfo_hz
        if max_cfo_hz is None:
            max_cfo_hz = max(
                _DEFAULT_MAX_CFO_TONES * config.numerology.spacing_hz,
                min(_DEFAULT_MAX_CFO_HZ, config.sample_rate / 2),
            )
        max_cfo_hz = checks.real("max_cfo_hz", max_cfo_hz, 0, config.sample_rate / 2)
        return TriggeredSync(waveform) if self.mode == "tag" else PreambleSync(waveform, max_cfo_hz)

"""Says which pattern the surface shows during each symbol."""

import numpy as np

from ..link import LinkConfig
from ..link.waveform.burst import Burst
from ._support.base import checked_config
from ._support.bursts import Collected
from ._support.stream import vectors
from ._support.weighted import WeightedBlock
from .protocol import RIS_TAG, RisTag


class ris_scheduler(WeightedBlock):
    """Tags training with the plan's patterns, and data with the beamformer's.

    It inserts silent symbols after each change of pattern, for the surface to settle.

    Args:
        config: The link.

    Example:
        >>> block = ris_scheduler(LinkConfig(ris_settling_s=1e-6))
    """

    def __init__(self, config: LinkConfig) -> None:
        ports = vectors(1, checked_config(config).n_tones)
        super().__init__(config, ports, ports)

    def _n_items(self, burst: Burst) -> int:
        return len(self._waveform.layout(burst).not_guard)

    def _process(self, collected: Collected) -> None:
        burst, config = collected.burst, self._config
        layout = self._waveform.layout(burst)
        if burst.is_data:
            patterns = self._weights_of(burst).weights.ris[None]
        else:
            patterns = config.plan.ris[burst.slot : burst.slot + config.slots_per_burst]
        symbols = collected.items
        if config.n_guard_symbols:
            symbols = np.zeros((1, len(layout), config.n_tones), np.complex64)
            symbols[:, layout.not_guard] = collected.items
        self._emit(
            symbols, collected.tags_with(**{RIS_TAG: RisTag(patterns, layout.slot).to_pmt()})
        )

"""The OFDM grid."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from . import checks
from .checks import IndexArray, InputError, RealArray

MAX_TONES = 1 << 14
_GRID_TOLERANCE = 1e-3
_MOST_GRID_STEPS = 4096


def tone_grid_hz(tone_hz: RealArray) -> float:
    """The widest spacing of a grid that holds all tones: delays repeat with its inverse.

    Tones on no grid get their smallest gap, and a single tone gets infinity.
    """
    offsets = np.unique(tone_hz - tone_hz.min())[1:]
    if not len(offsets):
        return np.inf
    gap = np.diff(offsets, prepend=0).min()
    for divisor in range(1, max(1, int(_MOST_GRID_STEPS * gap / offsets[-1])) + 1):
        steps = np.round(offsets * divisor / gap)
        spacing = offsets[-1] / steps[-1]
        if np.abs(offsets / spacing - steps).max() < _GRID_TOLERANCE:
            return float(spacing)
    return float(gap)


@dataclass(frozen=True)
class Numerology:
    """The OFDM grid. Tone k lies k spacings from the carrier, for −n_tones/2 ≤ k < n_tones/2.

    Args:
        n_tones: The size of the FFT.
        sample_rate: In samples a second.
        prefix: The cyclic prefix, in samples.
        guard_tones: The unused tones at each edge of the band, where a radio's filters roll off.
        free_dc: Leaves tone 0 unused, where a radio's carrier leaks.

    Example:
        >>> len(Numerology(64, 5e6, 16, guard_tones=6).tone_hz())
        52
    """

    n_tones: int = 128
    sample_rate: float = 320e6
    prefix: int = 80
    guard_tones: int = 0
    free_dc: bool = False

    def __post_init__(self) -> None:
        n_tones = checks.whole("n_tones", self.n_tones, most=MAX_TONES)
        checks.settle(
            self,
            n_tones=n_tones,
            sample_rate=checks.positive("sample_rate", self.sample_rate),
            prefix=checks.whole("prefix", self.prefix, 0, n_tones),
            guard_tones=checks.whole("guard_tones", self.guard_tones, 0),
            free_dc=bool(self.free_dc),
        )
        if not len(self.active_tones):
            raise InputError(f"no tone of {n_tones} is left: lower guard_tones")

    @property
    def spacing_hz(self) -> float:
        return self.sample_rate / self.n_tones

    @property
    def symbol_length(self) -> int:
        """Samples in a symbol, with its prefix."""
        return self.n_tones + self.prefix

    @property
    def symbol_s(self) -> float:
        return self.symbol_length / self.sample_rate

    @property
    def active_tones(self) -> IndexArray:
        """The tones that carry signal, ascending."""
        tones = np.arange(self.guard_tones, self.n_tones - self.guard_tones) - self.n_tones // 2
        return tones[tones != 0] if self.free_dc else tones

    def tone_hz(self, tones: ArrayLike | None = None) -> RealArray:
        """Offsets from the carrier of `tones`; by default of all active ones."""
        return np.asarray(self.active_tones if tones is None else tones) * self.spacing_hz

"""Notices that an announced burst was never sent, as when it reached the radio late."""

from collections import deque

import numpy as np

from ..waveform.burst import N_PREAMBLE_SYMBOLS
from ..waveform.symbols import Samples, Waveform

# In standard deviations of the score on noise.
_MOST_WHEN_ABSENT = 5.0
_LEAST_WHEN_STEADY = 200.0
_FEWEST_SEEN, _MOST_SEEN = 8, 64


class BurstDetector:
    """A pattern can fade a burst to nothing, and that is a measurement. So silence counts as
    absence only where all recent bursts were loud, as with a direct path or a high SNR.
    """

    def __init__(self, waveform: Waveform) -> None:
        self._waveform = waveform
        self._scores: deque[float] = deque(maxlen=_MOST_SEEN)

    def is_absent(self, samples: Samples) -> bool:
        """Judge the burst `samples` [chains, n], and remember it."""
        score, scores = self._score(samples), self._scores
        is_steady = len(scores) >= _FEWEST_SEEN and min(scores) > _LEAST_WHEN_STEADY
        if is_steady and score < _MOST_WHEN_ABSENT:
            # A link that has faded for good must not be refused for ever.
            scores.popleft()
            return True
        scores.append(score)
        return False

    def _score(self, samples: Samples) -> float:
        """How far the power that the preamble's symbols share exceeds that of their scatter."""
        waveform, numerology = self._waveform, self._waveform.config.numerology
        opening = samples[:, waveform.config.n_guard_symbols * numerology.symbol_length :]
        spectra = waveform.spectra(opening[:, : N_PREAMBLE_SYMBOLS * numerology.symbol_length])
        seen = spectra[..., waveform.active_bins] * waveform.preamble.conj()
        seen = seen[..., numerology.active_tones != 0]
        shared = N_PREAMBLE_SYMBOLS * np.sum(np.abs(seen.mean(axis=1)) ** 2)
        scatter = np.sum(seen.var(axis=1, ddof=1))
        ratio = shared / scatter if scatter else np.inf if shared else 0.0
        return float((ratio - 1) * np.sqrt(seen.shape[2] * (1 - 1 / N_PREAMBLE_SYMBOLS)))

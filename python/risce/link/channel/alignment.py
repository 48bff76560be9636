"""Takes out of an estimate what a receiver with a clock of its own cannot know."""

from dataclasses import replace

import numpy as np
from scipy.optimize import minimize_scalar

from ...model import Paths
from ...model.arrays import tone_response
from ...model.channel import spatial_gram
from ...model.checks import RealArray
from ...model.training import tone_grid_hz

_OVERSAMPLING = 8


def aligned(estimate: Paths, truth: Paths, tone_hz: RealArray) -> Paths:
    """`estimate` with the common delay and phase that bring it closest to `truth`."""
    return shifted(estimate, *common_shift(estimate, truth, tone_hz))


def shifted(paths: Paths, delay_s: float, phase: float) -> Paths:
    return replace(paths, gain=paths.gain * np.exp(1j * phase), delay_s=paths.delay_s + delay_s)


def common_shift(estimate: Paths, truth: Paths, tone_hz: RealArray) -> tuple[float, float]:
    """The delay in seconds, within a period of the tone grid, and the phase that `aligned` adds."""
    ours, theirs = (
        tone_response(tone_hz, paths.delay_s) * paths.gain for paths in (estimate, truth)
    )
    on_tone = np.sum((ours.conj() @ spatial_gram(estimate, truth)) * theirs, axis=1)

    def inner(delay_s: float) -> complex:
        return complex(np.vdot(tone_response(tone_hz, delay_s), on_tone))

    spacing_hz = tone_grid_hz(tone_hz)
    tones = np.round((tone_hz - tone_hz.min()) / spacing_hz).astype(int)
    n_lags = _OVERSAMPLING * (int(tones.max()) + 1)
    spectrum = np.zeros(n_lags, complex)
    spectrum[tones] = on_tone
    step_s = 1 / (n_lags * spacing_hz)
    lag = (np.abs(np.fft.ifft(spectrum)).argmax() + n_lags // 2) % n_lags - n_lags // 2
    best = minimize_scalar(
        lambda part: -abs(inner((lag + part) * step_s)), bounds=(-1, 1), method="bounded"
    )
    delay_s = (lag + best.x) * step_s
    return float(delay_s), float(np.angle(inner(delay_s)))

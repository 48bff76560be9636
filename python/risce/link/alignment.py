"""Takes out of an estimate what a receiver with a clock of its own cannot know."""

from dataclasses import replace

import numpy as np
from scipy.optimize import minimize_scalar

from ..model import Numerology, Paths
from ..model.arrays import tone_response
from ..model.paths import spatial_gram

_OVERSAMPLING = 8


def aligned(estimate: Paths, truth: Paths, numerology: Numerology) -> Paths:
    """`estimate` with the common delay and phase that bring it closest to `truth`."""
    tone_hz, n_lags = numerology.tone_hz(), _OVERSAMPLING * numerology.n_tones
    ours, theirs = (
        tone_response(tone_hz, paths.delay_s) * paths.gain for paths in (estimate, truth)
    )
    on_tone = np.sum((ours.conj() @ spatial_gram(estimate, truth)) * theirs, axis=1)

    def inner(delay_s: float) -> complex:
        return complex(np.vdot(tone_response(tone_hz, delay_s), on_tone))

    spectrum = np.zeros(n_lags, complex)
    spectrum[numerology.active_tones] = on_tone
    step_s = 1 / (_OVERSAMPLING * numerology.sample_rate)
    lag = (np.abs(np.fft.ifft(spectrum)).argmax() + n_lags // 2) % n_lags - n_lags // 2
    best = minimize_scalar(
        lambda part: -abs(inner((lag + part) * step_s)), bounds=(-1, 1), method="bounded"
    )
    delay_s = (lag + best.x) * step_s
    phase = np.exp(1j * np.angle(inner(delay_s)))
    return replace(estimate, gain=estimate.gain * phase, delay_s=estimate.delay_s + delay_s)

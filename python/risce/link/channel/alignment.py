"""Takes out of an estimate what a receiver with a clock of its own cannot know."""

from dataclasses import replace
from typing import Any, TypeVar

import numpy as np
from scipy.optimize import minimize_scalar

from ...model import Channel, Paths
from ...model.arrays import tone_response
from ...model.checks import RealArray
from ...model.training import tone_grid_hz

_OVERSAMPLING = 8
_Link = TypeVar("_Link", Paths, Channel)


def aligned(estimate: _Link, truth: Paths | Channel, tone_hz: RealArray) -> _Link:
    """`estimate` with the common delay and phase that bring it closest to `truth`."""
    return shifted(estimate, *common_shift(estimate, truth, tone_hz))


def shifted(link: _Link, delay_s: float, phase: float) -> _Link:
    turn = np.exp(1j * phase)
    given: Any = link
    if isinstance(link, Paths):
        return replace(given, gain=link.gain * turn, delay_s=link.delay_s + delay_s)
    if (terms := link.terms) is not None:
        terms = replace(terms, envelope=terms.envelope * turn, delay_s=terms.delay_s + delay_s)
    direct = None if link.direct is None else shifted(link.direct, delay_s, phase)
    return replace(link, cascade=shifted(link.cascade, delay_s, phase), direct=direct, terms=terms)


def common_shift(
    estimate: Paths | Channel, truth: Paths | Channel, tone_hz: RealArray
) -> tuple[float, float]:
    """The delay in seconds, within a period of the tone grid, and the phase that `aligned` adds."""
    ours, theirs = (each.factors(tone_hz).cascade() for each in (estimate, truth))
    on_tone = ours.inner(theirs)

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

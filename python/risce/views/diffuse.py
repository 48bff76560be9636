"""The part of an estimate that is none of its paths."""

import math
from typing import NamedTuple

import numpy as np

from ..model import Estimate
from ..model.checks import ComplexArray, RealArray
from ..model.location import layout_of
from ..model.terms import Factors

_MOST_TERMS, _MOST_PATHS, _MOST_MODES = 512, 64, 16
_FEWEST_TONES, _MOST_TONES = 64, 512
# A path squints, so its responses at this many frequencies all count as the path.
_SQUINT_NODES = 5
_OVERSAMPLING = 4
# Of the whole cascade's power. Less is what rounding and the squint's nodes leave.
_LEAST_SHARE = 1e-5


class Diffuse(NamedTuple):
    """`share` of the cascade's power, on the scale of the paths' |gain|².

    `modes` [M, n] are responses of the surface whose powers add up to it. `profile` is the power in
    one cell of resolution at each `delay_s`. Both are empty for a single tone.
    """

    share: float
    modes: ComplexArray
    delay_s: RealArray
    profile: RealArray


def diffuse_part(estimate: Estimate) -> Diffuse | None:
    """What is left of the terms once each tone has lost its part along the paths' responses."""
    terms, paths = estimate.channel.terms, estimate.channel.cascade
    if terms is None or not terms.n_cascade:
        return None
    terms = terms.cascade()
    measured = terms.knot_hz if estimate.tone_hz is None else estimate.tone_hz
    band_hz, delays_s = float(np.ptp(measured)), np.append(terms.delay_s, paths.delay_s)
    count = int(np.clip(3 * band_hz * np.ptp(delays_s), _FEWEST_TONES, _MOST_TONES))
    tone_hz = np.linspace(measured.min(), measured.max(), count if band_hz else 1)

    whole = _strongest(terms.factors(tone_hz))
    waves = _path_responses(estimate, tone_hz)
    along_waves = np.linalg.pinv(_gram(waves, waves), 1e-9, hermitian=True) @ _gram(waves, whole)
    rest = Factors(
        *map(np.hstack, zip(whole, (*waves[:3], -whole.tone @ along_waves.T), strict=True))
    )
    gram = _gram(rest, rest)
    power, total = (
        _powers(f.tone, g).mean() for f, g in ((rest, gram), (whole, _gram(whole, whole)))
    )
    if not power > _LEAST_SHARE * total:
        return None

    bs, ue, tone = (factor.conj().T @ factor for factor in rest[1:])
    values, vectors = np.linalg.eigh(bs.conj() * ue * tone / len(tone_hz))
    root = rest.ris @ (vectors.conj() * np.sqrt(np.maximum(values, 0)))
    modes = root @ np.linalg.eigh(root.conj().T @ root)[1][:, -_MOST_MODES:]
    if not band_hz:
        return Diffuse(power / total, modes, np.zeros(0), np.zeros(0))
    middle_s, window = (delays_s.min() + delays_s.max()) / 2, np.hanning(count)
    centred = rest.tone * (window * np.exp(2j * np.pi * tone_hz * middle_s) / window.sum())[:, None]
    n_lags = _OVERSAMPLING * count
    by_delay = np.fft.fftshift(np.fft.ifft(centred, n_lags, axis=0), axes=0) * n_lags
    delay_s = middle_s + np.fft.fftshift(np.fft.fftfreq(n_lags, tone_hz[1] - tone_hz[0]))
    return Diffuse(power / total, modes, delay_s, _powers(by_delay, gram))


def _gram(left: Factors, right: Factors) -> ComplexArray:
    ris, bs, ue = (a.conj().T @ b for a, b in zip(left[:3], right[:3], strict=True))
    return ris * bs.conj() * ue


def _powers(gains: ComplexArray, gram: ComplexArray) -> RealArray:
    return np.maximum(np.sum(gains.conj() @ gram * gains, axis=1).real, 0)


def _strongest(factors: Factors) -> Factors:
    size = np.prod([np.linalg.norm(factor, axis=0) for factor in factors], axis=0)
    chosen = np.argsort(-size)[:_MOST_TERMS]
    return Factors(*(factor[:, chosen] for factor in factors))


def _path_responses(estimate: Estimate, tone_hz: RealArray) -> Factors:
    """Of unit norm: from the wavefronts where there are any, and else from the phase steps."""
    paths, geometry = estimate.channel.cascade, estimate.geometry
    chosen = np.argsort(-np.abs(paths.gain))[:_MOST_PATHS]
    n_nodes = _SQUINT_NODES if estimate.wavefronts and len(tone_hz) > 1 else 1
    node_hz = np.quantile(tone_hz, (1 - np.cos(np.pi * (np.arange(n_nodes) + 0.5) / n_nodes)) / 2)
    factors = []
    for name, plane in zip(Factors._fields[:3], paths.take(chosen).factors([0.0]), strict=False):
        layout, fronts = layout_of(geometry, name), estimate.wavefronts.get(name)
        if geometry is None or layout is None or fronts is None:
            factors.append(np.tile(plane, n_nodes))
            continue
        lengths = fronts.take(chosen).lengths_m(layout.centred_m) / geometry.wavelength_m
        turns = np.hstack([lengths * (1 + f / geometry.carrier_hz) for f in node_hz])
        factors.append(
            np.exp((2j if name == "bs" else -2j) * np.pi * turns) / math.sqrt(len(turns))
        )
    return Factors(
        factors[0], factors[1], factors[2], np.zeros((0, n_nodes * len(chosen)), complex)
    )

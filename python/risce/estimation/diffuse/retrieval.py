"""Restores the missing phases, and with them each path's gain on each tone and the diffuse part."""

import math

import numpy as np

from ...model import Terms
from ...model.arrays import tone_response
from ...model.checks import ComplexArray, RealArray
from .. import tuning
from ..fit import Fit
from ..measurement.alignment import Aligner, mean_cosine
from ..measurement.phaseless import Magnitudes, Phaseless
from ..sounding.kernels import energy, power, unit
from . import band
from .learning import Learnt
from .propagation import Diffuse, Propagation

_MOST_DIFFUSE_TERMS = 64


def retrieve(fit: Fit, evidence: float, incoherent: ComplexArray | None = None) -> Learnt:
    """All that a measurement without phase says, given the paths of `fit` and their `evidence`.

    `incoherent` [P, Q, K] are the values with the phases that they were read with, where these
    tell how a pattern's phase runs over the tones.
    """
    measurement, sounding = fit.measurement, fit.sounding
    assert isinstance(measurement, Phaseless)
    tone, slot, link = fit.solution.factors
    terms = np.einsum("qu,ku->uqk", slot, link)
    field = measurement.field(fit.solution)
    # From here on a path is of rank one, and its squint is a known part of the values.
    squint = sounding.tensor(fit.paths) - np.tensordot(tone * fit.gain, terms, 1)
    diffuse = Diffuse(sounding)
    by_paths = measurement.field_error(field)
    noise_var = _noise_variance(by_paths, measurement.seen, diffuse)
    if incoherent is None:
        assert isinstance(measurement, Magnitudes)
        found = _from_magnitudes(measurement, field, squint, diffuse, terms)
        basis = np.eye(len(field), dtype=complex)
    else:
        found, basis, turn = _from_incoherent(
            fit, incoherent, field, squint, diffuse, terms, noise_var
        )
        squint = squint * turn[:, None, None]
    mean, gain, weight, static = (
        np.tensordot(basis, each, 1)
        for each in (found.mean, found.gain, found.weight, found.static)
    )
    error = measurement.field_error(mean + squint)

    # Each tone's phase is lost, or at least a common delay is. The strongest path gets neither.
    ripple, strongest = gain / (tone * fit.gain), int(np.sum(power(gain), axis=0).argmax())
    back = unit(ripple[:, strongest]).conj()
    if incoherent is not None:
        aligner = Aligner(sounding.plan)
        back = tone_response(sounding.plan.tone_hz, -aligner.delays(ripple[:, strongest, None]))[
            :, 0
        ]
    ripple = ripple * back[:, None]
    level = np.sqrt(np.mean(power(ripple), axis=0)) * unit(ripple.sum(axis=0)) + 1e-12
    mended = Fit(measurement, fit.solution._replace(gain=fit.gain * level), fit.structure)

    left = float(np.mean(power(error))) + 1e-30
    noise_var = min(noise_var, left)
    # The difference is only known so closely.
    unexplained = (left - noise_var + noise_var * math.sqrt(2 / error.size)) * error.size
    # A channel that is no sum of a few paths has its evidence in the diffuse part.
    evidence += (
        measurement.seen * error[0].size * math.log(max(energy(by_paths) / (left * error.size), 1))
    )
    return Learnt(
        fit,
        mended,
        noise_var,
        float(mean.var(axis=1).mean()) * mean.size + 1e-30,
        unexplained,
        peak=left / measurement.seen * len(error) / _n_unlike(error) - noise_var,
        ripple=ripple / level,
        terms=_terms(fit, diffuse.on_links(weight) * back[:, None, None]),
        static=static * back[:, None],
        gathered=_share_alike(error, noise_var),
        evidence=evidence,
    )


def _from_magnitudes(
    measurement: Magnitudes,
    field: ComplexArray,
    squint: ComplexArray,
    diffuse: Diffuse,
    terms: ComplexArray,
) -> Propagation:
    error, slope = measurement.compared(field)
    found = Propagation(diffuse, terms, field - squint + error * slope)
    for _ in range(tuning.N_ROUNDS):
        mean, variance = found.mean + squint, found.variance[:, None, None]
        error, slope = measurement.compared(mean)
        shown, predicted = power(slope), np.abs(mean)
        magnitude = np.maximum(predicted + error / (np.abs(slope) + 1e-12), 0)
        cosine = mean_cosine(2 * magnitude * predicted / variance)
        # Only the share that a floor has not hidden moves away from the prediction.
        doubt = shown * magnitude**2 * (1 - cosine**2) + (1 - shown) * variance
        found.absorb(
            found.mean + shown * (magnitude * cosine * unit(mean) - mean), doubt.mean(axis=(1, 2))
        )
    return found


def _from_incoherent(
    fit: Fit,
    y: ComplexArray,
    field: ComplexArray,
    squint: ComplexArray,
    diffuse: Diffuse,
    terms: ComplexArray,
    noise_var: float,
) -> tuple[Propagation, ComplexArray, ComplexArray]:
    """The posterior of the components along a basis [P, r], and each tone's turn from `field`."""
    aligner = Aligner(fit.sounding.plan)
    aligned = aligner.onto(y, field)[0]
    turn = unit(np.sum(aligned * field.conj(), axis=(1, 2)))
    aligned = aligned - squint * turn[:, None, None]
    for _ in range(2):
        # The responses over the tones that stand out of the noise.
        by_tone = aligned.reshape(len(y), -1)
        basis, values, _ = np.linalg.svd(by_tone, full_matrices=False)
        basis = basis[:, : max(1, np.sum(values**2 > _noise_edge(by_tone.shape, noise_var)))]
        found = Propagation(diffuse, terms, np.tensordot(basis.conj().T, aligned, 1), noise_var)
        for _ in range(tuning.N_ROUNDS // 2):
            aligned, mean, variance = aligner.inferred(
                aligned, basis, found.mean, found.variance, noise_var
            )
            found.absorb(mean, variance)
    return found, basis, turn


def _terms(fit: Fit, weight: ComplexArray) -> Terms:
    """The strong components over the slots of a diffuse part with the `weight` [P, Q, K]."""
    sounding = fit.sounding
    left, values, right = np.linalg.svd(weight.swapaxes(0, 1).reshape(weight.shape[1], -1), False)
    count = min(
        np.count_nonzero(values >= 1e-2 * values[0]), max(_MOST_DIFFUSE_TERMS // weight.shape[2], 2)
    )
    responses = (values[:count, None] * right[:count]).T.reshape(len(weight), -1, count)
    return band.link_terms(
        sounding, sounding.patterns.conj().T @ left[:, :count], responses * fit.unit
    )


def _noise_variance(error: ComplexArray, seen: float, diffuse: Diffuse) -> float:
    """From the `error` [P, Q, K] of the paths, of which the values have `seen` a share.

    Like patterns read alike of a channel, but not of noise, and so do like tones and like beams.
    Where these cannot tell, the answer errs low, so that the estimate's error errs high.
    """
    # The static term has taken one pattern's share.
    n_values, hollow = error[0].size - error.shape[2], 1 - 1 / error.shape[1]
    total = float(np.mean(power(error))) / hollow + 1e-30
    # Regress the energy along each eigenvector on its eigenvalue, whose mean is 1.
    spread = max(float(np.sum(diffuse.values**2)) / n_values - 1, 1e-9)
    weighted = np.mean(power(diffuse.into(error)) @ diffuse.values) / (n_values * total)
    share = (weighted - 1) / (spread * seen)
    doubt = 1 / (seen * math.sqrt(spread * n_values * _n_unlike(error)))
    rows = error if len(error) >= error.shape[2] else error.T
    rows = rows.reshape(len(rows), -1)
    values = np.linalg.svd(rows, compute_uv=False)
    if len(values) < 8:  # Among fewer, the median is seldom noise.
        return total * float(np.clip(1 - share - doubt, 0.01, 1))
    # Gavish and Donoho's threshold for unknown noise (2014).
    ratio = min(rows.shape) / max(rows.shape)
    count = int(np.sum(values > np.polyval([0.56, -0.95, 1.82, 1.43], ratio) * np.median(values)))
    white = np.sum(values[count:] ** 2) / np.prod(np.subtract(rows.shape, count)) / hollow
    return float(min(white + 1e-30, total * np.clip(1 - share + 2 * doubt, 0.01, 1)))


def _noise_edge(shape: tuple[int, ...], noise_var: float) -> float:
    """The largest squared singular value of a matrix of noise (Marchenko and Pastur)."""
    return noise_var * (math.sqrt(shape[0]) + math.sqrt(shape[1])) ** 2


def _by_tone(error: ComplexArray) -> RealArray:
    return np.linalg.svd(error.reshape(len(error), -1), compute_uv=False) ** 2 + 1e-100


def _n_unlike(error: ComplexArray) -> float:
    """Neighbouring tones repeat each other. This is how many unlike ones `error` is worth."""
    energies = _by_tone(error)
    return float(energies.sum() ** 2 / np.sum(energies**2))


def _share_alike(error: ComplexArray, noise_var: float) -> float:
    """Perfect weights would also gather what was missed, as far as that is alike on all tones."""
    energies = _by_tone(error) - _noise_edge((len(error), error[0].size), noise_var)
    return float(energies[0] / energies[energies > 0].sum()) if energies[0] > 0 else 1.0

"""Gains of elements, antennas and receive chains that all paths share, by ridge regression.

To first order such errors change one factor of each path, linearly. So their subspace along that
mode hold all that a capture says about them. Each path's own diffuse part is noise to them.
"""

import math
from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np

from ...model import Calibration
from ...model.checks import ComplexArray, RealArray
from .. import tuning
from ..fit import Fit
from ..noise.evidence import Evidence, best_evidence
from ..sounding.kernels import Single, column_energy, energy
from ..sounding.paths import BS, RIS, UE
from ..sounding.sounding import LINK, SLOT, Sounding

# The gains that change the factor along each mode.
FIELDS = {SLOT: ("ris_gain",), LINK: ("bs_gain", "ue_gain", "chain_gain")}
_GROUPS = {SLOT: (RIS,), LINK: (BS, UE)}
# Relative to the strongest: a weaker combination of gains is the rounding of single precision.
_RANK_TOLERANCE = 1e-6


class Equations(NamedTuple):
    """`values` = `matrix`·(gains − 1) + noise, in units of the noise that was assumed."""

    matrix: Single
    values: Single


class Solution(NamedTuple):
    """The gains less 1, and the evidence that they are not all 1.

    `variance` is the mean in each array, beside what the paths take up, such as a common factor.
    """

    errors: ComplexArray
    variance: list[float]
    evidence: Evidence


def sizes(sounding: Sounding, mode: int) -> list[int]:
    """The lengths of the mode's `FIELDS`."""
    arrays = sounding.plan.arrays
    return [arrays.n_ris] if mode == SLOT else [arrays.n_bs, arrays.n_ue, sounding.plan.shape[2]]


def as_gains(sounding: Sounding, errors: dict[int, ComplexArray]) -> Calibration:
    """From each mode's gains less 1. A gain that is alone in its array stays with the paths."""
    gains = {}
    for mode, values in errors.items():
        parts = np.split(1 + values, np.cumsum(sizes(sounding, mode))[:-1])
        gains.update({name: g for name, g in zip(FIELDS[mode], parts, strict=True) if len(g) > 1})
    return Calibration(**gains)


def own_share(fit: Fit, mode: int) -> float:
    """The diffuse energy in the subspace along `mode`, as a share of the paths' energy."""
    return fit.residual.diffuse_in(mode) / float(fit.residual.subspaces[mode].strength.sum())


def equations(
    fit: Fit, bare: Sounding, errors: dict[int, ComplexArray], mode: int, own: float
) -> Equations:
    """Linearised at `fit`, which was made through `errors` on the hardware of `bare`.

    `own` is the paths' own diffuse part, as a share of their energy.
    """
    subspace, responses = fit.residual.subspaces[mode], bare.responses(fit.parameters)
    weights = _weights(fit, mode, own)
    mix = subspace.mix @ weights
    if mode == SLOT:
        by_element = (responses[RIS] @ mix).T.astype(np.complex64)
        matrix = bare.patterns.astype(np.complex64)[:, None] * by_element
    else:
        matrix = _link_slopes(bare, as_gains(bare, errors), responses, mix)
    matrix = matrix.reshape(-1, matrix.shape[2])
    values = (subspace.coordinates(fit.residual.tensor) @ weights).ravel()
    return Equations(matrix, values + matrix @ errors[mode] if mode in errors else values)


def without_paths(given: Equations, fit: Fit, mode: int, own: float) -> Equations:
    """The part of the equations that no small change of the paths could mimic.

    A direction is a real unknown, so these equations are real, in the gains' two parts.
    """
    sounding, subspace = fit.sounding, fit.residual.subspaces[mode]
    mix, factor = subspace.mix @ _weights(fit, mode, own), subspace.factors[mode]
    changes = [(factor, RIS), (1j * factor, RIS)]
    for group in _GROUPS[mode]:
        first = sounding.axes.columns[group].start
        for axis in range(first, first + sounding.axes.manifolds[group].n_axes):
            if sounding.resolution.visible[axis]:
                step = (
                    0.03 / sounding.axes.phase_rms[axis] * (np.arange(len(sounding.axes)) == axis)
                )
                after, before = (sounding.kernel.factors(fit.parameters + s) for s in (step, -step))
                changes.append((after[mode] - before[mode], group))
    tangents = np.hstack(
        [
            np.einsum("nu,ui,ut->nit", change, mix, fit.structure.ties(group)).reshape(
                len(given.values), -1
            )
            for change, group in changes
        ]
    )
    by_part = np.stack([given.matrix, 1j * given.matrix], axis=2).reshape(len(tangents), -1)
    matrix, values, tangents = (
        np.concatenate([each.real, each.imag]) for each in (by_part, given.values, tangents)
    )
    basis = np.linalg.qr(tangents)[0].astype(np.float32)
    return Equations(*(each - basis @ (basis.T @ each) for each in (matrix, values)))


def _weights(fit: Fit, mode: int, own: float) -> RealArray:
    """[r, kept]: gives the subspace's directions unit noise, without those that tell little."""
    strength = fit.residual.subspaces[mode].strength
    variance = fit.residual.noise_var + own * strength / fit.sounding.lengths[mode]
    told = strength / variance
    return np.diag(variance**-0.5)[:, told > tuning.LEAST_GAIN * told.max()]


def _link_slopes(
    bare: Sounding, gains: Calibration, responses: dict[int, ComplexArray], mix: ComplexArray
) -> Single:
    """[K, r, gains]: how the subspace move with each antenna of both ends, and with each chain."""
    bs, ue = (1 if gain is None else gain for gain in (gains.bs_gain, gains.ue_gain))
    precoder, chains = bare.precoder[bare.links.frame], gains.chains(bare.by_chain.shape[1])
    combiner = chains @ bare.by_chain
    sent, by_chain = (precoder * bs) @ responses[BS], (bare.by_chain * ue) @ responses[UE]
    at_sent, at_heard = (each[:, None] * mix.T for each in (sent, chains @ by_chain))
    slopes = (
        precoder[:, None] * (at_heard @ responses[BS].T),
        combiner[:, None] * (at_sent @ responses[UE].T),
        at_sent @ by_chain.transpose(0, 2, 1),
    )
    return np.concatenate([each * (each.shape[2] > 1) for each in slopes], 2).astype(np.complex64)


def solve(captures: Iterable[Equations], sounding: Sounding, mode: int) -> Solution:
    """The posterior of the gains, under the variances of gains and noise that are likeliest."""
    # The equations are kept as they are while they are fewer than the gains, and summed from then.
    rows: list[Equations] = []
    gram: Any = 0
    right: Any = 0
    n, total = 0, 0.0
    for each in captures:
        rows.append(each)
        n, total = n + len(each.values), total + energy(each.values)
        while rows and n >= each.matrix.shape[1]:
            matrix, values = rows.pop()
            gram, right = gram + matrix.conj().T @ matrix, right + matrix.conj().T @ values
    if rows:
        matrix, values = (np.concatenate(parts) for parts in zip(*rows, strict=True))
        gram, right = matrix @ matrix.conj().T, values
    strength, basis = np.linalg.eigh(gram)
    kept = strength > _RANK_TOLERANCE * strength[-1]
    strength, basis = strength[kept].astype(float), basis[:, kept]
    along = basis.conj().T @ right
    if rows:
        basis = matrix.conj().T @ (basis / np.sqrt(strength).astype(np.float32))
    else:
        along = along / np.sqrt(strength)
    evidence = best_evidence(strength, np.abs(along) ** 2, 1, n, total)
    known = evidence.ratio * strength / (1 + evidence.ratio * strength)
    lengths, n_ramps = sizes(sounding, mode), [0, 0, 0]
    per_gain = len(basis) // sum(lengths)
    if per_gain == 2:
        basis, evidence = basis[::2] + 1j * basis[1::2], evidence._replace(nats=evidence.nats / 2)
        n_ramps = [sounding.axes.manifolds[group].n_axes for group in _GROUPS[mode]] + [0]
    errors, variance = basis @ (known * along / np.sqrt(strength)), []
    for own, ramps in zip(
        np.split(np.arange(len(errors)), np.cumsum(lengths)[:-1]), n_ramps, strict=False
    ):
        common = (1 + errors[own]) / np.linalg.norm(1 + errors[own])
        told = (column_energy(basis[own]) - np.abs(common.conj() @ basis[own]) ** 2) @ known
        untold = max(per_gain * (len(own) - 1) - ramps - float(told), 0) / len(own)
        variance.append(evidence.ratio * evidence.noise_var * untold)
    return Solution(errors, variance, evidence)


def as_confirmed(whole: Solution, first: Solution, second: Solution) -> Solution:
    """The solution for one array, shrunk to what those from two halves of the captures agree on.

    A room's own reflections are linear in the pattern too, and pass for errors of the elements.
    """
    powers = [energy(each.errors) / len(each.errors) for each in (first, second)]
    if not all(powers):
        return whole._replace(evidence=whole.evidence._replace(nats=0.0))
    agreement = np.mean(first.errors.conj() * second.errors).real / math.sqrt(math.prod(powers))
    # The agreement that the halves expect, from the share of the errors that each claims to know.
    claims = [
        power / (power + each.variance[0])
        for power, each in zip(powers, (first, second), strict=True)
    ]
    share = float(np.clip(agreement / math.sqrt(math.prod(claims)), 0, 1))
    nats = min(whole.evidence.nats, len(whole.errors) * max(agreement, 0) ** 2)
    variance = whole.variance[0] + (1 - share) ** 2 * energy(whole.errors) / len(whole.errors)
    # An agreement within a tenth of that expected is taken for a confirmation.
    if share > 0.9:
        return whole
    return Solution(share * whole.errors, [variance], whole.evidence._replace(nats=nats))

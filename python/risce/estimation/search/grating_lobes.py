"""Moves paths to the grating lobes that their squint suits best.

Lobes are the same in the middle of the band. Their difference grows with the offset from it, so it
shows in the derivative by direction, weighted with that offset.
"""

import math

import numpy as np

from ...model.checks import RealArray
from .. import tuning
from ..fit import Fit
from ..sounding.kernels import Single
from ..sounding.paths import BS, RIS, UE, PathSet


def on_best_lobes(fit: Fit, is_partial: bool = False) -> Fit:
    """`fit`, or a closer one. If it `is_partial`, a slight squint waits for further paths."""
    for _ in range(tuning.MOST_PASSES):
        shift = _shift(fit, fit.residual.variance + is_partial * fit.cost**2 / 10)
        if shift is None:
            break
        moved = fit.changed(fit.paths._replace(parameters=fit.parameters + shift))
        if moved.score > fit.score:
            break
        fit = moved
    return fit


def best_lobe(
    fit: Fit, residual: Single, paths: PathSet, side: int | None
) -> tuple[float, RealArray]:
    """The most of `residual` that a new group on `side` explains on any lobe, and the shift there.

    Under a squint of a radian or more the derivative says little, so each lobe is tried.
    """
    sounding, axes, first = fit.sounding, fit.sounding.axes, paths.parameters[0]
    shifts = np.zeros((1, len(axes)))
    for axis in np.flatnonzero(axes.has_lobes):
        if side is None or axes.owner[axis] in (RIS, side):
            period, at = sounding.resolution.period[axis], first[axis]
            reach = axes.manifolds[axes.owner[axis]].reach + period / 12
            steps = np.arange(math.ceil((-reach - at) / period), (reach - at) // period + 1)
            shifts = np.repeat(shifts, max(len(steps), 1), axis=0)
            shifts[:, axis] = np.resize(steps * period, len(shifts))
    options = (shifts[:, None] + paths.parameters).reshape(-1, len(axes))
    fit.measurement.budget.spend(sounding.work(len(paths.gain)) * len(shifts) / 3)
    inner, norm = sounding.kernel.match(residual, options, paths.gain / abs(paths.gain[0]))
    explained = np.abs(inner) ** 2 / (norm + 1e-9)
    return float(explained.max()), shifts[explained.argmax()]


def _shift(fit: Fit, least: float) -> RealArray | None:
    """[U, axes], for the groups whose move promises the energy `least`."""
    sounding, axes, period = fit.sounding, fit.sounding.axes, fit.sounding.resolution.period
    if not len(fit) or sounding.lobe_loss * fit.signal < least:
        return None
    fit.measurement.budget.spend(sounding.work(len(fit)))
    offset = (sounding.plan.tone_hz - sounding.delays.centre_hz) / axes.middle_hz
    weighted = fit.residual.tensor * offset.astype(np.float32)[:, None, None]
    inner, norm = sounding.kernel.slopes(weighted, fit.parameters, fit.gain)
    shape, shift = fit.structure.shape, np.zeros(fit.parameters.shape)
    for axis in np.flatnonzero(axes.has_lobes):
        # In lobes, the energy that a move of n gains is 2·n·pull − n²·weight.
        pull = inner[:, axis].reshape(shape) * period[axis]
        weight = norm[:, axis].reshape(shape) * period[axis] ** 2 * offset.var() + 1e-30
        sides = (
            {RIS: (1, 0), BS: (1,), UE: (0,)}[axes.owner[axis]]
            if fit.structure.is_product
            else (1,)
        )
        lobes = np.zeros(shape)
        for along in sides * 2:
            asked, held = (
                each.sum(along, keepdims=True) for each in (pull - lobes * weight, weight)
            )
            steps = np.rint(asked / held) * (asked**2 / held > least)
            lobes += steps
            if not lobes.any() and along == sides[-1]:
                break
        shift[:, axis] = lobes.ravel() * period[axis]
    return shift if shift.any() else None

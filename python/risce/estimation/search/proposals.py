"""Where the matched filter sees a further path, and the paths that follow from a proposal."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ...model.checks import RealArray
from ..fit import Fit
from ..measurement.phaseless import Magnitudes
from ..sounding.kernels import Single
from ..sounding.paths import BS, DELAY, RIS, UE, Group, PathSet, Structure
from ..tuning import Effort
from .grating_lobes import best_lobe

# A scan for a path of one hop looks along this many of the strongest paths of the other.
_MOST_PARTNERS = 4
# New gains start small, so that the others stay as they are until these are solved for.
_NEW_GAIN = 1e-6


class Proposal(NamedTuple):
    """A group that may explain `energy`: the paths `like`, all moved by `shift`.

    Without `like`, it is a single path whose parameters are `shift`.
    """

    energy: float
    shift: RealArray
    like: Group | None = None

    @property
    def side(self) -> int | None:
        return self.like.side if self.like else None


def further_groups(
    fit: Fit,
    sides: Sequence[int | None],
    effort: Effort,
    residual: Single | None = None,
    least: float = 0.0,
) -> list[Proposal]:
    """New groups on `sides` in a `residual`, by default the fit's own. The best comes first."""
    own = residual is None or residual is fit.residual.tensor
    residual = fit.residual.tensor if residual is None else residual
    profile = fit.residual.delay_profile if own else fit.sounding.delays.profile(residual)
    found = []
    if isinstance(fit.measurement, Magnitudes) and (
        close := fit.measurement.close_delays(fit.solution)
    ):
        for delay, weight in zip(*close, strict=True):
            each = scan(fit, residual, None, effort, delay[None], is_profile=False)
            found += [proposal._replace(energy=proposal.energy * weight) for proposal in each]
        found.sort(key=lambda proposal: -proposal.energy)
        if not found:
            return found
        near = fit.sounding.resolution.coincide(np.array([each.shift for each in found]))[..., RIS]
        return [
            each
            for each, is_known in zip(found, np.tril(near, -1).any(axis=1), strict=True)
            if not is_known
        ]
    for side in sides:
        like = None
        if side is not None:
            grid = fit.structure.grid
            bs_path, ue_path = divmod(int(fit.strongest_first[0]), grid.shape[1])
            like = Group(side, grid[bs_path] if side == BS else grid[:, ue_path])
        found += scan(fit, residual, like, effort, profile, least=least)
    return sorted(found, key=lambda proposal: -proposal.energy)


def scan(
    fit: Fit,
    residual: Single,
    like: Group | None,
    effort: Effort,
    where: RealArray,
    is_profile: bool = True,
    least: float = 0.0,
) -> list[Proposal]:
    """Groups `like` one of `fit` in `residual`, at a profile's best delays or at given ones."""
    sounding, scanner = fit.sounding, fit.sounding.scanner
    side, partners = like.side if like else None, scanner.one_path
    if like is not None and side is not None:
        members = set(like.members.tolist())
        strongest = [path for path in fit.strongest_first.tolist() if path in members]
        partners = fit.paths.take(strongest[:_MOST_PARTNERS])
    elif sounding.resolution.n_shared and len(fit):
        partners = partners._replace(parameters=fit.parameters[:1] * sounding.resolution.is_shared)
    delays = where
    if is_profile:
        delays = sounding.delays.strongest(
            where, effort.n_delays, partners.parameters[:, DELAY], partners.gain
        )
    fit.measurement.budget.spend(scanner.work(len(delays), len(partners.gain), side, effort))
    found, energies = scanner.find(residual, delays, partners, side, effort, least)
    shifts = found - (partners.parameters[0] if side else 0)
    proposals = [
        Proposal(energy, shift, like if side else None)
        for energy, shift in zip(energies.tolist(), shifts, strict=True)
    ]
    if sounding.lobe_loss < 1 / 4:
        return proposals
    strong = [each for each in proposals[: max(effort.width, 2)] if each.energy > energies[0] / 2]
    for index, each in enumerate(strong):
        moved = partners._replace(parameters=partners.parameters + each.shift)
        energy, shift = best_lobe(fit, residual, moved, side)
        strong[index] = Proposal(energy, each.shift + shift, each.like)
    return sorted(strong, key=lambda proposal: -proposal.energy)


def extended(paths: PathSet, proposals: Sequence[Proposal]) -> PathSet:
    """`paths` and the proposed groups. An unpaired path unties a product."""
    if proposals[0].like is None:
        parameters = np.concatenate([paths.parameters, [each.shift for each in proposals]])
        return PathSet.unpaired(parameters, np.append(paths.gain, [_NEW_GAIN] * len(proposals)))
    shape = paths.structure.shape
    parameters, gain = paths.parameters.reshape(*shape, -1), paths.gain.reshape(shape)
    for _, shift, like in proposals:
        assert like is not None
        axis = int(like.side == UE)
        model = [divmod(int(like.members[0]), shape[1])[axis]]
        parameters = np.concatenate([parameters, parameters.take(model, axis) + shift], axis)
        gain = np.concatenate([gain, gain.take(model, axis) * _NEW_GAIN], axis)
    return PathSet(
        parameters.reshape(gain.size, -1), gain.ravel(), Structure.of(gain.size, gain.shape[1])
    )

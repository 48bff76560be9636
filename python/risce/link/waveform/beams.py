"""Shares an end's beams between its analog stage and its RF chains."""

from dataclasses import dataclass

import numpy as np

from ...model import InputError, Weights
from ...model.checks import ComplexArray
from ..config import LinkConfig


@dataclass(frozen=True, eq=False)
class Beams:
    """One end's beams as the product of `analog` [n, antennas, chains] and `digital`.

    `digital` is [frames, chains, streams] in training, and [tones, chains, streams] for data,
    where n is 1. An end with a chain for each antenna has the identity as its analog stage.
    """

    analog: ComplexArray
    digital: ComplexArray


def training_beams(config: LinkConfig) -> tuple[Beams, Beams]:
    """The base station's and the user's."""
    plan = config.plan
    return (
        _for_training(plan.precoder[:, :, None], config.n_rf_bs),
        _for_training(plan.combiner, config.n_rf_ue),
    )


def data_beams(weights: Weights) -> tuple[Beams, Beams]:
    """The base station's and the user's."""
    return _for_data(weights.f_rf, weights.f_bb), _for_data(weights.w_rf, weights.w_bb)


def check_weights(weights: Weights, config: LinkConfig) -> None:
    """Raise `InputError` unless `weights` were made for this link."""
    tone_hz = config.numerology.tone_hz()
    for name, shape in (
        ("ris", (config.arrays.n_ris,)),
        ("f_rf", (config.n_bs, config.n_rf_bs)),
        ("w_rf", (config.n_ue, config.n_rf_ue)),
        ("f_bb", (len(tone_hz), config.n_rf_bs, config.n_streams)),
    ):
        if (given := getattr(weights, name).shape) != shape:
            raise InputError(f"{name} has shape {list(given)}, but this link needs {list(shape)}")
    if np.abs(weights.tone_hz - tone_hz).max() > 1e-3 * config.numerology.spacing_hz:
        raise InputError("tone_hz must be this link's active tones, ascending")


def _for_training(beams: ComplexArray, n_chains: int) -> Beams:
    n_frames, n_antennas, n_streams = beams.shape
    first_chains = np.tile(np.eye(n_chains, n_streams, dtype=complex), (n_frames, 1, 1))
    if n_chains == n_antennas:
        return Beams(np.tile(np.eye(n_chains, dtype=complex), (n_frames, 1, 1)), beams)
    return Beams(beams @ first_chains.transpose(0, 2, 1), first_chains)


def _for_data(rf: ComplexArray, baseband: ComplexArray) -> Beams:
    n_antennas, n_chains = rf.shape
    if n_chains == n_antennas:
        return Beams(np.eye(n_chains, dtype=complex)[None], rf @ baseband)
    # Unit-norm columns, as in training, so that the chains keep their level.
    return Beams(rf[None] / np.sqrt(n_antennas), baseband * np.sqrt(n_antennas))

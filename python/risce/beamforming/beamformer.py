"""From a channel to weights."""

import numpy as np
from numpy.typing import ArrayLike

from ..model import Channel, InputError, Weights, checks
from ..model.checks import ComplexArray
from . import direct, paper
from .options import BeamformerOptions
from .problem import Problem

DEFAULT_OPTIONS = BeamformerOptions()


def beamform(
    channel: Channel,
    tone_hz: ArrayLike,
    noise_var: float,
    options: BeamformerOptions = DEFAULT_OPTIONS,
    *,
    start: Weights | None = None,
    ris: ArrayLike | None = None,
) -> Weights:
    """Design the surface's pattern and both ends' hybrid weights on the tones `tone_hz` [K].

    Each tone is sent with a power of 1 and received with `noise_var` at each antenna. On every
    tone w_rf·w_bb[k] has orthonormal columns. The same arguments give the same weights.

    `start` is the last round's weights: ``direct`` refines their pattern while it still suits the
    channel, which is quicker than a search. `ris` [M] is a pattern to keep as it is, so that only
    the two ends are designed. A channel without a path raises `InputError`.
    """
    return design(channel, tone_hz, noise_var, options, start, ris).weights


def design(
    channel: Channel,
    tone_hz: ArrayLike,
    noise_var: float,
    options: BeamformerOptions,
    start: Weights | None,
    ris: ArrayLike | None,
    with_rivals: bool = True,
) -> direct.Design:
    """As `beamform`. Without rivals, `start` is refined whether or not it still suits."""
    tones = checks.array("tone_hz", tone_hz, float, ("K",))
    if not len(tones):
        raise InputError("tone_hz is empty: give at least one tone")
    options.check_fits(channel.arrays)
    try:
        with np.errstate(over="raise"):
            problem = Problem(channel, tones, checks.positive("noise_var", noise_var), options)
    except FloatingPointError:
        raise InputError("a path's gain, delay or angle is out of range: check the units") from None
    n_ris = channel.arrays.n_ris
    if start is not None and len(start.ris) != n_ris:
        raise InputError(f"start is for a surface of {len(start.ris)} elements, not of {n_ris}")

    if ris is not None:
        pattern = checks.array("ris", ris, complex, (n_ris,))
    elif not problem.reach[: problem.n_cascade].any():
        pattern = _idle_pattern(n_ris, options)
    elif options.method == "paper":
        pattern = paper.design_pattern(problem)
    else:
        return direct.design(problem, None if start is None else start.ris, with_rivals)
    if options.method == "paper":
        return direct.Design(paper.design_weights(problem, pattern))
    return direct.design_weights(problem, pattern)


def _idle_pattern(n_ris: int, options: BeamformerOptions) -> ComplexArray:
    """A valid pattern for a surface that no path crosses."""
    states = options.surface_states
    return np.full(n_ris, 1 if states is None else states[0], complex)

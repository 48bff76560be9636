"""From a channel to weights."""

from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from ..model import Calibration, Channel, ChannelLike, InputError, Weights, as_channel, checks
from ..model.checks import ComplexArray, RealArray
from ..model.surface import nearest_state, ris_states
from . import direct, paper, single_antenna, waves
from .direct import Design
from .options import BeamformerOptions
from .problem import Problem

DEFAULT_OPTIONS = BeamformerOptions()


def beamform(
    channel: ChannelLike,
    tone_hz: ArrayLike,
    noise_var: float,
    options: BeamformerOptions = DEFAULT_OPTIONS,
    *,
    start: Weights | None = None,
    ris: ArrayLike | None = None,
) -> Weights:
    """Design the surface's pattern and both ends' hybrid weights on the tones `tone_hz` [K].

    Each tone is sent with a power of 1 and received with `noise_var` at each antenna. On every
    tone w_rf·w_bb[k] has orthonormal columns, once any calibrated gains of the chains have acted.
    The same arguments give the same weights.

    Args:
        channel: Or an `Estimate`, `Scene` or `Room`. ``direct`` uses all of it, and ``paper`` only
            its view as plane waves. If its calibration has states and `options` name none, the
            pattern is made of those. A channel without any gain raises `InputError`.
        tone_hz: [K], offsets from the carrier. One pattern and one analog stage serve them all.
        noise_var: In the units of the channel's gain, squared.
        options: The method, and the hardware's limits.
        start: The last round's weights. ``direct`` refines their pattern while it still suits the
            channel, which is quicker than a search.
        ris: [M], a pattern to keep as it is, so that only the two ends are designed.

    Example:
        >>> from gnuradio import risce
        >>> channel = risce.draw_paper_scene(np.random.default_rng(0)).channel()
        >>> beamform(channel, risce.Numerology().tone_hz(), noise_var=1.0).f_bb.shape
        (128, 4, 2)
    """
    checks.instance("options", options, BeamformerOptions)
    if start is not None:
        checks.instance("start", start, Weights)
    return design(as_channel("channel", channel), tone_hz, noise_var, options, start, ris).weights


def design(
    channel: Channel,
    tone_hz: ArrayLike,
    noise_var: float,
    options: BeamformerOptions,
    start: Weights | None,
    ris: ArrayLike | None,
    with_rivals: bool = True,
) -> Design:
    """As `beamform`. Without rivals, `start` is refined whether or not it still suits."""
    tones = checks.array("tone_hz", tone_hz, float, ("K",))
    if not len(tones):
        raise InputError("tone_hz is empty: give at least one tone")
    options.check_fits(channel.arrays)
    noise_var, n_ris = checks.positive("noise_var", noise_var), channel.arrays.n_ris
    if start is not None and len(start.ris) != n_ris:
        raise InputError(f"start is for a surface of {len(start.ris)} elements, not of {n_ris}")
    pattern = None if ris is None else checks.array("ris", ris, complex, (n_ris,))
    previous = None if start is None else start.ris
    try:
        with np.errstate(over="raise"):
            if options.method == "paper":
                return _as_published(channel, tones, noise_var, options, pattern)
            found = _direct(channel, tones, noise_var, options, pattern, previous, with_rivals)
    except (FloatingPointError, OverflowError):
        raise InputError(waves.OUT_OF_RANGE) from None
    return _behind_chains(found, channel.calibration)


def surface_states(channel: Channel, options: BeamformerOptions) -> ComplexArray | None:
    """The states that a pattern is made of: the options', or else the calibration's."""
    if options.surface_states is None and channel.calibration is not None:
        return ris_states(table=channel.calibration.states)
    return options.surface_states


def _as_published(
    channel: Channel,
    tones: RealArray,
    noise_var: float,
    options: BeamformerOptions,
    pattern: ComplexArray | None,
) -> Design:
    states = surface_states(channel, options)
    problem = Problem(waves.of_paths(channel, tones), tones, noise_var, options, states)
    if pattern is None:
        pattern = paper.design_pattern(problem) if _is_crossed(problem) else _idle(channel, states)
    return Design(paper.design_weights(problem, pattern))


def _direct(
    channel: Channel,
    tones: RealArray,
    noise_var: float,
    options: BeamformerOptions,
    pattern: ComplexArray | None,
    previous: ComplexArray | None,
    with_rivals: bool,
) -> Design:
    def posed(given: waves.Waves, states: ComplexArray | None = None) -> Problem:
        return Problem(given, tones, noise_var, options, states, waves.is_plane(channel))

    def search(problem: Problem, start: ComplexArray | None) -> Design:
        if _is_crossed(problem):
            return direct.design(problem, start, with_rivals)
        return direct.design_weights(problem, _idle(channel, problem.states))

    states, hardware = surface_states(channel, options), channel.calibration
    is_scalar = channel.arrays.n_bs == channel.arrays.n_ue == 1
    if pattern is None and states is not None and (is_scalar or _has_states(hardware)):
        factors = waves.linear_factors(channel, tones)
        response = (hardware or Calibration()).reflection(states, tones)
        response = np.broadcast_to(response, (len(tones), len(states)))
        choice = None if previous is None else nearest_state(previous, states)
        if is_scalar:
            choice = single_antenna.best_states(factors, response, noise_var, choice, with_rivals)
        else:
            factors, linear = waves.with_linear_states(factors, response)
            problem = posed(waves.of_factors(factors), linear)
            found = search(problem, None if choice is None else linear[choice])
            choice = nearest_state(found.weights.ris, linear)
        pattern = states[choice]
    if waves.is_plane(channel):
        problem = posed(waves.of_paths(channel, tones), states)
        return (
            search(problem, previous)
            if pattern is None
            else direct.design_weights(problem, pattern)
        )
    if pattern is None:
        found = search(
            posed(waves.of_factors(waves.linear_factors(channel, tones)), states), previous
        )
        if hardware is None or hardware.ris_coupling is None:
            return found
        pattern = found.weights.ris
    problem = posed(waves.of_factors(waves.under_pattern(channel, pattern, tones)))
    return direct.design_weights(problem, pattern)


def _has_states(hardware: Calibration | None) -> bool:
    return hardware is not None and hardware.states is not None


def _is_crossed(problem: Problem) -> bool:
    return any(problem.reach[: problem.n_cascade].tolist())


def _idle(channel: Channel, states: ComplexArray | None) -> ComplexArray:
    """A valid pattern for a surface that no path crosses."""
    return np.full(channel.arrays.n_ris, 1 if states is None else states[0], complex)


def _behind_chains(found: Design, hardware: Calibration | None) -> Design:
    """The baseband combiner undoes the gains of the receive chains before it."""
    if hardware is None or hardware.chain_gain is None:
        return found
    weights, gain = found.weights, hardware.chains(found.weights.w_rf.shape[1])
    w_bb = weights.w_bb / np.where(gain, gain.conj(), 1)[:, None]
    # What a dead chain loses is not in the SINR that was designed for.
    return Design(replace(weights, w_bb=w_bb), found.sinr if gain.all() else None)

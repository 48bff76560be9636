"""Designs a training plan from a seed: the patterns, the beams and the tones."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from . import checks, sequence, surface
from .arrays import Arrays, tone_response
from .checks import ComplexArray, IndexArray, InputError
from .geometry import Geometry
from .numerology import Numerology
from .scene import PAPER_HOP_DELAY_S
from .training import TrainingPlan

MAX_PLAN_ENTRIES = 1 << 25
_TONE_SWEEPS = 4
_MOST_LOBES_SEARCHED = 1 << 22


def design_training(
    arrays: Arrays | None = None,
    numerology: Numerology | None = None,
    *,
    n_slots: int = 16,
    n_frames: int = 16,
    n_pilot_tones: int = 16,
    n_streams: int = 2,
    tones: str | Sequence[int] = "spread",
    delay_range_s: tuple[float, float] | None = None,
    ris_bits: int = 0,
    ris_states: ArrayLike | None = None,
    analog_bits: int = 0,
    seed: int = 0,
    geometry: Geometry | None = None,
) -> TrainingPlan:
    """A plan of random beams and patterns that phase shifters and the surface can realise.

    Args:
        arrays: By default the paper's.
        numerology: The OFDM grid, by default the paper's.
        n_slots: The number of patterns, Q.
        n_frames: The number of pairs of beams, T.
        n_pilot_tones: The number of tones, P.
        n_streams: The combiner's outputs, Ns.
        tones: ``spread`` (over the band, with low side lobes within `delay_range_s`), ``adjacent``
            (the paper's tones 1 to P) or a list of tone numbers.
        delay_range_s: Where delays are sought. By default it is the first four fifths of the cyclic
            prefix, and at least the paper's 200 ns. Ray-traced paths are often later.
        ris_bits: The surface has 2^bits even phases. With 0 and no states, it has any phase.
        ris_states: In place of `ris_bits`, the reflection coefficients that an element can take.
        analog_bits: The beams have 2^bits phases, and a frame's combiners are then no longer
            orthogonal. With 0, they have any phase.
        seed: The same seed gives the same plan on any host.
        geometry: Is kept in the plan.

    Example:
        >>> design_training(Arrays(8, 4), n_slots=32, ris_bits=1).shape
        (32, 16, 2, 16)
    """
    arrays, numerology = arrays or Arrays(), numerology or Numerology()
    n_slots, n_frames = checks.whole("n_slots", n_slots), checks.whole("n_frames", n_frames)
    n_streams, seed = checks.whole("n_streams", n_streams), checks.whole("seed", seed, 0)
    if n_streams > arrays.n_ue:
        raise InputError(f"{n_streams} streams need as many user antennas: lower n_streams")
    if delay_range_s is None:
        # Stored measurements rest on the tones that a seed gives, so those keep the paper's span.
        span_s = 2 * PAPER_HOP_DELAY_S
        start, stop = 0.0, max(span_s, _usual_delay_s(numerology))
    else:
        start, stop = checks.array("delay_range_s", delay_range_s, float, (2,))
        span_s = stop - start
    chosen = choose_tones(numerology, tones, n_pilot_tones, span_s, seed)
    entries = max(n_slots * arrays.n_ris, n_frames * n_streams * max(arrays.n_bs, arrays.n_ue))
    if max(entries, n_slots * n_frames * n_streams * len(chosen)) > MAX_PLAN_ENTRIES:
        raise InputError(f"the plan has over {MAX_PLAN_ENTRIES} entries: lower n_slots or n_frames")
    states = surface.ris_states(ris_bits, ris_states)
    phases = surface.ris_states(checks.whole("analog_bits", analog_bits, 0, surface.MAX_BITS))
    if phases is None:
        combiner = _orthogonal_beams(seed, n_frames, arrays.n_ue, n_streams)
    else:
        combiner = random_patterns(phases, seed, "ue", n_frames, arrays.n_ue, n_streams)
    return TrainingPlan(
        ris=random_patterns(states, seed, "ris", n_slots, arrays.n_ris),
        ris_shape=arrays.ris_shape,
        precoder=random_patterns(phases, seed, "bs", n_frames, arrays.n_bs) / np.sqrt(arrays.n_bs),
        combiner=combiner / np.sqrt(arrays.n_ue),
        tone_hz=numerology.tone_hz(chosen),
        delay_range_s=(start, stop),
        geometry=geometry,
    )


def _usual_delay_s(numerology: Numerology) -> float:
    """Four fifths of the prefix, which are the paper's 200 ns on its grid, or else a symbol."""
    n_samples = 4 * numerology.prefix / 5 or numerology.n_tones
    return n_samples / numerology.sample_rate


def random_patterns(
    states: ComplexArray | None, seed: int, purpose: str, *shape: int
) -> ComplexArray:
    """Entries drawn evenly from `states`, or from the unit circle."""
    draw = sequence.uniform(seed, purpose, *shape)
    return np.exp(2j * np.pi * draw) if states is None else states[(draw * len(states)).astype(int)]


def _orthogonal_beams(seed: int, n_frames: int, n_antennas: int, n_streams: int) -> ComplexArray:
    """Columns of a DFT under random phases: orthogonal, yet of constant modulus."""
    draw = sequence.uniform(seed, "ue columns", n_frames, n_antennas)
    columns = np.argsort(draw, kind="stable")[:, None, :n_streams]
    dft = np.exp(2j * np.pi * np.arange(n_antennas)[:, None] * columns / n_antennas)
    phases = random_patterns(None, seed, "ue", n_frames, n_antennas, 1)
    return phases * dft


def choose_tones(
    numerology: Numerology, tones: str | Sequence[int], count: int, delay_span_s: float, seed: int
) -> IndexArray:
    """The training tones' numbers, ascending. `count` is ignored where `tones` is a list."""
    active = numerology.active_tones
    if isinstance(tones, str):
        checks.one_of("tones", tones, ("spread", "adjacent"))
        count = checks.whole("n_pilot_tones", count, most=len(active))
        if tones == "spread":
            return _spread_tones(numerology, count, delay_span_s, seed)
        first = min(int(np.searchsorted(active, 1)), len(active) - count)
        return active[first : first + count]
    listed = checks.array("tones", tones, float, ("P",))
    outside = listed[~np.isin(listed, active)]
    if len(outside):
        but_dc = ", except 0" if numerology.free_dc else ""
        raise InputError(
            f"tone {outside[0]:g} is outside the band: use {active[0]} to {active[-1]}{but_dc}"
        )
    if len(np.unique(listed)) < len(listed):
        raise InputError("tones lists a tone twice")
    return np.sort(listed).astype(np.int64)


def _spread_tones(numerology: Numerology, count: int, delay_span_s: float, seed: int) -> IndexArray:
    """One tone from each of `count` equal parts of the band, moved to lower the side lobes."""
    active = numerology.active_tones
    edges = np.arange(count + 1) * len(active) // count
    chosen = edges[:-1] + (sequence.uniform(seed, "tones", count) * np.diff(edges)).astype(int)
    resolution_s = 1 / (len(active) * numerology.spacing_hz)
    # Lags past half a period of the grid mirror those before it.
    lags = np.arange(resolution_s, min(delay_span_s, 0.5 / numerology.spacing_hz), resolution_s / 4)
    if not 0 < len(lags) * len(active) <= _MOST_LOBES_SEARCHED:
        return active[chosen]
    response = tone_response(numerology.tone_hz(), lags)
    lobes = response[chosen].sum(axis=0)
    for part in list(range(count)) * _TONE_SWEEPS:
        options = lobes - response[chosen[part]] + response[edges[part] : edges[part + 1]]
        height = np.linalg.norm(options, ord=8, axis=1)
        # Rounded, so that the last bits of one host's arithmetic cannot change the choice.
        best = np.argmin(np.round(height, 6))
        chosen[part], lobes = edges[part] + best, options[best]
    return active[chosen]

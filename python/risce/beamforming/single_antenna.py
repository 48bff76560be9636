"""The best states for one antenna at each end, where the channel on a tone is one number.

Every change of one element can then be judged exactly, whatever its states do over frequency.
"""

from typing import Any, NamedTuple

import numpy as np

from ..model.checks import ComplexArray, IndexArray
from ..model.terms import Factors
from .problem import sample_of_tones
from .waves import kernels

SCOUT_TONES = 32
N_TURNS = 8
N_BANDS = 4
N_FINALISTS = 3
N_KICKS = 12
KICKED_SHARE = 0.25
MAX_SWEEPS = 50
# Elements times tones. Past this, a sample of the tones is searched.
MOST_ENTRIES = 1 << 22


class _Link(NamedTuple):
    """h[k] = direct[k] + Σ_m elements[k, m]·response[k, state of m], over the noise's amplitude."""

    elements: ComplexArray
    response: ComplexArray
    direct: ComplexArray


def best_states(
    factors: Factors,
    response: ComplexArray,
    noise_var: float,
    previous: IndexArray | None,
    with_rivals: bool,
) -> IndexArray:
    """Each element's number of a state, for states that reflect `response` [K, S] on the tones.

    No change of a single element improves on it. Without rivals, `previous` is only refined.
    """
    n_ris, n_cascade = factors.ris.shape
    tones = sample_of_tones(len(response), max(MOST_ENTRIES // n_ris, SCOUT_TONES))
    gain = factors.tone[tones] * (factors.ue * factors.bs.conj() / np.sqrt(noise_var))
    elements, direct = gain[:, :n_cascade] @ factors.ris.T, gain[:, n_cascade:].sum(axis=1)
    link = _Link(elements, response[tones], direct)
    whole_band = kernels.ScalarLink(*link)

    finalists = [] if previous is None else [previous]
    if with_rivals or previous is None:
        few = sample_of_tones(len(tones), SCOUT_TONES)
        scout = _Link(*(part[few] for part in link))
        starts, _ = kernels.ScalarLink(*scout).climb(_starts(scout), MAX_SWEEPS)
        _, rates = whole_band.climb(starts, 0)
        finalists += list(starts[np.unique(-rates, return_index=True)[1][:N_FINALISTS]])
    choices, rates = whole_band.climb(np.array(finalists), MAX_SWEEPS)
    best = choices[rates.argmax()]
    return _kicked(whole_band, best, rates.max(), response.shape[1]) if previous is None else best


def _starts(link: _Link) -> IndexArray:
    """The states that push h furthest in several directions over the tones.

    The directions are that in which the surface is strongest, under several phases, and that of
    what no pattern changes, on the whole band and on parts of it.
    """
    elements, response, direct = link
    mean = response.mean(axis=1, keepdims=True)
    swing, static = response - mean, direct + mean[:, 0] * elements.sum(axis=1)
    strongest = np.linalg.eigh((elements @ elements.conj().T) * (swing @ swing.conj().T))[1][:, -1]
    turns = np.exp(2j * np.pi * np.arange(N_TURNS) / N_TURNS)
    in_phase = np.exp(1j * np.angle(static))
    bands = np.arange(len(static)) * N_BANDS // len(static) == np.arange(N_BANDS)[:, None]
    aims = np.vstack([np.outer(turns, strongest), in_phase, bands * in_phase])
    return np.array([((aim.conj() * swing.T) @ elements).real.argmax(axis=0) for aim in aims])


def _kicked(link: Any, best: IndexArray, rate: float, n_states: int) -> IndexArray:
    """Leave a local maximum by scrambling some elements and climbing again."""
    # The same channel must give the same pattern.
    rng, shape = np.random.default_rng(0), (N_KICKS, len(best))
    is_kicked, steps = rng.random(shape) < KICKED_SHARE, rng.integers(1, n_states, shape)
    for kick in is_kicked * steps:
        (choice,), (reached,) = link.climb((best + kick)[None] % n_states, MAX_SWEEPS)
        if reached > rate:
            best, rate = choice, reached
    return best

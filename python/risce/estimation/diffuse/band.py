"""Terms of a channel from responses that were measured on the training tones and links."""

import numpy as np

from ...model import Terms
from ...model.checks import ComplexArray, RealArray
from ...model.training import tone_grid_hz
from ..sounding.description import distinct_tones
from ..sounding.paths import BS, UE
from ..sounding.sounding import Sounding

# Missing tones are filled in on grids of up to so many, and otherwise bridged by straight lines.
_MOST_KNOTS = 1024
_SHARPENING_STEPS = 3


def link_terms(sounding: Sounding, ris: ComplexArray, responses: ComplexArray) -> Terms:
    """The weakest channel that gives `responses` [P, K, r] for the weights `ris` [M, r].

    Both are in the plan's units. What the links do not reach of the antennas is left at 0.
    """
    sent, heard = sounding.weights[BS], sounding.weights[UE]
    n_bs, n_ue = sent.shape[1], heard.shape[1]
    bs, ue = sent.conj().T, heard.conj().T
    if n_bs * n_ue <= len(sent):
        bs = np.repeat(np.eye(n_bs, dtype=complex), n_ue, axis=1)
        ue = np.tile(np.eye(n_ue, dtype=complex), n_bs)
    weights = np.linalg.pinv((sent @ bs) * (heard @ ue), 1e-3) @ responses
    weights = weights.reshape(len(weights), -1) * (sounding.gain_unit * np.sqrt(len(weights)))
    delay_s, knot_hz, envelope = over_the_band(sounding, weights)
    count = ris.shape[1]
    return Terms(
        np.tile(ris, bs.shape[1]),
        np.repeat(bs.conj(), count, axis=1),
        np.repeat(ue, count, axis=1),
        np.full(weights.shape[1], delay_s),
        knot_hz,
        envelope,
    )


def over_the_band(
    sounding: Sounding, responses: ComplexArray
) -> tuple[float, RealArray, ComplexArray]:
    """A delay, knots and envelopes for `responses` [P, R], with the grid's other tones filled in.

    Those are the posterior mean under the responses' own power delay profile.
    """
    delays = sounding.delays
    tone_hz, measured = distinct_tones(sounding.plan.tone_hz, responses)
    if len(tone_hz) == 1:
        return 0.0, tone_hz, measured
    profile = delays.profile((responses / (np.abs(responses).max() or 1)).astype(np.complex64))
    delay_s = float(delays.grid[profile.argmax()]) * delays.unit_s
    n_knots = round(float(np.ptp(tone_hz)) / tone_grid_hz(tone_hz)) + 1
    knot_hz, values = tone_hz, measured
    if len(tone_hz) < n_knots <= _MOST_KNOTS and np.isfinite(delays.period) and profile.any():
        knot_hz = np.linspace(tone_hz[0], tone_hz[-1], n_knots)
        known = np.abs(knot_hz[:, None] - tone_hz).argmin(axis=0)
        waves = np.exp(1j * np.outer(delays.rate_of(knot_hz), delays.grid))
        for _ in range(_SHARPENING_STEPS):
            covariance = (waves[known] * profile) @ waves[known].conj().T
            covariance += 1e-3 * profile.sum() * np.eye(len(known))
            amplitudes = profile[:, None] * (
                waves[known].conj().T @ np.linalg.solve(covariance, measured)
            )
            profile = np.linalg.norm(amplitudes, axis=1)
        values = waves @ amplitudes
        values[known] = measured
    return delay_s, knot_hz, values * np.exp(2j * np.pi * knot_hz * delay_s)[:, None]

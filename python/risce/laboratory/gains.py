"""How much more power a pattern brings than the patterns that it is usually compared with."""

import math
from functools import cached_property

import numpy as np

from ..model import Calibration, Channel, Estimate, InputError
from ..model.checks import ComplexArray, RealArray

_MOST_SNR = 1e12


class Gains:
    """The power of `channel` under patterns: its squared norm, in the mean over `tone_hz`.

    With one antenna at each end that is the received power. `states` are those of an element, off
    first, or None for any phase.
    """

    def __init__(self, channel: Channel, tone_hz: RealArray, states: ComplexArray | None) -> None:
        self._channel, self._tone_hz = channel, tone_hz
        # Four even phases have the mean and the variance of any phase.
        self._states = 1j ** np.arange(4) if states is None else states
        self._factors = channel.factors(tone_hz)
        _, bs, ue, _ = self._factors
        self._gram = (ue.conj().T @ ue) * (bs.T @ bs.conj())

    def power(self, pattern: ComplexArray) -> float:
        return self._power_of(
            self._channel.reflected(pattern[None], self._factors, self._tone_hz)[:, 0]
        )

    @property
    def all_off(self) -> float:
        return self.power(np.full(self._channel.arrays.n_ris, self._states[0]))

    @cached_property
    def at_random(self) -> float:
        """The mean over all patterns: the mean pattern's power, and each element's variance.

        What coupling adds to that variance is left out, as it is of second order.
        """
        ris, _, _, tone = self._factors
        (n_ris, n_cascade), shape = ris.shape, self._channel.arrays.ris_shape
        hardware = self._channel.calibration or Calibration()
        reflection = hardware.reflection(self._states, self._tone_hz)
        level = reflection.mean(axis=1, keepdims=True)
        variance = reflection.var(axis=1, keepdims=True)
        mean = np.ones((len(level), tone.shape[1]), complex)
        mean[:, :n_cascade] = hardware.on_surface(level * np.ones(n_ris), shape) @ ris
        tone, gram = tone[:, :n_cascade], self._gram[:n_cascade, :n_cascade]
        spread = np.sum((ris.conj().T @ ris) * gram * (tone.conj().T @ (variance * tone))).real
        return self._power_of(mean) + float(spread) / len(tone)

    def _power_of(self, reflected: ComplexArray) -> float:
        weight = reflected * self._factors.tone
        return float(np.sum((weight.conj() @ self._gram) * weight).real) / len(weight)


def describe_gains(power: float, rivals: dict[str, float]) -> str:
    """Such as ``14.2 dB over a random pattern and 3.0 dB over all off``."""
    parts = [f"{in_db(power, rival):.1f} dB over {name}" for name, rival in rivals.items()]
    return " and ".join(filter(None, [", ".join(parts[:-1]), parts[-1]]))


def in_db(power: float, reference: float = 1.0) -> float:
    # Rounding can take a power that should be zero just below it.
    return 10 * (math.log10(max(power, 1e-300)) - math.log10(max(reference, 1e-300)))


def measured_noise_var(estimate: Estimate, gains: Gains) -> float:
    """The noise to design for. An estimate that found none is given a little."""
    if not 0 <= estimate.noise_var < math.inf:
        raise InputError("does not say how strong the noise is: give --snr-db")
    # An estimate without any path is left to the beamformer's own refusal.
    return max(estimate.noise_var, gains.at_random / _MOST_SNR) or 1.0

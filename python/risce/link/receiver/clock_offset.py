"""Follows the offset between the two ends' sample clocks."""

import math

# Twice what two crystals of 25 ppm can differ by.
MOST_STRETCH = 100e-6
# A crystal that warms up moves by about 0.1 ppm in a second.
_WANDER_PER_S = (0.1e-6) ** 2
_SIGMAS_TO_CORRECT, _SIGMAS_TO_BE_SURE = 4.0, 5.0
SAMPLES_LOST = "its trailer is not in place, so samples were lost"


class ClockOffset:
    """A Kalman filter of the stretch: n samples that are sent arrive as n·(1 + stretch).

    `stretch` stays 0 until the offset is significant, so clocks that are locked get no noise from
    it. `is_certain` once it is beyond doubt.
    """

    def __init__(self) -> None:
        self.stretch, self.is_certain = 0.0, False
        self._mean, self._variance, self._time_s = 0.0, MOST_STRETCH**2, 0.0
        self._refused = math.nan

    def update(self, measured: float, variance: float, n_samples: int, time_s: float) -> str | None:
        """Take what a burst of `n_samples` showed, or say why it cannot be right."""
        prior = self._variance + _WANDER_PER_S * abs(time_s - self._time_s)
        surprise = abs(measured - self._mean)
        margin = _SIGMAS_TO_CORRECT * math.sqrt(variance) + 0.5 / n_samples
        if not surprise < min(_SIGMAS_TO_CORRECT * math.sqrt(prior), MOST_STRETCH) + margin:
            # Lost samples move one trailer. A clock moves all, at the same rate.
            is_repeated, self._refused = abs(measured - self._refused) < margin, measured
            if not is_repeated:
                return SAMPLES_LOST
            if abs(measured) > MOST_STRETCH:
                return (
                    f"the sample clock's offset of {-1e6 * measured:+.0f} ppm is out of range: "
                    "check the sample rate at both ends"
                )
        if surprise**2 > _SIGMAS_TO_BE_SURE**2 * (prior + variance):
            prior = surprise**2
        gain = prior / (prior + variance)
        self._mean += gain * (measured - self._mean)
        self._variance, self._time_s, self._refused = gain * variance, time_s, math.nan
        sigmas = abs(self._mean) / math.sqrt(self._variance)
        self.stretch = self._mean if sigmas > _SIGMAS_TO_CORRECT else 0.0
        self.is_certain = sigmas > _SIGMAS_TO_BE_SURE
        return None

"""The magnitudes across a narrow band, between single antennas.

They are much alike on all tones, and so is what a few waves leave of them. Least squares on each
tone would see little but their mean. Their slope and bend over the band are far smaller, but tell
as much, once each is weighed against its own error and a wave has one gain and one delay.
"""

import dataclasses
from functools import cached_property

import numpy as np

from ...model.checks import ComplexArray, RealArray
from .aperture import Aperture, power
from .readings import Magnitudes, Readings
from .tuning import LOADING, N_CHOICES
from .waves import Choice, Sounding, Waves

# Where a further wave is sought, in standard deviations of the channel's delays.
_DELAYS = np.linspace(-3, 3, 13)


@dataclasses.dataclass(frozen=True)
class Sweeps(Magnitudes):
    """`values` [1, Q, L] have the tones in the place of beams, so a slope in `band` is a delay."""

    band: Aperture = dataclasses.field(kw_only=True)

    @classmethod
    def of(cls, readings: Readings, tone_hz: RealArray) -> "Sweeps | None":
        """None where `readings` have beams, or the same to tell on each tone."""
        if not isinstance(readings, Magnitudes) or readings.values.shape[2] > 1:
            return None
        values = readings.values[..., 0].T
        if np.linalg.matrix_rank(values) < 2 or not np.ptp(tone_hz):
            return None
        gains = np.diag(np.linalg.norm(values, axis=0) + 0j)
        return cls(values[None], readings.lowest, band=Aperture(gains, [(tone_hz, np.inf)], False))

    def linearised(self, field: ComplexArray, floor: RealArray, changes: ComplexArray) -> RealArray:
        rows = self._levelled(super().linearised(field, floor, changes))
        flat = rows.reshape(len(rows), -1, rows.shape[-1])
        return (flat @ _whitening(rows[:, 0, -1])).reshape(rows.shape)

    def next_waves(self, sounding: Sounding, one: Waves, field: ComplexArray) -> list[Choice]:
        """The plane waves that best explain what `one` candidate leaves, at any delay."""
        surface, band = sounding
        error, slope = (each[0] for each in self.compared(field, one.floor[0]))
        error = self._levelled(error)
        whitening = _whitening(error)
        middle = np.average(one.slope[0, :, -1], weights=power(one.gain[0, 0]) + 1e-12)
        delays = middle + self._delay_spread * _DELAYS
        tones = band.read(delays[None, :, None], np.zeros((1, 0)))[0, :, :1]
        shown = (tones * slope.conj()) @ whitening
        table = surface.tables[0]
        match = np.einsum("dql,ql->dq", shown, error @ whitening) @ table
        energy = np.sum(power(shown), axis=2) @ power(table) + 1e-12
        explained = power(match) / energy
        peaks = surface.peaks(explained.max(axis=0), N_CHOICES)
        at = explained[:, peaks].argmax(axis=0), peaks
        slopes = np.column_stack([surface.grid[peaks], delays[at[0]]])
        gains = match[at].conj() / energy[at]
        return [(each, True, gain) for each, gain in zip(slopes, gains[:, None], strict=True)]

    def _levelled(self, rows: RealArray) -> RealArray:
        """`rows` […, Q, L] less what the radios' own response over the band could explain."""
        flat = rows.reshape(-1, len(self._responses))
        return (flat - flat @ self._responses @ self._responses.T).reshape(rows.shape)

    @cached_property
    def _responses(self) -> RealArray:
        uneven = np.diff(np.eye(self.values.shape[2]))
        changes = (self.values[0, :, :, None] * uneven).reshape(self.values.size, -1)
        return np.linalg.qr(changes)[0].astype(np.float32)

    @cached_property
    def _delay_spread(self) -> float:
        """As a phase at the band's edge."""
        values = np.linalg.svd(self.values[0] - self.values[0].mean(axis=0), compute_uv=False)
        return float(values[1] / (values[0] + 1e-12))


def with_delays(waves: Waves) -> Waves:
    """Waves with a gain on each tone, as waves of one gain that have no delay yet."""
    middle = [waves.floor.shape[1] // 2]
    slope = np.pad(waves.slope, [(0, 0), (0, 0), (0, 1)])
    return waves._replace(slope=slope, gain=waves.gain[:, middle], floor=waves.floor[:, middle])


def on_each_tone(sounding: Sounding, waves: Waves) -> Waves:
    """Waves of one gain and one delay, as waves with a gain on each tone."""
    gain = waves.gain * sounding.factors(waves)[1][:, :, 0].swapaxes(1, 2)
    floor = np.repeat(waves.floor, gain.shape[1], axis=1)
    return waves._replace(slope=waves.slope[..., :-1], gain=gain, floor=floor)


def _whitening(error: RealArray) -> RealArray:
    """Matrices […, L, L] that decorrelate the tones of `error` […, Q, L]. Their determinant is 1,
    so the energy that is left follows that of the covariance, as the likelihood does."""
    values, vectors = np.linalg.eigh(error.swapaxes(-1, -2) @ error)
    logarithm = np.log(values + LOADING * values.mean(axis=-1, keepdims=True) + 1e-12)
    return vectors * np.exp((logarithm.mean(axis=-1, keepdims=True) - logarithm) / 2)[..., None, :]

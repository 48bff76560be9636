"""A training plan, and what the receiver measures under it."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from . import checks, surface
from .arrays import Arrays
from .channel import ChannelLike, as_channel
from .checks import ComplexArray, InputError, RealArray
from .geometry import Geometry
from .linalg import stacked_qr
from .numerology import tone_grid_hz
from .scene import complex_normal


@dataclass(frozen=True, eq=False)
class TrainingPlan:
    """Q RIS patterns, T pairs of beams and P tones.

    Args:
        ris: [Q, M], each element's reflection coefficient in each pattern.
        ris_shape: The surface's elements along y and z.
        precoder: [T, Nt], the base station's beam in each frame, with the pilot symbol.
        combiner: [T, Nr, Ns], the user's beams.
        tone_hz: [P], offsets from the carrier, in any order and at any spacing.
        delay_range_s: Where delays are sought. By default it is one period of the tone grid, from
            0.
        geometry: With it, the estimator allows for the arrays' shapes, for curved wavefronts and
            for squint.
        ris_states: The reflection coefficients that an element can take, in the order of the
            hardware's state numbers.

    Example:
        >>> patterns = np.random.default_rng(0).choice([1, -1], (12, 16))
        >>> TrainingPlan(patterns, (16, 1), [[1]], [[[1]]], [-1e6, 0, 1e6]).shape
        (12, 1, 1, 3)
    """

    ris: ComplexArray
    ris_shape: tuple[int, int]
    precoder: ComplexArray
    combiner: ComplexArray
    tone_hz: RealArray
    delay_range_s: tuple[float, float] | None = None
    geometry: Geometry | None = None
    ris_states: ComplexArray | None = None

    def __post_init__(self) -> None:
        precoder = checks.array("precoder", self.precoder, complex, ("T", "Nt"))
        combiner = checks.array("combiner", self.combiner, complex, (len(precoder), "Nr", "Ns"))
        tone_hz = checks.array("tone_hz", self.tone_hz, float, ("P",))
        checks.settle(self, precoder=precoder, combiner=combiner, tone_hz=tone_hz)
        ris = checks.array("ris", self.ris, complex, ("Q", self.arrays.n_ris))
        checks.settle(self, ris=ris, ris_shape=self.arrays.ris_shape)
        for name in ("ris", "precoder", "combiner"):
            if not getattr(self, name).any():
                raise InputError(f"{name} is empty or all zeros")
        if not len(tone_hz):
            raise InputError("tone_hz is empty")
        if self.delay_range_s is not None:
            start, stop = checks.array("delay_range_s", self.delay_range_s, float, (2,))
            if stop <= start:
                raise InputError(f"delay_range_s must ascend, not run from {start:g} to {stop:g}")
            checks.settle(self, delay_range_s=(float(start), float(stop)))
        if self.geometry is not None:
            checks.instance("geometry", self.geometry, Geometry).check_fits(self.arrays)
        checks.settle(self, ris_states=surface.ris_states(table=self.ris_states))

    @cached_property
    def arrays(self) -> Arrays:
        return Arrays(self.precoder.shape[1], self.combiner.shape[1], self.ris_shape)

    @property
    def shape(self) -> tuple[int, int, int, int]:
        """(Q, T, Ns, P), the shape of the measured tensor."""
        return len(self.ris), len(self.precoder), self.combiner.shape[2], len(self.tone_hz)

    @cached_property
    def delay_window_s(self) -> tuple[float, float]:
        """`delay_range_s`, or its default. That of a single tone is (0, 0)."""
        return self.delay_range_s or (0.0, 1 / tone_grid_hz(self.tone_hz))

    def observe(self, channel: ChannelLike) -> ComplexArray:
        """y[q, t, :, p] = combiner[t]ᴴ · H(ris[q], tone_hz[p]) · precoder[t], without noise."""
        channel = as_channel("channel", channel)
        if channel.arrays != self.arrays:
            raise InputError(f"the channel has {channel.arrays}, but the plan has {self.arrays}")
        factors = channel.factors(self.tone_hz)
        slot = channel.reflected(self.ris, factors, self.tone_hz)
        sent = self.precoder @ factors.bs.conj()
        link = (self.combiner.conj().transpose(0, 2, 1) @ factors.ue) * sent[:, None]
        if channel.calibration is not None:
            link *= channel.calibration.chains(link.shape[1])[:, None]
        if len(slot) == 1:
            return (slot[0, :, None, None] * link) @ factors.tone.T
        return np.einsum("pqr,tsr->qtsp", slot * factors.tone[:, None], link, optimize=True)

    def noise_var_for(self, channel: ChannelLike, snr_db: float) -> float:
        """The noise variance per antenna that gives the cascade the paper's SNR, ‖signal‖²/‖N‖²."""
        n_slots, _, _, n_tones = self.shape
        signal = np.sum(np.abs(self.observe(as_channel("channel", channel).without_direct())) ** 2)
        unit_noise = n_slots * n_tones * np.sum(np.abs(self.combiner) ** 2)
        return float(signal / unit_noise * 10 ** (-snr_db / 10))


@dataclass(frozen=True, eq=False)
class Capture:
    """One round of training, as it was measured.

    Args:
        y: [Q, T, Ns, P], what was received under each pattern and frame, on each combiner output
            and tone.
        plan: The patterns, beams and tones that were applied.
        slot_time_s: [Q, T], when each was measured. Fitting a carrier offset needs it.
        has_phase: False if `y` holds magnitudes alone, as `from_power` makes it.
        is_coherent: False if the receiver knows that the patterns do not share one timing and
            phase.

    Example:
        >>> plan = design_training(Arrays(1, 1), n_frames=1, n_streams=1)
        >>> Capture(np.ones((16, 1, 1, 16)), plan).has_phase
        True
    """

    y: ComplexArray
    plan: TrainingPlan
    slot_time_s: RealArray | None = None
    has_phase: bool = True
    is_coherent: bool = True

    @classmethod
    def from_power(
        cls, power: ArrayLike, plan: TrainingPlan, slot_time_s: RealArray | None = None
    ) -> "Capture":
        """The capture of an instrument that reads `power` = |y|² [Q, T, Ns, P], and no phase."""
        values = checks.array("power", power, float, plan.shape)
        if (values < 0).any():
            raise InputError("power has negative values: give linear powers, not decibels")
        return cls(np.sqrt(values).astype(complex), plan, slot_time_s, has_phase=False)

    def __post_init__(self) -> None:
        checks.instance("plan", self.plan, TrainingPlan)
        checks.settle(self, y=checks.array("y", self.y, complex, self.plan.shape))
        if self.slot_time_s is not None:
            times = checks.array("slot_time_s", self.slot_time_s, float, self.plan.shape[:2])
            checks.settle(self, slot_time_s=times)


def simulate_capture(
    channel: ChannelLike, plan: TrainingPlan, snr_db: float | None, rng: np.random.Generator
) -> Capture:
    """Measure `channel` at the paper's SNR, or without noise. Noise enters at the antennas.

    Args:
        channel: The truth, or an `Estimate`, `Scene` or `Room` that holds it.
        plan: The patterns, beams and tones.
        snr_db: The power of what crosses the surface over that of the combined noise. None adds no
            noise.
        rng: A NumPy generator, for the noise.

    Example:
        >>> rng = np.random.default_rng(0)
        >>> simulate_capture(draw_paper_scene(rng).channel(), design_training(), 10, rng).y.shape
        (16, 16, 2, 16)
    """
    channel = as_channel("channel", channel)
    y = checks.instance("plan", plan, TrainingPlan).observe(channel)
    if snr_db is not None:
        # With W = Q·R, the combined noise Wᴴn is distributed as Rᴴn′: Ns draws serve for Nr.
        colour = stacked_qr(plan.combiner)[1].conj().transpose(0, 2, 1)
        n_slots, n_frames, _, n_tones = plan.shape
        white = complex_normal(rng, (n_slots, n_frames, colour.shape[2], n_tones))
        if channel.calibration is not None:
            colour = colour * channel.calibration.chains(colour.shape[1])[:, None]
        y += np.sqrt(plan.noise_var_for(channel, snr_db)) * (colour @ white)
    return Capture(y, plan)

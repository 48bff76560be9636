"""Measurements [P, Q, L] on P tones, under Q patterns and L pairs of beams, that lack a phase.

Both kinds say how far a field of the same shape, or a stack of such fields, is from them. A
`floor` […, P] is a power that adds to every reading on a tone, as that of noise does.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ...model.checks import ComplexArray, RealArray
from .aperture import power, unit

MOST_WAVES = 12


@dataclass(frozen=True)
class Magnitudes:
    """Each of the `values` has lost its phase. One at `lowest` may in truth be any lower.

    `known_floor` is the floor where no other is given.
    """

    values: RealArray
    lowest: float = -1.0
    known_floor: float = 0.0

    @cached_property
    def seen(self) -> float:
        """The share of a small error in the field that they show: the half that lies along it."""
        return float(np.mean(self.values > self.lowest)) / 2 or 0.5

    @classmethod
    def as_read(cls, values: RealArray) -> "Magnitudes":
        """An instrument's floor shows as a lowest reading that is far commoner than the next."""
        levels, counts = np.unique(values, return_counts=True)
        return cls(values, levels[0] if len(counts) > 1 and counts[0] > 2 * counts[1] else -1.0)

    def residual(self, field: ComplexArray, floor: RealArray | None = None) -> ComplexArray:
        """The least change that would make `field` agree with the readings, if without a floor."""
        error, slope = self.compared(field, floor)
        return error * slope

    def field_error(self, field: ComplexArray) -> ComplexArray:
        """The residual, at the size of the whole error of which it shows a part."""
        error, slope = self.compared(field)
        return error * unit(field) / np.sqrt(self.seen * np.mean(power(slope)) + 1e-12)

    def misfit(self, field: np.ndarray) -> float:
        return float(np.mean(self.compared(field)[0] ** 2))

    def compared(
        self, field: ComplexArray, floor: RealArray | None = None
    ) -> tuple[RealArray, ComplexArray]:
        """The magnitudes' errors, and their gradients with respect to the field."""
        added = np.asarray(self.known_floor if floor is None else floor, field.real.dtype)
        magnitude = np.sqrt(power(field) + added[..., None, None] + 1e-12)
        error = self.values.astype(magnitude.dtype) - magnitude
        return np.where(self.values <= self.lowest, np.minimum(error, 0), error), field / magnitude

    def linearised(self, field: ComplexArray, floor: RealArray, changes: ComplexArray) -> RealArray:
        """Real rows [B, P, 2 + K, …]: the readings' derivatives by the floor and by K unknowns,
        which change `field` [B, P, Q, L] by `changes` [B, P, K, Q, L], and last their error."""
        error, slope = (each[:, :, None] for each in self.compared(field, floor))
        by_floor = 0.5 * np.abs(slope) / (np.abs(field[:, :, None]) + 1e-12)
        return np.concatenate([by_floor, (changes * slope.conj()).real, error], axis=2)

    def by_direction(self, table: ComplexArray) -> tuple[list[int], RealArray]:
        """The strong columns of `table` [L, G], and the power [K, P, Q] that arrives along each."""
        gains = power(table) - power(table).mean(axis=0)
        # On average over the tones, waves of different delays add as powers.
        chosen = _pursued(np.mean(self.values**2, axis=0), gains)
        shares = np.tensordot(np.linalg.pinv(gains[:, chosen], 1e-2), self.values**2, (1, 2))
        return chosen, np.repeat(np.maximum(shares.mean(1, keepdims=True), 0), shares.shape[1], 1)


@dataclass(frozen=True)
class Bursts:
    """On each tone, a pattern's L `values` have lost only the one phase that they share."""

    values: ComplexArray

    @property
    def seen(self) -> float:
        return 1 - 0.5 / self.values.shape[2]

    def residual(self, field: ComplexArray, floor: RealArray | None = None) -> ComplexArray:
        values = self.values.astype(field.dtype)
        return values * unit(np.sum(field * values.conj(), axis=-1, keepdims=True)) - field

    def field_error(self, field: ComplexArray) -> ComplexArray:
        return self.residual(field) / np.sqrt(self.seen)

    def linearised(self, field: ComplexArray, floor: RealArray, changes: ComplexArray) -> RealArray:
        # A change that only turns a pattern's values together cannot be seen.
        size = np.sqrt(np.sum(power(field), axis=-1, keepdims=True)) + 1e-30
        turning = (1j * field / size)[:, :, None]
        across = changes - turning * np.einsum("...l,...l", changes, turning.conj()).real[..., None]
        error = self.residual(field)[:, :, None]
        rows = np.concatenate([np.zeros_like(error), across, error], axis=2)
        return np.ascontiguousarray(rows).view(rows.real.dtype)

    def by_direction(self, table: ComplexArray) -> tuple[list[int], RealArray]:
        chosen = _pursued(self.values.reshape(-1, len(table)), table)
        nulling = np.linalg.pinv(table[:, chosen], 1e-2)
        return chosen, power(np.tensordot(nulling, self.values, (1, 2)))


Readings = Magnitudes | Bursts


def part_of(readings: Readings, *index: np.ndarray) -> Readings:
    """Some of the tones, and perhaps some of the patterns."""
    return replace(readings, values=readings.values[np.ix_(*index)])


def n_independent_tones(values: ComplexArray | RealArray) -> float:
    """Neighbouring tones repeat each other. This is how many unlike ones `values` are worth."""
    varying = (values - values.mean(axis=1, keepdims=True)).reshape(len(values), -1)
    energy = np.linalg.svd(varying, compute_uv=False) ** 2 + 1e-100
    return float(energy.sum() ** 2 / np.sum(energy**2))


def _pursued(rows: np.ndarray, atoms: np.ndarray) -> list[int]:
    """Simultaneous orthogonal matching pursuit of `rows` [N, L] among `atoms` [L, G], to L/3."""
    left, chosen = np.asarray(np.linalg.qr(rows, mode="r"), atoms.dtype), []
    energy = np.sum(power(atoms), axis=0) + 1
    for _ in range(min(max(len(atoms) // 3, 1), MOST_WAVES)):
        chosen.append(int(np.argmax(np.sum(power(left.conj() @ atoms), axis=0) / energy)))
        left = left - left @ np.linalg.pinv(atoms[:, chosen]).T @ atoms[:, chosen].T
    return chosen

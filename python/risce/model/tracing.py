"""The rays between two arrays: the line of sight, the walls' images and the scatterers."""

import itertools
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from .checks import RealArray
from .placement import Placement, Point
from .rays import Ray

# A ray that grazes an array by rounding alone is behind it.
_GRAZING = 1e-9


@dataclass(frozen=True, eq=False)
class Aperture:
    """Elements at `places_m` [N, 3] in the room, which face along `ahead`.

    Their power gain is `gain`·cos^`exponent` in front and nothing behind. Without an exponent it
    is `gain` in all directions.
    """

    places_m: RealArray
    ahead: RealArray
    gain: float = 1.0
    exponent: float | None = None

    @classmethod
    def of_antennas(cls, placement: Placement, own_m: RealArray) -> "Aperture":
        """A gain G·cos^q over the half space radiates all its power if G = 2·(q + 1)."""
        axes, gain = placement.axes, 10 ** (placement.gain_dbi / 10)
        exponent = max(gain / 2 - 1, 0) if placement.gain_dbi else None
        return cls(placement.position_m + own_m @ axes, axes[0], gain, exponent)

    @property
    def centre_m(self) -> RealArray:
        return self.places_m.mean(axis=0)

    def amplitude(self, towards_m: RealArray) -> RealArray:
        """The root of the gain towards each of `towards_m` […, 3]."""
        cosine = unit_length(towards_m - self.centre_m) @ self.ahead
        if self.exponent is None:
            return np.full_like(cosine, np.sqrt(self.gain))
        return np.sqrt(self.gain * np.abs(cosine) ** self.exponent) * (cosine > _GRAZING)


@dataclass(frozen=True, eq=False)
class Surroundings:
    """A box from the origin to `size_m` or open air, and the points of `Scatterer.draw`."""

    wavelength_m: float
    size_m: Point | None
    n_bounces: int
    wall_reflection: float
    points: Sequence[tuple[RealArray, complex]]

    def rays(self, fixed: Aperture, end: Aperture, loss_db: float = 0.0) -> Iterator[Ray]:
        """From the antennas of `end` to the elements of `fixed`, by Friis's and the radar law."""
        unit = self.wavelength_m / (4 * np.pi) * 10 ** (-loss_db / 20)
        for sign, offset_m, n_bounces in self._mirrors():
            image = replace(end, places_m=sign * end.places_m + offset_m, ahead=sign * end.ahead)
            gain = fixed.amplitude(image.centre_m) * image.amplitude(fixed.centre_m)
            if level := float(gain) * unit * (-self.wall_reflection) ** n_bounces:
                length_m = self._lengths(fixed.places_m, image.places_m)
                way_m = image.centre_m - fixed.centre_m
                yield Ray(level / length_m, length_m, np.array([way_m, -sign * way_m]))
        for place_m, size in self.points:
            gain = fixed.amplitude(place_m) * end.amplitude(place_m)
            there, back = (self._lengths(each.places_m, place_m[None]) for each in (fixed, end))
            spread = np.sqrt(4 * np.pi) * there * back.T
            yield Ray(
                unit * size * gain / spread,
                there + back.T,
                place_m - np.array([fixed.centre_m, end.centre_m]),
            )

    def _lengths(self, rows_m: RealArray, columns_m: RealArray) -> RealArray:
        """A user may walk through a scatterer, and the laws hold only from a wavelength on."""
        return np.maximum(distances(rows_m, columns_m), self.wavelength_m)

    def _mirrors(self) -> Iterator[tuple[RealArray, RealArray, int]]:
        """The image of p is sign·p + offset, after so many bounces. The line of sight is first."""
        most = self.n_bounces if self.size_m else 0
        cells = np.array(list(itertools.product(range(-most, most + 1), repeat=3)))
        for cell in sorted(cells, key=lambda cell: np.abs(cell).sum()):
            if (n_bounces := int(np.abs(cell).sum())) <= most:
                odd = cell % 2
                yield 1.0 - 2 * odd, (cell + odd) * np.array(self.size_m or 0.0), n_bounces


def distances(rows_m: RealArray, columns_m: RealArray) -> RealArray:
    """From each of `rows_m` [A, 3] to each of `columns_m` [N, 3], as [A, N]."""
    return np.sqrt(
        sum(np.subtract.outer(a, b) ** 2 for a, b in zip(rows_m.T, columns_m.T, strict=True))
    )


def unit_length(vectors: RealArray) -> RealArray:
    return vectors / np.maximum(np.linalg.norm(vectors, axis=-1, keepdims=True), 1e-300)

"""What the places of an array's elements let it tell of a wave's source."""

import itertools
from functools import cached_property

import numpy as np

from .checks import RealArray

# In wavelengths rms. An array that is thinner along some axis tells nothing along it.
_FLAT = 0.02
# In steps of the lattice. It passes positions that were rounded or measured with a ruler.
_OFF_LATTICE = 0.1
_NEIGHBOURS = 32
_FRONT = np.eye(3)[0]


class Layout:
    """Elements at `positions_m` [N, 3], in a frame in which the array faces +x.

    `axes` [rank, 3] are orthonormal and span the elements: one for a line, two for a plane.
    """

    def __init__(self, positions_m: RealArray, wavelength_m: float) -> None:
        self.centre_m = positions_m.mean(axis=0)
        self.centred_m, self.wavelength_m = positions_m - self.centre_m, wavelength_m
        powers, axes = np.linalg.eigh(-self.centred_m.T @ self.centred_m / len(positions_m))
        axes = axes.T[-powers > (_FLAT * wavelength_m) ** 2]
        self.axes = axes * np.sign(axes[range(len(axes)), np.abs(axes).argmax(axis=1)])[:, None]
        self.rank, self.span = len(self.axes), self.axes.T @ self.axes
        # An array's depth is small against its width, so curvature is told across its face alone.
        self._face = self.axes[:2].T @ self.axes[:2]

    @cached_property
    def normal(self) -> RealArray:
        """Of the unit vectors at right angles to a line or a plane, the nearest to +x."""
        unseen = np.eye(3) - self.span
        front = next(v for v in unseen if v @ v > 1e-3)
        return front / np.linalg.norm(front)

    def units(self, direction: RealArray) -> list[RealArray]:
        """The unit vectors, not behind the array, of which it sees the part `direction`.

        Of a line's cone, only the one nearest to +x is given.
        """
        length = float(np.linalg.norm(direction))
        if self.rank == 3 or length >= 1:
            return [direction / length if length else _FRONT]
        rest = np.sqrt(1 - length**2) * self.normal
        ahead, mirrored = direction + rest, direction - rest
        return [ahead, mirrored] if self.rank == 2 and mirrored[0] > 1e-9 else [ahead]

    def bend(self, unit: RealArray) -> RealArray:
        """The curvature [3, 3] of a wave from 1 m away along `unit`, as the array sees it."""
        return self._face @ (np.eye(3) - np.outer(unit, unit)) @ self._face

    def wave_from(self, unit: RealArray, inverse_range: float) -> tuple[RealArray, RealArray]:
        """The direction and curvature that fit a point's spherical wave best over the elements."""
        along, squared = self.centred_m @ unit, np.sum(self.centred_m**2, axis=1)
        excess = inverse_range * squared - 2 * along
        longer_m = excess / (1 + np.sqrt(np.maximum(1 + inverse_range * excess, 0)))
        # Only what the parabola misses is fitted, so that terms that look alike stay apart.
        direction, curvature = self.span @ unit, inverse_range * self.bend(unit)
        parabola = np.sum(self.centred_m @ curvature * self.centred_m, axis=1) / 2 - along
        fitted = self._fitter @ (longer_m - parabola)
        bends = np.tensordot(fitted[1 + self.rank :], self._bends, 1)
        return direction + fitted[1 : 1 + self.rank] @ self.axes, curvature + bends

    @cached_property
    def _bends(self) -> RealArray:
        pairs = itertools.combinations_with_replacement(self.axes[:2], 2)
        return np.array([np.outer(a, b) + np.outer(b, a) for a, b in pairs])

    @cached_property
    def _fitter(self) -> RealArray:
        places = self.centred_m
        bends = [np.sum(places @ bend * places, axis=1) / 2 for bend in self._bends]
        basis = np.column_stack([np.ones(len(places)), -places @ self.axes.T, *bends])
        return np.linalg.pinv(basis, 1e-12)

    def aliases(self, direction: RealArray, reach: float) -> RealArray:
        """The directions [n, 3] within `reach` of broadside that give the elements the same phases.

        `direction` itself comes first if it is among them, and the others by their length.
        """
        found = direction[None]
        if len(lattice := self._lattice):
            middle, most = -lattice @ direction, reach * np.linalg.norm(lattice, axis=1)
            steps = map(np.arange, np.ceil(middle - most), np.floor(middle + most) + 1)
            whole = np.array(list(itertools.product(*steps))).reshape(-1, self.rank)
            found = direction + whole @ np.linalg.pinv(lattice).T
            found = found[np.argsort(np.linalg.norm(found, axis=1) * whole.any(axis=1))]
        return found[np.linalg.norm(found, axis=1) <= reach]

    @cached_property
    def _lattice(self) -> RealArray:
        """In wavelengths, the steps [rank, 3] of a line or grid that holds all elements, if any."""
        none, places = np.zeros((0, 3)), self.centred_m @ self.span / self.wavelength_m
        if self.rank not in (1, 2):
            return none
        places = places - places[np.linalg.norm(places, axis=1).argmin()]
        places = places[np.linalg.norm(places, axis=1).argsort()]
        near = places[:_NEIGHBOURS]
        gaps = np.vstack([(near[:, None] - near).reshape(-1, 3), places])
        steps, across = none, gaps
        for _ in range(self.rank):
            lengths, apart = np.linalg.norm(gaps, axis=1), np.linalg.norm(across, axis=1)
            shortest = np.where(apart > _OFF_LATTICE * lengths + _FLAT, lengths, np.inf).argmin()
            if not apart[shortest]:
                return none
            steps, unit = np.vstack([steps, gaps[shortest]]), across[shortest] / apart[shortest]
            across = across - np.outer(across @ unit, unit)
        # An error of a step grows with the distance, so ever more elements correct it in turn.
        for count in 2 ** np.arange(2, len(places).bit_length() + 2):
            whole = np.rint(places[:count] @ np.linalg.pinv(steps))
            whole = np.column_stack([whole, np.ones(len(whole))])
            error = places[:count] - whole[:, :-1] @ steps
            change = np.linalg.lstsq(whole, error, rcond=None)[0]
            steps, error = steps + change[:-1], error - whole @ change
        return steps if np.abs(error @ np.linalg.pinv(steps)).max() < _OFF_LATTICE else none


def unit_vectors(azimuth_deg: RealArray, elevation_deg: RealArray) -> RealArray:
    """[…, 3]. Azimuth turns from +x to +y, and elevation rises towards +z."""
    azimuth, elevation = np.broadcast_arrays(np.radians(azimuth_deg), np.radians(elevation_deg))
    flat = np.cos(elevation)
    return np.stack([flat * np.cos(azimuth), flat * np.sin(azimuth), np.sin(elevation)], axis=-1)

"""Where the elements of the three arrays lie, and the carrier that gives those places a phase."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from . import checks
from .arrays import Arrays
from .checks import InputError, RealArray

LIGHT_M_S = 299_792_458.0
POSITION_FIELDS = ("ris_positions_m", "bs_positions_m", "ue_positions_m")

_LOWEST_CARRIER_HZ, _HIGHEST_CARRIER_HZ = 1e6, 1e15
# In wavelengths. A pitch of half a wavelength that is given in centimetres comes to 50.
_WIDEST_PITCH, _SAME_PLACE = 20.0, 1e-3
# In wavelengths, between two descriptions of one array: 7° of phase at most.
_SAME_ARRAY = 0.02
_ELEMENTS_PROBED = 16

Shape = int | tuple[int, int]
Pitch = float | tuple[float, float]


def grid_positions(shape: Shape, pitch_m: Pitch) -> RealArray:
    """The places of the elements of a line or a grid, centred on the origin.

    Args:
        shape: The number of elements along y, or the numbers along y and z.
        pitch_m: The distance between neighbours, or those along y and z. A negative pitch counts
            that axis the other way: (0.02, -0.013) has its first row of elements at the top.

    Returns:
        [N, 3] in metres, with element ny·Nz + nz at x = 0.

    Example:
        >>> grid_positions((2, 1), 0.005).tolist()
        [[0.0, -0.0025, 0.0], [0.0, 0.0025, 0.0]]
    """
    given = checks.array("shape", (shape, 1) if np.isscalar(shape) else shape, float, (2,))
    sizes = Arrays(1, 1, (given[0], given[1])).ris_shape
    pitch = checks.array("pitch_m", [pitch_m] * 2 if np.isscalar(pitch_m) else pitch_m, float, (2,))
    along = [(np.arange(n) - (n - 1) / 2) * step for n, step in zip(sizes, pitch, strict=True)]
    y, z = np.meshgrid(*along, indexing="ij")
    return np.column_stack([np.zeros(y.size), y.ravel(), z.ravel()]) + 0.0


@dataclass(frozen=True, eq=False)
class Geometry:
    """The carrier, and the places of the elements.

    Each array has a frame of its own, in which it faces +x and z is up. An array without
    positions is taken as uniform and far away.

    Args:
        carrier_hz: The frequency from which the tones are counted.
        ris_positions_m: [M, 3], in the order of a pattern's entries.
        bs_positions_m: [Nt, 3], of the base station's antennas.
        ue_positions_m: [Nr, 3], of the user's antennas.

    Example:
        >>> Geometry(28e9, grid_positions((16, 16), 0.00535)).ris_positions_m.shape
        (256, 3)
    """

    carrier_hz: float
    ris_positions_m: RealArray | None = None
    bs_positions_m: RealArray | None = None
    ue_positions_m: RealArray | None = None

    def __post_init__(self) -> None:
        carrier_hz = checks.real("carrier_hz", self.carrier_hz, most=_HIGHEST_CARRIER_HZ)
        if carrier_hz < _LOWEST_CARRIER_HZ:
            raise InputError(f"carrier_hz is only {carrier_hz:g}: give it in Hz, such as 28e9")
        checks.settle(self, carrier_hz=carrier_hz)
        for name, given in self.positions.items():
            checks.settle(self, **{name: _checked_positions(name, given, self.wavelength_m)})

    @classmethod
    def of_grids(
        cls,
        carrier_hz: float,
        ris_shape: Shape,
        bs_shape: Shape = 1,
        ue_shape: Shape = 1,
        *,
        ris_pitch_m: Pitch | None = None,
        bs_pitch_m: Pitch | None = None,
        ue_pitch_m: Pitch | None = None,
        ris_group: tuple[int, int] = (1, 1),
    ) -> "Geometry":
        """Three lines or grids, with shapes and pitches as `grid_positions` takes them.

        A pitch is by default half a wavelength. `ris_shape` counts what is switched, and
        `ris_group` the elements along y and z behind each entry, which lie `ris_pitch_m` apart.

        Example:
            >>> Geometry.of_grids(28e9, (16, 16), bs_shape=(8, 8)).bs_positions_m.shape
            (64, 3)
        """
        half_m = cls(carrier_hz).wavelength_m / 2
        ris, bs, ue = (
            grid_positions(shape, half_m if pitch_m is None else pitch_m)
            for shape, pitch_m in (
                (ris_shape, ris_pitch_m),
                (bs_shape, bs_pitch_m),
                (ue_shape, ue_pitch_m),
            )
        )
        group = [
            checks.whole("ris_group", n) for n in checks.array("ris_group", ris_group, float, (2,))
        ]
        return cls(carrier_hz, ris * [1, *group], *(p if len(p) > 1 else None for p in (bs, ue)))

    @property
    def wavelength_m(self) -> float:
        return LIGHT_M_S / self.carrier_hz

    @property
    def positions(self) -> dict[str, RealArray]:
        """The positions that are given, by the names of their fields."""
        values = {name: getattr(self, name) for name in POSITION_FIELDS}
        return {name: value for name, value in values.items() if value is not None}

    def check_fits(self, arrays: Arrays) -> None:
        """Raise `InputError` unless there is one position for each element."""
        sizes = dict(zip(POSITION_FIELDS, (arrays.n_ris, arrays.n_bs, arrays.n_ue), strict=True))
        for name, positions in self.positions.items():
            if len(positions) != sizes[name]:
                raise InputError(
                    f"{name} has {len(positions)} positions, "
                    f"but that array has {sizes[name]} elements"
                )

    def _key(self) -> tuple[object, ...]:
        return self.carrier_hz, *((n, value.tobytes()) for n, value in self.positions.items())

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Geometry) and self._key() == other._key()

    def __hash__(self) -> int:
        return hash(self._key())


def are_same_places(first_m: RealArray, second_m: RealArray, wavelength_m: float) -> bool:
    """Whether two lists of positions describe one array in one order, from whatever origin."""
    if first_m.shape != second_m.shape:
        return False
    apart_m = first_m - second_m
    return bool(np.abs(apart_m - apart_m.mean(axis=0)).max() <= _SAME_ARRAY * wavelength_m)


def differing_positions(first: Geometry, second: Geometry) -> list[str]:
    """The names of the positions that both give, but not alike."""
    theirs = second.positions
    return [
        name
        for name, mine in first.positions.items()
        if name in theirs and not are_same_places(mine, theirs[name], first.wavelength_m)
    ]


def _checked_positions(name: str, given: ArrayLike, wavelength_m: float) -> RealArray:
    positions = checks.array(name, given, float, ("N", 3))
    if len(positions) < 2:
        return positions
    with np.errstate(over="ignore", invalid="ignore"):
        probes = positions[:: -(-len(positions) // _ELEMENTS_PROBED)]
        distances = (np.linalg.norm(positions - probe, axis=1) for probe in probes)
        pitch = np.median([np.partition(distance, 1)[1] for distance in distances]) / wavelength_m
    if not pitch <= _WIDEST_PITCH:
        raise InputError(
            f"{name} has neighbours {pitch:.3g} wavelengths apart: "
            "give positions in metres, not millimetres, and check carrier_hz"
        )
    cells = np.round(positions / (_SAME_PLACE * wavelength_m)) + 0.0
    _, first, group = np.unique(cells, axis=0, return_index=True, return_inverse=True)
    twin = first[group.ravel()]
    if len(first) < len(positions):
        second = int(np.flatnonzero(twin != np.arange(len(positions)))[0])
        raise InputError(
            f"{name} puts elements {twin[second]} and {second} in the same place: "
            "give each its own, in metres, and check carrier_hz"
        )
    return positions

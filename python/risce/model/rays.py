"""From the lengths of rays between elements to a `Channel`.

A ray of r metres has the factor exp(−j2π·(carrier + tone)·r/c), for each pair of elements apart.
That holds curved wavefronts and squint, and is not of rank one. But it nearly is, so each ray, and
then each pair of rays that meet at the surface, is split by singular values into a few terms.
"""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.polynomial import chebyshev

from .arrays import Arrays, ris_steering, steering
from .channel import Channel
from .checks import ComplexArray, IndexArray, InputError, RealArray
from .geometry import LIGHT_M_S
from .paths import Paths
from .scene import Hop, Scene
from .terms import Terms

# The share of the channel's power that the terms may leave out.
TOLERANCE = 4e-6
MAX_RAYS = 256
_MOST_ENTRIES = 1 << 25
_ENTRIES_AT_ONCE = 1 << 20
_MOST_SQUINT_RAD = 30.0


class Ray(NamedTuple):
    """`gain` and `length_m` are [A, N], from each of N antennas to each of A elements.

    `seen_m` [2, 3] is where the ray seems to come from: for the elements' centre, and for the
    antennas'. The channel does not depend on it.
    """

    gain: ComplexArray | RealArray | complex
    length_m: RealArray
    seen_m: RealArray


class Band:
    """The frequencies at which rays are traced, and those at which the terms are kept.

    Once its mean delay is taken out, a ray varies slowly over the band: the pairs of elements
    differ from the mean by at most `spread_m`. So a polynomial through a few nodes holds it.
    """

    def __init__(self, carrier_hz: float, bandwidth_hz: float, spread_m: float) -> None:
        turn_rad, error = np.pi * bandwidth_hz * spread_m / LIGHT_M_S, math.sqrt(TOLERANCE) / 4
        if turn_rad > _MOST_SQUINT_RAD:
            raise InputError(
                f"arrays {spread_m:.3g} m across are too large for a band of {bandwidth_hz:g} Hz: "
                "check that the positions are in metres, or lower the bandwidth"
            )
        count = 1
        while 2 * (turn_rad / 2) ** count / math.factorial(count) > error:
            count += 1
        nodes = np.cos(np.pi * (np.arange(count) + 0.5) / count)
        # A straight line between knots that lie φ radians apart is off by φ²/8.
        knots = np.linspace(-1, 1, 2 * math.ceil(turn_rad / math.sqrt(8 * error) + 0.5) + 1)
        basis = [chebyshev.chebvander(at, count - 1) for at in (nodes, knots)]
        self.carrier_hz = carrier_hz
        self.node_hz, self.knot_hz = nodes * bandwidth_hz / 2, knots * bandwidth_hz / 2
        self.to_knots = basis[1] @ np.linalg.inv(basis[0])
        self.to_carrier = self.to_knots[len(knots) // 2]

    def check_size(self, n_elements: int, arrays: Arrays) -> None:
        """Raise `InputError` before a single ray fills the memory."""
        fewer, more = sorted((arrays.n_bs, arrays.n_ue))
        if max(n_elements, fewer) * more * len(self.node_hz) > _MOST_ENTRIES:
            raise _too_large()


@dataclass(frozen=True, eq=False)
class Modes:
    """A hop, as Σ_i `field`[i] [A, nodes] ⊗ `antennas`[i] [N] · exp(−j2π·f·`delay_s`[`ray`[i]]).

    The modes of one ray are orthonormal over the antennas, and the strongest comes first.
    """

    field: ComplexArray
    antennas: ComplexArray
    ray: IndexArray
    delay_s: RealArray
    seen_m: RealArray

    @property
    def power(self) -> RealArray:
        return np.sum(np.abs(self.field) ** 2, axis=(1, 2))


def modes_of(rays: Iterable[Ray], band: Band) -> Modes | None:
    """The modes of the rays that carry any power, or None if none does."""
    fields, antennas, delay_s, seen_m = [], [], [], []
    for ray in rays:
        if not np.any(ray.gain):
            continue
        each_s = ray.length_m / LIGHT_M_S
        turns = (band.carrier_hz * each_s % 1)[:, None]
        turns = turns + band.node_hz[:, None] * (each_s - each_s.mean())[:, None]
        wave = np.broadcast_to(ray.gain, each_s.shape)[:, None] * np.exp(-2j * np.pi * turns)
        left, right, power = (part[0] for part in _split(wave.reshape(1, -1, wave.shape[2])))
        kept = _strongest(power, TOLERANCE / 8)
        fields.append(left.T[kept].reshape(-1, *wave.shape[:2]))
        antennas.append(right.T[kept])
        delay_s.append(each_s.mean())
        seen_m.append(ray.seen_m)
        if sum(field.size for field in fields) > _MOST_ENTRIES:
            raise _too_large()
    if not fields:
        return None
    index = np.repeat(np.arange(len(fields)), [len(field) for field in fields])
    return Modes(
        np.concatenate(fields), np.concatenate(antennas), index, *map(np.array, (delay_s, seen_m))
    )


class Traced(NamedTuple):
    """A channel, with where the user sees each term [R, 3], and both hops' `Ray.seen_m`."""

    channel: Channel
    at_user_m: RealArray
    inward_m: RealArray
    outward_m: RealArray


def joined(
    arrays: Arrays, band: Band, inward: Modes, outward: Modes, direct: Modes | None = None
) -> Traced:
    """The channel of two hops that meet at the surface, and of the rays that pass it by.

    The hops may hold several elements, one after the other, for each that `arrays` counts. Those
    are a group, which shares one state. The elements of `direct` are the base station's antennas.
    """
    worth = np.outer(inward.power, outward.power)
    first, second = np.unravel_index(_strongest(worth.ravel(), TOLERANCE / 4), worth.shape)
    n_nodes = len(band.node_hz)
    if len(first) * arrays.n_ris * n_nodes > _MOST_ENTRIES:
        raise _too_large()
    fields = np.empty((len(first), arrays.n_ris, n_nodes), complex)
    step = max(1, _ENTRIES_AT_ONCE // inward.field[0].size)
    for part in (slice(start, start + step) for start in range(0, len(first), step)):
        both = inward.field[first[part]] * outward.field[second[part]]
        fields[part] = both.reshape(len(both), arrays.n_ris, -1, n_nodes).sum(axis=2)
    pair, ris, envelope = _terms(fields, band)
    first, second = first[pair], second[pair]
    delay_s = inward.delay_s[inward.ray[first]] + outward.delay_s[outward.ray[second]]
    bs, ue = inward.antennas[first].conj().T, outward.antennas[second].T
    terms = Terms(ris, bs, ue, delay_s, band.knot_hz, envelope)
    at_user_m, passing = outward.seen_m[outward.ray[second], 1], None
    if direct is not None:
        mode, bs, envelope = _terms(direct.field, band)
        ray, ue = direct.ray[mode], direct.antennas[mode].T
        static = Terms(ris[:, :0], bs.conj(), ue, direct.delay_s[ray], band.knot_hz, envelope)
        terms, at_user_m = terms.joined(static), np.vstack([at_user_m, direct.seen_m[ray, 1]])
        gain, along_bs, _, along_ue = _plane_waves(direct, (arrays.n_bs, 1), band)
        none = np.zeros(len(gain))
        passing = Paths(arrays.without_ris(), gain, direct.delay_s, none, none, -along_bs, along_ue)
    # The array that sends has its response conjugated, and so has the surface in the second hop.
    gain, ris_y, ris_z, angle = _plane_waves(inward, arrays.ris_shape, band)
    bs_hop = Hop(gain, inward.delay_s, ris_y, ris_z, -angle)
    gain, ris_y, ris_z, angle = _plane_waves(outward, arrays.ris_shape, band)
    nearest = Scene(arrays, bs_hop, Hop(gain, outward.delay_s, -ris_y, -ris_z, angle)).channel()
    return Traced(
        Channel(nearest.cascade, passing, terms), at_user_m, inward.seen_m, outward.seen_m
    )


def _split(matrices: ComplexArray) -> tuple[ComplexArray, ComplexArray, RealArray]:
    """Each of [U, A, N] as left·rightᵀ with orthonormal `right`, and the power of each column."""
    power, vectors = np.linalg.eigh(matrices.conj().swapaxes(1, 2) @ matrices)
    right = np.asarray(vectors, complex)
    return matrices @ right, right.conj(), np.maximum(power, 0)


def _strongest(power: RealArray, share: float) -> IndexArray:
    """The entries, strongest first, without the weakest that together have under `share`."""
    order = np.argsort(power, kind="stable")
    return order[np.cumsum(power[order]) >= share * power.sum()][::-1]


def _terms(fields: ComplexArray, band: Band) -> tuple[IndexArray, ComplexArray, ComplexArray]:
    """For each term of `fields` [U, A, nodes]: its field, a unit vector [A], and an envelope."""
    left, right, power = _split(fields)
    field, column = np.unravel_index(_strongest(power.ravel(), TOLERANCE / 4), power.shape)
    size = np.sqrt(power[field, column])
    return field, left[field, :, column].T / size, band.to_knots @ right[field, :, column].T * size


def _plane_waves(modes: Modes, shape: tuple[int, int], band: Band) -> Sequence[np.ndarray]:
    """Each ray's gain, and its mean phase steps along y, along z and over the antennas."""
    strongest = np.flatnonzero(np.diff(modes.ray, prepend=-1))
    at_carrier = modes.field[strongest] @ band.to_carrier
    groups = at_carrier.reshape(len(strongest), *shape, -1)
    field, antennas = groups.sum(axis=3) / np.sqrt(groups.shape[3]), modes.antennas[strongest]

    def step(values: ComplexArray) -> RealArray:
        return np.angle((values[:, 1:] * values[:, :-1].conj()).reshape(len(values), -1).sum(1))

    along_y, along_z, along = step(field), step(field.swapaxes(1, 2)), step(antennas)
    field = field.reshape(len(field), -1)
    match = np.sum(ris_steering(shape, along_y, along_z).T.conj() * field, axis=1)
    match *= np.sum(steering(antennas.shape[1], along).T.conj() * antennas, axis=1)
    return np.linalg.norm(field, axis=1) * np.exp(1j * np.angle(match)), along_y, along_z, along


def _too_large() -> InputError:
    return InputError(
        f"the scene needs over {_MOST_ENTRIES} numbers: use fewer rays, or smaller arrays"
    )

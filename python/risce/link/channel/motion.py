"""A user who walks, and a path that gets blocked."""

from dataclasses import dataclass, replace

import numpy as np

from ...model import Channel, Room, Scene, checks
from ...model.checks import RealArray
from ...model.geometry import LIGHT_M_S
from ...model.room import BLOCKAGE_LOSS_DB
from ...model.tracing import unit_length
from ...model.wavefronts import Wavefronts

_CIRCLE_RADIUS_M = 1.0
_SCATTERER_DISTANCE_M = 10.0


@dataclass(frozen=True, kw_only=True)
class Motion:
    """How the simulated scene changes.

    Args:
        speed_m_s: The user walks the room's route, or else a circle of 1 m radius. That gives
            Doppler shifts, and drifting delays and angles.
        carrier_hz: For the Doppler shifts and the crystal, where neither a room nor the link's
            geometry has a carrier.
        round_period_s: The scene's time between rounds, however long they take to compute.
        blocked_round: After this round's training, the strongest path to the user loses 40 dB.

    Example:
        >>> walking = Motion(speed_m_s=1.4, blocked_round=20)
    """

    speed_m_s: float = 0.0
    carrier_hz: float = 28e9
    round_period_s: float = 4.5e-3
    blocked_round: int | None = None

    def __post_init__(self) -> None:
        checks.settle(
            self,
            speed_m_s=checks.real("speed_m_s", self.speed_m_s, 0, 1000),
            carrier_hz=checks.positive("carrier_hz", self.carrier_hz),
            round_period_s=checks.positive("round_period_s", self.round_period_s),
        )
        if self.blocked_round is not None:
            checks.settle(self, blocked_round=checks.whole("blocked_round", self.blocked_round, 0))


class Walk:
    """The scene around a user who walks in a circle, so that a run can last for ever.

    Each path reaches the user from a random bearing. A step towards it shortens the path, which
    turns its phase, and a step across it turns its angles as for a scatterer 10 m away.
    """

    def __init__(self, scene: Scene, carrier_hz: float, rng: np.random.Generator) -> None:
        self._scene, self._wavelength_m = scene, LIGHT_M_S / carrier_hz
        self._n_hop = len(scene.ue_hop)
        n_paths = self._n_hop + (len(scene.direct) if scene.direct is not None else 0)
        self._bearing = np.exp(2j * np.pi * rng.random(n_paths))
        self._turn_per_m = rng.uniform(-np.pi, np.pi, (3, n_paths)) / _SCATTERER_DISTANCE_M

    def channel(self, walked_m: float, blocked: bool) -> Channel:
        place = _CIRCLE_RADIUS_M * (np.exp(1j * walked_m / _CIRCLE_RADIUS_M) - 1) / self._bearing
        phase = np.exp(2j * np.pi * place.real / self._wavelength_m)
        sooner_s, turn = place.real / LIGHT_M_S, self._turn_per_m * place.imag
        hop, direct, n = self._scene.ue_hop, self._scene.direct, self._n_hop
        if blocked:
            phase[np.argmax(np.abs(hop.gain))] *= 10 ** (-BLOCKAGE_LOSS_DB / 20)
        hop = replace(
            hop,
            gain=hop.gain * phase[:n],
            delay_s=np.maximum(hop.delay_s - sooner_s[:n], 0),
            ris_y=hop.ris_y + turn[0, :n],
            ris_z=hop.ris_z + turn[1, :n],
            angle=hop.angle + turn[2, :n],
        )
        if direct is not None:
            direct = replace(
                direct,
                gain=direct.gain * phase[n:],
                delay_s=np.maximum(direct.delay_s - sooner_s[n:], 0),
                bs=direct.bs + turn[0, n:],
                ue=direct.ue + turn[2, n:],
            )
        return replace(self._scene, ue_hop=hop, direct=direct).channel()

    def doppler_hz(self, walked_m: float, speed_m_s: float) -> RealArray:
        """For the cascade's paths, then the direct ones."""
        heading = 1j * np.exp(1j * walked_m / _CIRCLE_RADIUS_M)
        shift = speed_m_s * (heading / self._bearing).real / self._wavelength_m
        cascade = np.tile(shift[: self._n_hop], len(self._scene.bs_hop))
        return np.concatenate([cascade, shift[self._n_hop :]])


class RoomWalk:
    """The user follows the room's route, and the rays are traced anew at each place."""

    def __init__(self, room: Room) -> None:
        self._room, self._traced = room, room.traced()

    def channel(self, walked_m: float, blocked: bool) -> Channel:
        self._traced = self._room.traced(walked_m, blocked)
        return self._traced.channel

    def doppler_hz(self, walked_m: float, speed_m_s: float) -> RealArray:
        """For each term of the last `channel`."""
        velocity = speed_m_s * self._room.user_at(walked_m)[1]
        return unit_length(self._traced.at_user_m) @ velocity / self._room.geometry.wavelength_m

    def wavefronts(self) -> dict[str, Wavefronts]:
        """Of the last `channel`."""
        return self._room.wavefronts(self._traced)


class Standstill:
    """A channel that came without its hops or places, so that nothing in it can move."""

    def __init__(self, channel: Channel) -> None:
        self._channel = channel

    def channel(self, walked_m: float, blocked: bool) -> Channel:
        return self._channel

    def doppler_hz(self, walked_m: float, speed_m_s: float) -> RealArray:
        return np.zeros(1)

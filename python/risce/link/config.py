"""The one description of a link that both ends and all blocks share."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from ..model import (
    Arrays,
    Geometry,
    InputError,
    Numerology,
    Room,
    TrainingPlan,
    checks,
    design_training,
    surface,
)
from ..model.checks import ComplexArray, IndexArray

RIS_ORDERS = ("outer", "inner", "lock_step")
MAX_RF_CHAINS = 64
MAX_SLOTS = 1 << 15
MAX_BURST_SAMPLES = 1 << 26
_FEWEST_ACTIVE_TONES = 16
_PREFIX_STEP = 16


@dataclass(frozen=True, kw_only=True)
class LinkConfig:
    """Arrays, numerology and training. Equal configurations give equal plans on any host.

    The defaults are the paper's link. A burst holds at most 2²⁶ samples over all chains.

    Args:
        n_bs: The base station's antennas.
        n_ue: The user's antennas.
        n_rf_bs: The base station's RF chains, up to 64. An end with one for each antenna has no
            analog stage: its beams are applied digitally.
        n_rf_ue: The user's, likewise.
        n_streams: The data streams, and the combiner's outputs in training.
        analog_bits: The phase shifters have 2^bits even phases. With 0, they have any phase.
        ris_shape: The surface's elements along y and z.
        ris_bits: The surface has 2^bits even phases. With 0 and no states, it has any phase.
        ris_states: In place of `ris_bits`, the reflection coefficients that an element can take.
        ris_order: ``outer`` holds each pattern for all frames, ``inner`` runs through all patterns
            in each frame, and ``lock_step`` sends a burst for each pattern.
        ris_settling_s: The silence after each change of pattern.
        n_tones: The size of the FFT. At least 16 tones must be active.
        sample_rate: In samples a second.
        prefix: The cyclic prefix, in samples.
        guard_tones: The unused tones at each edge of the band.
        free_dc: Leaves the tone at the carrier unused.
        n_data_symbols: The payload's symbols in a data burst, a multiple of 8.
        n_slots: The patterns of a round, Q.
        n_frames: The pairs of training beams, T.
        n_pilot_tones: The training tones, P.
        tones: ``spread``, the paper's ``adjacent``, or a list of tone numbers.
        delay_range_s: Where paths are sought. By default it is the prefix with a margin on both
            sides, as a receiver's timing is never exact.
        seed: Of the patterns, beams and tones.
        geometry: The carrier and the elements' places. The estimator then allows for the arrays'
            shapes, curved wavefronts and squint. It does not change what is sent.

    Example:
        >>> LinkConfig(ris_bits=1, n_slots=32).plan.shape
        (32, 16, 2, 16)
    """

    n_bs: int = 32
    n_ue: int = 32
    n_rf_bs: int = 4
    n_rf_ue: int = 4
    n_streams: int = 2
    analog_bits: int = 0

    ris_shape: tuple[int, int] = (16, 16)
    ris_bits: int = 0
    ris_states: tuple[complex, ...] | None = None
    ris_order: str = "outer"
    ris_settling_s: float = 0.0

    n_tones: int = 128
    sample_rate: float = 320e6
    prefix: int = 80
    guard_tones: int = 0
    free_dc: bool = False
    n_data_symbols: int = 64

    n_slots: int = 16
    n_frames: int = 16
    n_pilot_tones: int = 16
    tones: str | tuple[int, ...] = "spread"
    delay_range_s: tuple[float, float] | None = None
    seed: int = 0

    geometry: Geometry | None = None

    @classmethod
    def for_room(cls, room: Room, **settings: Any) -> "LinkConfig":
        """A link with the arrays, geometry and band of `room`, whose prefix covers its echoes.

        Args:
            room: The scene.
            settings: Any other fields. Each end has by default up to four RF chains.

        Example:
            >>> room = Room(Arrays(1, 1), Geometry(5.5e9), (2, 1, 1), (0, 3, 1.5), (3, 4, 1))
            >>> LinkConfig.for_room(room, n_slots=64).n_streams
            1
        """
        arrays = checks.instance("room", room, Room).arrays
        n_late = room.longest_delay_s * room.bandwidth_hz
        prefix = _PREFIX_STEP * math.ceil(n_late / _PREFIX_STEP + 0.5)
        suited: dict[str, Any] = {
            "n_rf_bs": min(cls.n_rf_bs, arrays.n_bs),
            "n_rf_ue": min(cls.n_rf_ue, arrays.n_ue),
            "n_streams": min(cls.n_streams, arrays.n_bs, arrays.n_ue),
            "n_frames": min(cls.n_frames, arrays.n_bs * arrays.n_ue),
            "n_tones": max(cls.n_tones, 1 << math.ceil(math.log2(1.5 * prefix))),
            "prefix": prefix,
            "sample_rate": room.bandwidth_hz,
            "geometry": room.geometry,
        }
        return cls(**vars(arrays), **suited | settings)

    def __post_init__(self) -> None:
        checks.one_of("ris_order", self.ris_order, RIS_ORDERS)
        states = surface.ris_states(self.ris_bits, self.ris_states)
        checks.settle(self, **vars(self.arrays), **vars(self.numerology))
        checks.settle(
            self,
            n_rf_bs=checks.whole("n_rf_bs", self.n_rf_bs, most=MAX_RF_CHAINS),
            n_rf_ue=checks.whole("n_rf_ue", self.n_rf_ue, most=MAX_RF_CHAINS),
            n_streams=checks.whole("n_streams", self.n_streams),
            analog_bits=checks.whole("analog_bits", self.analog_bits, 0, surface.MAX_BITS),
            ris_bits=int(self.ris_bits),
            ris_states=None if states is None or self.ris_bits else tuple(states.tolist()),
            ris_settling_s=checks.real("ris_settling_s", self.ris_settling_s, 0, 10),
            prefix=checks.whole("prefix", self.prefix),
            n_data_symbols=checks.whole("n_data_symbols", self.n_data_symbols, 8),
            n_slots=checks.whole("n_slots", self.n_slots, most=MAX_SLOTS),
            n_frames=checks.whole("n_frames", self.n_frames),
            seed=checks.whole("seed", self.seed, 0),
        )
        self._check_chains()
        self._check_bursts()
        plan = self.plan
        checks.settle(
            self,
            n_pilot_tones=len(plan.tone_hz),
            tones=self.tones if isinstance(self.tones, str) else tuple(self.pilot_tones.tolist()),
            delay_range_s=None if self.delay_range_s is None else plan.delay_range_s,
        )

    def _check_chains(self) -> None:
        for end in ("bs", "ue"):
            n_antennas, n_chains = getattr(self, f"n_{end}"), getattr(self, f"n_rf_{end}")
            if n_chains > n_antennas:
                too_many = f"n_rf_{end}" + " and n_streams" * (self.n_streams > n_antennas)
                raise InputError(
                    f"lower {too_many} to {n_antennas}, or raise n_{end} to {n_chains}: "
                    "an end cannot have more RF chains than antennas"
                )
            if self.n_streams > n_chains:
                raise InputError(
                    f"{self.n_streams} streams need as many RF chains, not {n_chains}: "
                    f"lower n_streams or raise n_rf_{end}"
                )

    def _check_bursts(self) -> None:
        if len(self.numerology.active_tones) < _FEWEST_ACTIVE_TONES:
            raise InputError(
                f"the preamble needs {_FEWEST_ACTIVE_TONES} active tones: "
                "raise n_tones or lower guard_tones"
            )
        if self.n_data_symbols % 8:
            raise InputError("n_data_symbols must be a multiple of 8, to hold whole bytes")
        n_pilots = self.slots_per_burst * self.n_frames
        n_switches = n_pilots if self.ris_order == "inner" else self.slots_per_burst
        n_symbols = max(n_pilots, self.n_data_symbols) + n_switches * self.n_guard_symbols
        n_chains = max(self.n_rf_bs, self.n_rf_ue)
        if n_symbols * self.numerology.symbol_length * n_chains > MAX_BURST_SAMPLES:
            raise InputError(
                f"a burst would have over {MAX_BURST_SAMPLES} samples: use ris_order lock_step, "
                "or lower ris_settling_s, n_frames or n_data_symbols"
            )

    @cached_property
    def arrays(self) -> Arrays:
        return Arrays(self.n_bs, self.n_ue, self.ris_shape)

    @cached_property
    def numerology(self) -> Numerology:
        return Numerology(
            self.n_tones, self.sample_rate, self.prefix, self.guard_tones, self.free_dc
        )

    @cached_property
    def plan(self) -> TrainingPlan:
        margin = min(self.prefix / 4, (self.n_tones - self.prefix) / 2)
        around_prefix = (-margin / self.sample_rate, (self.prefix + margin) / self.sample_rate)
        return design_training(
            self.arrays,
            self.numerology,
            n_slots=self.n_slots,
            n_frames=self.n_frames,
            n_pilot_tones=self.n_pilot_tones,
            n_streams=self.n_streams,
            tones=self.tones,
            delay_range_s=around_prefix if self.delay_range_s is None else self.delay_range_s,
            ris_bits=self.ris_bits,
            ris_states=self.ris_states,
            analog_bits=self.analog_bits,
            seed=self.seed,
            geometry=self.geometry,
        )

    @property
    def states(self) -> ComplexArray | None:
        """What the surface's elements can reflect, or None for any phase."""
        return surface.ris_states(self.ris_bits, self.ris_states)

    @property
    def pilot_tones(self) -> IndexArray:
        """The numbers of the training tones, in the plan's order."""
        return np.round(self.plan.tone_hz / self.numerology.spacing_hz).astype(np.int64)

    @property
    def slots_per_burst(self) -> int:
        return 1 if self.ris_order == "lock_step" else self.n_slots

    @property
    def n_guard_symbols(self) -> int:
        """Silent symbols after each change of pattern."""
        return math.ceil(round(self.ris_settling_s / self.numerology.symbol_s, 9))

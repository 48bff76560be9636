"""One point of a study, and the channels, plans and noise that it draws."""

from dataclasses import dataclass, fields, replace
from functools import lru_cache
from typing import Any

import numpy as np

from ..link import LinkConfig
from ..model import (
    Arrays,
    Calibration,
    Capture,
    Channel,
    Imperfections,
    InputError,
    Numerology,
    Room,
    Scene,
    TrainingPlan,
    checks,
    design_training,
    draw_paper_scene,
    simulate_capture,
    surface,
)
from ..model.checks import RealArray
from ..model.scene import PAPER_HOP_DELAY_S

MAX_SNR_DB = 200
_NUMEROLOGY = Numerology()
_CHANNEL, _PLAN, _NOISE, _HARDWARE, _HELD_OUT = range(5)
_N_HELD_OUT = 32
_ERRORS = {each.name for each in fields(Imperfections)}


@dataclass(frozen=True)
class Setting:
    """The paper's scenario, by default as in its first figure.

    `snr_db` is that of training, and `link_snr_db` the ρ/σ² at which rates are found. Estimates
    and rates are judged on the training tones, as in the paper, or on the `whole_band`. An end
    has `n_rf_chains`, or one for each antenna if that is fewer.

    A `room` brings its own arrays and band. Each of its channels has the user at a random place on
    its route, and new phases of the scatterers. With `tx_power_dbm`, the room's noise takes the
    place of both SNRs. Each channel has hardware of its own, drawn by `imperfections`.
    """

    snr_db: float = 10.0
    n_slots: int = 16
    n_frames: int = 16
    n_pilot_tones: int = 16
    n_streams: int = 2
    n_rf_chains: int = 4
    n_bs: int = 32
    n_ue: int = 32
    ris_my: int = 16
    ris_mz: int = 16
    ris_bits: int = 0
    n_bs_paths: int = 3
    n_ue_paths: int = 3
    link_snr_db: float = 0.0
    tones: str = "adjacent"
    whole_band: bool = False
    ray_traced: bool = False
    seed: int = 0
    room: Room | None = None
    tx_power_dbm: float | None = None
    imperfections: Imperfections = Imperfections()  # noqa: RUF009

    def __post_init__(self) -> None:
        for name in ("snr_db", "link_snr_db"):
            level = checks.real(name, getattr(self, name), -MAX_SNR_DB, MAX_SNR_DB)
            checks.settle(self, **{name: level})
        checks.whole("seed", self.seed, 0)
        checks.whole("n_rf_chains", self.n_rf_chains)
        # Whatever else is wrong, drawing shows it now and not in the middle of a study.
        self.plan(0)
        self.hardware(0)
        if self.room is None:
            self.random_scene(0)
        if self.tx_power_dbm is not None and self.room is None:
            raise InputError("a transmit power needs a room: give the SNR instead")
        self.room_noise_var()

    def with_values(self, **values: Any) -> "Setting":
        """This setting, with other values of its fields or of its imperfections'."""
        errors = {name: values.pop(name) for name in _ERRORS & set(values)}
        return replace(self, **values, imperfections=replace(self.imperfections, **errors))

    @property
    def is_ideal(self) -> bool:
        """Whether plane waves between perfect, uniform arrays are all that there is to it."""
        return self.room is None and self.imperfections == Imperfections()

    @property
    def numerology(self) -> Numerology:
        return _NUMEROLOGY if self.room is None else _link_for(self.room).numerology

    @property
    def arrays(self) -> Arrays:
        if self.room is not None:
            return self.room.arrays
        return Arrays(self.n_bs, self.n_ue, (self.ris_my, self.ris_mz))

    @property
    def n_paths(self) -> int:
        return self.n_bs_paths * self.n_ue_paths

    def plan(self, index: int) -> TrainingPlan:
        """The plan under which channel `index` is measured. Each channel has its own."""
        # Ray-traced delays are longer than a symbol, so they may alias to anywhere within one.
        longest_s = 1 / _NUMEROLOGY.spacing_hz if self.ray_traced else 2 * PAPER_HOP_DELAY_S
        if self.room is not None:
            longest_s = self.numerology.prefix / self.numerology.sample_rate
        return design_training(
            self.arrays,
            self.numerology,
            n_slots=self.n_slots,
            n_frames=self.n_frames,
            n_pilot_tones=self.n_pilot_tones,
            n_streams=self.n_streams,
            tones=self.tones,
            delay_range_s=(0.0, longest_s),
            ris_bits=self.ris_bits,
            seed=int(self._rng(index, _PLAN).integers(1 << 31)),
            geometry=self.room.geometry if self.room else None,
        )

    def held_out(self, index: int, plan: TrainingPlan) -> TrainingPlan:
        """Patterns and beams that `plan` has not, on the judged tones."""
        fresh = design_training(
            self.arrays,
            n_slots=_N_HELD_OUT,
            n_frames=min(_N_HELD_OUT // 2, self.arrays.n_bs * self.arrays.n_ue),
            n_pilot_tones=1,
            n_streams=self.n_streams,
            ris_bits=self.ris_bits,
            seed=int(self._rng(index, _HELD_OUT).integers(1 << 31)),
        )
        return replace(fresh, tone_hz=self.judged_tone_hz(plan))

    def hardware(self, index: int) -> Calibration | None:
        """The errors of the hardware through which channel `index` is measured."""
        if self.imperfections == Imperfections():
            return None
        rng, states = self._rng(index, _HARDWARE), surface.ris_states(self.ris_bits)
        n_chains = max(self.n_streams, self.n_rf_chains)
        return self.imperfections.draw(
            rng, self.arrays, n_chains, states, self.numerology.sample_rate
        )

    def random_room(self, index: int) -> Room:
        assert self.room is not None
        room, rng = self.room, self._rng(index, _CHANNEL)
        route_m = np.linalg.norm(np.diff(room.loop_m, axis=0), axis=1).sum() * bool(room.route_m)
        user = replace(room.ue, position_m=tuple(room.user_at(route_m * rng.random())[0]))
        return replace(room, ue=user, seed=room.seed + int(rng.integers(1 << 31)))

    def room_noise_var(self) -> float | None:
        if self.room is None or self.tx_power_dbm is None:
            return None
        return replace(self.room, tx_power_dbm=self.tx_power_dbm).noise_var

    def link_noise_var(self, channel: Channel) -> float:
        """The noise at which rates are found."""
        noise_var = 10 ** (-self.link_snr_db / 10)
        if self.room is None:
            return noise_var
        cascade = channel.as_terms().factors(self.numerology.tone_hz()).cascade()
        power = float(cascade.powers().mean())
        return self.room_noise_var() or noise_var * power / self.n_paths

    def random_scene(self, index: int) -> Scene:
        """The paper's channel. Settings that differ only in their training share it."""
        rng = self._rng(index, _CHANNEL)
        return draw_paper_scene(rng, self.arrays, self.n_bs_paths, self.n_ue_paths)

    def rescaled(self, scene: Scene) -> Scene:
        """`scene` at a random one's mean power, which `link_snr_db` assumes."""
        scale = np.sqrt(self.n_paths) / np.linalg.norm(scene.channel().cascade.gain)
        return replace(scene, bs_hop=replace(scene.bs_hop, gain=scene.bs_hop.gain * scale))

    def capture(self, index: int, channel: Channel, plan: TrainingPlan) -> Capture:
        snr_db = self.snr_db
        if noise_var := self.room_noise_var():
            snr_db = 10 * np.log10(plan.noise_var_for(channel, 0) / noise_var)
        return simulate_capture(channel, plan, snr_db, self._rng(index, _NOISE))

    def judged_tone_hz(self, plan: TrainingPlan) -> RealArray:
        return self.numerology.tone_hz() if self.whole_band else plan.tone_hz

    def _rng(self, index: int, purpose: int) -> np.random.Generator:
        return np.random.default_rng([self.seed, index, purpose])


_link_for = lru_cache(maxsize=4)(LinkConfig.for_room)

"""The simulated arrays, surface and air."""

import math

import numpy as np

from ..link import Impairments, LinkConfig, Motion
from ..link.channel.propagation import path_delays
from ..link.channel.simulator import Simulator, with_direct_path
from ..link.waveform.symbols import all_finite
from ..model import Estimate, InputError, Scene, Status, checks, draw_paper_scene
from ._support.base import checked_config
from ._support.bursts import BurstBlock, Collected
from ._support.stream import Tag, vectors
from .protocol import (
    BURST_TAG,
    RX_TIME_TAG,
    EstimateMessage,
    RadioTime,
)


class channel_model(BurstBlock):
    """Carries time-domain bursts from the base station's RF chains to the user's.

    Without a `scene` it draws the paper's from `seed`. The noise is `noise_var` at each antenna
    if that is given, and otherwise set by the paper's `snr_db`. `direct_db` adds a direct path, or
    scales the scene's, to that level above the cascade. ``truth`` gives each round's channel.
    """

    def __init__(
        self,
        config: LinkConfig,
        scene: Scene | None = None,
        *,
        snr_db: float = 10.0,
        noise_var: float | None = None,
        direct_db: float | None = None,
        motion: Motion | None = None,
        impairments: Impairments | None = None,
        seed: int = 0,
    ) -> None:
        super().__init__(config, vectors(checked_config(config).n_rf_bs), vectors(config.n_rf_ue))
        seed = checks.whole("seed", seed, 0)
        rng = np.random.default_rng(seed)
        scene = checks.instance("scene", scene or draw_paper_scene(rng, config.arrays), Scene)
        if direct_db is not None:
            scene = with_direct_path(scene, config, direct_db, rng)
        impairments = checks.instance("impairments", impairments or Impairments(), Impairments)
        motion = checks.instance("motion", motion or Motion(), Motion)
        self._simulator = Simulator(config, scene, motion, impairments, seed)
        self._strip_tags, self._next_clock = impairments.strip_tags, -1
        self.set_snr_db(snr_db)
        if noise_var is not None:
            self.set_noise_var(noise_var)
        self._offer("truth")
        latest = math.ceil(path_delays(scene.channel(), config.sample_rate).max())
        if latest > config.prefix:
            self.logger.warn(
                f"paths arrive up to {latest} samples late, past the prefix of {config.prefix}, so "
                "symbols will interfere: raise prefix and n_tones, or lower sample_rate"
            )

    def set_snr_db(self, snr_db: float) -> None:
        self._simulator.noise_var = self._simulator.noise_var_at(snr_db)

    def set_noise_var(self, noise_var: float) -> None:
        self._simulator.noise_var = checks.real("noise_var", noise_var, 0)

    def set_speed_m_s(self, speed_m_s: float) -> None:
        self._simulator.speed_m_s = Motion(speed_m_s=speed_m_s).speed_m_s

    def set_blocked(self, blocked: bool) -> None:
        """Block or free the strongest path to the user."""
        self._simulator.blocked = bool(blocked)

    def _process(self, collected: Collected) -> None:
        burst, config, simulator = collected.burst, self._config, self._simulator
        if not all_finite(collected.items):
            raise InputError("a sample is NaN or infinite")
        arrival, runs = simulator.receive(burst, collected.items, self._switching(collected))
        if not burst.is_data and 0 <= config.n_slots // 2 - burst.slot < config.slots_per_burst:
            truth = Estimate(simulator.channel, Status.OK, simulator.noise_var)
            self._publish("truth", EstimateMessage(burst.round, truth).to_pmt())
        for clock, samples in runs:
            tags: list[Tag] = [(arrival - clock, BURST_TAG, collected.tags[BURST_TAG])]
            if clock != self._next_clock:
                time = RadioTime(0, 0.0).after(clock / config.sample_rate)
                tags.insert(0, (0, RX_TIME_TAG, time.to_pmt()))
            self._next_clock = clock + samples.shape[1]
            self._emit(samples, () if self._strip_tags else tags)

"""The simulated arrays, surface and air."""

import math
import time

import numpy as np

from ..link import Impairments, LinkConfig, Motion
from ..link.channel.front_end import Runs
from ..link.channel.pace import LATENCY_S, Pace
from ..link.channel.propagation import path_delays
from ..link.channel.scenery import fitted, hardware_of, with_direct_path
from ..link.channel.simulator import Simulator
from ..link.waveform.symbols import all_finite
from ..model import (
    Calibration,
    Channel,
    ChannelLike,
    Imperfections,
    InputError,
    Room,
    checks,
    draw_paper_scene,
)
from ._support.base import checked_config
from ._support.bursts import BurstBlock, Collected
from ._support.stream import Buffers, Tag, vectors
from .protocol import BURST_TAG, RX_TIME_TAG, TX_TIME_TAG, EstimateMessage, RadioTime

_USUAL_SNR_DB = 10.0
_WAKE_MS = 10
_MOST_LEAD_S = 60.0


class channel_model(BurstBlock):
    """Carries time-domain bursts from the base station's RF chains to the user's.

    ``truth`` gives each round's channel. `scene` is the scene as the block simulates it.

    Args:
        config: The link's.
        scene: A `Room`, a `Scene` or a fixed `Channel` or `Estimate`. Without one, the paper's
            is drawn.
        snr_db: The paper's SNR of training. By default the noise is that of a room with a
            transmit power, and otherwise 10 dB down.
        noise_var: The noise at each antenna, in place of either.
        direct_db: Adds a direct path, or scales the scene's, to this level above the cascade.
        motion: How the user walks, and when its strongest path is blocked.
        impairments: The faults of the radios.
        imperfections: The errors of elements and antennas: their sizes, or a `Calibration`.
        seed: Of all that is random.

    Example:
        >>> air = channel_model(LinkConfig(), snr_db=20, impairments=Impairments(crystal_ppm=5))
    """

    def __init__(
        self,
        config: LinkConfig,
        scene: ChannelLike | None = None,
        *,
        snr_db: float | None = None,
        noise_var: float | None = None,
        direct_db: float | None = None,
        motion: Motion | None = None,
        impairments: Impairments | None = None,
        imperfections: Imperfections | Calibration | None = None,
        seed: int = 0,
    ) -> None:
        super().__init__(config, vectors(checked_config(config).n_rf_bs), vectors(config.n_rf_ue))
        seed = checks.whole("seed", seed, 0)
        rng = np.random.default_rng(seed)
        scene = fitted(draw_paper_scene(rng, config.arrays) if scene is None else scene, config)
        if direct_db is not None:
            scene = with_direct_path(scene, config, direct_db, rng)
        impairments = checks.instance("impairments", impairments or Impairments(), Impairments)
        motion = checks.instance("motion", motion or Motion(), Motion)
        self.scene = scene
        self._check_change(bool(motion.speed_m_s) or motion.blocked_round is not None)
        hardware = hardware_of(imperfections, config, seed)
        self._simulator = Simulator(config, scene, motion, impairments, seed, hardware)
        self._strip_tags, self._next_clock = impairments.strip_tags, -1
        self._pace = Pace(config.sample_rate) if impairments.real_time else None
        self._starved_s: float | None = None
        self._warned: set[str] = set()
        if self._pace:
            self.set_blkd_input_timer_value(_WAKE_MS)
        self.set_snr_db(_USUAL_SNR_DB if snr_db is None else snr_db)
        if noise_var is None and snr_db is None and isinstance(scene, Room):
            noise_var = scene.noise_var
        if noise_var is not None:
            self.set_noise_var(noise_var)
        self._offer("truth")
        latest = math.ceil(path_delays(self._simulator.channel, config.sample_rate).max())
        if latest > config.prefix:
            self.logger.warn(
                f"paths arrive up to {latest} samples late, past the prefix of {config.prefix}, so "
                "symbols will interfere: raise prefix and n_tones, or lower sample_rate"
            )

    def snr_db(self) -> float:
        """The paper's SNR of training, on the scene as it began."""
        noise_var = self._simulator.noise_var
        return (
            10 * math.log10(self._simulator.noise_var_at(0) / noise_var) if noise_var else math.inf
        )

    def set_snr_db(self, snr_db: float) -> None:
        self._simulator.noise_var = self._simulator.noise_var_at(snr_db)

    def set_noise_var(self, noise_var: float) -> None:
        self._simulator.noise_var = checks.real("noise_var", noise_var, 0)

    def set_speed_m_s(self, speed_m_s: float) -> None:
        self._check_change(bool(speed_m_s))
        self._simulator.speed_m_s = Motion(speed_m_s=speed_m_s).speed_m_s

    def set_blocked(self, blocked: bool) -> None:
        """Block or free the strongest path to the user."""
        self._check_change(blocked)
        self._simulator.blocked = bool(blocked)

    def radio_time(self) -> float:
        """The simulated radios' clock in seconds, for the RIS controller's `radio_time`."""
        if self._pace is None:
            raise InputError("the channel has a clock only with the impairment real_time")
        return self._pace.time_s()

    def _check_change(self, changes: bool) -> None:
        if changes and isinstance(self.scene, Channel):
            raise InputError("a fixed Channel has no user to walk or block: give a Room or a Scene")

    def forecast(self, noutput_items: int, ninputs: int) -> list[int]:
        needed = super().forecast(noutput_items, ninputs)
        if self._pace is None or not any(needed):
            return needed
        # The scheduler ends a block only while it asks for input, so it asks before each silence.
        if self._starved_s is None:
            self._starved_s = time.monotonic()
        return [0] * ninputs if time.monotonic() - self._starved_s > _WAKE_MS / 2e3 else needed

    def _take(self, inputs: Buffers) -> None:
        self._starved_s = None
        super()._take(inputs)
        if self._pace and self._collected is None and not self._outbox and not len(inputs[0]):
            self._put_out(self._simulator.idle(self._due(self._pace, LATENCY_S)))

    def _is_ready(self, collected: Collected, inputs: Buffers) -> bool:
        """In real time, fill the air with noise up to the burst's start, and wait for that."""
        if self._pace is None:
            return True
        simulator, rate = self._simulator, self._config.sample_rate
        now = simulator.n_sent + self._due(self._pace)
        start = simulator.earliest(collected.burst)
        if TX_TIME_TAG in collected.tags:
            stamp_s = RadioTime.from_pmt(collected.tags[TX_TIME_TAG]).since(RadioTime(0, 0.0))
            if stamp_s > now / rate + _MOST_LEAD_S:
                raise InputError("its tx_time is far ahead: take it from this block's radio_time")
            if round(stamp_s * rate) < start:
                self._warn_once("a burst came after its tx_time, and left late: raise lead_s")
            start = max(start, round(stamp_s * rate))
        else:
            start = max(start, now)
        self._put_out(simulator.idle(min(start, now) - simulator.n_sent))
        if start > now:
            time.sleep(min((start - now) / rate, _WAKE_MS / 1e3))
        return start <= now

    def _due(self, pace: Pace, behind_s: float = 0.0) -> int:
        n_samples = pace.due(self._simulator.n_sent, behind_s)
        if pace.slipped_s:
            self._warn_once("the host cannot keep real time, so pauses are cut: lower sample_rate")
        return n_samples

    def _warn_once(self, text: str) -> None:
        if text not in self._warned:
            self._warned.add(text)
            self.logger.warn(text)

    def _process(self, collected: Collected) -> None:
        burst, config, simulator = collected.burst, self._config, self._simulator
        if not all_finite(collected.items):
            raise InputError("a sample is NaN or infinite")
        arrival, runs = simulator.receive(burst, collected.items, self._switching(collected))
        if not burst.is_data and 0 <= config.n_slots // 2 - burst.slot < config.slots_per_burst:
            self._publish("truth", EstimateMessage(burst.round, simulator.truth()).to_pmt())
        self._put_out(runs, [(arrival, BURST_TAG, collected.tags[BURST_TAG])])

    def _put_out(self, runs: Runs, marks: list[Tag] | None = None) -> None:
        """`marks` are tags, by the receiver's clock."""
        for clock, samples in runs:
            tags: list[Tag] = [(at - clock, key, value) for at, key, value in marks or ()]
            if clock != self._next_clock:
                start = RadioTime(0, 0.0).after(clock / self._config.sample_rate)
                tags.insert(0, (0, RX_TIME_TAG, start.to_pmt()))
            self._next_clock = clock + samples.shape[1]
            self._emit(samples, () if self._strip_tags else tags)

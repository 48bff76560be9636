"""Stands in for the arrays, the surface, the air and the receiver's front end."""

from dataclasses import replace

import numpy as np

from ...kernels import core
from ...model import Channel, Paths, Scene, checks
from ...model.checks import ComplexArray, IndexArray
from ...model.scene import PAPER_HOP_DELAY_S
from ..config import LinkConfig
from ..waveform.burst import Burst
from ..waveform.symbols import Samples
from .impairments import FrontEnd, Impairments
from .motion import Motion, Walk
from .propagation import Propagation, Switching, combiner_lag, path_delays

MAX_DECIBELS = 200.0


def with_direct_path(
    scene: Scene, config: LinkConfig, level_db: float, rng: np.random.Generator
) -> Scene:
    """`scene` with its direct paths, or a random one, `level_db` above the cascade in training."""
    level_db = checks.real("direct_db", level_db, -MAX_DECIBELS, MAX_DECIBELS)
    direct = scene.direct
    if direct is None:
        phase, bs, ue = rng.uniform(-np.pi, np.pi, (3, 1))
        delay_s, none = rng.uniform(0, PAPER_HOP_DELAY_S, 1), np.zeros(1)
        direct = Paths(scene.arrays.without_ris(), np.exp(1j * phase), delay_s, none, none, bs, ue)
    cascade = config.plan.observe(Channel(scene.channel().cascade))
    static = config.plan.observe(Channel(Paths.empty(scene.arrays), direct))
    scale = 10 ** (level_db / 20) * np.linalg.norm(cascade) / np.linalg.norm(static)
    return replace(scene, direct=replace(direct, gain=scale * direct.gain))


class Simulator:
    """Turns each burst that is sent into what the receiver's converter gives.

    A burst's noise and the user's place depend on the seed, the round and the burst's position in
    it alone, so a round does not depend on how much data went before it.

    `noise_var`, `speed_m_s` and `blocked` may be set at any time, and hold from the next burst.
    """

    def __init__(
        self, config: LinkConfig, scene: Scene, motion: Motion, impairments: Impairments, seed: int
    ) -> None:
        self._config, self._motion, self._seed = config, motion, seed
        self.channel = scene.channel()
        self._tone_power = config.plan.noise_var_for(self.channel, 0.0)
        n_paths = len(path_delays(self.channel, config.sample_rate))
        self._walk = Walk(scene, motion.carrier_hz, np.random.default_rng([seed, 1]))
        self._lag = combiner_lag(self.channel, config.numerology)
        self._air = Propagation(config.numerology, n_paths, impairments.settling_s, self._lag)
        self._front_end = FrontEnd(impairments, config.sample_rate, self._tone_power)
        self._start_delay = impairments.start_delay
        self.noise_var, self.speed_m_s, self.blocked = 0.0, motion.speed_m_s, False
        self._place = (0.0, False)
        self._round, self._n_bursts, self._round_s, self._walked_m = 0, 0, 0.0, 0.0

    def noise_var_at(self, snr_db: float) -> float:
        """The noise that gives the paper's SNR on the scene as it began."""
        snr_db = checks.real("snr_db", snr_db, -MAX_DECIBELS, MAX_DECIBELS)
        return self._tone_power * 10 ** (-snr_db / 10)

    def receive(
        self, burst: Burst, sent: Samples, switching: Switching
    ) -> tuple[int, list[tuple[int, Samples]]]:
        """The clock at which `sent` [Rt, samples] arrives, and the runs of `FrontEnd.convert`.

        `channel` is then the truth at the middle of this burst.
        """
        walked_m = self._advance(burst, sent.shape[1] / self._config.sample_rate)
        rng = np.random.default_rng([self._seed, 2, burst.round, self._n_bursts])
        length = self._config.numerology.symbol_length
        doppler_hz = self._walk.doppler_hz(walked_m, self.speed_m_s)
        received = self._air.carry(
            sent.reshape(len(sent), -1, length), self.channel, doppler_hz, switching
        )
        self._add_noise(received, switching.combiners, switching.frames_around, rng)
        samples = received.reshape(len(received), -1)

        arrival = self._front_end.clock
        if not arrival and self._start_delay:
            arrival = self._start_delay
            silence = np.zeros((len(samples), 1, arrival + self._lag), np.complex64)
            self._add_noise(silence, switching.combiners, switching.frames_around[:2], rng)
            samples = np.concatenate([silence[:, 0, :arrival], samples], axis=1)
        return arrival, self._front_end.convert(samples, rng)

    def _advance(self, burst: Burst, duration_s: float) -> float:
        """Move the scene to the middle of `burst`, and return how far the user has walked."""
        if burst.round != self._round:
            self._walked_m += self.speed_m_s * self._motion.round_period_s
            self._round, self._n_bursts, self._round_s = burst.round, 0, 0.0
        walked_m = self._walked_m + self.speed_m_s * (self._round_s + duration_s / 2)
        self._n_bursts += 1
        self._round_s += duration_s
        first = self._motion.blocked_round
        blocked = self.blocked or (first is not None and burst.round + burst.is_data > first)
        if self._place != (walked_m, blocked):
            self._place, self.channel = (walked_m, blocked), self._walk.channel(walked_m, blocked)
        return walked_m

    def _add_noise(
        self, chains: Samples, combiners: ComplexArray, frames: IndexArray, rng: np.random.Generator
    ) -> None:
        """Add noise that entered at the antennas to `chains` [Rr, symbols, length].

        With W = Q·R, Wᴴn is distributed as Rᴴn′, so each chain in use needs one draw.
        """
        n_used = int(np.flatnonzero(combiners.any(axis=(0, 1))).max(initial=0)) + 1
        colour = np.linalg.qr(combiners[:, :, :n_used])[1].conj().swapaxes(1, 2)
        weights = np.zeros((len(frames), len(chains), n_used), np.complex64)
        weights[:, :n_used] = np.sqrt(self.noise_var) * colour[frames]
        white = _white_noise(rng, (chains.shape[1], n_used, chains.shape[2]))
        core.air.add_paths(chains, 0, white, np.zeros(n_used, int), weights, self._lag)


def _white_noise(rng: np.random.Generator, shape: tuple[int, ...]) -> Samples:
    """CN(0, 1) by Box and Muller's transform, which vectorises where NumPy's own sampler cannot."""
    radius, angle = rng.random((2, *shape), np.float32)
    radius = np.sqrt(-np.log(1 - radius))
    angle *= np.float32(2 * np.pi)
    noise = np.empty(shape, np.complex64)
    np.multiply(radius, np.cos(angle), out=noise.real)
    np.multiply(radius, np.sin(angle), out=noise.imag)
    return noise

"""Stands in for the arrays, the surface, the air and the receiver's front end."""

import math
from dataclasses import replace

import numpy as np

from ...kernels import core
from ...model import Calibration, Channel, Estimate, InputError, Room, Scene, Status, checks
from ...model.checks import ComplexArray, IndexArray
from ...model.linalg import stacked_qr
from ..config import LinkConfig
from ..waveform.burst import Burst
from ..waveform.symbols import Samples
from .front_end import FrontEnd, Runs
from .impairments import MAX_START_DELAY, Impairments
from .motion import Motion, RoomWalk, Standstill, Walk
from .propagation import Propagation, Switching, combiner_lag, path_delays
from .scenery import MAX_DECIBELS, AnyScene


class Simulator:
    """Turns each burst that is sent into what the receiver's converter gives.

    A burst's noise and the user's place depend on the seed, the round and the burst's position in
    it alone, so a round does not depend on how much data went before it. Only where there are
    pauses does a round that outlasts the motion's period move the user further.

    `noise_var`, `speed_m_s` and `blocked` may be set at any time, and hold from the next burst.
    """

    def __init__(
        self,
        config: LinkConfig,
        scene: AnyScene,
        motion: Motion,
        impairments: Impairments,
        seed: int,
        hardware: Calibration | None = None,
    ) -> None:
        self._config, self._motion, self._seed = config, motion, seed
        self._impairments, self._hardware = impairments, hardware
        geometry = self._geometry = scene.geometry if isinstance(scene, Room) else config.geometry
        carrier_hz = geometry.carrier_hz if geometry else motion.carrier_hz
        self._walk: Walk | RoomWalk | Standstill
        if isinstance(scene, Scene):
            self._walk = Walk(scene, carrier_hz, np.random.default_rng([seed, 1]))
        else:
            self._walk = RoomWalk(scene) if isinstance(scene, Room) else Standstill(scene)
        self.channel = self._measured(scene if isinstance(scene, Channel) else scene.channel())
        self._tone_power = config.plan.noise_var_for(self.channel, 0.0)
        signal_power = float(np.mean(np.abs(config.plan.observe(self.channel)) ** 2))
        n_paths = len(path_delays(self.channel, config.sample_rate))
        self._lag = combiner_lag(self.channel, config.numerology)
        self._air = Propagation(config.numerology, n_paths, impairments.settling_s, self._lag)
        self._front_end = FrontEnd(
            impairments, config.sample_rate, self._tone_power, signal_power, carrier_hz
        )
        self._n_pause = math.ceil(impairments.pause_s * config.sample_rate)
        if self._n_pause > MAX_START_DELAY:
            longest_s = MAX_START_DELAY / config.sample_rate
            raise InputError(f"pause_s must be at most {longest_s:.3g} s at this sample rate")
        self.noise_var, self.speed_m_s, self.blocked = 0.0, motion.speed_m_s, False
        self._place = (0.0, False)
        self._round, self._n_bursts, self._round_s, self._walked_m = 0, 0, 0.0, 0.0
        self._last: Burst | None = None
        self._last_end, self._n_idle = 0, 0
        self._combiner: ComplexArray = np.eye(config.n_ue, config.n_rf_ue, dtype=complex)

    @property
    def n_sent(self) -> int:
        """The time so far, in samples of the transmitter's clock."""
        return self._front_end.n_sent

    def noise_var_at(self, snr_db: float) -> float:
        """The noise that gives the paper's SNR on the scene as it began."""
        snr_db = checks.real("snr_db", snr_db, -MAX_DECIBELS, MAX_DECIBELS)
        return self._tone_power * 10 ** (-snr_db / 10)

    def truth(self) -> Estimate:
        """`channel`, with all that is known of it."""
        waves = self._walk.wavefronts() if isinstance(self._walk, RoomWalk) else {}
        return Estimate(
            self.channel, Status.OK, self.noise_var, geometry=self._geometry, wavefronts=waves
        )

    def earliest(self, burst: Burst) -> int:
        """The `n_sent` at which `burst` can leave, once the surface has had its pause."""
        is_shown = burst.is_data and burst == self._last
        return max(self.n_sent, self._last_end + (0 if is_shown else self._n_pause))

    def idle(self, n_samples: int) -> Runs:
        """What the receiver gives while nothing is sent for `n_samples`."""
        if n_samples <= 0:
            return []
        rng = np.random.default_rng([self._seed, 3, self.n_sent])
        self._n_idle += n_samples
        self._air.pause(n_samples / self._config.sample_rate)
        count = self._front_end.pass_time(n_samples)
        noise = np.zeros((self._config.n_rf_ue, 1, count + self._lag), np.complex64)
        self._add_noise(noise, self._combiner[None], np.zeros(2, int), rng)
        return self._front_end.convert(noise[:, 0, :count], rng, is_noise=True)

    def receive(self, burst: Burst, sent: Samples, switching: Switching) -> tuple[int, Runs]:
        """The clock at which `sent` [Rt, samples] arrives, and the runs of `FrontEnd.convert`.

        `channel` is then the truth at the middle of this burst.
        """
        config, front_end = self._config, self._front_end
        runs = self.idle(self.earliest(burst) - self.n_sent)
        walked_m = self._advance(burst, sent.shape[1] / config.sample_rate)
        rng = np.random.default_rng([self._seed, 2, burst.round, self._n_bursts])
        doppler_hz = self._walk.doppler_hz(walked_m, self.speed_m_s)
        if self.channel.calibration is not None and config.n_rf_ue < config.n_ue:
            gains = self.channel.calibration.chains(config.n_rf_ue)
            switching = replace(switching, combiners=switching.combiners * gains.conj())
        symbols = sent.reshape(len(sent), -1, config.numerology.symbol_length)
        received = self._air.carry(symbols, self.channel, doppler_hz, switching)
        if turns := self._restart_turns(burst):
            received *= np.complex64(np.exp(2j * np.pi * turns))
        self._add_noise(received, switching.combiners, switching.frames_around, rng)
        samples = received.reshape(len(received), -1)

        arrival = front_end.clock
        if self._last is None and (n_silent := self._impairments.start_delay):
            arrival += n_silent
            silence = np.zeros((len(samples), 1, n_silent + self._lag), np.complex64)
            self._add_noise(silence, switching.combiners, switching.frames_around[:2], rng)
            samples = np.concatenate([silence[:, 0, :n_silent], samples], axis=1)
        runs += front_end.convert(front_end.sample(samples), rng)
        self._last, self._last_end = burst, self.n_sent
        self._combiner = switching.combiners[switching.frame[-1]]
        return arrival, runs

    def _measured(self, channel: Channel) -> Channel:
        return channel if self._hardware is None else channel.through(self._hardware)

    def _restart_turns(self, burst: Burst) -> float:
        """The phase with which the transmitter begins `burst`."""
        turns = self._impairments.nco_hz * self.n_sent / self._config.sample_rate
        if self._impairments.random_phase:
            turns += np.random.default_rng([self._seed, 5, burst.round, self._n_bursts]).random()
        return turns

    def _advance(self, burst: Burst, duration_s: float) -> float:
        """Move the scene to the middle of `burst`, and return how far the user has walked."""
        self._round_s += self._n_idle / self._config.sample_rate
        if burst.round != self._round:
            has_pauses = self._n_pause or self._impairments.real_time
            period_s = max(self._motion.round_period_s, self._round_s if has_pauses else 0)
            self._walked_m += self.speed_m_s * period_s
            self._round, self._n_bursts, self._round_s = burst.round, 0, 0.0
        walked_m = self._walked_m + self.speed_m_s * (self._round_s + duration_s / 2)
        self._n_bursts, self._n_idle = self._n_bursts + 1, 0
        self._round_s += duration_s
        first = self._motion.blocked_round
        blocked = self.blocked or (first is not None and burst.round + burst.is_data > first)
        if self._place != (walked_m, blocked):
            self._place = walked_m, blocked
            self.channel = self._measured(self._walk.channel(walked_m, blocked))
        return walked_m

    def _add_noise(
        self, chains: Samples, combiners: ComplexArray, frames: IndexArray, rng: np.random.Generator
    ) -> None:
        """Add noise that entered at the antennas to `chains` [Rr, symbols, length].

        With W = Q·R, Wᴴn is distributed as Rᴴn′, so each chain in use needs one draw.
        """
        n_used = int(np.flatnonzero(combiners.any(axis=(0, 1))).max(initial=0)) + 1
        colour = stacked_qr(combiners[:, :, :n_used])[1].conj().swapaxes(1, 2)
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

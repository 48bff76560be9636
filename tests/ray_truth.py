"""Scenes made from element places and ray lengths, to judge estimates and weights on.

Nothing here uses the library's model of a channel: a wave that travels r metres has the factor
exp(−j2π·(carrier + tone)·r/c), and that is all. The library gives only the containers.

    case = draw("room", seed=1, n_slots=160)
    estimate = estimate_channel(case.capture, EstimatorOptions(direct_path=True))
    case.held_out_db(estimate.channel)
    case.loss_db(beamform(estimate.channel, case.band_hz, case.noise_var, case.beamformer))
"""

import itertools
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from gnuradio import risce

LIGHT_M_S = 299_792_458.0
_HEADING = np.array([0.6, 0.8, 0.0])


@dataclass(frozen=True)
class Setting:
    """One scene. An array's shape is its numbers of elements along y and z."""

    ris: tuple = (16, 16)
    bs: tuple = (32, 1)
    ue: tuple = (32, 1)
    bs_range_m: tuple = (20, 40)
    ue_range_m: tuple = (10, 25)
    n_slots: int = 16
    n_frames: int = 16
    n_tones: int = 16
    n_streams: int = 2
    n_grid_tones: int = 32
    carrier_hz: float = 28e9
    band_hz: float = 320e6
    ris_pitch_m: tuple | None = None  # Half a wavelength by default.
    positions: bool = True  # Whether the plan has them.
    squint: bool = True
    element_deg: float = 0.0
    antenna_deg: float = 0.0
    antenna_db: float = 0.0
    room_m: tuple | None = None
    direct_db: float | None = None  # Over the cascade under a random pattern.
    snr_db: float = 20.0


_FAR = Setting(bs_range_m=(60, 80), ue_range_m=(60, 80), positions=False, squint=False)
SCENES = {
    "elements": replace(_FAR, element_deg=10),
    "arrays": replace(_FAR, element_deg=15, antenna_deg=20, antenna_db=1.5),
    "paper": Setting(),
    "planar": Setting(bs=(8, 8), ue=(4, 4)),
    "near": Setting((40, 40), (4, 4), (2, 2), (1.5, 4), (1.5, 4), n_slots=32, n_frames=8),
    "wide": Setting(
        (32, 32), (32, 1), (8, 1), (6, 12), (6, 12), n_tones=24, n_grid_tones=64, band_hz=2e9
    ),
    "room": Setting(
        bs=(1, 1),
        ue=(1, 1),
        bs_range_m=(0.8, 3),
        ue_range_m=(0.8, 3),
        n_slots=64,
        n_frames=1,
        n_tones=32,
        n_streams=1,
        carrier_hz=5.53e9,
        band_hz=100e6,
        ris_pitch_m=(0.020, 0.013),
        room_m=(6, 7, 3),
        direct_db=5.0,
    ),
}


def draw(name, seed, n_slots=None, *, hardware_seed=None, **changes):
    """One channel of the scene `name`, with any fields of its `Setting` changed.

    Cases with the same `hardware_seed` have the same errors of elements and antennas. The channel
    of a seed does not depend on the numbers of patterns, frames and tones.
    """
    setting = replace(SCENES[name], **changes)
    setting = replace(setting, n_slots=n_slots or setting.n_slots)
    return Case(setting, seed, seed if hardware_seed is None else hardware_seed)


def powers(capture, instrument=lambda power: power):
    """`capture` as an instrument without phase reads it."""
    return risce.Capture.from_power(instrument(np.abs(capture.y) ** 2), capture.plan)


def scrambled(capture, delay_s=10e-9, seed=1):
    """`capture` with a random phase on each pattern, and a delay of up to ±`delay_s`."""
    plan = capture.plan
    phase, delay = np.random.default_rng(seed).uniform(-1, 1, (2, len(plan.ris), 1, 1, 1))
    turns = phase + delay * delay_s * plan.tone_hz
    return risce.Capture(capture.y * np.exp(2j * np.pi * turns), plan)


def magnitude_error_db(estimate, plan, y):
    """Twice the magnitudes' error, as they show half of it, over the part of `y` that varies."""
    error = np.abs(plan.observe(estimate.channel)) - np.abs(y)
    return 10 * np.log10(2 * np.mean(error**2) / y.var(axis=0).mean())


class Case:
    """A true channel, a capture of it, and the judges of what was made from that capture."""

    def __init__(self, setting, seed, hardware_seed, walked_mm=0):
        self.setting, self.seed, self.hardware_seed = setting, seed, hardware_seed
        half_m = LIGHT_M_S / setting.carrier_hz / 2
        self.ris_m = _grid(setting.ris, setting.ris_pitch_m or (half_m, half_m))
        self.bs_m, self.ue_m = (_grid(shape, (half_m,) * 2) for shape in (setting.bs, setting.ue))
        n_grid = setting.n_grid_tones
        self.band_hz = (np.arange(n_grid) - n_grid // 2) * setting.band_hz / n_grid

        rng = np.random.default_rng([hardware_seed, 0])
        self.element_gain = _errors(rng, len(self.ris_m), setting.element_deg, 0)
        self.bs_gain, self.ue_gain = (
            _errors(rng, len(places), setting.antenna_deg, setting.antenna_db)
            for places in (self.bs_m, self.ue_m)
        )
        self.board = _Board(setting, rng) if setting.room_m else None

        rng = np.random.default_rng([seed, 1])
        self._place = _Room(setting, rng) if setting.room_m else _OpenAir(rng)
        # The surface's frame is the world's, so these are also the places as it sees them.
        self.bs_centre_m = self._place.end(setting.bs_range_m)
        self.ue_centre_m = self._place.end(setting.ue_range_m) + walked_mm / 1e3 * _HEADING
        self._bs = self.bs_centre_m + self.bs_m @ _facing(self.bs_centre_m, rng).T
        self._ue = self.ue_centre_m + self.ue_m @ _facing(self.ue_centre_m, rng).T
        self._rays = [self._place.rays(end, self.ris_m) for end in (self._bs, self._ue)]
        self._links = {}

        rng = np.random.default_rng([seed, 2])
        tone_hz = np.sort(rng.choice(self.band_hz, setting.n_tones, replace=False))
        self.plan = self.random_plan(
            rng, setting.n_slots, setting.n_frames, tone_hz if setting.n_tones > 1 else [0.0]
        )
        cascade = self.observe(self.plan, direct=False)
        self.noise_var = float(np.mean(np.abs(cascade) ** 2)) * 10 ** (-setting.snr_db / 10)
        rng = np.random.default_rng([seed, 4, walked_mm]) if walked_mm else rng
        noise = np.sqrt(self.noise_var) * _normal(rng, cascade.shape)
        self.capture = risce.Capture(cascade + self._direct_part(self.plan) + noise, self.plan)

    def after(self, walked_mm):
        """The same scene and plan with fresh noise, once the user has walked so far."""
        return Case(self.setting, self.seed, self.hardware_seed, walked_mm)

    @property
    def beamformer(self):
        """The beamformer's options for this hardware."""
        return risce.BeamformerOptions(
            n_streams=self.setting.n_streams,
            n_rf_bs=min(4, len(self.bs_m)),
            n_rf_ue=min(4, len(self.ue_m)),
            ris_bits=1 if self.board else 0,
        )

    def random_plan(self, rng, n_slots, n_frames, tone_hz):
        """Random patterns and beams. A frame's combiners are orthonormal, so noise is white."""
        setting, n_bs, n_ue = self.setting, len(self.bs_m), len(self.ue_m)
        shape = (n_slots, len(self.ris_m))
        ris = rng.choice([1.0, -1.0], shape) if self.board else _phases(rng, shape)
        precoder = _phases(rng, (n_frames, n_bs)) / np.sqrt(n_bs)
        columns = np.argsort(rng.random((n_frames, 1, n_ue)))[..., : setting.n_streams]
        dft = np.exp(2j * np.pi * np.arange(n_ue)[:, None] * columns / n_ue)
        combiner = _phases(rng, (n_frames, n_ue, 1)) * dft / np.sqrt(n_ue)
        if n_bs == n_ue == 1:
            precoder, combiner = np.ones_like(precoder), np.ones_like(combiner)
        geometry = None
        if setting.positions:
            ends = [places if len(places) > 1 else None for places in (self.bs_m, self.ue_m)]
            geometry = risce.Geometry(setting.carrier_hz, self.ris_m, *ends)
        return risce.TrainingPlan(ris, setting.ris, precoder, combiner, tone_hz, None, geometry)

    def link(self, tone_hz):
        """To the surface [K, M, Nt], from it [K, Nr, M], and past it [K, Nr, Nt]."""
        key = tuple(np.asarray(tone_hz, float))
        if key not in self._links:
            inward, outward = (sum(self._waves(rays, key)) for rays in self._rays)
            inward = inward * self.element_gain[:, None] * self.bs_gain
            outward = (outward * self.ue_gain).transpose(0, 2, 1)
            direct = np.zeros((len(key), len(self.ue_m), len(self.bs_m)), complex)
            if self.setting.direct_db is not None:
                direct = self._direct_scale * self._direct(key)
            self._links[key] = inward, outward, direct
        return self._links[key]

    def _waves(self, rays, tone_hz):
        """Each ray's [K, receivers, senders]. A ray is a gain and lengths that add up."""
        tones = np.reshape(tone_hz, (-1, 1, 1))
        for gain, lengths in rays:
            for length_m in lengths:
                delay_s = (length_m if self.setting.squint else length_m.mean()) / LIGHT_M_S
                turns = self.setting.carrier_hz * length_m / LIGHT_M_S + tones * delay_s
                gain = gain * np.exp(-2j * np.pi * turns)
            yield gain

    def _direct(self, tone_hz):
        return sum(self._waves(self._direct_rays, tone_hz))

    @cached_property
    def _direct_rays(self):
        return self._place.rays(self._bs, self._ue, on_wall=False)

    @cached_property
    def _direct_scale(self):
        tones = self.band_hz[:: max(1, len(self.band_hz) // 32)]
        inward, outward = (sum(self._waves(rays, tones)) for rays in self._rays)
        each = np.mean(np.abs(inward) ** 2, axis=2) * np.mean(np.abs(outward) ** 2, axis=2)
        cascade = each.sum(axis=1).mean() * (self.board.mean_power if self.board else 1)
        direct = np.mean(np.abs(self._direct(tones)) ** 2)
        return np.sqrt(10 ** (self.setting.direct_db / 10) * cascade / direct)

    def reflection(self, patterns, tone_hz):
        """What the elements really do under `patterns` [Q, M], as [K or 1, Q, M]."""
        return self.board.reflection(patterns, tone_hz) if self.board else patterns[None]

    def response(self, pattern, tone_hz):
        """The channel under one pattern, as [K, Nr, Nt]."""
        inward, outward, direct = self.link(tone_hz)
        return (outward * self.reflection(np.asarray(pattern)[None], tone_hz)) @ inward + direct

    def observe(self, plan, direct=True):
        """What `plan` measures without noise, as [Q, T, Ns, P]."""
        inward, outward, _ = self.link(plan.tone_hz)
        n_slots, n_frames, n_streams, n_tones = plan.shape
        combiners = plan.combiner.conj().transpose(0, 2, 1).reshape(n_frames * n_streams, -1)
        sent = np.repeat(inward @ plan.precoder.T, n_streams, axis=2)
        y = self.reflection(plan.ris, plan.tone_hz) @ (
            sent * (combiners @ outward).transpose(0, 2, 1)
        )
        y = y.transpose(1, 2, 0).reshape(n_slots, n_frames, n_streams, n_tones)
        return y + self._direct_part(plan) if direct else y

    def _direct_part(self, plan):
        direct = self.link(plan.tone_hz)[2]
        return np.einsum("trs,prt->tsp", plan.combiner.conj(), direct @ plan.precoder.T)

    @cached_property
    def held_out(self):
        """A plan of fresh patterns and beams on the whole band, and its true measurements."""
        n_slots, n_frames = (256, 1) if self.bs_m.size == self.ue_m.size == 3 else (32, 16)
        tone_hz = self.band_hz if self.setting.n_tones > 1 else self.plan.tone_hz
        plan = self.random_plan(np.random.default_rng([self.seed, 3]), n_slots, n_frames, tone_hz)
        return plan, self.observe(plan)

    def held_out_db(self, channel):
        """The error on `held_out`, over the power of the part that varies with the pattern."""
        plan, y = self.held_out
        varying = y if self.setting.direct_db is None else y - y.mean(axis=0)
        error = np.sum(np.abs(plan.observe(channel) - y) ** 2)
        return float(10 * np.log10(error / np.sum(np.abs(varying) ** 2)))

    def rate(self, weights):
        """What `weights` achieve on their tones, in bit/s/Hz, with a power of 1 on each."""
        sent = weights.f_rf @ weights.f_bb
        combiner = np.array([np.linalg.qr(it)[0] for it in weights.w_rf @ weights.w_bb])
        through = _adjoint(combiner) @ self.response(weights.ris, weights.tone_hz) @ sent
        gains = np.linalg.svd(through, compute_uv=False) ** 2
        return float(np.log2(1 + gains / self.noise_var).sum(axis=1).mean())

    def loss_db(self, weights):
        """The power that full knowledge and digital ends could give up, at the same rate."""
        return self._loss_db(self.rate(weights), weights.ris, weights.tone_hz)

    def pattern_loss_db(self, pattern, tone_hz=None):
        """The loss of a pattern alone, with perfect ends, by default on the measured tones."""
        tone_hz = self.plan.tone_hz if tone_hz is None else tone_hz
        return self._loss_db(self._best_rate(self._gains(pattern, tone_hz)), pattern, tone_hz)

    def _loss_db(self, rate, pattern, tone_hz):
        few = np.asarray(tone_hz)[:: -(-len(tone_hz) // (32 if self.board else 8))]
        search = self._flips if self.board else self._ascents
        found = [self._gains(each, tone_hz) for each in (pattern, *search(pattern, few))]
        gains, (low, high) = max(found, key=self._best_rate), (-20.0, 100.0)
        while high - low > 1e-3:
            middle = (low + high) / 2
            enough = self._best_rate(gains * 10 ** (-middle / 10)) >= rate
            low, high = (middle, high) if enough else (low, middle)
        return low

    def _gains(self, pattern, tone_hz):
        values = np.linalg.svd(self.response(pattern, tone_hz), compute_uv=False)
        return values[:, : self.setting.n_streams] ** 2 / self.noise_var

    @staticmethod
    def _best_rate(gains):
        return float(np.log2(1 + gains * _water_filling(gains)).sum(axis=1).mean())

    def _ascents(self, pattern, tone_hz):
        """The best pattern that ascent finds from `pattern`, and from pairs of rays."""
        inward, outward = (
            [wave[0, :, 0] for wave in self._waves(rays, [0.0])] for rays in self._rays
        )
        beams = [[np.conj(a * b * self.element_gain) for b in outward] for a in inward]
        starts = [beams[0][0], np.asarray(pattern, complex)]
        for i, j in itertools.product(range(len(inward)), range(len(outward))):
            for a, b in ((0, 0), (0, 1), (1, 0)):
                if i > a and j != b:
                    starts.append(_unit(beams[a][b]) + 0.99 * _unit(beams[i][j]))
        tried = [self._ascend(_unit(start), tone_hz[::3], 5) for start in starts]
        tried.sort(key=lambda each: -each[0])
        return [self._ascend(start, tone_hz, 25)[1] for _, start in tried[:2]]

    def _ascend(self, pattern, tone_hz, n_steps):
        inward, outward, _ = self.link(tone_hz)
        n, best, share, slope = self.setting.n_streams, (-np.inf, pattern), 1.0, 0
        for _ in range(n_steps):
            left, values, right = np.linalg.svd(self.response(pattern, tone_hz), False)
            gains = values[:, :n] ** 2 / self.noise_var
            if self._best_rate(gains) > best[0]:
                best, share = (self._best_rate(gains), pattern), min(1.0, 1.5 * share)
                power = _water_filling(gains)
                heard, sent = _adjoint(left[..., :n]) @ outward, inward @ _adjoint(right[:, :n])
                worth = power * values[:, :n] / (1 + power * gains)
                slope = np.einsum("ks,ksm,kms->m", worth, heard, sent).conj()
            else:
                share /= 3
            pattern = _unit((1 - share) * best[1] + share * slope / np.abs(slope).mean())
        return best

    def _flips(self, pattern, tone_hz):
        """Patterns of ±1 that suit the board's real states, for one antenna at each end."""
        inward, outward, direct = self.link(tone_hz)
        paths, rng = inward[:, :, 0] * outward[:, 0], np.random.default_rng(0)
        swing = paths * self.board.swing(tone_hz)
        main = np.linalg.svd(swing, full_matrices=False)[2][0]
        starts = np.sign((np.exp(1j * np.pi * np.arange(16) / 8)[:, None] * main).real)
        patterns = np.vstack([starts, np.sign(np.real(pattern))])
        best, best_rate = patterns.copy(), np.full(len(patterns), -np.inf)
        for step in range(12):
            h = np.einsum("kqm,km->kq", self.reflection(patterns, tone_hz), paths) + direct[:, 0]
            rate = np.log1p(np.abs(h) ** 2 / self.noise_var).mean(axis=0)
            better = rate > best_rate
            best[better], best_rate[better] = patterns[better], rate[better]
            wanted = np.sign(((h.conj() / (self.noise_var + np.abs(h) ** 2)).T @ swing).real)
            patterns = np.where(rng.random(patterns.shape) < 1 - step / 20, wanted, patterns)
        return [best[best_rate.argmax()]]


class _Board:
    """A 1-bit surface as it really is: lossy, uneven, dispersive and coupled."""

    STATES = np.array([0.55, 0.62 * np.exp(1j * np.radians(155))])
    TURN_RAD = np.radians([-20, -45])  # Of each state, from one edge of the band to the other.
    SPREAD, COUPLING = 0.15, 0.08
    mean_power = np.mean(np.abs(STATES) ** 2)

    def __init__(self, setting, rng):
        self.shape, self.band_hz = setting.ris, setting.band_hz
        self.spread = 1 + self.SPREAD * _normal(rng, (2, np.prod(self.shape)))
        self.coupling = self.COUPLING * _phases(rng, ())

    def _states(self, tone_hz):
        turn = np.exp(1j * np.outer(self.TURN_RAD, tone_hz) / self.band_hz)
        return (self.STATES[:, None] * turn)[:, :, None] * self.spread[:, None]

    def swing(self, tone_hz):
        """Half the difference of the states, as [K, M]."""
        plus, minus = self._states(tone_hz)
        return (plus - minus) / 2

    def reflection(self, patterns, tone_hz):
        plus, minus = self._states(tone_hz)[:, :, None]
        own = np.where(patterns.real > 0, plus, minus).reshape(len(plus), -1, *self.shape)
        around = np.zeros_like(own)
        around[:, :, 1:] += own[:, :, :-1]
        around[:, :, :-1] += own[:, :, 1:]
        around[..., 1:] += own[..., :-1]
        around[..., :-1] += own[..., 1:]
        return (own * (1 + self.coupling * around)).reshape(len(plus), *patterns.shape)


class _OpenAir:
    """A line of sight and two point scatterers on each hop."""

    def __init__(self, rng):
        self.rng = rng

    def end(self, range_m):
        return self.rng.uniform(*range_m) * _direction(self.rng)

    def rays(self, senders, receivers, on_wall=True):
        distance = np.linalg.norm(senders.mean(axis=0))
        rays = [(1.0, [_distances(receivers, senders)])]
        for _ in range(2):
            point = self.end((0.3 * distance, 0.8 * distance))[None]
            gain = 10 ** (-self.rng.uniform(3, 10) / 20) * _phases(self.rng, ())
            rays.append((gain, [_distances(receivers, point), _distances(point, senders)]))
        return rays


class _Room:
    """A box with the surface on its wall x = 0, and the images of up to two bounces."""

    BOUNCE, CLEARANCE_M = -0.45, 0.2

    def __init__(self, setting, rng):
        self.rng = rng
        self.size_m = np.array(setting.room_m) * rng.uniform(0.9, 1.1, 3)
        self.corner_m = -self.size_m * [0, *rng.uniform(0.35, 0.65, 2)]

    def end(self, range_m):
        while True:
            place = self.rng.uniform(*range_m) * _direction(self.rng)
            inside = place - self.corner_m
            if min(*inside, *(self.size_m - inside)) > self.CLEARANCE_M:
                return place

    def rays(self, senders, receivers, on_wall=True):
        inside, rays = senders - self.corner_m, []
        for index in map(np.array, itertools.product(range(-2, 3), repeat=3)):
            n_bounces = np.abs(index).sum()
            # No wave reaches the surface from behind its own wall.
            if n_bounces <= 2 and not (on_wall and index[0] < 0):
                image = index * self.size_m + np.where(index % 2, self.size_m - inside, inside)
                length_m = _distances(receivers, image + self.corner_m)
                rays.append((self.BOUNCE**n_bounces / length_m, [length_m]))
        return rays


def _grid(shape, pitch_m):
    y, z = ((np.arange(n) - (n - 1) / 2) * step for n, step in zip(shape, pitch_m, strict=True))
    return np.array([(0.0, a, b) for a in y for b in z])


def _direction(rng):
    azimuth, elevation = np.radians(rng.uniform(-60, 60)), np.radians(rng.uniform(-30, 30))
    flat = np.cos(elevation)
    return np.array([flat * np.cos(azimuth), flat * np.sin(azimuth), np.sin(elevation)])


def _facing(centre_m, rng):
    """The axes of an upright array that faces the surface to within 45°, as columns."""
    yaw = np.arctan2(-centre_m[1], -centre_m[0]) + np.radians(rng.uniform(-45, 45))
    return np.array([[np.cos(yaw), -np.sin(yaw), 0], [np.sin(yaw), np.cos(yaw), 0], [0, 0, 1]])


def _distances(receivers, senders):
    return np.linalg.norm(receivers[:, None] - senders, axis=2)


def _errors(rng, count, phase_deg, gain_db):
    phase, gain = rng.standard_normal((2, count))
    return 10 ** (gain_db * gain / 20) * np.exp(1j * np.radians(phase_deg) * phase)


def _water_filling(gains):
    """Each tone's power of 1, shared among its streams, whose `gains` [K, Ns] descend."""
    floors = 1 / np.maximum(gains, 1e-300)
    levels = (1 + np.cumsum(floors, axis=1)) / np.arange(1, gains.shape[1] + 1)
    return np.maximum(levels.min(axis=1, keepdims=True) - floors, 0)


def _normal(rng, shape):
    return (rng.standard_normal(shape) + 1j * rng.standard_normal(shape)) / np.sqrt(2)


def _phases(rng, shape):
    return np.exp(2j * np.pi * rng.random(shape))


def _unit(values):
    return np.exp(1j * np.angle(values))


def _adjoint(matrices):
    return matrices.conj().swapaxes(-1, -2)

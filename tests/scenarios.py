"""Channels and impairments that several of the estimator's tests share."""

from dataclasses import replace

import numpy as np
from gnuradio.risce import Channel, Paths, beamform, draw_paper_scene, simulate_capture


def db(ratio):
    return 10 * np.log10(ratio)


def paper_round(seed, plan, snr_db, *hop_paths):
    """A scene of the paper's, and its tensor under `plan`."""
    rng = np.random.default_rng(seed)
    scene = draw_paper_scene(rng, plan.arrays, *hop_paths)
    return scene, simulate_capture(scene.channel(), plan, snr_db, rng).y


def free_paths(rng, arrays, count):
    """Paths that share nothing. An array of one element gets the angle 0."""
    seen = np.array([*arrays.ris_shape, arrays.n_bs, arrays.n_ue]) > 1
    angles = rng.uniform(-np.pi, np.pi, (4, count)) * seen[:, None]
    gain = rng.uniform(0.5, 1.5, count) * np.exp(2j * np.pi * rng.random(count))
    return Paths(arrays, gain, rng.uniform(0, 200e-9, count), *angles)


def with_direct_path(rng, channel, plan, above_db, count=1):
    """`channel` and direct paths that are `above_db` stronger in the tensor than its cascade."""
    direct = free_paths(rng, plan.arrays.without_ris(), count)
    alone = plan.observe(Channel(Paths.empty(plan.arrays), direct))
    scale = np.linalg.norm(plan.observe(channel)) / np.linalg.norm(alone) * 10 ** (above_db / 20)
    return Channel(channel.cascade, replace(direct, gain=scale * direct.gain))


def slot_times(plan, ris_outer=True, slot_s=1e-6):
    n_slots, n_frames = plan.shape[:2]
    order = np.arange(n_slots * n_frames).reshape(n_slots, n_frames, order="CF"[not ris_outer])
    return slot_s * order


def walked(scene, rng, step_rad=2e-3):
    """`scene` a round later: each user-side path has turned its phase, and its angles a little."""
    hop = scene.ue_hop
    drift = {
        name: getattr(hop, name) + step_rad * rng.standard_normal(len(hop))
        for name in ("ris_y", "ris_z", "angle")
    }
    gain = hop.gain * np.exp(2j * np.pi * rng.random(len(hop)))
    return replace(scene, ue_hop=replace(hop, gain=gain, **drift))


def analyser_round(seed):
    """Like a network analyser's sweep of a surface of 16 columns, which the model fits roughly.

    The elements differ, the wave front is curved, the response ripples over the band, and a static
    term is 20 dB stronger. Returns the capture's arrays and the true phase step of the main path.
    """
    rng = np.random.default_rng(seed)
    element, tone_hz = np.arange(16), np.linspace(-120e6, 110e6, 24)
    beams = [np.where(np.cos(x * element + 0.3) < 0, -1.0, 1.0) for x in np.linspace(0.6, 2.7, 7)]
    ris = np.array([np.ones(16), *beams, beams[2], np.ones(16), beams[4]])
    step = rng.uniform(0.6, 2.7)
    flaws = np.exp(0.15 * rng.standard_normal(16) + 0.2j * rng.standard_normal(16))
    squint = 1 + tone_hz / 5.5e9
    phase = np.outer(step * element, squint) + 0.01 * (element[:, None] - 7.5) ** 2
    ripple = 1 + 0.3 * np.cos(tone_hz / 70e6 + rng.uniform(0, 6))

    def echoes(count):
        gain = rng.standard_normal(count) + 1j * rng.standard_normal(count)
        return np.exp(-2j * np.pi * np.outer(tone_hz, rng.uniform(5e-9, 80e-9, count))) @ gain

    cascade = flaws[:, None] * np.exp(1j * phase) * ripple * np.exp(-2j * np.pi * tone_hz * 30e-9)
    cascade += 0.15 * np.outer(np.exp(1j * rng.uniform(-3, 3) * element), echoes(1))
    noise = rng.standard_normal((11, 24)) + 1j * rng.standard_normal((11, 24))
    y = 1e-4 * (ris @ cascade + 10 * echoes(8) + 0.02 * noise)
    return y[:, None, None, :], ris, tone_hz, step


def path_gain_db(channel, truth, tone_hz):
    """Of `truth`, under the pattern and the beams that suit the strongest path of `channel`."""
    if not len(channel.cascade):
        return -np.inf
    path = Channel(channel.cascade.strongest_first().take([0]))
    weights = beamform(path, tone_hz, 1.0)
    left, _, right = np.linalg.svd(path.response(weights.ris, tone_hz[:1])[0])
    heard = left[:, 0].conj() @ truth.response(weights.ris, tone_hz) @ right[0].conj()
    return db(np.mean(np.abs(heard) ** 2))

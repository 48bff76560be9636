"""The paper's rate and an MMSE receiver on full matrices, and channels to try them on."""

import numpy as np
from gnuradio.risce import Arrays, Channel, Numerology, Paths, draw_paper_scene
from literal import a, a_ris

TONE_HZ = Numerology().tone_hz()


def draw_channels(count, seed=0, arrays=None, n_paths=(3, 3)):
    rng = np.random.default_rng(seed)
    return [draw_paper_scene(rng, arrays, *n_paths).channel() for _ in range(count)]


def draw_paths(rng, arrays, count, scale=1.0):
    """Paths that share no direction."""
    gain = scale * (rng.standard_normal(count) + 1j * rng.standard_normal(count))
    return Paths(arrays, gain, rng.uniform(0, 2e-7, count), *rng.uniform(-3, 3, (4, count)))


def draw_small_channel(rng):
    """Any sizes down to one element, with or without direct paths."""
    n_bs, n_ue, *ris_shape = rng.choice([1, 2, 3, 5, 8], 4)
    arrays = Arrays(n_bs, n_ue, tuple(ris_shape))
    if rng.random() < 0.5:
        cascade = draw_paper_scene(rng, arrays, *rng.integers(1, 4, 2)).channel().cascade
    else:
        cascade = draw_paths(rng, arrays, rng.integers(1, 12))
    direct = draw_paths(rng, arrays.without_ris(), rng.integers(1, 3))
    return Channel(cascade, direct if rng.random() < 0.4 else None)


def channel_matrices(channel, ris, tone_hz):
    """H(v, f), as [K, Nr, Nt]."""
    arrays = channel.arrays
    h = np.zeros((len(tone_hz), arrays.n_ue, arrays.n_bs), complex)
    for paths, pattern in ((channel.cascade, ris), (channel.direct or (), np.ones(1))):
        for u in range(len(paths)):
            surface = pattern @ a_ris(paths.arrays.ris_shape, paths.ris_y[u], paths.ris_z[u])
            ends = np.outer(a(arrays.n_ue, paths.ue[u]), a(arrays.n_bs, paths.bs[u]).conj())
            tones = np.exp(-2j * np.pi * tone_hz * paths.delay_s[u])
            h += paths.gain[u] * surface * tones[:, None, None] * ends
    return h


def rate(channel, weights, noise_var):
    """The mean of log₂ det(I + W⁺·H·F·Fᴴ·Hᴴ·W / σ²)."""
    total = 0
    for k, h in enumerate(channel_matrices(channel, weights.ris, weights.tone_hz)):
        w, sent = weights.w_rf @ weights.w_bb[k], h @ weights.f_rf @ weights.f_bb[k]
        gain = np.linalg.pinv(w) @ sent @ sent.conj().T @ w / noise_var
        total += np.log2(abs(np.linalg.det(np.eye(len(gain)) + gain)))
    return total / len(weights.tone_hz)


def water_fill(snr):
    """Powers max(level − 1/snr, 0) that sum to 1 along the last axis, by bisection."""
    floor = 1 / np.maximum(snr, 1e-30)
    low = floor.min(axis=-1, keepdims=True)
    high = low + 1
    for _ in range(60):
        level = (low + high) / 2
        over = np.maximum(level - floor, 0).sum(axis=-1, keepdims=True) > 1
        low, high = np.where(over, low, level), np.where(over, level, high)
    return np.maximum(level - floor, 0)


def digital_rate(h, noise_var, n_streams, water_filling=True):
    """The best rate of fully digital arrays on the matrices `h` [K, Nr, Nt]."""
    snr = np.linalg.svd(h, compute_uv=False)[:, :n_streams] ** 2 / noise_var
    power = water_fill(snr) if water_filling else 1 / n_streams
    return np.log2(1 + power * snr).sum(axis=1).mean()


def measured_sinr(channel, weights, noise_var, rng, n_symbols):
    """Send symbols, equalise them by MMSE, and measure each stream's unbiased SINR [K, Ns]."""

    def normal(rows):
        return rng.standard_normal((rows, n_symbols, 2)).view(complex)[..., 0] / np.sqrt(2)

    sinr = []
    for k, h in enumerate(channel_matrices(channel, weights.ris, weights.tone_hz)):
        w = weights.w_rf @ weights.w_bb[k]
        link = w.conj().T @ h @ weights.f_rf @ weights.f_bb[k]
        symbols = normal(len(link))
        received = link @ symbols + w.conj().T @ normal(len(h)) * np.sqrt(noise_var)
        covariance = link @ link.conj().T + noise_var * w.conj().T @ w
        equaliser = link.conj().T @ np.linalg.inv(covariance)
        unbiased = equaliser @ received / np.diag(equaliser @ link)[:, None]
        sinr.append(1 / np.mean(np.abs(unbiased - symbols) ** 2, axis=1))
    return np.array(sinr)

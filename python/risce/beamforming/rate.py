"""What given weights achieve on a given channel."""

import numpy as np

from ..model import Channel, Paths, Weights, checks
from ..model.arrays import tone_response
from ..model.checks import ComplexArray, RealArray


def spectral_efficiency(channel: Channel, weights: Weights, noise_var: float) -> float:
    """The paper's rate in bit/s/Hz: the mean over tones of log₂ det(I + W⁺·H·F·Fᴴ·Hᴴ·W / σ²).

    F = f_rf·f_bb[k], W = w_rf·w_bb[k], and H is the channel under the pattern `weights.ris`.
    """
    values = np.linalg.svd(_whitened_channel(channel, weights, noise_var), compute_uv=False)
    return float(np.log1p(values**2).sum(axis=1).mean() / np.log(2))


def predicted_sinr(channel: Channel, weights: Weights, noise_var: float) -> RealArray:
    """Each stream's SINR after a linear MMSE equaliser, as ratios [K, Ns].

    It is 1/[(I + EᴴE)⁻¹]_ii − 1, where E is the Ns × Ns channel from symbols to whitened outputs.
    """
    _, values, right = np.linalg.svd(_whitened_channel(channel, weights, noise_var))
    snr = values[:, :, None] ** 2
    error = np.abs(right) ** 2 / (1 + snr)
    return (error * snr).sum(axis=1) / error.sum(axis=1)


def _whitened_channel(channel: Channel, weights: Weights, noise_var: float) -> ComplexArray:
    """(σ²·WᴴW)^(−1/2)·Wᴴ·H·F up to a rotation, as [K, Ns, Ns]. H is never formed."""
    weights.check_fits(channel.arrays)
    between_chains = _between_chains(channel.cascade, weights.ris, weights)
    if channel.direct is not None:
        between_chains += _between_chains(channel.direct, np.ones(1, complex), weights)
    # w_rf = Q·R, so the span of W is Q times that of R·w_bb.
    triangle = np.linalg.qr(weights.w_rf, mode="r")
    _, values, right = np.linalg.svd(triangle @ weights.w_bb, full_matrices=False)
    in_span = values > 1e-10 * values[:, :1]
    scale = np.divide(1, values, out=np.zeros_like(values), where=in_span)
    whitener = scale[:, :, None] * right @ weights.w_bb.conj().transpose(0, 2, 1)
    noise_std = np.sqrt(checks.positive("noise_var", noise_var))
    return whitener @ between_chains @ weights.f_bb / noise_std


def _between_chains(paths: Paths, ris: ComplexArray, weights: Weights) -> ComplexArray:
    """w_rfᴴ·H·f_rf, as [K, Rr, Rt]."""
    ue = weights.w_rf.conj().T @ paths.ue_steering()
    bs = weights.f_rf.T @ paths.bs_steering().conj()
    gain = paths.gain * (ris @ paths.ris_steering())
    return np.tensordot(
        tone_response(weights.tone_hz, paths.delay_s) * gain, ue[:, None] * bs, (1, 2)
    )

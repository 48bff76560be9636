"""What given weights achieve on a given channel."""

import numpy as np

from ..model import Channel, InputError, Weights, checks
from ..model.arrays import steering, tone_response
from ..model.checks import RealArray
from .problem import joined, kernels


def spectral_efficiency(channel: Channel, weights: Weights, noise_var: float) -> float:
    """The paper's rate in bit/s/Hz: the mean over tones of log₂ det(I + W⁺·H·F·Fᴴ·Hᴴ·W / σ²).

    F = f_rf·f_bb[k], W = w_rf·w_bb[k], and H is the channel under the pattern `weights.ris`.
    """
    return float(_receive(channel, weights, noise_var)[0].mean() / np.log(2))


def predicted_sinr(channel: Channel, weights: Weights, noise_var: float) -> RealArray:
    """Each stream's SINR after a linear MMSE equaliser, as ratios [K, Ns].

    It is 1/[(I + EᴴE)⁻¹]_ii − 1, where E is the Ns × Ns channel from symbols to whitened outputs.
    """
    return _receive(channel, weights, noise_var)[1]


def _receive(channel: Channel, weights: Weights, noise_var: float) -> tuple[RealArray, RealArray]:
    """Each tone's rate in nats and its streams' SINR. H is never formed."""
    cascade, arrays = channel.cascade, channel.arrays
    weights.check_fits(arrays)
    if not weights.f_bb.size or not weights.w_bb.size:
        raise InputError("the weights have no tone, no RF chain or no stream")
    gain = joined(channel, "gain") / np.sqrt(checks.positive("noise_var", noise_var))
    by_row = weights.ris.reshape(arrays.ris_shape) @ steering(arrays.ris_shape[1], cascade.ris_z)
    gain[: len(cascade)] *= (by_row * steering(arrays.ris_shape[0], cascade.ris_y)).sum(axis=0)
    combine, n_streams = weights.w_rf.conj().T, weights.f_bb.shape[2]
    return kernels.receive(
        ue=combine @ steering(arrays.n_ue, joined(channel, "ue")),
        bs=weights.f_rf.conj().T @ steering(arrays.n_bs, joined(channel, "bs")),
        gain=tone_response(weights.tone_hz, joined(channel, "delay_s")) * gain,
        noise=combine @ weights.w_rf,
        w_bb=weights.w_bb.reshape(-1, n_streams),
        f_bb=weights.f_bb.reshape(-1, n_streams),
    )

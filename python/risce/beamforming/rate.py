"""What given weights achieve on a given channel."""

import numpy as np

from ..model import ChannelLike, InputError, Weights, as_channel, checks
from ..model.checks import RealArray
from .waves import OUT_OF_RANGE, kernels, under_pattern


def spectral_efficiency(channel: ChannelLike, weights: Weights, noise_var: float) -> float:
    """The paper's rate in bit/s/Hz: the mean over tones of log₂ det(I + W⁺·H·F·Fᴴ·Hᴴ·W / σ²).

    F = f_rf·f_bb[k], W = w_rf·w_bb[k], and H is the channel under the pattern `weights.ris`.

    Args:
        channel: All of it counts: its terms, and its calibration with the gains of the chains.
        weights: Any, for arrays of these sizes.
        noise_var: At each antenna, for a power of 1 on each tone.

    Example:
        >>> from gnuradio import risce
        >>> channel = risce.draw_paper_scene(np.random.default_rng(0)).channel()
        >>> round(spectral_efficiency(channel, risce.beamform(channel, [0.0], 1.0), 1.0))
        7
    """
    return float(_receive(channel, weights, noise_var)[0].mean() / np.log(2))


def predicted_sinr(channel: ChannelLike, weights: Weights, noise_var: float) -> RealArray:
    """Each stream's SINR after a linear MMSE equaliser, as ratios [K, Ns].

    It is 1/[(I + EᴴE)⁻¹]_ii − 1, where E is the Ns × Ns channel from symbols to whitened outputs.

    Args:
        channel: An estimated channel or the true one, which the equaliser is taken to know.
        weights: Any weights, on K tones.
        noise_var: At one antenna on one tone, which is sent with a power of 1.

    Example:
        >>> channel = draw_paper_scene(np.random.default_rng(0)).channel()
        >>> predicted_sinr(channel, beamform(channel, [0.0], 1.0), 1.0).shape
        (1, 2)
    """
    return _receive(channel, weights, noise_var)[1]


def _receive(
    channel: ChannelLike, weights: Weights, noise_var: float
) -> tuple[RealArray, RealArray]:
    """Each tone's rate in nats and its streams' SINR. H is never formed."""
    channel = as_channel("channel", channel)
    checks.instance("weights", weights, Weights).check_fits(channel.arrays)
    if not weights.f_bb.size or not weights.w_bb.size:
        raise InputError("the weights have no tone, no RF chain or no stream")
    noise_var = checks.positive("noise_var", noise_var)
    try:
        _, bs, ue, gain = under_pattern(channel, weights.ris, weights.tone_hz)
    except OverflowError:
        raise InputError(OUT_OF_RANGE) from None
    combine, n_streams = weights.w_rf.conj().T, weights.f_bb.shape[2]
    if channel.calibration is not None:
        combine = combine * channel.calibration.chains(len(combine))[:, None]
    return kernels.receive(
        ue=combine @ ue,
        bs=weights.f_rf.conj().T @ bs,
        gain=gain / np.sqrt(noise_var),
        noise=combine @ combine.conj().T,
        w_bb=weights.w_bb.reshape(-1, n_streams),
        f_bb=weights.f_bb.reshape(-1, n_streams),
    )

"""Levels data against training, so that both fit one converter."""

import numpy as np

from ...model import Channel, Weights
from ..config import LinkConfig
from .beams import data_beams


def backoff_db(config: LinkConfig, channel: Channel, weights: Weights, level_db: float) -> float:
    """By how much to weaken data, so that it arrives at most `level_db` above training.

    Both are mean powers on a tone: that of training's tensor, and that of the loudest RF chain.
    """
    bs, ue = data_beams(weights)
    response = channel.response(weights.ris, weights.tone_hz)
    chains = ue.analog.conj().swapaxes(1, 2) @ response @ bs.analog @ bs.digital
    data = np.mean(np.sum(np.abs(chains) ** 2, axis=2), axis=0).max()
    training = np.mean(np.abs(config.plan.observe(channel)) ** 2)
    return max(10 * float(np.log10(data / training)) - level_db, 0.0) if data * training else 0.0

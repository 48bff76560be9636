"""Pseudo-random numbers that two hosts agree on, whatever their versions of NumPy."""

import math
import zlib

import numpy as np
from numpy.typing import NDArray

from .checks import RealArray


def _splitmix64(state: int, count: int) -> NDArray[np.uint64]:
    """The outputs of SplitMix64 (Steele, Lea and Flood, 2014) from `state`."""
    z = np.arange(1, count + 1, dtype=np.uint64) * np.uint64(0x9E3779B97F4A7C15) + np.uint64(state)
    z = (z ^ (z >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    z = (z ^ (z >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return z ^ (z >> np.uint64(31))


def uniform(seed: int, purpose: str, *shape: int) -> RealArray:
    """Numbers in [0, 1). Each `purpose` has a stream of its own under a seed."""
    state = int(_splitmix64(seed % 2**64, 1)[0]) ^ (zlib.crc32(purpose.encode()) << 32)
    bits = _splitmix64(state, math.prod(shape)) >> np.uint64(11)
    return (bits.astype(float) * 2.0**-53).reshape(shape)

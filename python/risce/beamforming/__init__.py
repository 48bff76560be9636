"""The surface's pattern, hybrid weights for both ends, and the rate that they reach."""

from .beamformer import beamform
from .options import METHODS, POWER_RULES, BeamformerOptions
from .rate import predicted_sinr, spectral_efficiency

__all__ = [
    "METHODS",
    "POWER_RULES",
    "BeamformerOptions",
    "beamform",
    "predicted_sinr",
    "spectral_efficiency",
]

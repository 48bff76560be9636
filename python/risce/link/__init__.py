"""The link on the air: bursts, their waveform, the simulated channel and the receiver's sync."""

from .config import LinkConfig
from .impairments import Impairments
from .motion import Motion

__all__ = ["Impairments", "LinkConfig", "Motion"]

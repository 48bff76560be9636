"""The link on the air: bursts, their waveform, the simulated channel and the receiver's sync."""

from .channel.impairments import Impairments
from .channel.motion import Motion
from .config import LinkConfig

__all__ = ["Impairments", "LinkConfig", "Motion"]

"""Arrays, paths, the training plan, the OFDM grid and the forward model."""

from .arrays import Arrays
from .calibration import Calibration
from .channel import Channel, ChannelLike, as_channel, nmse
from .checks import InputError
from .designer import design_training
from .estimate import Estimate, Status
from .geometry import Geometry, grid_positions
from .imperfections import Imperfections
from .numerology import Numerology
from .paths import Paths
from .placement import Placement, Scatterer
from .plane_waves import channel_from_rays
from .room import Room
from .scene import Hop, Scene, draw_paper_scene
from .terms import Terms
from .training import Capture, TrainingPlan, simulate_capture
from .weights import Weights

__all__ = [
    "Arrays",
    "Calibration",
    "Capture",
    "Channel",
    "ChannelLike",
    "Estimate",
    "Geometry",
    "Hop",
    "Imperfections",
    "InputError",
    "Numerology",
    "Paths",
    "Placement",
    "Room",
    "Scatterer",
    "Scene",
    "Status",
    "Terms",
    "TrainingPlan",
    "Weights",
    "as_channel",
    "channel_from_rays",
    "design_training",
    "draw_paper_scene",
    "grid_positions",
    "nmse",
    "simulate_capture",
]

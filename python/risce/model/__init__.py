"""Arrays, paths, the training plan, the OFDM grid and the forward model."""

from .arrays import Arrays
from .checks import InputError
from .designer import design_training
from .estimate import Estimate, Status
from .numerology import Numerology
from .paths import Channel, Paths, nmse
from .scene import Hop, Scene, draw_paper_scene
from .training import Capture, TrainingPlan, simulate_capture
from .weights import Weights

__all__ = [
    "Arrays",
    "Capture",
    "Channel",
    "Estimate",
    "Hop",
    "InputError",
    "Numerology",
    "Paths",
    "Scene",
    "Status",
    "TrainingPlan",
    "Weights",
    "design_training",
    "draw_paper_scene",
    "nmse",
    "simulate_capture",
]

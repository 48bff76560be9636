"""Captures, estimates, weights and ray-traced paths on disk. docs/files.md gives the formats."""

from .atomic import atomic_write
from .calibration import load_calibration, save_calibration
from .formats import (
    load_capture,
    load_estimate,
    load_plan,
    load_weights,
    save_capture,
    save_estimate,
    save_plan,
    save_weights,
)

__all__ = [
    "atomic_write",
    "load_calibration",
    "load_capture",
    "load_estimate",
    "load_plan",
    "load_weights",
    "save_calibration",
    "save_capture",
    "save_estimate",
    "save_plan",
    "save_weights",
]

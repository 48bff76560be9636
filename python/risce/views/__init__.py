"""Matplotlib drawings of estimates and weights, for `risce plot` and for the live dashboard."""

from .board import Board
from .panel import Snapshot

__all__ = ["Board", "Snapshot"]

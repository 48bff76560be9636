"""Estimation from powers alone, and from patterns that each have a phase and delay of their own."""

from .estimator import Phaseless

__all__ = ["Phaseless"]

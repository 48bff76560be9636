"""Chooses the model of a path that a plan calls for."""

from ...model import Calibration, TrainingPlan
from .geometric import GeometricPlan
from .prepared import PreparedPlan
from .uniform import UniformPlan


def prepare(
    plan: TrainingPlan, direct_path: bool = False, calibration: Calibration | None = None
) -> PreparedPlan:
    """Waves from the elements' positions if any array has some, and else the paper's."""
    positions = plan.geometry.positions.values() if plan.geometry else ()
    is_placed = any(len(each) > 1 for each in positions)
    return (GeometricPlan if is_placed else UniformPlan)(plan, direct_path, calibration)

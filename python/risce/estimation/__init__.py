"""Estimators of the cascade channel, and bounds on their error."""

from .bounds import Bound, cramer_rao_bound
from .estimator import Estimator, estimate_channel
from .method import Method
from .options import METHODS, EstimatorOptions, PlanWarning
from .plan_report import PlanReport, report_plan

__all__ = [
    "METHODS",
    "Bound",
    "Estimator",
    "EstimatorOptions",
    "Method",
    "PlanReport",
    "PlanWarning",
    "cramer_rao_bound",
    "estimate_channel",
    "report_plan",
]

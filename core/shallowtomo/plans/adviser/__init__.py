"""Choosing a plan for an error, a number of shots or a budget."""

from shallowtomo.plans.adviser._adviser import recommend_plan
from shallowtomo.plans.adviser._calibration_cost import default_calibration_shots
from shallowtomo.plans.adviser._candidate import Candidate, RecommendedPlan

__all__ = ["Candidate", "RecommendedPlan", "default_calibration_shots", "recommend_plan"]

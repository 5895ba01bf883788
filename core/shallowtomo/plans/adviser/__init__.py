"""Choosing a plan for an error, a number of shots or a budget."""

from shallowtomo.plans.adviser._adviser import recommend_plan
from shallowtomo.plans.adviser._calibration_cost import (
    FEWEST_SEQUENCES,
    LEAST_DEFAULT_SHOTS,
    MIRRORS,
    PERIOD,
    default_calibration_shots,
    sequences_for,
    supports_channels,
)
from shallowtomo.plans.adviser._candidate import Candidate, RecommendedPlan

__all__ = [
    "FEWEST_SEQUENCES", "LEAST_DEFAULT_SHOTS", "MIRRORS", "PERIOD", "Candidate", "RecommendedPlan",
    "default_calibration_shots", "recommend_plan", "sequences_for", "supports_channels",
]  # fmt: skip

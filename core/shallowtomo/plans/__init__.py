"""What to measure: ensembles, their shadow eigenvalues, shot bounds and the adviser."""

from shallowtomo.plans._adviser import recommend_plan
from shallowtomo.plans._block_plans import block_plan, brickwork_plan, mub_plan
from shallowtomo.plans._candidate import Candidate, RecommendedPlan
from shallowtomo.plans._guarantees import (
    Guarantee,
    brickwork_guarantee,
    guaranteed_error,
    mub_guarantee,
)
from shallowtomo.plans._pauli_plan import pauli_plan
from shallowtomo.plans._plan import Plan
from shallowtomo.plans._setting import Setting

__all__ = [
    "Candidate",
    "Guarantee",
    "Plan",
    "RecommendedPlan",
    "Setting",
    "block_plan",
    "brickwork_guarantee",
    "brickwork_plan",
    "guaranteed_error",
    "mub_guarantee",
    "mub_plan",
    "pauli_plan",
    "recommend_plan",
]

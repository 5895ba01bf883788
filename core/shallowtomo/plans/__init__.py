"""What to measure: ensembles, their shadow eigenvalues, shot bounds and the adviser."""

from shallowtomo.plans._block_plans import block_plan, brickwork_plan, mub_plan
from shallowtomo.plans._ensemble import Ensemble
from shallowtomo.plans._pauli_plan import pauli_plan, plan_of_axes
from shallowtomo.plans._plan import (
    Plan,
    circuits_of,
    ensemble_of,
    plan_fingerprint,
    plan_from_stored,
    plan_to_stored,
)
from shallowtomo.plans._setting import Setting

__all__ = [
    "Ensemble", "Plan", "Setting", "block_plan", "brickwork_plan", "circuits_of", "ensemble_of",
    "mub_plan", "pauli_plan", "plan_fingerprint", "plan_from_stored", "plan_of_axes",
    "plan_to_stored",
]  # fmt: skip

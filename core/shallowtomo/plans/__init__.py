"""What to measure: ensembles, their shadow eigenvalues, shot bounds and the adviser."""

from shallowtomo.plans._pauli_plan import pauli_plan
from shallowtomo.plans._plan import Plan

__all__ = ["Plan", "pauli_plan"]

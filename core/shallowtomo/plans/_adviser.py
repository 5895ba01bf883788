"""Choosing a plan."""

import math

from shallowtomo._checks import Seed, whole_number
from shallowtomo.plans._block_plans import block_plan, mub_plan
from shallowtomo.plans._layouts import block_ensemble
from shallowtomo.plans._plan import Plan
from shallowtomo.plans._shots import share_shots


def recommend_plan(
    num_qubits: int, *, shots: int, connectivity: str = "line", seed: Seed = None
) -> Plan:
    """The plan with the shortest circuits that spends exactly `shots` on few enough settings."""
    shots = whole_number("shots", shots)
    for size in range(1, whole_number("num_qubits", num_qubits) + 1):
        (layer,) = block_ensemble("mub", num_qubits, size, connectivity).layers
        settings = math.prod(2 ** len(block) + 1 for block in layer)
        if settings <= min(shots, max(100, 2 << num_qubits)):
            shared = share_shots(shots, settings)
            return mub_plan(num_qubits, size, shared, connectivity=connectivity)
    return block_plan(num_qubits, 1, shots, 1, seed)

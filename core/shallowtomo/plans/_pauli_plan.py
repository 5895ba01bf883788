"""Plans that measure each qubit in X, Y or Z."""

import numpy as np

from shallowtomo._arrays import Bytes, Ints
from shallowtomo._limits import qubit_count, require_memory
from shallowtomo.clifford import Circuits, _gates
from shallowtomo.plans._ensemble import Ensemble
from shallowtomo.plans._plan import Plan
from shallowtomo.plans._shots import Shots, shots_per_setting

_ROTATIONS = np.array([_gates.H, _gates.Y_TO_Z, _gates.IDENTITY], dtype=np.uint8)


def plan_of_axes(axes: Bytes, shots: Ints) -> Plan:
    """The Pauli plan whose setting s measures qubit q in "XYZ"[axes[s, q]]."""
    num_qubits = axes.shape[1]
    rotated = axes != 2
    qubits = np.broadcast_to(np.arange(num_qubits, dtype=np.uint8), axes.shape)[rotated]
    gates = np.stack([_ROTATIONS[axes[rotated]], qubits, qubits], axis=1)
    offsets = np.concatenate([[0], np.cumsum(rotated.sum(axis=1))]).astype(np.int64)
    circuits = Circuits(num_qubits, gates, offsets)
    return Plan(Ensemble.single_qubit("pauli", num_qubits), circuits, shots)


def pauli_plan(num_qubits: int, shots: Shots = 1000) -> Plan:
    """All 3^n Pauli settings, from X...X to Z...Z, with `shots` for each.

    >>> import shallowtomo as st
    >>> len(st.pauli_plan(3, shots=1000))
    27
    """
    num_qubits = qubit_count("num_qubits", num_qubits)
    count = 3**num_qubits
    require_memory(
        24.0 * count * num_qubits,
        f"A plan of all {count:,} Pauli settings on {num_qubits} qubits",
        "Sample settings instead, with block_plan(num_qubits, block_size=1, settings=...).",
    )
    axes = np.indices((3,) * num_qubits, dtype=np.uint8).reshape(num_qubits, count).T
    return plan_of_axes(axes, shots_per_setting(shots, count))

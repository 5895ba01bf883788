"""Plans that measure each qubit in X, Y or Z."""

import numpy as np

from shallowtomo._arrays import Bytes, Ints
from shallowtomo._limits import format_count, qubit_count, require_memory
from shallowtomo.clifford import AXIS_CODES, Circuits
from shallowtomo.plans._ensemble import Ensemble
from shallowtomo.plans._plan import Plan
from shallowtomo.plans._shots import Shots, shots_per_setting


def plan_of_axes(
    axes: Bytes, shots: Ints, *, random: bool = False, seed: int | None = None
) -> Plan:
    """The plan whose setting s measures qubit q in "XYZ"[axes[s, q]], drawn at `random` or not."""
    codes = axes.tobytes().translate(AXIS_CODES.tobytes().ljust(256))  # Faster than indexing.
    circuits = Circuits.from_layer(np.frombuffer(codes, dtype=np.uint8).reshape(axes.shape))
    ensemble = Ensemble.single_qubit("block" if random else "pauli", axes.shape[1])
    return Plan(ensemble, circuits, shots, seed)


def pauli_plan(num_qubits: int, shots: Shots = 1000) -> Plan:
    """All 3^n Pauli settings, from X...X to Z...Z, with `shots` for each.

    >>> import shallowtomo as st
    >>> len(st.pauli_plan(3, shots=1000))
    27
    """
    num_qubits = qubit_count("num_qubits", num_qubits)
    count = 3**num_qubits
    require_memory(
        24 * count * num_qubits,
        f"A plan of all {format_count(count)} Pauli settings on {num_qubits} qubits",
        "Sample settings instead, with random_local_plan(num_qubits, settings=...).",
    )
    axes = np.indices((3,) * num_qubits, dtype=np.uint8).reshape(num_qubits, count).T
    return plan_of_axes(axes, shots_per_setting(shots, count))

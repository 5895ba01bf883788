"""Qiskit's channels as Kraus operators with the first qubit most significant, and back."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray
from qiskit.quantum_info import Choi, Clifford, Kraus, Operator, Pauli, SparsePauliOp
from qiskit.quantum_info.operators.channel.quantum_channel import QuantumChannel

from shallowtomo.hooks import InputError


def kraus_of(target: Any) -> list[NDArray[Any]] | None:
    if hasattr(target, "to_quantumchannel"):  # Aer's QuantumError.
        target = target.to_quantumchannel()
    elif isinstance(target, Operator | Clifford | Pauli | SparsePauliOp):
        target = Kraus(Operator(target))
    if not isinstance(target, QuantumChannel):
        return None
    if any(size & size - 1 for size in target.dim):
        raise InputError(f"A channel must be one of qubits, got the dimensions {target.dim}.")
    operators = Kraus(target).data
    if isinstance(operators, tuple):
        raise InputError(
            f"This {type(target).__name__} is not completely positive, so it is no channel. "
            "Give a physical one, such as a fit that is constrained to be so."
        )
    return list(map(_mirrored, operators))


def choi_of(kraus: Sequence[NDArray[Any]]) -> Any:
    return Choi(Kraus(list(map(_mirrored, kraus))))


def _mirrored(matrix: NDArray[Any]) -> NDArray[Any]:
    outputs, inputs = (size.bit_length() - 1 for size in matrix.shape)
    axes = [*reversed(range(outputs)), *reversed(range(outputs, outputs + inputs))]
    return np.reshape(matrix, [2] * len(axes)).transpose(axes).reshape(matrix.shape)

"""Compiled pieces of the model of measurement noise."""

import numpy as np

from shallowtomo._arrays import Bits, Bytes, Ints, Reals
from shallowtomo._jit import kernel
from shallowtomo.clifford import CZ
from shallowtomo.clifford._tableau_kernels import pull_back_gate


@kernel
def apply_per_qubit(values: Reals, matrices: Reals) -> None:
    """Multiply each run of 2^n values, in place, by the Kronecker product of n 2×2 matrices."""
    n = len(matrices)
    for first in range(0, len(values), 1 << n):
        for qubit in range(n):
            a, b = matrices[qubit, 0, 0], matrices[qubit, 0, 1]
            c, d = matrices[qubit, 1, 0], matrices[qubit, 1, 1]
            stride = np.uint64(1 << (n - 1 - qubit))
            for start in range(first, first + (1 << n), 2 << (n - 1 - qubit)):
                for i in range(np.uint64(start), np.uint64(start) + stride):
                    low, high = values[i], values[i + stride]
                    values[i] = a * low + b * high
                    values[i + stride] = c * low + d * high


@kernel
def find_gate_masks(
    gates: Bytes, offsets: Ints, table: Bytes, columns: Bits, masks: Bits, settings: Ints
) -> None:
    """For each CZ in turn, its circuit and the four masks of `GateMasks`."""
    n = columns.shape[1]
    found = len(settings)
    for s in range(len(offsets) - 2, -1, -1):
        for q in range(n):
            columns[0, q] = 0
            columns[1, q] = np.uint64(1) << np.uint64(n - 1 - q)
        for g in range(offsets[s + 1] - 1, offsets[s] - 1, -1):
            a, b = gates[g, 1], gates[g, 2]
            if gates[g, 0] == CZ:
                found -= 1
                settings[found] = s
                masks[found, 0], masks[found, 1] = columns[0, a], columns[1, a]
                masks[found, 2], masks[found, 3] = columns[0, b], columns[1, b]
            pull_back_gate(gates[g, 0], a, b, table, columns)

"""Compiled work on single Paulis and single shots, with nothing of size 2^n."""

import numpy as np

from shallowtomo._arrays import AnyArray, Bits, Bytes, Ints, Reals
from shallowtomo._jit import kernel
from shallowtomo.clifford import CZ
from shallowtomo.clifford._tableau_kernels import pull_back_gate

_ONE = np.uint64(1)


@kernel
def push_forward(
    gates: Bytes, offsets: Ints, table: Bytes, paulis: Bits, signs: Bits, x: Bits, z: Bits
) -> None:
    """Send up to 64 Paulis through each circuit. `table` pulls back through the inverse gates.

    paulis[s] holds those of circuit s as `pull_back_gate` wants them. Pauli j comes out as
    (x[s, j], z[s, j]), negated where signs[s] has bit j. The outputs must start as zeros.
    """
    for s in range(len(signs)):
        columns = paulis[s]
        for g in range(offsets[s], offsets[s + 1]):
            signs[s] ^= pull_back_gate(gates[g, 0], gates[g, 1], gates[g, 2], table, columns)
        for j in range(x.shape[1]):
            for q in range(columns.shape[1]):
                x[s, j] = x[s, j] << _ONE | (columns[0, q] >> np.uint64(j) & _ONE)
                z[s, j] = z[s, j] << _ONE | (columns[1, q] >> np.uint64(j) & _ONE)


@kernel
def sum_parities(
    bounds: Ints,
    outcomes: Bits,
    counts: Reals,
    masks: Bits,
    eigenvalues: Reals,
    weights: Reals,
    sums: Reals,
    scores: Reals,
) -> None:
    """For each parity, Σ y and Σ y² over the outcomes bounds[0, i]:bounds[1, i].

    y is the product of the masked bits' eigenvalues. weight·y is added to each outcome's score.
    """
    n = len(eigenvalues)
    qubits = np.empty(n, dtype=np.int64)
    for i in range(len(masks)):
        size = 0
        for q in range(n):
            if masks[i] >> np.uint64(n - 1 - q) & _ONE:
                qubits[size] = q
                size += 1
        first = second = 0.0
        for entry in range(bounds[0, i], bounds[1, i]):
            y = 1.0
            for j in range(size):
                y *= eigenvalues[qubits[j], outcomes[entry] >> np.uint64(n - 1 - qubits[j]) & _ONE]
            first += counts[entry] * y
            second += counts[entry] * y * y
            scores[entry] += weights[i] * y
        sums[0, i], sums[1, i] = first, second


@kernel
def follow_pauli(
    gates: AnyArray, offsets: Ints, table: Bytes, letters: Bytes, negated: Bytes, met: AnyArray
) -> None:
    """Send the Pauli letters[s], as x + 2z on each qubit, through circuit s, in place.

    `table` pulls back through the inverse gates. `met` marks each CZ that acts on the Pauli.
    """
    for s in range(len(negated)):
        row = letters[s]
        for g in range(offsets[s], offsets[s + 1]):
            code, a, b = gates[g, 0], gates[g, 1], gates[g, 2]
            first, second = row[a], row[b]
            if not first | second:
                continue
            if code == CZ:
                met[g] = True
                negated[s] ^= first & second & (first ^ second) >> 1 & 1
                row[a], row[b] = first ^ (second & 1) << 1, second ^ (first & 1) << 1
            else:
                negated[s] ^= table[code, first] >> 2
                row[a] = table[code, first] & 3

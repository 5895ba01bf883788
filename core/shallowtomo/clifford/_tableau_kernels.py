"""Conjugating Paulis by a gate, for kernels that walk through circuits."""

import numpy as np

from shallowtomo._arrays import Bits, Bytes
from shallowtomo._jit import kernel
from shallowtomo.clifford._gates import CZ


@kernel
def pull_back_gate(code: int, a: int, b: int, table: Bytes, columns: Bits) -> np.uint64:
    """Replace up to 64 Paulis P by g† P g, and return the bits of those that change sign.

    columns[0, q] and columns[1, q] hold the x and z bits on qubit q, one bit per Pauli.
    """
    x, z = columns[0, a], columns[1, a]
    if code == CZ:
        flips = x & columns[0, b] & (z ^ columns[1, b])
        columns[1, a] = z ^ columns[0, b]
        columns[1, b] ^= x
        return np.uint64(flips)
    new_x = new_z = flips = np.uint64(0)
    for letter, members in ((1, x & ~z), (2, z & ~x), (3, x & z)):
        image = np.uint64(table[code, letter])
        new_x |= members * (image & np.uint64(1))
        new_z |= members * (image >> np.uint64(1) & np.uint64(1))
        flips |= members * (image >> np.uint64(2))
    columns[0, a], columns[1, a] = new_x, new_z
    return np.uint64(flips)

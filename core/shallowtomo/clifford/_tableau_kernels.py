"""Compiled passes over circuits: conjugating Paulis, spelling moves, and measuring depth."""

import numpy as np

from shallowtomo._arrays import Bits, Bytes, Ints
from shallowtomo._jit import kernel
from shallowtomo.clifford._gates import CZ, IDENTITY, Y_TO_Z, H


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


@kernel
def pull_back_outputs(
    gates: Bytes, offsets: Ints, table: Bytes, columns: Bits, x: Bits, z: Bits, signs: Bits
) -> None:
    """Fill the zeroed x, z and signs with U† Z_j U for every circuit U and qubit j."""
    n = x.shape[1]
    one = np.uint64(1)
    for s in range(len(signs)):
        for q in range(n):
            columns[0, q] = 0
            columns[1, q] = one << np.uint64(n - 1 - q)
        for g in range(offsets[s + 1] - 1, offsets[s] - 1, -1):
            signs[s] ^= pull_back_gate(gates[g, 0], gates[g, 1], gates[g, 2], table, columns)
        for j in range(n):
            bit = np.uint64(n - 1 - j)
            for q in range(n):
                x[s, j] = x[s, j] << one | (columns[0, q] >> bit & one)
                z[s, j] = z[s, j] << one | (columns[1, q] >> bit & one)


@kernel
def spell_moves(
    moves: Bytes,
    starts: Ints,
    table: Bytes,
    then: Bytes,
    frames: Bytes,
    gates: Bytes,
    offsets: Ints,
) -> None:
    """Write each move as a CZ, after the one gate per qubit that turns its letter into Z.

    Those turns are never undone. frames[q] holds their product, through which later letters are
    read, so a qubit has at most one gate between two CZs.
    """
    n = len(frames)
    end = 0
    for s in range(len(moves)):
        for q in range(n):
            frames[q] = IDENTITY
        for row in range(moves.shape[1]):
            if moves[s, row, 2] == 0:
                continue
            a = (starts[row] + moves[s, row, 0]) % n
            b = (starts[row] + moves[s, row, 1]) % n
            for side in range(2):
                q = b if side else a
                letter = moves[s, row, 2 + side]
                if letter != 0 and letter != table[frames[q], 2] & 3:
                    turn = H if letter == table[frames[q], 1] & 3 else Y_TO_Z
                    frames[q] = then[frames[q], turn]
                    gates[end, 0], gates[end, 1], gates[end, 2] = turn, q, q
                    end += 1
            if a != b:
                gates[end, 0], gates[end, 1], gates[end, 2] = CZ, a, b
                end += 1
        offsets[s + 1] = end


@kernel
def measure_circuits(gates: Bytes, offsets: Ints, clocks: Ints, sizes: Ints) -> None:
    """Fill the zeroed sizes[:, s] with circuit s's other gates, CZs, depth and depth in CZs."""
    for s in range(len(offsets) - 1):
        for q in range(clocks.shape[1]):
            clocks[0, q] = clocks[1, q] = 0
        for g in range(offsets[s], offsets[s + 1]):
            a, b = gates[g, 1], gates[g, 2]
            entangling = 1 if gates[g, 0] == CZ else 0
            sizes[entangling, s] += 1
            for kind in range(1 + entangling):
                time = max(clocks[kind, a], clocks[kind, b]) + 1
                clocks[kind, a] = clocks[kind, b] = time
                sizes[2 + kind, s] = max(sizes[2 + kind, s], time)

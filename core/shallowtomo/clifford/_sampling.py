"""Exactly uniform random Cliffords, reduced to the part that a measurement can tell apart."""

import numpy as np

from shallowtomo._arrays import AnyArray, Bytes
from shallowtomo.clifford._moves import count_moves
from shallowtomo.clifford._synthesis import basis_moves, subsystem_moves
from shallowtomo.clifford._tables import (
    MAX_BASIS_SIZE,
    MAX_FIRST_LAYER_SIZE,
    basis_table,
    first_layer_table,
    pair_tables,
)


def _draw(table: Bytes, count: int, rng: np.random.Generator) -> Bytes:
    return table.take(rng.integers(len(table), size=count), axis=0)


def random_bases(size: int, count: int, rng: np.random.Generator) -> Bytes:
    """Uniform stabilizer bases, each as `size` commuting rows of letters.

    Each row is uniform among the Paulis that commute with the rows before it and lie outside their
    span. Every basis has equally many such lists of generators.
    """
    single = np.eye(size, dtype=np.uint8)
    free = np.tile(np.concatenate([single, 2 * single]), (count, 1, 1))
    bases = np.empty((count, size, size), dtype=np.uint8)
    every = np.arange(count)
    for row in range(size):
        picks = np.zeros(free.shape[:2], dtype=np.uint8)
        while (empty := ~picks.any(axis=1)).any():
            picks[empty] = rng.integers(2, size=(empty.sum(), free.shape[1]), dtype=np.uint8)
        pauli = bases[:, row] = np.bitwise_xor.reduce(free * picks[..., None], axis=1)
        free[every, picks.argmax(axis=1)] = free[:, -1]
        free = free[:, :-1]
        crossed = free & (pauli >> 1 | (pauli & 1) << 1)[:, None]
        parts = np.bitwise_xor.reduce(crossed, axis=2)
        clashes = (parts ^ parts >> 1) & 1
        partner = clashes.argmax(axis=1)
        free ^= clashes[..., None] * free[every, partner][:, None]
        free[every, partner] = free[:, -1]
        free = free[:, :-1]
    return bases


def random_last_layer(size: int, count: int, connectivity: str, rng: np.random.Generator) -> Bytes:
    """Moves for a uniform Clifford and a readout, which together measure a uniform basis."""
    if size <= MAX_BASIS_SIZE:
        return _draw(basis_table(size, connectivity), count, rng)
    attempts = 16 if size <= 12 else 3
    return basis_moves(random_bases(size, count, rng), connectivity, attempts)


def random_first_layer(
    left: int, right: int, count: int, connectivity: str, rng: np.random.Generator
) -> Bytes:
    """Moves for a uniform Clifford, up to Cliffords on its `left` and `right` qubits after it.

    The next layer's uniform blocks absorb those. What remains is which Paulis end up on the right
    part: a uniform subspace of dimension 2·right on which the commutator is non-degenerate.
    """
    if left + right <= MAX_FIRST_LAYER_SIZE:
        return _draw(first_layer_table(left, right, connectivity), count, rng)
    batches: list[Bytes] = []
    while (missing := count - sum(map(len, batches))) > 0:
        spans = rng.integers(4, size=(missing, 2 * right, left + right), dtype=np.uint8)
        batches.append(subsystem_moves(spans, connectivity))
    moves = np.concatenate(batches)
    return moves[:, : count_moves(moves).max()]


def random_pair(left_is_read: AnyArray, right_is_read: AnyArray, rng: np.random.Generator) -> Bytes:
    """Moves for a uniform Clifford on two qubits, and readouts for those that meet no later CZ."""
    tables = pair_tables()
    draws = rng.integers(tables.shape[2], size=len(left_is_read))
    index = np.ravel_multi_index((left_is_read, right_is_read, draws), tables.shape[:3])
    return tables.reshape(-1, *tables.shape[3:]).take(index, axis=0)

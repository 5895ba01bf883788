"""Clifford circuits up to single-qubit gates, the form in which they are searched and synthesised.

A Pauli on one qubit is a letter x + 2z: 1, 2 and 3 are X, Z and Y. The move (a, b, P, Q) is a CZ
with P in place of Z on qubit a, and Q in place of Z on qubit b. Every circuit of CZs and
single-qubit Cliffords is as many moves, followed by single-qubit gates. The row (a, a, P, 0) reads
qubit a out along P, and a row of zeros is padding.

A batch of circuits is an array of shape (circuits, rows, 4). Signs are ignored throughout: they
only relabel outcomes, and `Circuits.generators` recovers them from the gates.
"""

from collections.abc import Sequence

import numpy as np

from shallowtomo._arrays import Bytes
from shallowtomo.clifford._circuits import Circuits, gate_type
from shallowtomo.clifford._gates import CZ, IDENTITY, PULL_BACK, THEN, Y_TO_Z, H

_TURNS = np.array([IDENTITY, H, IDENTITY, Y_TO_Z], dtype=np.uint8)[np.argsort(PULL_BACK & 3)]
"""_TURNS[g, P] is the gate that, after g, has taken the letter P to Z."""


def readouts(axes: Bytes) -> Bytes:
    """The rows that read qubit q of circuit s out along the letter axes[s, q]."""
    rows = np.zeros((*axes.shape, 4), dtype=np.uint8)
    rows[..., :2] = np.arange(axes.shape[1])[:, None]
    rows[..., 2] = axes
    return rows


def count_moves(moves: Bytes) -> np.ndarray:
    """The two-qubit gates in each circuit of a batch."""
    return np.asarray(np.count_nonzero(moves[..., 3], axis=-1))


def to_circuits(num_qubits: int, blocks: Sequence[tuple[int, Bytes]]) -> Circuits:
    """Join batches of equal length in time order, and spell them in gates.

    Each batch comes with the qubit on which its block starts. A block may wrap round to qubit 0.
    A move is a CZ, after the one gate per qubit that turns its letter into Z. Those turns are never
    undone: later letters are read through their product, the qubit's frame. So a qubit has at most
    one gate between two CZs.
    """
    count = len(blocks[0][1])
    rows = [(start, row) for start, batch in blocks for row in batch.transpose(1, 2, 0)]
    frames = np.full(count * num_qubits, IDENTITY, dtype=np.uint8)
    origins = np.arange(count) * num_qubits
    slots = np.empty((len(rows), 3, 3, count), dtype=gate_type(num_qubits))
    for slot, (start, row) in zip(slots, rows, strict=True):
        qubits = (row[:2] + np.int16(start)) % num_qubits
        for turn, qubit, letter in zip(slot, qubits, row[2:], strict=False):
            places = origins + qubit
            frame = frames[places]
            turn[0], turn[1:] = _TURNS[frame, letter], qubit
            frames[places] = THEN[frame, turn[0]]
        slot[2, 0], slot[2, 1:] = np.where(row[3], CZ, IDENTITY), qubits
    gates = slots.reshape(-1, 3, count).transpose(2, 0, 1)
    used = gates[..., 0] != IDENTITY
    offsets = np.concatenate([[0], np.cumsum(used.sum(axis=1), dtype=np.int64)])
    return Circuits(num_qubits, np.stack([gates[..., i][used] for i in range(3)], axis=1), offsets)

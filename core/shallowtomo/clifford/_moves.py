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
from shallowtomo.clifford._circuits import Circuits
from shallowtomo.clifford._gates import PULL_BACK, THEN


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
    """
    from shallowtomo.clifford._tableau_kernels import spell_moves

    moves = np.concatenate([batch for _, batch in blocks], axis=1)
    starts = np.repeat([start for start, _ in blocks], [batch.shape[1] for _, batch in blocks])
    most = np.count_nonzero(moves[..., 2]) + 2 * np.count_nonzero(moves[..., 3])
    gates = np.empty((most, 3), dtype=np.uint8)
    offsets = np.zeros(len(moves) + 1, dtype=np.int64)
    frames = np.empty(num_qubits, dtype=np.uint8)
    spell_moves(moves, starts.astype(np.int64), PULL_BACK, THEN, frames, gates, offsets)
    return Circuits(num_qubits, gates[: offsets[-1]].copy(), offsets)

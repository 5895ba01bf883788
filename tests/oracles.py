"""Slow, plain dense-matrix references, and the public data that tests read in place."""

import functools
import itertools
import os
from pathlib import Path

import numpy as np
import pytest

PAULIS = {
    "I": np.eye(2),
    "X": np.array([[0, 1], [1, 0]]),
    "Y": np.array([[0, -1j], [1j, 0]]),
    "Z": np.diag([1, -1]),
}


def public_data(name):
    """A path in the folder of other people's hardware data. Skips the test if it is absent."""
    beside = Path(__file__).resolve().parents[2] / "shared" / "data"
    path = Path(os.environ.get("SHALLOWTOMO_TEST_DATA", beside)) / name
    if not path.exists():
        pytest.skip(f"no {name}: set SHALLOWTOMO_TEST_DATA to the folder of public hardware data")
    return path


def pauli_matrix(label):
    return functools.reduce(np.kron, [PAULIS[letter] for letter in label])


def pauli_labels(num_qubits):
    return ["".join(letters) for letters in itertools.product("IXYZ", repeat=num_qubits)]


def random_vector(num_qubits, seed):
    vector = np.random.default_rng(seed).normal(size=(2**num_qubits, 2)) @ [1, 1j]
    return vector / np.linalg.norm(vector)


def random_state(num_qubits, rank, seed):
    """A Ginibre density matrix."""
    factor = np.random.default_rng(seed).normal(size=(2**num_qubits, rank, 2)) @ [1, 1j]
    return factor @ factor.conj().T / np.linalg.norm(factor) ** 2


def projector(vector):
    return np.outer(vector, np.conj(vector))


def trace_norm(matrix):
    return np.abs(np.linalg.eigvalsh(matrix)).sum()


def reduced_state(matrix, qubits):
    """The state of `qubits`, in that order."""
    n = len(matrix).bit_length() - 1
    order = [*qubits, *(q for q in range(n) if q not in qubits)]
    tensor = matrix.reshape((2,) * 2 * n).transpose(order + [n + q for q in order])
    kept, rest = 2 ** len(qubits), 2 ** (n - len(qubits))
    return np.einsum("arbr->ab", tensor.reshape(kept, rest, kept, rest))

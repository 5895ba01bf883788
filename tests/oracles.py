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
    """A path in the folder of other people's hardware data. Skips the test if none is named."""
    if not (folder := os.environ.get("SHALLOWTOMO_TEST_DATA")):
        pytest.skip(f"no {name}: set SHALLOWTOMO_TEST_DATA to the folder of public hardware data")
    return Path(folder, name)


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


def on_each_qubit(matrix, kraus):
    """The state after the channel with these Kraus operators has acted on every qubit."""
    n = len(matrix).bit_length() - 1
    for q in range(n):
        wide = [np.kron(np.kron(np.eye(2**q), k), np.eye(2 ** (n - 1 - q))) for k in kraus]
        matrix = sum(k @ matrix @ k.conj().T for k in wide)
    return matrix


def depolarised_qubits(matrix, share):
    """The state after each qubit has been replaced by noise with that chance."""
    n = len(matrix).bit_length() - 1
    for q in range(n):
        tensor = matrix.reshape((2**q, 2, 2 ** (n - 1 - q)) * 2)
        noise = np.einsum("aibcid,jk->ajbckd", tensor, np.eye(2) * share / 2)
        matrix = (1 - share) * matrix + noise.reshape(matrix.shape)
    return matrix


def kinds_of_state(num_qubits, seed):
    """States that devices make, by name."""
    d = 2**num_qubits
    pure = projector(random_vector(num_qubits, seed))
    depolarising = [np.sqrt(0.985) * PAULIS["I"], *(np.sqrt(0.005) * PAULIS[p] for p in "XYZ")]
    damping = [np.diag([1, np.sqrt(0.95)]), np.array([[0, np.sqrt(0.05)], [0, 0]])]
    rotation = np.cos(0.05) * PAULIS["I"] - 1j * np.sin(0.05) * PAULIS["X"]
    return {
        "pure, 5% depolarised": 0.95 * pure + 0.05 * np.eye(d) / d,
        "pure": pure,
        "pure, 2% depolarised on each qubit": on_each_qubit(pure, depolarising),
        "rank 4": random_state(num_qubits, 4, seed),
        "full rank": random_state(num_qubits, d, seed),
        "each qubit over-rotated by 0.1": on_each_qubit(pure, [rotation]),
        "5% amplitude damping on each qubit": on_each_qubit(pure, damping),
    }

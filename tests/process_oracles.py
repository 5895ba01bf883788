"""Channels as Kraus operators, and what dense matrices say of them."""

import functools
import itertools

import numpy as np
from scipy.stats import unitary_group

from oracles import pauli_labels, pauli_matrix, projector

KETS = {"0": [1, 0], "1": [0, 1], "+": [1, 1], "-": [1, -1], "r": [1, 1j], "l": [1, -1j]}
EIGENSTATES = {"X": "+-", "Y": "rl", "Z": "01"}


def random_unitary(n, seed):
    return unitary_group.rvs(2**n, random_state=seed)


def random_channel(inputs, outputs, count, seed):
    """Complex, asymmetric and not unital."""
    isometry = unitary_group.rvs(count * 2**outputs, random_state=seed)[:, : 2**inputs]
    return isometry.reshape(count, 2**outputs, 2**inputs)


def paulis(n):
    return np.array([pauli_matrix(label) for label in pauli_labels(n)])


def depolarised(unitary, share):
    n = len(unitary).bit_length() - 1
    weights = np.full(4**n, share / 4**n)
    weights[0] += 1 - share
    return np.sqrt(weights)[:, None, None] * paulis(n) @ unitary


def on_each_output(unitary, *channels):
    """`channels` has the Kraus operators for each qubit."""
    return (
        functools.reduce(lambda a, b: np.array([np.kron(x, y) for x in a for y in b]), channels)
        @ unitary
    )


def damping(chance):
    return np.array([[[1, 0], [0, np.sqrt(1 - chance)]], [[0, np.sqrt(chance)], [0, 0]]])


def pauli_noise(x, y, z):
    return np.sqrt([1 - x - y - z, x, y, z])[:, None, None] * paulis(1)


def applied(kraus, matrix):
    return np.sum(kraus @ matrix @ np.conj(kraus).mT, axis=0)


def choi_of(kraus):
    d = np.shape(kraus)[2]
    units = np.eye(d * d).reshape(-1, d, d)
    return sum(np.kron(unit, applied(kraus, unit)) for unit in units)


def ptm_of(kraus):
    _, outputs, inputs = (size.bit_length() - 1 for size in np.shape(kraus))
    images = [applied(kraus, pauli) for pauli in paulis(inputs)]
    return np.einsum("qij,pji->qp", paulis(outputs), images).real / 2**inputs


def fidelity_of(kraus, unitary):
    return (
        np.sum(np.abs(np.einsum("ij,kij->k", np.conj(unitary), kraus)) ** 2) / len(unitary.T) ** 2
    )


def unitarity_of(kraus):
    _, outputs, inputs = np.shape(kraus)
    return inputs / outputs * np.sum(ptm_of(kraus)[1:, 1:] ** 2) / (inputs**2 - 1)


@functools.cache
def ket(letters):
    vector = np.ones(1)
    for letter in letters:
        vector = np.kron(vector, KETS[letter])
    return vector / np.linalg.norm(vector)


def product_counts(kraus, letters, shots):
    """Exact counts for product inputs, by dense matrices."""
    _, m, n = (size.bit_length() - 1 for size in kraus.shape)
    counts = {}
    for state in itertools.product(letters, repeat=n):
        output = applied(kraus, projector(ket(state)))
        for bases in itertools.product("XYZ", repeat=m):
            outcomes = map(ket, itertools.product(*map(EIGENSTATES.get, bases)))
            counts["".join(state), "".join(bases)] = {
                f"{index:0{m}b}": shots * max(np.vdot(v, output @ v).real, 0)
                for index, v in enumerate(outcomes)
            }
    return counts

"""Lowering any unitary to one-qubit gates and CZ, checked against dense matrices."""

import numpy as np
import pytest
import stim
from hypothesis import given
from hypothesis import strategies as some
from scipy.linalg import block_diag, expm
from scipy.stats import unitary_group

from oracles import PAULIS, pauli_matrix
from shallowtomo.execution.compiling._synthesis import decompose
from shallowtomo.hooks import Gate, euler_angles

seeds = some.integers(0, 2**31)


def lowered(matrix):
    """The gates for a matrix, after checking that they multiply to it."""
    n = len(matrix).bit_length() - 1
    labels = tuple("dcbae"[:n])
    gates = decompose(Gate(matrix, labels))
    total = np.eye(2**n, dtype=complex).reshape((2,) * n + (-1,))
    for gate in gates:
        assert len(gate.qubits) == 1 or gate.name == "cz"
        axes = [labels.index(qubit) for qubit in gate.qubits]
        k = len(axes)
        total = np.tensordot(gate.matrix.reshape((2,) * 2 * k), total, (range(k, 2 * k), axes))
        total = np.moveaxis(total, range(k), axes)
    assert_same_gate(total.reshape(matrix.shape), matrix)
    return gates


def assert_same_gate(first, second):
    np.testing.assert_allclose(first * np.vdot(first, second) / len(first), second, atol=1e-7)


def cz_count(matrix):
    return sum(gate.name == "cz" for gate in lowered(matrix))


def rotations(theta, phi, lam):
    z, y = PAULIS["Z"], PAULIS["Y"]
    return expm(-0.5j * phi * z) @ expm(-0.5j * theta * y) @ expm(-0.5j * lam * z)


@given(seeds)
def test_euler_angles_give_back_the_gate(seed):
    matrix = unitary_group.rvs(2, random_state=seed)
    assert_same_gate(rotations(*euler_angles(matrix)), matrix)


def test_cliffords_have_exact_angles():
    for tableau in stim.Tableau.iter_all(1):
        matrix = np.exp(0.7j) * exact_matrix(tableau)
        angles = euler_angles(matrix)
        assert set(angles) <= {0, np.pi / 2, -np.pi / 2, np.pi}
        assert_same_gate(rotations(*angles), matrix)


def exact_matrix(tableau):
    signs = np.sign(tableau.to_unitary_matrix(endian="big").round(3).astype(complex)).round()
    return signs / np.linalg.norm(signs[0])


@pytest.mark.parametrize(
    ("strengths", "fewest"),
    [
        ((0, 0, 0), 0),
        ((2, 0, -2), 0),
        ((1, 0, 0), 1),
        ((2, -1, 0), 1),
        ((0, 0, 3), 1),
        ((0.3, 0, 0), 2),
        ((1e-6, 0, 0), 2),
        ((0.5, 0.5, 0), 2),
        ((1, 2, 1), 2),
        ((0, 0.2, -1.7), 2),
        ((1, 1, 1), 3),
        ((0.5, 0.5, 0.5), 3),
        ((0.1, -0.7, 1), 3),
    ],
)
def test_two_qubits_take_the_fewest_cz(strengths, fewest):
    pairs = [pauli_matrix(label) for label in ("XX", "YY", "ZZ")]
    core = expm(0.25j * np.pi * np.tensordot(strengths, pairs, 1))
    assert cz_count(core) == fewest
    for seed in range(8):
        a, b, c, d = unitary_group.rvs(2, size=4, random_state=seed)
        assert cz_count(np.kron(a, b) @ core @ np.kron(c, d)) == fewest


def test_two_qubit_cliffords_give_only_cliffords():
    for tableau in list(stim.Tableau.iter_all(2, unsigned=True))[::7]:
        gates = lowered(exact_matrix(tableau))
        assert all(gate.name == "cz" or gate.word is not None for gate in gates)


@given(seeds, some.integers(1, 3))
def test_random_unitaries(seed, n):
    assert cz_count(unitary_group.rvs(2**n, random_state=seed)) <= [0, 3, 24][n - 1]


def test_wide_gates():
    assert cz_count(block_diag(np.eye(6), PAULIS["X"])) == 6
    assert cz_count(block_diag(unitary_group.rvs(2, random_state=1), np.eye(6))) == 6
    assert cz_count(np.eye(8)[[0, 1, 2, 3, 4, 6, 5, 7]]) <= 10
    assert cz_count(np.eye(16)[np.random.default_rng(1).permutation(16)]) > 0
    assert cz_count(np.eye(8)) == 0
    assert cz_count(unitary_group.rvs(16, random_state=2)) <= 120

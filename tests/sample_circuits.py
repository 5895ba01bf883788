"""One complex, asymmetric state in each framework, and its vector from dense matrices."""

import numpy as np

import shallowtomo as st
from oracles import PAULIS, projector


def _rotation(axis, angle):
    return np.cos(angle / 2) * PAULIS["I"] - 1j * np.sin(angle / 2) * PAULIS[axis]


def _vector():
    cnot = np.eye(4)[[0, 1, 3, 2]]
    vector = np.kron(_rotation("Y", 0.9)[:, 0], _rotation("X", 2.0)[:, 0])
    vector = np.kron(np.eye(2), np.diag([1, np.exp(0.25j * np.pi)])) @ cnot @ vector
    return np.kron(np.eye(2), cnot) @ np.kron(vector, _rotation("X", 0.6)[:, 0])


VECTOR = _vector()
STATE = projector(VECTOR)

OPENQASM_2 = """OPENQASM 2.0;
include "qelib1.inc";
qreg q[3];
creg c[3];
ry(0.9) q[0]; rx(2.0) q[1]; cx q[0], q[1]; t q[1];  // A comment; with a semicolon.
barrier q;
rx(0.6) q[2]; cx q[1], q[2];
measure q -> c;
"""
OPENQASM_3 = """OPENQASM 3;
include "stdgates.inc";
qubit[2] z;
qubit a;
bit[2] c;
ry(0.9) z[0]; rx(2.0) z[1]; cx z[0], z[1]; p(pi / 4) z[1];
rx(0.6) a; cx z[1], a;
c = measure z;
"""


def in_cirq(qubits=None):
    import cirq

    a, b, c = qubits or cirq.LineQubit.range(3)
    return cirq.Circuit(
        cirq.ry(0.9)(a), cirq.rx(2.0)(b), cirq.CNOT(a, b), cirq.T(b), cirq.rx(0.6)(c), cirq.CX(b, c)
    )


def in_braket(a=0, b=1, c=2):
    from braket.circuits import Circuit

    return Circuit().ry(a, 0.9).rx(b, 2.0).cnot(a, b).t(b).rx(c, 0.6).cnot(b, c)


def in_pennylane(a=0, b=1, c=2):
    import pennylane as qml

    def circuit():
        qml.RY(0.9, [a])
        qml.RX(2.0, [b])
        qml.CNOT([a, b])
        qml.T([b])
        qml.RX(0.6, [c])
        qml.CNOT([b, c])

    return circuit


def in_qiskit():
    from qiskit import qasm2

    return qasm2.loads(OPENQASM_2)


def error(data, expected):
    """The largest error of a matrix element in the linear estimate."""
    return np.abs(st.reconstruct(data, method="linear").density_matrix - expected).max()


def measured_error(preparation, expected, backend=None, qubits=None, **options):
    """With these shots, 0.05 is more than six standard errors."""
    size = len(expected).bit_length() - 1
    plan = st.mub_plan(size, block_size=size, shots=4000)
    return error(st.run(plan, preparation, backend, qubits, seed=1, **options), expected)


def as_target(circuit, qubits=None):
    """The state that the built-in sampler makes of a circuit, to about 1e-5."""
    size = 3 if qubits is None else len(qubits)
    data = st.run(st.pauli_plan(size, shots=10**10), circuit, "builtin", qubits, seed=1)
    return st.reconstruct(data, method="linear").density_matrix


def probabilities(setting, vector):
    """What a setting's gates make of a vector, by Stim."""
    import stim

    names = {"sdg": "S_DAG", "sx": "SQRT_X", "sxdg": "SQRT_X_DAG"}
    circuit = stim.Circuit(f"I {len(vector).bit_length() - 2}")
    for name, qubits in setting.gates:
        circuit.append(names.get(name, name.upper()), list(qubits))
    unitary = circuit.to_tableau().to_unitary_matrix(endian="big").astype(complex)
    chances = abs(unitary @ vector) ** 2
    return chances / chances.sum()  # Stim works in single precision.

"""A PennyLane function with an argument and named wires, on two devices."""

from functools import partial

import pennylane as qml

import shallowtomo as st


def ansatz(angle):
    qml.RY(angle, "a")
    qml.RX(2.0, "b")
    qml.CNOT(["a", "b"])
    qml.T("b")
    qml.CNOT(["b", "c"])


circuit = partial(ansatz, 0.9)

result = st.tomography(circuit, qml.device("lightning.qubit"), shots=20_000, seed=1)
print(f"Fidelity on lightning.qubit: {result.fidelity(circuit):.3f}")
print("<Z> of wire a:", st.expectation(result.data, qml.Z("a")))
print(f"Entropy of wire c: {qml.math.vn_entropy(result.to('pennylane'), [2], base=2):.3f}")


def damped():
    circuit()
    qml.AmplitudeDamping(0.1, "b")


noisy = st.tomography(damped, qml.device("default.mixed"), shots=20_000, seed=1)
print("Fidelity after 10% damping of wire b:", st.fidelity(noisy.data, circuit))

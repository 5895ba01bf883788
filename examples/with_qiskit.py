"""A Qiskit circuit on Aer, and then on a noisy model of an IBM device."""

from qiskit import QuantumCircuit
from qiskit.quantum_info import SparsePauliOp, entropy, partial_trace
from qiskit_ibm_runtime.fake_provider import FakeManilaV2

import shallowtomo as st

circuit = QuantumCircuit(3)
circuit.ry(0.9, 0)
circuit.rx(2.0, 1)
circuit.cx(0, 1)
circuit.t(1)
circuit.cx(1, 2)

result = st.tomography(circuit, shots=20_000, seed=1)
print(f"Fidelity on Aer: {result.fidelity(circuit):.3f}")

# Qiskit's own objects keep Qiskit's order, in which qubit 0 is last.
print("<Z> of qubit 0:", st.expectation(result.data, SparsePauliOp("IIZ")))
print(f"Entropy of qubit 2: {entropy(partial_trace(result.to('qiskit'), [0, 1])):.3f}")

noisy = st.tomography(circuit, FakeManilaV2(), shots=20_000, seed=1)
print("Fidelity on FakeManilaV2:", st.fidelity(noisy.data, circuit))

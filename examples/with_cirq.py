"""A Cirq circuit on cirq.Simulator, and then on Google's noisy model of Willow."""

import cirq

import shallowtomo as st

a, b, c = cirq.LineQubit.range(3)
circuit = cirq.Circuit(
    cirq.ry(0.9)(a), cirq.rx(2.0)(b), cirq.CNOT(a, b), cirq.T(b), cirq.CNOT(b, c)
)

result = st.tomography(circuit, shots=20_000, seed=1)
print(f"Fidelity on cirq.Simulator: {result.fidelity(circuit):.3f}")
print("<Z> of qubit a:", st.expectation(result.data, cirq.Z(a)))

pair = st.tomography(circuit, qubits=[c, a], shots=20_000, seed=1)
print(f"Entropy of the qubits c and a: {cirq.von_neumann_entropy(pair.to('cirq')):.3f}")

noisy = st.tomography(circuit, "cirq:willow_pink", shots=20_000, seed=1)
print("Fidelity on Willow:", st.fidelity(noisy.data, circuit))
print("It was placed on", ", ".join(noisy.data.provenance["layout"]))

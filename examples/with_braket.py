"""A Braket circuit on the local simulator, and then with a noise model."""

from braket.circuits import Circuit, gates, noises, observables
from braket.circuits.noise_model import GateCriteria, NoiseModel
from braket.devices import LocalSimulator

import shallowtomo as st

circuit = Circuit().ry(0, 0.9).rx(1, 2.0).cnot(0, 1).t(1).cnot(1, 2)

result = st.tomography(circuit, shots=20_000, seed=1)
print(f"Fidelity on LocalSimulator: {result.fidelity(circuit):.3f}")
print("<Z> of qubit 0:", st.expectation(result.data, observables.Z(0)))

# An AwsDevice, or its emulator(), goes in the same place.
noise = NoiseModel().add_noise(noises.TwoQubitDepolarizing(0.05), GateCriteria(gates.CNot))
device = LocalSimulator("braket_dm", noise_model=noise)
noisy = st.tomography(circuit, device, shots=20_000, seed=1)
print("Fidelity with 5% error on each CNOT:", st.fidelity(noisy.data, circuit))
print("Purity:", st.purity(noisy.data))

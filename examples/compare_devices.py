from qiskit.circuit.library import efficient_su2

import shallowtomo as st

circuit = efficient_su2(3, reps=1).assign_parameters([0.5 * k for k in range(1, 13)])
backends = ["qiskit:noisy", "cirq:noisy", "braket:noisy", "pennylane:noisy"]
plan = st.mub_plan(3, block_size=3, shots=10_000)
comparison = st.benchmark(circuit, backends, plan, calibration=True, seed=1)
print(comparison)
comparison.save_html("report.html")

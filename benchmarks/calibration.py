"""Measure how much of the fidelity's bias a calibration removes, on Aer.

    python benchmarks/calibration.py

Every CZ is 2% depolarised, and the readout flips 2% of zeros and 4% of ones. The preparation's own
CZs are noisy too, so the truth is the fidelity of the state that Aer really prepares. Each trial
has its own data and its own calibration. The cut is the raw bias over the calibrated bias plus two
of its standard errors, so it is a lower bound.
"""

import argparse

import numpy as np
from qiskit import QuantumCircuit
from qiskit.quantum_info import Statevector, state_fidelity
from qiskit_aer import AerSimulator
from qiskit_aer.noise import NoiseModel, ReadoutError, depolarizing_error

import shallowtomo as st

QUBITS = 4
SHOTS = 100_000
PLANS = {
    "MUB, k = 2": lambda seed: st.mub_plan(QUBITS, block_size=2, shots=SHOTS // 25),
    "MUB, k = 4": lambda seed: st.mub_plan(QUBITS, block_size=4, shots=SHOTS // 17),
    "brickwork, k = 2": lambda seed: st.brickwork_plan(
        QUBITS, block_size=2, settings=200, shots=SHOTS // 200, seed=seed
    ),
    "brickwork, k = 4": lambda seed: st.brickwork_plan(
        QUBITS, block_size=4, settings=200, shots=SHOTS // 200, seed=seed
    ),
}


def noisy_backend():
    noise = NoiseModel(basis_gates=["u", "cz"])
    noise.add_all_qubit_quantum_error(depolarizing_error(0.02, 2), "cz")
    noise.add_all_qubit_readout_error(ReadoutError([[0.98, 0.02], [0.04, 0.96]]))
    return AerSimulator(method="density_matrix", noise_model=noise, max_parallel_threads=1)


def preparation():
    rng, circuit = np.random.default_rng(1), QuantumCircuit(QUBITS)
    for layer in range(3):
        for qubit in range(QUBITS):
            circuit.u(*rng.uniform(0, np.pi, 3), qubit)
        for qubit in range(layer % 2, QUBITS - 1, 2):
            circuit.cz(qubit, qubit + 1)
    return circuit


def true_fidelity(circuit, backend):
    saved = circuit.copy()
    saved.save_density_matrix()
    state = backend.run(saved).result().data()["density_matrix"]
    return state_fidelity(state, Statevector(circuit))


def trial(plan, circuit, backend, seed):
    """The fidelity with no correction, with the readout's alone, and with the whole calibration."""
    data = st.run(plan, circuit, backend, seed=2 * seed)
    whole = st.calibrate(data, backend, seed=2 * seed + 1)
    readout = st.Calibration(whole.readout_errors, readout_stderr=whole.readout_stderr)
    return [st.fidelity(data, circuit, calibration=each) for each in (None, readout, whole)]


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--trials", type=int, default=40)
    trials = parser.parse_args().trials
    backend, circuit = noisy_backend(), preparation()
    truth = true_fidelity(circuit, backend)
    print(f"True fidelity {truth:.4f}; {SHOTS:,} shots; {trials} trials\n")
    print("| Plan | Raw bias | Readout only | Calibrated | Cut | Error bar | Scatter |")
    print("|---|---|---|---|---|---|---|")
    for name, make in PLANS.items():
        found = [trial(make(seed), circuit, backend, seed) for seed in range(trials)]
        errors = np.array(found, dtype=float) - truth
        raw, readout, calibrated = errors.mean(axis=0)
        scatter = errors[:, 2].std(ddof=1)
        doubt = scatter / np.sqrt(trials)
        print(
            f"| {name} | {raw:+.4f} | {readout:+.4f} | {calibrated:+.4f} ± {doubt:.4f} "
            f"| {abs(raw) / (abs(calibrated) + 2 * doubt):.0f}× "
            f"| {np.mean([row[2].stderr for row in found]):.4f} | {scatter:.4f} |",
            flush=True,
        )


if __name__ == "__main__":
    main()

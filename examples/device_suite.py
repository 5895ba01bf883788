"""The suite on two simulated devices with made-up noise, to 100 qubits. --quick stops at 4."""

import sys

from qiskit_aer import AerSimulator
from qiskit_aer.noise import NoiseModel, ReadoutError, depolarizing_error

import shallowtomo as st


def device(gate_error, readout_error):
    noise = NoiseModel()
    noise.add_all_qubit_quantum_error(depolarizing_error(gate_error, 2), ["cx", "cz"])
    up, down = 0.5 * readout_error, 1.5 * readout_error
    noise.add_all_qubit_readout_error(ReadoutError([[1 - up, up], [down, 1 - down]]))
    return AerSimulator(noise_model=noise)


devices = {"good": device(0.003, 0.002), "fair": device(0.015, 0.004)}
widths = [4] if "--quick" in sys.argv else [4, 10, 30, 100]
result = st.suite(devices, widths, error=0.05, seed=1)
print(result)
result.save_html("suite.html")

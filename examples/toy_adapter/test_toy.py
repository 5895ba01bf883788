"""From this folder: pip install . && pytest"""

import math

import numpy as np
import toysim

from shallowtomo.conformance import AdapterConformance


class TestToy(AdapterConformance):
    framework = "toy"

    def circuit(self, num_qubits, steps):
        own = []
        for name, qubits, angle in steps:
            if name == "cx":
                turn = math.pi / 2
                own += [("ry", qubits[1], -turn), ("cz", *qubits), ("ry", qubits[1], turn)]
            else:
                own.append((name, *qubits, angle))
        return toysim.Program(num_qubits, tuple(own))

    def execute(self, circuits, shots):
        rng = np.random.default_rng(1)
        return [toysim.Simulator().sample(circuit, shots, rng) for circuit in circuits]

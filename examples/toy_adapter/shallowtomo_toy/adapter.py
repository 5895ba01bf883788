"""The translation between shallowtomo and toysim."""

import numpy as np
import toysim

from shallowtomo.hooks import Adapter, Device, Gate, InputError, Preparation, Runner, euler_angles


class ToyAdapter(Adapter):
    def preparation(self, circuit):
        _require(circuit, toysim.Program)
        steps = tuple(circuit.steps)
        return Preparation(circuit=steps, qubits=range(circuit.num_qubits), identity=repr(steps))

    def gates(self, preparation):
        for name, qubit, argument in preparation.circuit:
            if name == "cz":
                yield Gate.cz(qubit, argument)
            else:
                yield Gate(toysim.rotation(name, argument), (qubit,))

    def connect(self, backend):
        simulator = toysim.Simulator() if backend is None else backend
        _require(simulator, toysim.Simulator)
        return ToyRunner(simulator)

    def outcomes(self, result):
        _require(result, toysim.Result)
        return [_rows(result)]


class ToyRunner(Runner):
    def __init__(self, simulator):
        super().__init__(Device(name="toy"))
        self._simulator = simulator

    def translate(self, gate):
        if gate.name == "cz":
            return [("cz", *gate.qubits)]
        theta, phi, lam = euler_angles(gate.matrix)
        turns = (("rz", lam), ("ry", theta), ("rz", phi))
        return [(name, *gate.qubits, angle) for name, angle in turns if angle]

    def circuit(self, operations):
        return tuple(operations)

    def builder(self, preparation, measured):
        used = [q for name, a, b in preparation for q in ((a, b) if name == "cz" else (a,))]
        width = 1 + max([*used, *measured])
        return lambda steps: toysim.Program(width, (*preparation, *steps), tuple(measured))

    def run(self, circuits, shots, seed):
        rng = np.random.default_rng(seed)  # One stream for the job keeps its circuits independent.
        pairs = zip(circuits, shots, strict=True)
        return [_rows(self._simulator.sample(circuit, count, rng)) for circuit, count in pairs]


def _rows(result):
    """A row for each shot, with the first measured qubit in column 0."""
    return result.samples[:, None] >> np.arange(result.num_bits) & 1


def _require(value, kind):
    if not isinstance(value, kind):
        raise InputError(f"A toysim.{kind.__name__} is needed here, got {type(value).__name__}.")

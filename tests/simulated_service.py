"""The queued service with real physics, templates, durations and a check of its own."""

from functools import reduce

import numpy as np

from queue_service import QueueRunner, Service
from shallowtomo.hooks import InputError, Sweep, euler_angles


def rotation(theta, phi, lam):
    cos, sin = np.cos(theta / 2), np.sin(theta / 2)
    return (
        np.diag([1, np.exp(1j * phi)]) @ [[cos, -sin], [sin, cos]] @ np.diag([1, np.exp(1j * lam)])
    )


class SimulatedService(Service):
    """Its counts are the chances times the shots, rounded, so that a bias shows with no noise.

    `cz_error` is a unitary after each CZ, and `readout` each qubit's P(read | true). A shot takes a
    millisecond and a tenth more for each CZ. Circuits with more than `most_czs` are not taken.
    """

    cz_error, readout, most_czs, multiple = np.eye(4), np.eye(2), 99, 1

    def runner(self):
        return SimulatedRunner(self)

    @property
    def circuits(self):
        return [circuit for job in self.jobs for circuit in job["circuits"]]

    def chances(self, circuit):
        measured, steps = circuit
        width = 1 + max([*measured, *(step[1] for step in steps), *(s[2] for s in czs(circuit))])
        state = np.eye(1, 2**width, dtype=complex).reshape((2,) * width)
        for name, *rest in steps:
            if name == "cz":
                qubits, gate = rest, self.cz_error @ np.diag([1, 1, 1, -1])
            else:
                qubits, gate = rest[:1], rotation(*rest[1:])
            front = np.moveaxis(state, qubits, range(len(qubits)))
            after = (gate @ front.reshape(len(gate), -1)).reshape(front.shape)
            state = np.moveaxis(after, range(len(qubits)), qubits)
        weights = np.moveaxis(abs(state) ** 2, measured, range(len(measured)))
        true = weights.reshape(2 ** len(measured), -1).sum(axis=1)
        return reduce(np.kron, [self.readout] * len(measured)) @ true


def czs(circuit):
    return [step for step in circuit[1] if step[0] == "cz"]


def points(circuit):
    if not isinstance(circuit, Sweep):
        return [circuit]
    measured, steps = circuit.circuit
    return [
        (measured, [("u", s[1], *angles[s[2]]) if s[0] == "slot" else s for s in steps])
        for angles in circuit.angles.tolist()
    ]


class SimulatedRunner(QueueRunner):
    def translate(self, gate):
        if gate.name == "cz":
            return [("cz", *gate.qubits)]
        return [("u", *gate.qubits, *euler_angles(np.asarray(gate.matrix)))]

    def translate_last(self, gate):
        theta, _, lam = euler_angles(gate.matrix)
        return [("u", *gate.qubits, theta, 0.0, lam)] if theta else []

    def slot(self, qubit, index, last):
        return [("slot", qubit, index)]

    def real_shots(self, shots):
        return -(-shots // self.service.multiple) * self.service.multiple

    def shot_seconds(self, circuit):
        return 1e-3 + 1e-4 * len(czs(circuit))

    def figures(self, qubits):
        self.service.fault("figures", None)
        return {"date": "2026-01-02", "qubits": {str(qubit): {"t1": 1e-4} for qubit in qubits}}

    def check(self, circuits, shots):
        if any(len(czs(points(circuit)[0])) > self.service.most_czs for circuit in circuits):
            raise InputError("The circuit is too deep.")
        if isinstance(circuits[0], Sweep):
            assert len(circuits) <= (self.device.sweep_limits.max_templates or len(circuits))

    def submit(self, circuits, shots, tag):
        each = [self.real_shots(n) for c, n in zip(circuits, shots, strict=True) for _ in points(c)]
        self.service.templates = sum(isinstance(circuit, Sweep) for circuit in circuits)
        return super().submit([point for c in circuits for point in points(c)], each, tag)

    def answer(self, circuit, shots):
        counts = np.diff(np.rint(np.cumsum(self.service.chances(circuit)) * shots), prepend=0)
        return {f"{k:0{len(circuit[0])}b}": int(n) for k, n in enumerate(counts) if n}

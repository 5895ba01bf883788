"""A remote device with prices and a small state vector, for `toy_service`."""

import numpy as np

from shallowtomo.hooks import Device, JobFailed
from toy_service import ToyDevice

PER_JOB, PER_SHOT = 0.3, 0.001


class PaidDevice(ToyDevice):
    """A share `lost` of the shots is white noise. Qubit q reads 1 as 0 with chance 0.02 (q + 1)."""

    def __init__(self, name, size=3, lost=0.0, failing=()):
        super().__init__(name, [], failing)
        self.lost = lost
        self.device = Device(
            name=name,
            remote=True,
            qubits=range(size),
            price_per_job=PER_JOB,
            price_per_shot=PER_SHOT,
        )

    @property
    def paid(self):
        return sum(PER_JOB + PER_SHOT * sum(shots) for _, shots in self.jobs)

    def translate(self, gate):
        return [gate]

    def builder(self, preparation, measured):
        return lambda operations: (list(measured), preparation, operations)

    def submit(self, circuits, shots, tag):
        self.log.append(("submit", self.device.name))
        self.jobs.append((circuits, shots))
        return str(len(self.jobs) - 1)

    def fetch(self, job_id):
        self.log.append(("fetch", self.device.name))
        if int(job_id) in self.failing:
            raise JobFailed("cancelled by the operator")
        stream = np.random.default_rng([int(job_id), *self.device.name.encode()])
        pairs = zip(*self.jobs[int(job_id)], strict=True)
        return [self._counts(*circuit, shots, stream) for circuit, shots in pairs]

    def figures(self, qubits):
        return {
            "date": "2025-01-02",
            "qubits": {str(q): {"readout_error": 0.01 * (int(q) + 1)} for q in qubits},
            "couplers": {"1-0": {"error": 0.007}},
        }

    def _counts(self, measured, preparation, operations, shots, stream):
        n = len(measured)
        state = np.eye(1, 2**n, dtype=complex).reshape([2] * n)
        for gate in [*preparation, *operations]:
            places = [measured.index(qubit) for qubit in gate.qubits]
            moved = np.moveaxis(state, places, range(len(places)))
            moved = (gate.matrix @ moved.reshape(len(gate.matrix), -1)).reshape(moved.shape)
            state = np.moveaxis(moved, range(len(places)), places)
        lost = self.lost if preparation else 0.0
        chances = (1 - lost) * np.abs(state) ** 2 + lost / 2**n
        for place, qubit in enumerate(measured):
            decay = 0.02 * (qubit + 1)
            read = np.tensordot([[1, decay], [0, 1 - decay]], chances, (1, place))
            chances = np.moveaxis(read, 0, place)
        counts = stream.multinomial(shots, chances.ravel() / chances.sum())
        return {f"{index:0{n}b}": int(count) for index, count in enumerate(counts) if count}

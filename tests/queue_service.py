"""A paid service behind a queue, and its adapter. Its books are a file, so they outlive a kill."""

import json
import os
import zlib
from contextlib import contextmanager

from shallowtomo.hooks import (
    Adapter,
    Device,
    Framework,
    Gate,
    JobFailed,
    Limits,
    Preparation,
    Runner,
    _registry,
    hookimpl,
)


class Flips:
    """A preparation: X on some of its qubits."""

    def __init__(self, num_qubits, *flipped):
        self.num_qubits, self.flipped = num_qubits, flipped


class Service:
    """`faults` maps (step, number of the job) to an error to raise, or to a change of its results.

    `pause` is called wherever a real client would be waiting for the network.
    """

    def __init__(self, folder, limits=None, *, name="queue", traceable=True, **description):
        self.books = folder / "books.jsonl"
        self.books.touch()
        limits = limits or Limits(max_circuits=2)
        self.device = Device(name=name, remote=True, limits=limits, **description)
        self.traceable = traceable
        self.faults = {}
        self.ready = True
        self.pause = lambda: None

    def runner(self):
        return QueueRunner(self)

    @property
    def jobs(self):
        return [json.loads(line) for line in self.books.read_text().splitlines()]

    @property
    def shots_paid(self):
        return sum(sum(job["shots"]) for job in self.jobs)

    def fault(self, step, number):
        fault = self.faults.get((step, number))
        if isinstance(fault, BaseException):
            raise fault
        return fault


def answer(circuit):
    """Every shot of a circuit gives one outcome: the true one for flips, else one of its own."""
    measured, steps = circuit
    if all(word == "x" for word, *_ in steps):
        return "".join(str(sum(step[1] == qubit for step in steps) % 2) for qubit in measured)
    width = len(measured)
    return f"{zlib.crc32(json.dumps(circuit).encode()) % 2**width:0{width}b}"


class QueueRunner(Runner):
    def __init__(self, service):
        super().__init__(service.device)
        self.service = service

    def translate(self, gate):
        return [(word, *gate.qubits) for word in gate.word or [gate.name]]

    def circuit(self, operations):
        return list(operations)

    def compile(self, preparation, measured, layout):
        return None

    def builder(self, preparation, measured):
        return lambda operations: (list(measured), [*preparation, *operations])

    def submit(self, circuits, shots, tag):
        service, number = self.service, len(self.service.jobs)
        service.pause()
        service.fault("before", number)
        job = {"tag": tag, "shots": shots, "circuits": circuits}
        books = os.open(service.books, os.O_WRONLY | os.O_APPEND)
        os.write(books, json.dumps(job).encode() + b"\n")
        os.close(books)
        service.pause()
        service.fault("after", number)
        return f"job-{number}"

    def finished(self, job_id):
        return self.service.ready

    def fetch(self, job_id):
        number = int(job_id.removeprefix("job-"))
        self.service.pause()
        change = self.service.fault("fetch", number) or (lambda results: results)
        if number >= len(self.service.jobs):
            raise JobFailed("no such job")
        job = self.service.jobs[number]
        return change(list(map(self.answer, job["circuits"], job["shots"])))

    def answer(self, circuit, shots):
        return {answer(circuit): shots}

    def find(self, tag):
        if not self.service.traceable:
            return super().find(tag)
        self.service.fault("find", None)
        tags = [job["tag"] for job in self.service.jobs]
        return f"job-{tags.index(tag)}" if tag in tags else None


class QueueAdapter(Adapter):
    def preparation(self, circuit):
        qubits = range(circuit.num_qubits)
        return Preparation(circuit=circuit.flipped, qubits=qubits, identity=str(circuit.flipped))

    def gates(self, preparation):
        return [Gate([[0, 1], [1, 0]], (qubit,)) for qubit in preparation.circuit]

    def connect(self, backend):
        return backend.runner()

    def outcomes(self, result):
        return result


class Plugin:
    @hookimpl
    def shallowtomo_framework(self):
        return Framework(name="queue", load=QueueAdapter, modules=[__name__], packages=[])


@contextmanager
def installed():
    plugin = Plugin()
    _registry.plugins().register(plugin)
    try:
        yield
    finally:
        _registry.plugins().unregister(plugin)

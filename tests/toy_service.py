"""A remote service in memory, whose devices have a queue and can be told to fail."""

from contextlib import contextmanager

import numpy as np

from shallowtomo.hooks import Adapter, Device, Framework, JobFailed, Limits, Runner, hookimpl
from shallowtomo.hooks._registry import plugins


class ToyDevice(Runner):
    """One qubit. `log` records each call in order, and the jobs numbered in `failing` fail."""

    def __init__(self, name, log, failing=()):
        super().__init__(Device(name=name, remote=True, limits=Limits(max_circuits=1)))
        self.log, self.failing, self.jobs, self.ready = log, failing, [], False

    def translate(self, gate):
        return [np.asarray(gate.matrix)]

    def circuit(self, operations):
        return list(operations)

    def builder(self, preparation, measured):
        return lambda operations: [*preparation, *operations]

    def submit(self, circuits, shots, tag):
        self.log.append(("submit", self.device.name))
        self.jobs.append((circuits[0], shots[0]))
        return str(len(self.jobs) - 1)

    def finished(self, job_id):
        return self.ready or int(job_id) in self.failing

    def fetch(self, job_id):
        self.log.append(("fetch", self.device.name))
        if int(job_id) in self.failing:
            raise JobFailed("cancelled by the operator")
        gates, shots = self.jobs[int(job_id)]
        vector = np.array([1, 0])
        for gate in gates:
            vector = gate @ vector
        stream = np.random.default_rng([int(job_id), *self.device.name.encode()])
        ones = int(stream.binomial(shots, min(abs(vector[1]) ** 2, 1)))
        return [{"0": shots - ones, "1": ones}]


class _ToyAdapter(Adapter):
    preparation = gates = outcomes = None

    def connect(self, backend):
        return backend


class _Plugin:
    @hookimpl
    def shallowtomo_framework(self):
        return Framework(
            name="toy",
            load=_ToyAdapter,
            modules=["toy"],
            packages=[],
            claims=lambda value: isinstance(value, ToyDevice),
        )


@contextmanager
def toy_service():
    plugins().register(plugin := _Plugin())
    try:
        yield
    finally:
        plugins().unregister(plugin)

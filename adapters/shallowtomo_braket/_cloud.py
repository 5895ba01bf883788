"""Quantum tasks on the Braket service.

`AwsDevice.run_batch` is never used: it gives no ids until the last task is in, and its results
resubmit failed tasks. Each job here is one task, or one program set.
"""

import copy
import time
from collections.abc import Callable, Mapping, Sequence
from typing import Any

from botocore.exceptions import ClientError
from braket.program_sets import ProgramSet

from shallowtomo.hooks import InputError, JobFailed, Outcomes
from shallowtomo_braket import _results
from shallowtomo_braket._descriptions import describe
from shallowtomo_braket._runner import BraketRunner

_TAG = "shallowtomo"
_FINAL = ("COMPLETED", "FAILED", "CANCELLED")
_CREATING = "provide-client-params.braket.CreateQuantumTask"
_LONGEST_PAUSE = 10.0


class CloudRunner(BraketRunner):
    """`options` are further arguments of `AwsDevice.run`."""

    def __init__(self, backend: Any, options: Mapping[str, Any]) -> None:
        super().__init__(
            describe(backend.properties, backend.name, identity=backend.arn, remote=True)
        )
        self._backend = backend
        self._options = options
        self._session = backend.aws_session

    def builder(self, preparation: Any, measured: Sequence[Any]) -> Callable[[Sequence[Any]], Any]:
        build = super().builder(preparation, measured)
        needed, most = build([]).qubit_count, self._backend.properties.paradigm.qubitCount
        if needed > most:
            raise InputError(f"The circuit has {needed} qubits, and {self.device.name} has {most}.")
        return build

    def submit(self, circuits: Sequence[Any], shots: Sequence[int], tag: str) -> str:
        if self._description.program_sets:
            work = ProgramSet(list(circuits), shots_per_executable=shots[0])
        else:
            (work,) = circuits
        options = {**self._options, "tags": {**(self._options.get("tags") or {}), _TAG: tag}}
        events = self._session.braket_client.meta.events
        events.register(_CREATING, _make_idempotent)
        try:
            return str(self._backend.run(work, shots=sum(shots), **options).id)
        except ClientError as error:
            # After a server's fault or a repeated attempt, the task may exist all the same.
            answer = error.response.get("ResponseMetadata", {})
            if answer.get("HTTPStatusCode", 400) < 500 and not answer.get("RetryAttempts"):
                raise JobFailed(f"Braket refused the task: {error}") from error
            raise
        finally:
            events.unregister(_CREATING, _make_idempotent)

    def find(self, tag: str) -> str | None:
        # The service cannot filter by tag, but it lists each task's tags.
        search = self._session.braket_client.get_paginator("search_quantum_tasks")
        on_device = {"name": "deviceArn", "operator": "EQUAL", "values": [self._backend.arn]}
        for page in search.paginate(filters=[on_device]):
            for task in page["quantumTasks"]:
                if task.get("tags", {}).get(_TAG) == tag:
                    return str(task["quantumTaskArn"])
        return None

    def finished(self, job_id: str) -> bool:
        return self._session.get_quantum_task(job_id)["status"] in _FINAL

    def fetch(self, job_id: str) -> Sequence[Outcomes]:
        pause = 0.2
        while (task := self._session.get_quantum_task(job_id))["status"] not in _FINAL:
            time.sleep(pause)
            pause = min(1.5 * pause, _LONGEST_PAUSE)

        # The SDK's own reader of program sets opens S3 with the default credentials instead.
        def read(name: str) -> str:
            key = f"{task['outputS3Directory']}/{name}"
            return str(self._session.retrieve_s3_object_body(task["outputS3Bucket"], key))

        if task["status"] == "COMPLETED":
            return _results.read_documents(read("results.json"), read)
        reason = f"{task['status']}: {task.get('failureReason') or 'no reason was given'}"
        if self._description.program_sets:  # The circuits that ran before the end have results.
            try:
                return _results.read_documents(read("results.json"), read, absent=reason)
            except ClientError as error:
                if not _results.is_absent(error):
                    raise
        raise JobFailed(reason)


def from_pennylane(plugin: Any) -> CloudRunner:
    """The AwsDevice of a braket.aws.qubit, with the plugin's folder, noise model and options."""
    backend = copy.copy(plugin._device)
    backend._noise_model = plugin._noise_model
    return CloudRunner(backend, {"s3_destination_folder": plugin._s3_folder, **plugin._run_kwargs})


def _make_idempotent(params: dict[str, Any], **_: Any) -> None:
    """The service makes one task for each client token, however often the request arrives."""
    if _TAG in params.get("tags", {}):
        params["clientToken"] = params["tags"][_TAG]

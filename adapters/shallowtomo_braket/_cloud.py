"""Quantum tasks on the Braket service.

`AwsDevice.run_batch` is never used: it gives no ids until the last task is in, and its results
resubmit failed tasks. Each job here is one task, or one program set.
"""

import copy
import dataclasses
import re
import time
from collections import Counter
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any

from botocore.exceptions import ClientError
from braket.circuits.measure import Measure
from braket.circuits.noise_model import CriteriaKey
from braket.program_sets import ProgramSet

from shallowtomo.hooks import InputError, JobFailed, Marked, Outcomes
from shallowtomo_braket import _results
from shallowtomo_braket._descriptions import describe
from shallowtomo_braket._runner import BraketRunner

_TAG = "shallowtomo"
_WIDTH_TAG = "shallowtomo-bits"
_FINAL = ("COMPLETED", "FAILED", "CANCELLED")
_CREATING = "provide-client-params.braket.CreateQuantumTask"
_LONGEST_PAUSE = 10.0


class CloudRunner(BraketRunner):
    """`options` are further arguments of `AwsDevice.run`."""

    def __init__(self, backend: Any, options: Mapping[str, Any]) -> None:
        identity = " ".join([backend.arn, *_physics(backend, options)])
        description = describe(backend.properties, backend.name, identity=identity, remote=True)
        noiseless = backend.type == "SIMULATOR" and not backend._noise_model
        device = dataclasses.replace(description.device, noiseless=noiseless)
        super().__init__(description._replace(device=device), backend._noise_model)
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
        tags = {**(self._options.get("tags") or {}), _TAG: tag}
        if self._description.measures_all:
            # Our bits come first. The task says how many they are, for whichever process reads it.
            tags[_WIDTH_TAG] = str(len(_measured_qubits(circuits[0])))
            circuits = list(map(_measuring_all, circuits))
        if self._description.program_sets:
            work = ProgramSet(list(circuits), shots_per_executable=shots[0])
        else:
            (work,) = circuits
        options = {**self._options, "tags": tags}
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
        return self._task(job_id)["status"] in _FINAL

    def fetch(self, job_id: str) -> Sequence[Outcomes]:
        pause = 0.2
        while (task := self._task(job_id))["status"] not in _FINAL:
            time.sleep(pause)
            pause = min(1.5 * pause, _LONGEST_PAUSE)
        found = self._read(task)
        width = (task.get("tags") or {}).get(_WIDTH_TAG)
        return found if width is None else [_leading(part, int(width)) for part in found]

    def _task(self, job_id: str) -> Any:
        try:
            return self._session.get_quantum_task(job_id)
        except ClientError as error:
            if error.response.get("Error", {}).get("Code") != "ResourceNotFoundException":
                raise
            raise JobFailed(
                "Braket has no such task: it has expired, or is another account's. Its "
                "results.json may still be in S3, for st.collect"
            ) from error

    def _read(self, task: Any) -> Sequence[Outcomes]:
        bucket, folder = task["outputS3Bucket"], task["outputS3Directory"]

        # The SDK's own reader of program sets opens S3 with the default credentials instead.
        def read(name: str) -> str:
            stored = self._session.s3_client.get_object(Bucket=bucket, Key=f"{folder}/{name}")
            return str(stored["Body"].read().decode())

        failure = None
        if task["status"] != "COMPLETED":
            failure = f"{task['status']}: {task.get('failureReason') or 'no reason was given'}"
            if not self._description.program_sets:  # In a set, the circuits that ran have results.
                raise JobFailed(failure)
        try:
            return _results.read_documents(read("results.json"), read, absent=failure)
        except ClientError as error:
            if not _results.is_absent(error):
                raise
            raise JobFailed(failure or f"its result is gone from s3://{bucket}/{folder}") from error


def _physics(backend: Any, options: Mapping[str, Any]) -> Iterator[str]:
    """What else changes the counts: error mitigation, and a simulator's noise model."""
    parameters = dict(options.get("device_parameters") or {})
    if parameters.get("errorMitigation"):
        yield "errorMitigation"
    for rule in backend._noise_model.instructions if backend._noise_model else ():
        # A rule prints its sets of gates and qubits in an order that differs between processes.
        yield " ".join([str(rule.noise), *sorted(re.findall(r"\w+", str(rule.criteria)))])


def _measured_qubits(circuit: Any) -> set[Any]:
    return {step.target[0] for step in circuit.instructions if isinstance(step.operator, Measure)}


def _measuring_all(circuit: Any) -> Any:
    whole = circuit.copy()
    for qubit in sorted(set(circuit.qubits) - _measured_qubits(circuit)):
        whole.measure(qubit)  # Given several at once, it would number their bits from 0 again.
    return whole


def _leading(outcomes: Outcomes, width: int) -> Any:
    if isinstance(outcomes, Marked):
        return Marked(_leading(outcomes.outcomes, width), outcomes.mark)
    if isinstance(outcomes, JobFailed):
        return outcomes
    if not isinstance(outcomes, Mapping):
        return outcomes[:, :width]
    counts: Counter[str] = Counter()
    for key, count in outcomes.items():
        counts[key[:width]] += count
    return counts


class PluginRunner(CloudRunner):
    """The AwsDevice of a braket.aws.qubit, with the plugin's folder, noise model and options.

    A preparation is rewritten on its way here, so what depends on its very gates is refused. That
    is done when circuits are built, so that tasks which were already sent can be collected.
    """

    def __init__(self, plugin: Any) -> None:
        backend = copy.copy(plugin._device)
        backend._noise_model = plugin._noise_model
        options = {"s3_destination_folder": plugin._s3_folder, **plugin._run_kwargs}
        super().__init__(backend, options)
        self._plugin = plugin

    def circuit(self, operations: Sequence[Any]) -> Any:
        if operations and self._plugin._verbatim:
            self._report_rewriting(
                "This braket.aws.qubit has verbatim=True, but the preparation would be compiled "
                "and placed anew."
            )
        return super().circuit(operations)

    def builder(self, preparation: Any, measured: Sequence[Any]) -> Callable[[Sequence[Any]], Any]:
        if hasattr(self._plugin, "original_device"):
            raise InputError(
                "This braket.aws.qubit is wrapped in a transform, which would be lost, as its "
                "AwsDevice is run directly. Apply the transform to the QNode instead."
            )
        wires = list(self._plugin.wires)
        rules = self._noise_model.instructions if self._noise_model else ()
        by_qubit = any(isinstance(r.criteria.get_keys(CriteriaKey.QUBIT), set) for r in rules)
        if by_qubit and wires != list(range(len(wires))):
            raise InputError(
                f"The noise model of this braket.aws.qubit names qubits, and its wires {wires} "
                f"would not keep their places among them. Make it with wires={len(wires)}."
            )
        return super().builder(preparation, measured)

    def _report_rewriting(self, loss: str) -> None:
        raise InputError(f"{loss} To keep its gates, give a Braket Circuit and the AwsDevice.")


def _make_idempotent(params: dict[str, Any], **_: Any) -> None:
    """The service makes one task for each client token, however often the request arrives."""
    if _TAG in params.get("tags", {}):
        params["clientToken"] = params["tags"][_TAG]

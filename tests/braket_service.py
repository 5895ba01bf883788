"""Made-up Braket devices, and a stand-in for the service that answers boto3's HTTP requests."""

import io
import itertools
import json
import re
from urllib.parse import unquote, urlsplit

import boto3
import botocore.loaders
import botocore.session
from botocore.awsrequest import AWSResponse
from botocore.config import Config
from botocore.exceptions import ReadTimeoutError
from braket.aws import AwsDevice, AwsSession
from braket.circuits import Circuit
from braket.devices import LocalSimulator
from braket.emulation.local_emulator import LocalEmulator
from braket.ir.openqasm import Program
from braket.schema_common import BraketSchemaBase

ARN = "arn:aws:braket:us-east-1::device/qpu/rigetti/Made-Up"
LINE = [2, 9, 4, 7, 5]
_LOADER = botocore.loaders.Loader()  # Reading the API models is most of a new session's time.


def header(name, version="1"):
    return {"braketSchemaHeader": {"name": f"braket.{name}", "version": version}}


def description(natives=("rx", "rz", "cz", "barrier"), shots=(10, 5000), program_sets=None, bad=2):
    """The qubits of LINE in a row. The one called `bad` has a poor readout."""

    def fidelity(kind, value):
        return {"fidelityType": {"name": kind}, "fidelity": value}

    def qubit(label):
        readout = fidelity("READOUT", 0.7 if label == bad else 1.0)
        time = {"value": 1e-5, "unit": "S"}
        gate = fidelity("RANDOMIZED_BENCHMARKING", 1.0)
        return {"T1": time, "T2": time, "oneQubitFidelity": [gate, readout]}

    pairs = list(itertools.pairwise(LINE))
    coupler = {"gateName": natives[2], **fidelity("INTERLEAVED_RANDOMIZED_BENCHMARKING", 1.0)}
    graph = {str(q): [str(a + b - q) for a, b in pairs if q in (a, b)] for q in LINE}
    program = "braket.ir.openqasm.program"
    actions = {
        program: {
            "version": ["1"],
            "actionType": program,
            "supportedOperations": ["h", "x", "cnot"],
            "supportedPragmas": ["verbatim"],
            "supportedResultTypes": [
                {"name": "Sample", "observables": ["z"], "minShots": 0, "maxShots": shots[1]}
            ],
        }
    }
    if program_sets:
        kind = f"{program}_set"
        actions[kind] = {"version": ["1"], "actionType": kind, **program_sets}
    return json.dumps(
        {
            **header("device_schema.rigetti.rigetti_device_capabilities"),
            "service": {
                "executionWindows": [],
                "shotsRange": shots,
                "deviceCost": {"price": 0.01, "unit": "shot"},
            },
            "action": actions,
            "deviceParameters": {},
            "paradigm": {
                "qubitCount": len(LINE),
                "nativeGateSet": natives,
                "connectivity": {"fullyConnected": False, "connectivityGraph": graph},
            },
            "standardized": {
                **header("device_schema.standardized_gate_model_qpu_device_properties"),
                "oneQubitProperties": {str(q): qubit(q) for q in LINE},
                "twoQubitProperties": {
                    f"{a}-{b}": {"twoQubitGateFidelity": [coupler]} for a, b in pairs
                },
            },
        }
    )


def measuring_all(text, native):
    """The same device, fully connected, refusing a partial measurement as SV1 does."""
    device = json.loads(text)
    device["action"]["braket.ir.openqasm.program"]["requiresAllQubitsMeasurement"] = True
    device["paradigm"]["connectivity"] = {"fullyConnected": True, "connectivityGraph": {}}
    if not native:
        device["paradigm"]["nativeGateSet"] = []
    return json.dumps(device)


def emulator(text):
    return LocalEmulator.from_device_properties(BraketSchemaBase.parse_raw_schema(text))


def _measures_all(action):
    for program in action.get("programs", [action]):
        gates, _, readout = program["source"].partition("measure")
        used, read = (set(re.findall(r"(?:\$|q\[)(\d+)", part)) for part in (gates, readout))
        if not used == read == set(map(str, range(len(used)))):
            return False
    return True


def _points(inputs):
    rows = zip(*(inputs or {}).values(), strict=True)
    return [dict(zip(inputs, row, strict=True)) for row in rows] or [{}]


class Killed(BaseException):
    pass


class Service:
    """Answers every request of its session, so none is ever sent.

    `mishaps` says what happens to the coming requests to create a task, and `fates` what happens
    to the tasks, by their number. `outages` are errors or HTTP statuses, for the coming polls.
    `executed` has each circuit that ran, with its inputs bound.
    """

    def __init__(self, text, probabilities=False, arn=ARN):
        self.text, self.arn, self.status = text, arn, "ONLINE"
        self.executed, self.outages = [], []
        self.tasks, self.files, self.mishaps, self.fates = [], {}, [], {}
        self._probabilities = probabilities
        action = json.loads(text)["action"]["braket.ir.openqasm.program"]
        self._measures_all = action.get("requiresAllQubitsMeasurement")
        self._emulator = None if self._measures_all else emulator(text)

    def session(self):
        core = botocore.session.Session()
        core.register_component("data_loader", _LOADER)
        session = boto3.Session("testing", "testing", None, "us-east-1", core)
        session.events.register("before-send", self._answer)
        config = Config(retries={"total_max_attempts": 2})
        return AwsSession(session, config=config, default_bucket="amazon-braket-results")

    def device(self):
        return AwsDevice(self.arn, self.session())

    def _answer(self, request, event_name, **_):
        operation = event_name.rpartition(".")[2]
        path = unquote(urlsplit(request.url).path)
        status, body, headers = getattr(self, f"_{operation}")(
            path, json.loads(request.body or "{}")
        )
        content = (body if isinstance(body, str) else json.dumps(body)).encode()
        stream = type("Raw", (io.BytesIO,), {"stream": lambda raw: [raw.read()]})(content)
        return AWSResponse(request.url, status, headers, stream)

    def _GetDevice(self, path, body):
        device = {"deviceName": "Made-Up", "deviceType": "QPU", "deviceStatus": self.status}
        return 200, {**device, "deviceCapabilities": self.text}, {}

    def _CreateQuantumTask(self, path, body):
        mishap = self.mishaps.pop(0) if self.mishaps else None
        if mishap == "refused":
            return 400, {"message": "Spending limit"}, {"x-amzn-errortype": "ValidationException"}
        if self._measures_all and not _measures_all(json.loads(body["action"])):
            return 400, {"message": "Measure all"}, {"x-amzn-errortype": "ValidationException"}
        if mishap == "killed before":
            raise Killed
        tokens = [task["clientToken"] for task in self.tasks]
        if body["clientToken"] not in tokens:
            tokens.append(body["clientToken"])
            self.tasks.append(body)
            self._execute(len(self.tasks) - 1, body)
        if mishap == "killed after":
            raise Killed
        if mishap == "timeout":
            raise ReadTimeoutError(endpoint_url="stub")
        return 201, {"quantumTaskArn": self._arn(tokens.index(body["clientToken"]))}, {}

    def _arn(self, number):
        return f"arn:aws:braket:us-east-1:000000000000:quantum-task/{number}"

    def _GetQuantumTask(self, path, body):
        if self.outages:
            if isinstance(outage := self.outages.pop(0), Exception):
                raise outage
            return outage, {"message": "Busy"}, {"x-amzn-errortype": "InternalServiceException"}
        number = int(path.rpartition("/")[2])
        fate = self.fates.get(number, "COMPLETED")
        if fate == "EXPIRED":
            return 404, {"message": "Not found"}, {"x-amzn-errortype": "ResourceNotFoundException"}
        place = {"outputS3Bucket": "amazon-braket-results", "outputS3Directory": f"tasks/{number}"}
        status = {"PARTLY FAILED": "FAILED", "PARTLY CANCELLED": "CANCELLED"}.get(fate, fate)
        state = {"quantumTaskArn": self._arn(number), "status": status, "failureReason": "Too warm"}
        kind = json.loads(self.tasks[number]["action"])["braketSchemaHeader"]["name"]
        labels = {"actionMetadata": {"actionType": kind}, "tags": self.tasks[number].get("tags")}
        return 200, {**state, **place, **labels}, {}

    def _SearchQuantumTasks(self, path, body):
        """One task to a page."""
        start = int(body.get("nextToken", 0))
        page = [
            {"quantumTaskArn": self._arn(start), "tags": task["tags"]}
            for task in self.tasks[start : start + 1]
        ]
        more = {"nextToken": str(start + 1)} if start + 1 < len(self.tasks) else {}
        return 200, {"quantumTasks": page, **more}, {}

    def _GetObject(self, path, body):
        if path[1:] not in self.files:
            return 404, "<Error><Code>NoSuchKey</Code></Error>", {}
        return 200, self.files[path[1:]], {}

    def _execute(self, number, body):
        action, fate = json.loads(body["action"]), self.fates.get(number)
        if fate in ("FAILED", "CANCELLED"):
            return
        if "programs" in action:
            files = self._program_set(action["programs"], body["shots"], fate)
        else:
            metadata = {"id": self._arn(number), "shots": body["shots"], "deviceId": ARN}
            result = {
                **header("task_result.gate_model_task_result"),
                **self._measure(action["source"], body["shots"]),
                "taskMetadata": metadata,
                "additionalMetadata": {"action": action},
            }
            files = {"results.json": result}
        self.files |= {f"tasks/{number}/{name}": json.dumps(file) for name, file in files.items()}

    def _program_set(self, programs, shots, fate):
        inputs = [_points(program.get("inputs")) for program in programs]
        each, numbers = shots // sum(map(len, inputs)), itertools.count()
        files = {
            "results.json": {
                **header("task_result.program_set_task_result"),
                "programResults": [f"programs/{k}/results.json" for k in range(len(programs))],
                "taskMetadata": "metadata.json",
            },
            "metadata.json": {
                **header("task_result.program_set_task_metadata"),
                "id": "set",
                "deviceId": ARN,
                "requestedShots": shots,
                "successfulShots": 0,
                "programMetadata": [{"executables": [{}] * len(points)} for points in inputs],
                "totalFailedExecutables": 0,
            },
        }
        for k, program in enumerate(programs):
            files[f"programs/{k}/source.json"] = program
            files[f"programs/{k}/results.json"] = {
                **header("task_result.program_result"),
                "executableResults": [f"executables/{j}.json" for j in range(len(inputs[k]))],
                "source": "source.json",
                "additionalMetadata": {},
            }
            for j, point in enumerate(inputs[k]):
                second = next(numbers) == 1
                if second and fate == "PARTLY CANCELLED":
                    continue
                if second and fate == "PARTLY FAILED":
                    why = {"failureReason": "Lost an ion", "retryable": True, "category": "DEVICE"}
                    kind, content = "failure", {"failureMetadata": why}
                else:
                    kind, content = "result", self._measure(program["source"], each, point)
                files[f"programs/{k}/executables/{j}.json"] = {
                    **header(f"task_result.program_set_executable_{kind}"),
                    "inputsIndex": j,
                    **content,
                }
        return files

    def _measure(self, source, shots, inputs=None):
        """The columns come sorted by qubit, not in the order in which the program measured."""
        circuit = Circuit.from_ir(source, inputs)
        self.executed.append(circuit)
        if self._emulator:
            self._emulator.validate(circuit)
        bare = source.replace("#pragma braket verbatim\nbox{", "").replace("}", "")
        result = LocalSimulator().run(Program(source=bare, inputs=inputs), shots=shots).result()
        qubits = sorted(result.measured_qubits)
        rows = result.measurements[:, list(map(result.measured_qubits.index, qubits))].tolist()
        if not self._probabilities:
            return {"measuredQubits": qubits, "measurements": rows}
        keys = ["".join(map(str, row)) for row in rows]
        shares = {key: round(keys.count(key) / shots, 2) for key in set(keys)}
        return {"measuredQubits": qubits, "measurementProbabilities": shares}

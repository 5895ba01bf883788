"""IBM Quantum's REST API, in the place of urllib3's one call that touches the network.

Everything above that call is the SDK's own code, its retries included.
"""

import io
import json
import math
import socket
from collections.abc import Sequence
from importlib.resources import files
from urllib.parse import parse_qs, urlsplit

import numpy as np
import urllib3
from ibm_quantum_schemas.common import CompressedTensorModel
from ibm_quantum_schemas.executor.version_2_0 import models
from qiskit.primitives import PrimitiveResult
from qiskit.primitives.containers.sampler_pub import SamplerPub
from qiskit_aer import AerSimulator
from qiskit_aer.primitives import SamplerV2
from qiskit_ibm_runtime import Executor, QiskitRuntimeService, RuntimeDecoder, RuntimeEncoder
from qiskit_ibm_runtime.accounts.account import Account
from qiskit_ibm_runtime.api.auth import CloudAuth
from qiskit_ibm_runtime.quantum_program.params_converters import QUANTUM_PROGRAM_PARAMS_CONVERTERS

CRN = "crn:v1:bluemix:public:quantum-computing:us-east:a/0:0::"
NAME = "ibm_stub"


def _stored(kind, model):
    folder = files(f"qiskit_ibm_runtime.fake_provider.backends.{model}")
    return {**json.loads((folder / f"{kind}_{model}.json").read_text()), "backend_name": NAME}


class Cloud:
    """`answers` holds the HTTP status of the coming submissions. After a 5xx the job exists.

    A number in the place of a job's result is the status with which that is withheld. `outages`
    are raised in the place of the coming answers with a result. `model` names a fake backend.
    """

    def __init__(self, monkeypatch, model="manila"):
        self.jobs = []
        self.answers = []
        self.states = {}
        self.hidden = False
        self.properties = _stored("props", model)
        self.configuration = _stored("conf", model)
        self.outages = []
        instance = {"crn": CRN, "name": "stub", "plan": "open", "tags": [], "pricing_type": "free"}
        monkeypatch.setenv("no_proxy", "*")
        monkeypatch.setattr(socket, "getaddrinfo", None)
        monkeypatch.setattr(socket.socket, "connect", None)
        monkeypatch.setattr(Account, "list_instances", lambda _: [instance])
        monkeypatch.setattr(CloudAuth, "get_headers", lambda _: {})
        monkeypatch.setattr(urllib3.HTTPConnectionPool, "_make_request", self._respond)

    def backend(self):
        """As a new process would get it."""
        service = QiskitRuntimeService(
            channel="ibm_quantum_platform",
            token="testing",
            instance=CRN,
            url_resolver=lambda *_: "https://ibm.invalid",
        )
        return service.backend(NAME)

    def _respond(self, connection, method, url, body=None, **_):
        parts = urlsplit(url)
        status, answer = self._route(method, parts.path.split("/")[1:], parse_qs(parts.query), body)
        text = answer if isinstance(answer, str) else json.dumps(answer)
        return urllib3.HTTPResponse(io.BytesIO(text.encode()), status=status, preload_content=False)

    def _route(self, method, path, query, body):
        match method, path:
            case "GET", ["backends"]:
                return 200, {"devices": [{"name": NAME}]}
            case "GET", ["backends", _, "configuration"]:
                return 200, self.configuration
            case "GET", ["backends", _, "properties"]:
                return 200, self.properties
            case "GET", ["backends", _, "status"]:
                return 200, {"state": True, "status": "active"}
            case "GET", ["instances", "usage"]:
                return 200, {}
            case _, ["sessions", *_]:
                return 200, {"id": "session"}
            case "POST", ["jobs"]:
                status = self.answers.pop(0) if self.answers else 200
                if not 400 <= status < 500:
                    self.jobs.append(self._received(body))
                return status, {"id": str(len(self.jobs) - 1), "backend": NAME}
            case "GET", ["jobs"]:
                found = [k for k, job in enumerate(self.jobs) if query["tags"][0] in job["tags"]]
                return 200, {"jobs": list(map(self._details, found)), "count": len(found)}
            case "GET", ["jobs", number]:
                return (404, {}) if self.hidden else (200, self._details(int(number)))
            case "GET", ["jobs", number, "results"]:
                if self.outages:
                    raise self.outages.pop(0)
                result = self.jobs[int(number)].get("result") or self._result(int(number))
                return (result, "") if isinstance(result, int) else (200, result)
        raise AssertionError(f"The SDK asked for {method} {path}.")

    def _details(self, number):
        job = self.jobs[number]
        state = {"status": self.states.get(number, "Completed"), "reason": "a stated reason"}
        program = {"id": job["program_id"]}
        return {"id": str(number), "backend": NAME, "program": program, "state": state}

    def _received(self, body):
        """With its `circuits` bound, one for each point, and the `shots` of each."""
        job = {**json.loads(body, cls=RuntimeDecoder), "bytes": len(body)}
        if job["program_id"] == "sampler":
            pubs = [SamplerPub.coerce(tuple(pub)) for pub in job["params"]["pubs"]]
            return {**job, "pubs": pubs, "shots": pubs[0].shots, "circuits": _Bound(pubs)}
        converter = QUANTUM_PROGRAM_PARAMS_CONVERTERS[job["params"]["schema_version"]]
        program, _ = converter.decoder(converter.model.model_validate(json.loads(body)["params"]))
        if hasattr(program.items[0], "samplex"):
            total = sum(math.prod(item.shape) for item in program.items) * program.shots
            return {**job, "program": program, "executions": total}
        pubs = [
            SamplerPub.coerce((item.circuit, item.circuit_arguments), program.shots)
            for item in program.items
        ]
        found = {"program": program, "pubs": pubs, "shots": program.shots, "circuits": _Bound(pubs)}
        return job | found

    def executions(self):
        return [job.get("executions") or job["shots"] * len(job["circuits"]) for job in self.jobs]

    def _result(self, number):
        job, seed = self.jobs[number], 1 + 10**6 * number
        if job["program_id"] == "sampler":
            result = PrimitiveResult(list(SamplerV2(seed=seed).run(job["pubs"]).result()))
            return json.dumps(result, cls=RuntimeEncoder)
        program = job["program"]
        if "pubs" in job:
            arrays = [
                {name: bits.to_bool_array("little") for name, bits in pub.data.items()}
                for pub in SamplerV2(seed=seed).run(job["pubs"]).result()
            ]
        else:  # Twirled, which the SDK's local mode can do.
            local = Executor(AerSimulator(), {"simulator": {"seed_simulator": seed}})
            for item in program.items:
                item.samplex.finalize()
            role, program._semantic_role = program._semantic_role, None
            arrays = list(local.run(program).result())
            program._semantic_role = role
        items = [
            models.QuantumProgramResultItemModel(
                results={
                    name: CompressedTensorModel.from_numpy(np.ascontiguousarray(bits))
                    for name, bits in item.items()
                },
                metadata={},
            )
            for item in arrays
        ]
        sent = job["params"]["quantum_program"]
        return models.QuantumProgramResultModel(
            data=items,
            metadata={"chunk_timing": []},
            passthrough_data=sent["passthrough_data"],
            semantic_role=sent["semantic_role"],
        ).model_dump_json()


class _Bound(Sequence):
    """The circuit of every point of some pubs, bound when it is asked for."""

    def __init__(self, pubs):
        self._points = [(pub, point) for pub in pubs for point in np.ndindex(pub.shape)]

    def __len__(self):
        return len(self._points)

    def __getitem__(self, index):
        pub, point = self._points[index]
        return pub.parameter_values.bind(pub.circuit, point)

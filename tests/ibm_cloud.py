"""IBM Quantum's REST API, in the place of urllib3's one call that touches the network.

Everything above that call is the SDK's own code, its retries included.
"""

import io
import json
import socket
from importlib.resources import files
from urllib.parse import parse_qs, urlsplit

import numpy as np
import urllib3
from ibm_quantum_schemas.common import CompressedTensorModel
from ibm_quantum_schemas.executor.version_2_0 import models
from qiskit.primitives import PrimitiveResult
from qiskit_aer.primitives import SamplerV2
from qiskit_ibm_runtime import QiskitRuntimeService, RuntimeDecoder, RuntimeEncoder
from qiskit_ibm_runtime.accounts.account import Account
from qiskit_ibm_runtime.api.auth import CloudAuth
from qiskit_ibm_runtime.quantum_program.params_converters import QUANTUM_PROGRAM_PARAMS_CONVERTERS

CRN = "crn:v1:bluemix:public:quantum-computing:us-east:a/0:0::"
NAME = "ibm_stub"


def _stored(kind):
    folder = files("qiskit_ibm_runtime.fake_provider.backends.manila")
    return {**json.loads((folder / f"{kind}_manila.json").read_text()), "backend_name": NAME}


class Cloud:
    """`answers` holds the HTTP status of the coming submissions. After a 5xx the job exists.

    A number in the place of a job's result is the status with which that is withheld.
    """

    def __init__(self, monkeypatch):
        self.jobs = []
        self.answers = []
        self.states = {}
        self.hidden = False
        self.properties = _stored("props")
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
                return 200, _stored("conf")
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
                    self.jobs.append(self._executed(body))
                return status, {"id": str(len(self.jobs) - 1), "backend": NAME}
            case "GET", ["jobs"]:
                found = [k for k, job in enumerate(self.jobs) if query["tags"][0] in job["tags"]]
                return 200, {"jobs": list(map(self._details, found)), "count": len(found)}
            case "GET", ["jobs", number]:
                return (404, {}) if self.hidden else (200, self._details(int(number)))
            case "GET", ["jobs", number, "results"]:
                result = self.jobs[int(number)]["result"]
                return (result, "") if isinstance(result, int) else (200, result)
        raise AssertionError(f"The SDK asked for {method} {path}.")

    def _details(self, number):
        job = self.jobs[number]
        state = {"status": self.states.get(number, "Completed"), "reason": "a stated reason"}
        program = {"id": job["program_id"]}
        return {"id": str(number), "backend": NAME, "program": program, "state": state}

    def _executed(self, body):
        job = json.loads(body, cls=RuntimeDecoder)
        sampler = SamplerV2(seed=1 + 10**6 * len(self.jobs))
        if job["program_id"] == "sampler":
            pubs = [(circuit, None, shots) for circuit, _, shots in job["params"]["pubs"]]
            result = PrimitiveResult(list(sampler.run(pubs).result()))
            text = json.dumps(result, cls=RuntimeEncoder)
            return {**job, "circuits": [pub[0] for pub in pubs], "result": text}
        converter = QUANTUM_PROGRAM_PARAMS_CONVERTERS[job["params"]["schema_version"]]
        parameters = converter.model.model_validate(json.loads(body)["params"])
        program, _ = converter.decoder(parameters)
        circuits = [item.circuit for item in program.items]
        items = [
            models.QuantumProgramResultItemModel(
                results={
                    name: CompressedTensorModel.from_numpy(
                        np.ascontiguousarray(bits.to_bool_array("little"))
                    )
                    for name, bits in pub.data.items()
                },
                metadata={},
            )
            for pub in sampler.run(circuits, shots=program.shots).result()
        ]
        result = models.QuantumProgramResultModel(
            data=items,
            metadata={"chunk_timing": []},
            passthrough_data=parameters.quantum_program.passthrough_data,
            semantic_role=parameters.quantum_program.semantic_role,
        )
        return {**job, "circuits": circuits, "result": result.model_dump_json()}

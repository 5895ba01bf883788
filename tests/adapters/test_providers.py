"""Other vendors' packages: each runs our circuits unchanged, or is refused before it is paid."""

import io
import json
import socket
from urllib.parse import urlsplit

import cirq_aqt
import cirq_ionq
import numpy as np
import pytest
import requests
from braket.circuits import Circuit
from qiskit import QuantumCircuit
from qiskit_braket_provider import BraketAwsBackend, BraketLocalBackend
from qiskit_ionq import ErrorMitigation, GPI2Gate, IonQProvider, ZZGate

import shallowtomo as st
from braket_service import Service, description
from sample_circuits import STATE, VECTOR, error, in_cirq, in_qiskit, probabilities

SMALL = st.pauli_plan(1, shots=100)
pytestmark = pytest.mark.filterwarnings("ignore:Transpiler default optimization_level")
URL = "https://ionq.invalid/v0.4"


class IonQ:
    """IonQ's REST API in the place of the transport of `requests`. Braket's gates do its physics.

    `answers` holds the HTTP status of the coming submissions. After a 5xx the job exists.
    """

    def __init__(self, monkeypatch):
        self.jobs, self.answers, self.failed = [], [], set()
        monkeypatch.setenv("no_proxy", "*")
        monkeypatch.setenv("IONQ_API_URL", URL)
        monkeypatch.setattr(socket, "getaddrinfo", None)
        monkeypatch.setattr(socket.socket, "connect", None)
        monkeypatch.setattr(requests.adapters.HTTPAdapter, "send", self._respond)

    def backend(self, name="qpu.forte-1", gateset="native"):
        return IonQProvider("testing", URL).get_backend(name, gateset=gateset)

    def _respond(self, request, **_):
        response = requests.Response()
        path = urlsplit(request.url).path.split("/")[2:]
        response.status_code, answer = self._route(request.method, path, request.body)
        response.request, response.raw = request, io.BytesIO(json.dumps(answer).encode())
        return response

    def _route(self, method, path, body):
        match method, path:
            case "GET", ["backends", _]:
                return 200, {"qubits": 5}
            case "GET", ["backends", _, "characterizations"]:
                found = {"date": "2026-05-03T00:00:00Z", "fidelity": {"spam": {"median": 0.99}}}
                return 200, {"characterizations": [found]}
            case "POST", ["jobs"]:
                status = self.answers.pop(0) if self.answers else 200
                if not 400 <= status < 500:
                    self.jobs.append(json.loads(body))
                return status, {"id": str(len(self.jobs) - 1)}
            case "GET", ["jobs", number]:
                state = "failed" if int(number) in self.failed else "completed"
                results = {"probabilities": {"url": f"/v0.4/jobs/{number}/results"}}
                job = self.jobs[int(number)]
                return 200, {**job, "status": state, "results": results, "stats": job["input"]}
            case "GET", ["jobs", number, "results"]:
                chances = self.chances(self.jobs[int(number)])
                return 200, dict(enumerate(chances.T.ravel().tolist()))  # Qubit 0 is the low bit.
        raise AssertionError(f"The SDK asked for {method} {path}.")

    def chances(self, job):
        assert job["input"]["gateset"] == "native"
        width = job["input"]["qubits"]
        circuit = Circuit().i(range(width))
        for gate in job["input"]["circuit"]:
            turns = [*gate.get("phases", []), gate.get("phase", gate.get("angle"))]
            qubits = gate.get("targets") or [gate["target"]]
            getattr(circuit, gate["gate"])(*qubits, *(2 * np.pi * np.array(turns)))
        return abs(circuit.to_unitary()[:, 0].reshape([2] * width)) ** 2


@pytest.fixture
def ionq(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return IonQ(monkeypatch)


@pytest.mark.parametrize(
    ("name", "entangler", "circuit"),
    [("qpu.forte-1", "zz", in_qiskit), ("qpu.aria-1", "ms", in_cirq)],
)
def test_qiskit_ionq_gets_native_gates_that_measure_the_plan(ionq, name, entangler, circuit):
    plan = st.mub_plan(3, block_size=3, shots=5000)
    report = st.dry_run(plan, circuit(), ionq.backend(name))
    data = st.run(plan, circuit(), ionq.backend(name), layout=[0, 1, 2])
    assert error(data, STATE) < 1e-3  # The stand-in's chances are exact.
    names = [gate["gate"] for job in ionq.jobs for gate in job["input"]["circuit"]]
    assert set(names) == {"gpi", "gpi2", entangler}
    assert (report.jobs, report.shots) == (len(ionq.jobs), sum(job["shots"] for job in ionq.jobs))
    assert (report.gates, report.two_qubit_gates) == (len(names), names.count(entangler))
    assert report.two_qubit_gates == 2 * len(plan) + plan.two_qubit_gates.sum()
    for job, setting in zip(ionq.jobs, plan, strict=True):
        assert np.allclose(ionq.chances(job).ravel(), probabilities(setting, VECTOR), atol=1e-6)
        assert job["settings"]["error_mitigation"] == {"debiasing": False}
    assert data.origin.vendor["date"].startswith("2026-05-03")


def test_qiskit_ionq_keeps_native_gates_other_qubits_and_the_users_debiasing(ionq):
    circuit, backend = QuantumCircuit(2), ionq.backend()
    circuit.append(GPI2Gate(0.1), [0])
    circuit.append(GPI2Gate(0.1), [0])
    circuit.append(ZZGate(0.1), [0, 1])
    backend.set_options(error_mitigation=ErrorMitigation.DEBIASING)
    data = st.run(st.pauli_plan(2, shots=500), circuit, backend, layout=[3, 1])
    assert data.counts(8) == {"10": 500}
    assert [gate["gate"] for gate in ionq.jobs[8]["input"]["circuit"]] == ["gpi2", "gpi2", "zz"]
    assert ionq.jobs[8]["settings"]["error_mitigation"] == {"debiasing": True}


def test_qiskit_ionq_splits_shots_and_needs_216_pulses(ionq):
    assert st.dry_run(st.pauli_plan(1, shots=25_000), None, ionq.backend()).jobs == 9
    assert st.dry_run(st.pauli_plan(4), None, ionq.backend()).gates == 216


def test_qiskit_ionq_posts_once_and_a_failed_job_can_be_replaced(ionq):
    ionq.answers, ionq.failed = [200, 403], {0}
    with pytest.raises(st.IncompleteRunError, match="failed"):
        st.run(SMALL, None, ionq.backend(), wait=False)
    ionq.answers = [502]
    with pytest.raises(st.IncompleteRunError):
        st.run(SMALL, None, ionq.backend())
    assert len(ionq.jobs) == 2
    assert st.run(SMALL, None, ionq.backend(), resubmit=True).total_shots == 300


@pytest.mark.parametrize("call", [st.run, st.dry_run])
def test_routes_that_would_change_or_refuse_our_circuits_are_refused(ionq, call):
    service = Service(description())
    for backend, route in [
        (ionq.backend(gateset="qis"), "get_backend..qpu.forte-1., gateset=.native"),
        (cirq_ionq.Service(URL, "testing").sampler("qpu.forte-1"), "qiskit_ionq.*native"),
        (cirq_aqt.AQTSampler("lab", "ibex", "testing", "https://aqt.invalid"), "AQT's.*AwsDevice"),
        (BraketAwsBackend(device=service.device()), f"AwsDevice..{service.arn}"),
    ]:
        with pytest.raises(st.TomographyError, match=route):
            call(st.pauli_plan(2, shots=100), None, backend)
    assert not ionq.jobs
    assert not service.tasks


def test_the_local_backend_of_qiskit_braket_provider_is_free(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    circuit = QuantumCircuit(2)
    circuit.x(1)
    plan = st.local_plan([[np.eye(2), np.eye(2)]], shots=10)
    assert st.run(plan, circuit, BraketLocalBackend(), qubits=[1, 0]).counts(0) == {"10": 10}
    assert not list(tmp_path.iterdir())


def test_iqms_fake_backends_are_free_and_its_resonators_are_refused(tmp_path, monkeypatch):
    iqm = pytest.importorskip("iqm.qiskit_iqm", reason="it needs an older Qiskit than our extra")
    monkeypatch.chdir(tmp_path)
    data = st.run(st.mub_plan(3, block_size=3, shots=1000), in_qiskit(), iqm.IQMFakeApollo())
    assert st.fidelity(data, VECTOR).value > 0.6
    assert not list(tmp_path.iterdir())
    assert st.dry_run(st.pauli_plan(4), None, iqm.IQMFakeApollo()).gates == 216
    star, plan = iqm.IQMFakeDeneb(), st.mub_plan(3, block_size=3, shots=1000)
    with pytest.raises(st.TomographyError, match="transpile_to_IQM"):
        st.run(plan, in_qiskit(), star)
    circuits = st.circuits(plan, in_qiskit(), star)
    routed = [iqm.transpile_to_IQM(circuit, star, optimization_level=0) for circuit in circuits]
    data = st.collect(plan, star.run(routed, shots=1000).result())
    assert st.fidelity(data, VECTOR).value > 0.6

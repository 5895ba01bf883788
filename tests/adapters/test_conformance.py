"""Every adapter passes the one conformance suite, and the suite catches faulty ones."""

import os
import subprocess
import sys
from pathlib import Path

import cirq
import numpy as np
import pennylane as qml
import pytest
from braket.circuits import Circuit
from braket.devices import LocalSimulator
from qiskit import QuantumCircuit
from qiskit.primitives import StatevectorSampler

import shallowtomo as st
from shallowtomo.conformance import AdapterConformance
from shallowtomo_qiskit import _local


class TestQiskit(AdapterConformance):
    framework = "qiskit"

    def circuit(self, num_qubits, steps):
        circuit = QuantumCircuit(num_qubits)
        for name, qubits, angle in steps:
            getattr(circuit, name)(*([] if name == "cx" else [angle]), *qubits)
        return circuit

    def execute(self, circuits, shots):
        return StatevectorSampler(seed=np.random.default_rng(1)).run(circuits, shots=shots).result()

    def matrix(self, state):
        return state.reverse_qargs().data


class TestCirq(AdapterConformance):
    framework = "cirq"

    def label(self, qubit):
        return cirq.GridQubit(3, 2 + qubit)

    def circuit(self, num_qubits, steps):
        kinds = {"ry": cirq.ry, "rz": cirq.rz, "cx": lambda _: cirq.CX}
        return cirq.Circuit(kinds[name](angle)(*map(self.label, at)) for name, at, angle in steps)

    def execute(self, circuits, shots):
        return cirq.Simulator(seed=1).run_batch(circuits, repetitions=shots)


class TestBraket(AdapterConformance):
    framework = "braket"

    def circuit(self, num_qubits, steps):
        circuit = Circuit()
        for name, qubits, angle in steps:
            circuit.cnot(*qubits) if name == "cx" else getattr(circuit, name)(*qubits, angle)
        return circuit

    def execute(self, circuits, shots):
        return [LocalSimulator().run(circuit, shots=shots).result() for circuit in circuits]


class TestPennyLane(AdapterConformance):
    framework = "pennylane"

    def label(self, qubit):
        return "abcd"[qubit]

    def circuit(self, num_qubits, steps):
        def prepare():
            for name, qubits, angle in steps:
                wires = list(map(self.label, qubits))
                qml.CNOT(wires) if name == "cx" else getattr(qml, name.upper())(angle, wires)

        return prepare

    def execute(self, circuits, shots):
        return qml.execute(circuits, qml.device("default.qubit", seed=1))


@pytest.mark.parametrize("backend", ["qiskit", "cirq", "braket", "pennylane"])
def test_any_frameworks_circuit_runs_on_any_backend(backend):
    steps = [("ry", (0,), 0.7), ("ry", (2,), 2.0), ("cx", (2, 1), 0), ("rz", (1,), 1.1)]
    steps += [("cx", (0, 2), 0), ("ry", (1,), 0.6)]
    body = "ry(0.7) q[0]; ry(2.0) q[2]; cx q[2], q[1]; rz(1.1) q[1]; cx q[0], q[2]; ry(0.6) q[1];"
    suites = (TestQiskit(), TestCirq(), TestBraket(), TestPennyLane())
    preparations = [(s.circuit(3, steps), [s.label(1), s.label(0)]) for s in suites]
    preparations.append((f'OPENQASM 2.0; include "qelib1.inc"; qreg q[3]; {body}', [1, 0]))
    preparations.append((f'OPENQASM 3.0; include "stdgates.inc"; qubit[3] q; {body}', [1, 0]))
    state = cirq.density_matrix_from_state_vector(
        cirq.final_state_vector(TestCirq().circuit(3, steps), dtype=complex), [1, 0]
    )
    for preparation, qubits in preparations:
        data = st.run(st.mub_plan(2, 2, shots=3000), preparation, backend, qubits, seed=1)
        assert data.provenance["framework"] == backend
        assert np.abs(st.reconstruct(data, "linear").density_matrix - state).max() < 0.04


def test_one_seed_gives_each_framework_its_own_samples():
    circuit = TestQiskit().circuit(2, [("ry", (0,), 1.0), ("ry", (1,), 2.0)])
    names = ["builtin", "qiskit", "cirq", "braket", "pennylane"]
    runs = [st.run(st.mub_plan(2, 2), circuit, name, seed=1) for name in names]
    assert len({str([data.counts(k) for k in range(5)]) for data in runs}) == len(names)


def test_the_suite_catches_mirrored_bits(monkeypatch):
    read = _local.outcomes

    def mirrored(result):
        return [{key[::-1]: count for key, count in part.items()} for part in read(result)]

    monkeypatch.setattr(_local, "outcomes", mirrored)
    for test in ("test_the_first_qubit_is_leftmost", "test_brickwork_plans"):
        with pytest.raises(AssertionError):
            getattr(TestQiskit(), test)()


def test_the_suite_catches_a_conjugated_state():
    class Conjugated(TestQiskit):
        def circuit(self, num_qubits, steps):
            flipped = [(name, at, -a if name == "rz" else a) for name, at, a in steps]
            return super().circuit(num_qubits, flipped)

    with pytest.raises(AssertionError, match="not about"):
        Conjugated().test_mub_plans()


def test_the_suite_catches_a_shared_random_stream(monkeypatch):
    def same_seed(backend):
        sampler = StatevectorSampler(seed=1)
        return _local.on_sampler(lambda stream: sampler)

    monkeypatch.setattr(_local, "on_own_aer", same_seed)
    with pytest.raises(AssertionError, match="share their samples"):
        TestQiskit().test_circuits_have_independent_random_streams()


def test_the_example_adapter_installs_and_conforms(tmp_path):
    example = Path(__file__).parents[2] / "examples" / "toy_adapter"
    site = tmp_path / "site"
    install = ["pip", "install", "-q", "--no-deps", "--no-index", "--no-build-isolation"]
    subprocess.run([sys.executable, "-m", *install, "--target", site, example], check=True)
    (tmp_path / "test_toy.py").write_bytes((example / "test_toy.py").read_bytes())
    path = os.pathsep.join(filter(None, [str(site), os.environ.get("PYTHONPATH")]))
    environment = {**os.environ, "PYTHONPATH": path, "PYTEST_DISABLE_PLUGIN_AUTOLOAD": "1"}
    command = [sys.executable, "-m", "pytest", "-q", "test_toy.py"]
    done = subprocess.run(command, cwd=tmp_path, env=environment, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout
    assert f"{sum(n.startswith('test_') for n in dir(AdapterConformance))} passed" in done.stdout

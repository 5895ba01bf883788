"""Binding a circuit's parameters, and circuits far wider than a machine word."""

import cirq
import numpy as np
import pytest
import sympy
from braket.circuits import Circuit, FreeParameter
from braket.ir.openqasm import Program
from qiskit import QuantumCircuit
from qiskit.circuit import Parameter
from qiskit.quantum_info import StabilizerState

import shallowtomo as st
from braket_service import emulator
from oracles import public_data
from sample_circuits import STATE, as_target
from shallowtomo_braket._adapter import BraketAdapter
from shallowtomo_cirq._adapter import CirqAdapter
from shallowtomo_qiskit._adapter import QiskitAdapter


def with_qiskit():
    circuit = QuantumCircuit(3)
    circuit.ry(Parameter("z"), 0)
    circuit.rx(2 * Parameter("a"), 1)
    circuit.cx(0, 1)
    circuit.t(1)
    circuit.rx(0.6, 2)
    circuit.cx(1, 2)
    return QiskitAdapter(), circuit


def with_cirq():
    (a, b), (p, q, r) = sympy.symbols("a z"), cirq.LineQubit.range(3)
    gates = [cirq.ry(b)(p), cirq.rx(2 * a)(q), cirq.CX(p, q), cirq.T(q), cirq.rx(0.6)(r)]
    return CirqAdapter(), cirq.Circuit(gates, cirq.CX(q, r))


def with_braket():
    circuit = Circuit().ry(0, FreeParameter("z")).rx(1, 2 * FreeParameter("a"))
    return BraketAdapter(), circuit.cnot(0, 1).t(1).rx(2, 0.6).cnot(1, 2)


def with_openqasm():
    return BraketAdapter(), Program(source=with_braket()[1].to_ir("OPENQASM").source)


@pytest.mark.parametrize("make", [with_qiskit, with_cirq, with_braket, with_openqasm])
def test_values_are_bound_by_name_and_the_users_circuit_is_kept(make):
    adapter, circuit = make()
    for _ in range(2):
        assert abs(as_target(adapter.bound(circuit, {"a": 1, "z": 0.9})) - STATE).max() < 1e-4
    for args, message in [
        ({"a": 1, "z": 1, "typo": 1}, "typo"),
        ({"a": 1, "z": np.nan}, "real number"),
        ({"a": 1, "z": "0.9"}, "real number"),
        ([1, 2, 3], "args="),
        ({"a": 1}, r"\bz\b"),
    ]:
        with pytest.raises(st.TomographyError, match=message):
            as_target(adapter.bound(circuit, args))


def test_each_frameworks_own_forms():
    adapter, circuit = with_qiskit()
    for args in (
        [1, 0.9],
        np.array([1, 0.9]),
        dict(zip(circuit.parameters, [1, 0.9], strict=True)),
    ):
        assert abs(as_target(adapter.bound(circuit, args)) - STATE).max() < 1e-4
    adapter, circuit = with_cirq()
    _, point = adapter.swept(cirq.Linspace("a", 0, 1, 2) * cirq.Points("z", [0.9]))
    assert abs(as_target(adapter.bound(circuit, point)) - STATE).max() < 1e-4
    assert (adapter.swept([point]), adapter.swept(point)) == ([point], None)


def flips(width):
    return "".join("01"[k % 3 == 0 or k == width - 2] for k in range(width))


def in_z(width, shots):
    return st.local_plan(np.broadcast_to(np.eye(2), (1, width, 2, 2)), shots)


def ladder(bits):
    """CNOTs down a line, and the X gates with which they leave `bits`."""
    steps = [f"x q[{k}];" for k, bit in enumerate(bits) if bit != ("0" + bits)[k]]
    steps += [f"cx q[{k}], q[{k + 1}];" for k in range(len(bits) - 1)]
    return f'OPENQASM 2.0; include "qelib1.inc"; qreg q[{len(bits)}]; {" ".join(steps)}'


@pytest.mark.parametrize(
    ("backend", "width"), [("qiskit", 1024), (cirq.StabilizerSampler(), 70), ("cirq", 1024)]
)
def test_a_wide_circuit_keeps_every_bit_in_its_place(backend, width):
    bits = flips(width)
    text = ladder(bits)
    if backend == "cirq":  # It simulates qubits apart until they meet.
        text = cirq.Circuit(cirq.X(cirq.q(k)) ** int(bit) for k, bit in enumerate(bits))
    assert st.run(in_z(width, 2), text, backend).counts(0) == {bits: 2}


def test_a_hundred_noisy_qubits_on_aer():
    data = st.run(in_z(100, 100), ladder(flips(100)), "qiskit:noisy", seed=1)
    right = [np.array(list(key)) == list(flips(100)) for key in data.counts(0)]
    assert 0.9 < np.mean(right, axis=0)[:5].mean() < 1


def test_a_wide_circuit_for_a_braket_device():
    device = emulator(public_data("devices/rigetti_cepheus.json").read_text())
    (circuit,) = st.circuits(in_z(70, 10), Circuit().x(range(70)), device)
    device.validate(circuit)
    assert sum(step.operator.name == "Measure" for step in circuit.instructions) == 70


def test_a_wide_stabiliser_state_never_becomes_a_vector():
    circuit = QuantumCircuit(40)
    circuit.x(3)
    data = st.run(in_z(40, 2), StabilizerState(circuit), "qiskit")
    assert data.counts(0) == {"0001" + "0" * 36: 2}
    state = cirq.CliffordSimulator().simulate(
        cirq.Circuit(cirq.X.on_each(cirq.LineQubit.range(40)))
    )
    with pytest.raises(st.TomographyError, match="Give the circuit"):
        CirqAdapter().state(state)

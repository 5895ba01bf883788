"""A preparation that is built again finds its journal, and no other preparation does."""

import itertools

import cirq
import pennylane as qml
import pytest
from qiskit import ClassicalRegister, QuantumCircuit, QuantumRegister
from qiskit.circuit.classical import expr

import shallowtomo as st
from shallowtomo.targets._preparations import read_preparation

NAMED = [cirq.NamedQubit(name) for name in "abc"]


def fingerprint(circuit):
    return read_preparation(circuit).fingerprint


def dynamic(register=0, bit=0, target=1, value=1, outer=True):
    """Qiskit names these registers and loop variables anew each time."""
    registers = ClassicalRegister(2), ClassicalRegister(2)
    circuit = QuantumCircuit(QuantumRegister(3), *registers)
    circuit.h(0)
    circuit.measure(0, 0)
    with circuit.if_test((registers[register], 1)):
        circuit.x(target)
    with circuit.while_loop(expr.logic_and(registers[0][bit], registers[1][0])):
        circuit.measure(2, 2)
    with circuit.switch(registers[0]) as case, case(value):
        circuit.h(2)
    with circuit.for_loop(range(2)) as i, circuit.for_loop(range(3)) as j:
        circuit.rx(i if outer else j, 1)
    return circuit


def test_qiskits_automatic_names_do_not_count():
    assert fingerprint(dynamic()) == fingerprint(dynamic())
    changes = [{}, {"register": 1}, {"bit": 1}, {"target": 2}, {"value": 2}, {"outer": False}]
    assert len({fingerprint(dynamic(**change)) for change in changes}) == len(changes)


def from_sets(order, repetitions=2, letters="XYZ", swapped=(0, 1)):
    """`order` stands for that of a set, which follows the process's hash seed."""
    layer = cirq.Moment(cirq.T.on_each(order))
    a, b = (NAMED[place] for place in swapped)
    part = cirq.CircuitOperation(cirq.FrozenCircuit(layer), repetitions, {a: b, b: a})
    term = cirq.PauliString({qubit: letters[NAMED.index(qubit)] for qubit in order})
    phasor = cirq.PauliStringPhasor(term, exponent_neg=0.3)
    return cirq.Circuit(layer, part, phasor, cirq.H(NAMED[0]).with_tags(object()))


def test_the_order_within_a_cirq_moment_does_not_count():
    circuits = list(map(from_sets, itertools.permutations(NAMED)))
    assert len(set(map(fingerprint, circuits))) == 1
    changes = [{}, {"repetitions": -2}, {"letters": "YXZ"}, {"swapped": (0, 2)}]
    assert len({fingerprint(from_sets(NAMED, **change)) for change in changes}) == len(changes)


def test_pennylanes_random_names_for_measurements_do_not_count():
    def steered(weights):
        def circuit():
            total = sum(weight * qml.measure(wire) for wire, weight in enumerate(weights))
            qml.cond(total == 1, qml.X)(3)

        return fingerprint(circuit)

    orders = list(itertools.permutations([1, 2, 4]))
    assert len({steered(orders[0]) for _ in range(10)}) == 1
    assert len(set(map(steered, orders))) == 3


def vendor_sampler(target):
    def run_sweep(self, program, params, repetitions=1):
        return cirq.ZerosSampler().run_sweep(program, params, repetitions)

    members = {"run_sweep": run_sweep, "_target": target, "__module__": "cirq_vendor.sampler"}
    return type("Sampler", (cirq.Sampler,), members)()


def vendor_device(machine):
    members = {"backend": machine, "__module__": "pennylane_vendor.device"}
    return type("Qpu", (qml.devices.DefaultQubit,), members)()


@pytest.mark.parametrize("backend", [vendor_sampler, vendor_device])
def test_a_rehearsal_on_a_vendors_simulator_is_not_taken_for_its_qpu(
    backend, tmp_path, monkeypatch
):
    monkeypatch.chdir(tmp_path)
    plan = st.pauli_plan(1, shots=10)
    rehearsal, real = (st.run(plan, None, backend(name)) for name in ("simulator", "qpu"))
    assert rehearsal.provenance["journal"] != real.provenance["journal"]
    with pytest.raises(st.TomographyError, match="another device"):
        st.run(plan, None, backend("qpu"), journal=rehearsal.provenance["journal"])

import math

import numpy as np
import pytest
from braket.circuits import Circuit, Gate
from braket.devices import LocalSimulator
from braket.emulation.local_emulator import LocalEmulator
from hypothesis import given
from hypothesis import strategies as some

import shallowtomo as st
from braket_service import LINE, description, emulator
from oracles import projector, public_data, reduced_state
from sample_circuits import STATE, VECTOR, error, in_braket, in_cirq, probabilities

NATIVES = [
    ("rx", "rz", "cz", "barrier"),
    ("rx", "rz", "iswap", "barrier"),
    ("gpi", "gpi2", "zz"),
    ("gpi", "gpi2", "ms"),
    ("prx", "barrier", "cz"),
    ("prx", "rz", "xx"),
]
EMULATORS = {natives: emulator(description(natives)) for natives in NATIVES}
EXACT = {math.pi / 2, -math.pi / 2, math.pi, -math.pi}


def gates(circuit):
    return [step for step in circuit.instructions if isinstance(step.operator, Gate)]


def output(circuit):
    """The vector of a circuit's measured qubits, which must be all that it touches."""
    order = [step.target[0] for step in circuit.instructions if step.operator.name == "Measure"]
    bare = Circuit()
    for step in gates(circuit):
        bare.add_instruction(step, target=[order.index(qubit) for qubit in step.target])
    return bare.to_unitary()[:, 0]


def check(backend, plan, preparation):
    circuits = st.circuits(plan, preparation, backend)
    for circuit, setting in zip(circuits, plan, strict=True):
        backend.validate(circuit)
        assert np.allclose(abs(output(circuit)) ** 2, probabilities(setting, VECTOR), atol=1e-10)
        assert {s.operator.angle for s in gates(circuit) if s.operator.name == "Rx"} <= EXACT
    entangling = np.array([sum(len(s.target) > 1 for s in gates(circuit)) for circuit in circuits])
    return circuits, entangling


@pytest.mark.parametrize("natives", NATIVES)
def test_each_gate_set_measures_exactly_what_the_plan_says(natives):
    plan = st.mub_plan(3, block_size=3)
    _, entangling = check(EMULATORS[natives], plan, in_braket())
    each = 2 if "iswap" in natives else 1
    assert entangling.tolist() == [each * (2 + count) for count in plan.two_qubit_gates]


angles = some.one_of(some.floats(-7, 7), some.integers(-8, 8).map(lambda k: k * math.pi / 4))


@given(angles, angles, angles, some.sampled_from(NATIVES))
def test_any_one_qubit_gate_is_compiled_exactly(a, b, c, natives):
    # Between two entangling gates, neither of its outer rotations can hide.
    circuit = Circuit().h([0, 1]).cz(0, 1).rz(0, a).ry(0, b).rz(0, c).cz(0, 1)
    compiled = st.circuits(st.pauli_plan(2), circuit, EMULATORS[natives])[8]
    assert np.allclose(
        projector(output(compiled)), projector(circuit.to_unitary()[:, 0]), atol=1e-8
    )
    assert {s.operator.angle for s in gates(compiled) if s.operator.name == "Rx"} <= EXACT


@pytest.mark.parametrize("name", ["ionq_forte", "rigetti_cepheus", "rigetti_ankaa3"])
def test_real_descriptions(name):
    text = public_data(f"devices/{name}.json").read_text()
    plan = st.mub_plan(3, block_size=3, shots=100)
    for backend in (LocalEmulator.from_json(text), emulator(text)):
        circuits, entangling = check(backend, plan, in_cirq())
        assert len({frozenset(circuit.qubits) for circuit in circuits}) == 1
        if "ankaa" not in name:
            assert (entangling - 2).tolist() == list(plan.two_qubit_gates)
    data = st.run(st.pauli_plan(1, shots=1000), Circuit().rx(0, 1), backend, seed=1)
    assert error(data, projector([np.cos(0.5), -1j * np.sin(0.5)])) < 0.12


def test_a_real_descriptions_limits_and_price():
    backend = emulator(public_data("devices/ionq_forte.json").read_text())
    estimate = st.dry_run(st.pauli_plan(1, shots=8192), Circuit().x(0), backend)
    assert (estimate.jobs, estimate.cost) == (6, pytest.approx(3 * 8192 * 0.08 + 6 * 0.3))


@pytest.mark.parametrize("make", [emulator, LocalEmulator.from_json])
@pytest.mark.parametrize("bad", [LINE[0], LINE[-1]])
def test_a_poor_qubit_is_avoided(make, bad):
    plan = st.mub_plan(4, block_size=2)
    circuit = st.circuits(plan, Circuit().x(range(4)), make(description(bad=bad)))[0]
    assert set(circuit.qubits) == set(LINE) - {bad}


def test_the_emulators_noise_lands_on_the_users_own_qubits():
    plan, backend = st.pauli_plan(2, shots=1000), EMULATORS[NATIVES[0]]
    counts = st.run(plan, Circuit().x(0).i(1), backend, layout=[9, 2], seed=1).counts(8)
    assert counts == {"10": pytest.approx(700, abs=80), "11": pytest.approx(300, abs=80)}


def test_a_subset_on_an_emulator():
    plan = st.mub_plan(2, block_size=2, shots=4000)
    with pytest.warns(st.TomographyWarning, match="routing"):
        data = st.run(plan, in_braket(), EMULATORS[NATIVES[2]], [2, 0], seed=1, layout=[7, 4])
    assert error(data, reduced_state(STATE, [2, 0])) < 0.05


def test_a_verbatim_preparation_keeps_its_qubits_and_its_gates():
    native = Circuit().rx(4, math.pi / 2).rx(4, -math.pi / 2).rz(7, 0.3).cz(4, 7).cz(4, 7)
    circuits = st.circuits(
        st.pauli_plan(2), Circuit().add_verbatim_box(native), EMULATORS[NATIVES[0]]
    )
    for circuit in circuits:
        assert circuit.instructions[1:6] == native.instructions
        assert circuit.instructions[6].operator.name == "Barrier"


def test_a_verbatim_preparation_with_an_angle_that_rigetti_refuses_is_compiled():
    native = Circuit().add_verbatim_box(Circuit().rx(4, 0.3))
    circuit = st.circuits(st.pauli_plan(1), native, EMULATORS[NATIVES[0]])[2]
    assert {s.operator.angle for s in gates(circuit) if s.operator.name == "Rx"} <= EXACT
    assert (set(circuit.qubits), abs(output(circuit)[1])) == ({4}, pytest.approx(np.sin(0.15)))


def test_the_plain_simulator_runs_the_verbatim_circuits():
    plan = st.pauli_plan(2, shots=5)
    circuit = st.circuits(plan, Circuit().x(1).i(0), EMULATORS[NATIVES[3]])[8]
    assert st.histograms(LocalSimulator().run(circuit, shots=5)) == [{"01": 5}]


def test_unknown_native_gates_are_refused_by_name():
    with pytest.raises(st.TomographyError, match=r"native gates \['ecr', 'rz', 'v'\]"):
        st.circuits(st.pauli_plan(1), Circuit().x(0), emulator(description(("v", "rz", "ecr"))))

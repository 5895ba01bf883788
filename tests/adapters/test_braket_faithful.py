"""Braket results find their settings, and Braket preparations reach the device as written."""

import json
import warnings

import numpy as np
import pytest
from braket.circuits import Circuit, gates, noises
from braket.circuits.noise_model import GateCriteria, NoiseModel
from braket.devices import LocalSimulator
from braket.ir.openqasm import Program
from braket.program_sets import ProgramSet
from hypothesis import given, settings
from hypothesis import strategies as some
from scipy.linalg import fractional_matrix_power

import shallowtomo as st
from braket_service import Service, description, emulator
from oracles import projector, reduced_state
from sample_circuits import STATE, in_braket, in_cirq, measured_error

PLAN = st.pauli_plan(2, shots=20)
PREPARATION = Circuit().h(0).s(0).x(1)


def require_matched(results):
    assert st.expectation(st.collect(PLAN, results), "YZ").value == -1


def noisy(criteria, noise=None):
    model = NoiseModel().add_noise(noise or noises.AmplitudeDamping(0.4), criteria)
    return LocalSimulator("braket_dm", noise_model=model)


def state_on(device, circuit):
    return device.run(circuit.copy().density_matrix(), shots=0).result().values[0]


@pytest.mark.parametrize(
    "device",
    [LocalSimulator(), noisy(GateCriteria(), noises.BitFlip(0.0)), emulator(description(bad=None))],
)
def test_shuffled_tasks_are_matched_and_another_plans_are_refused(device):
    circuits = st.circuits(PLAN, PREPARATION, device)
    results = [device.run(circuit, shots=20).result() for circuit in circuits[::-1]]
    require_matched(results)
    with pytest.raises(st.TomographyError, match="plan"):
        st.collect(st.brickwork_plan(2, block_size=2, settings=9, shots=20, seed=1), results)


def test_shuffled_program_sets_and_saved_results_are_matched(tmp_path):
    circuits, device = st.circuits(PLAN, PREPARATION)[::-1], LocalSimulator()
    require_matched(device.run(ProgramSet(circuits, shots_per_executable=20)))
    tasks = [
        json.loads(device._delegate.run(c.to_ir("OPENQASM"), shots=20).json()) for c in circuits
    ]
    whole = device._delegate.run(ProgramSet(circuits).to_ir(), shots=180).json()
    for text in (json.dumps(tasks), whole):
        (tmp_path / "r.json").write_text(text)
        require_matched(tmp_path / "r.json")


def test_cloud_tasks_are_matched_with_probabilities_too(tmp_path):
    service = Service(description(), probabilities=True)
    device = service.device()
    for circuit in st.circuits(PLAN, PREPARATION, device)[::-1]:
        device.run(circuit, shots=20)
    (tmp_path / "r.json").write_text(f"[{','.join(service.files.values())}]")
    require_matched(tmp_path / "r.json")


def test_the_mark_is_a_comment_and_nothing_else():
    first, second, _ = st.circuits(st.pauli_plan(1), Circuit().x(0))
    lines = [circuit.to_ir("OPENQASM").source.splitlines() for circuit in (first, second)]
    marks = [[line for line in part if "shallowtomo" in line] for part in lines]
    assert marks[0] != marks[1]
    assert [line[:3] for part in marks for line in part] == ["// "] * 2
    plain = Circuit().x(0).h(0).measure(0).to_ir("OPENQASM").source.splitlines()
    assert [line for line in lines[0] if line not in marks[0]] == plain


@settings(max_examples=12, deadline=None, derandomize=True)
@given(some.sampled_from(["cnot", "swap"]), some.sampled_from([-1, 0, 2, 3, 0.5, -0.3, 1.5]))
def test_a_power_of_cnot_or_swap_is_not_ignored(name, power):
    start = Circuit().ry(0, 1.7).rx(1, 1.1).rz(0, 0.4)
    matrix = getattr(Circuit(), name)(1, 0).to_unitary()
    root = np.linalg.inv(matrix) if power < 0 else matrix
    turn = fractional_matrix_power(root, abs(power))
    expected = projector((turn.conj().T if power < 0 else turn) @ start.to_unitary()[:, 0])
    assert measured_error(getattr(start.copy(), name)(1, 0, power=power), expected) < 0.05


def test_a_layout_keeps_the_gates_that_a_noise_model_names_and_the_channels():
    device = noisy(GateCriteria(gates.CNot))
    circuit = Circuit().ry(0, 1.9).cnot(0, 1).rx(1, 0.4)
    expected = reduced_state(state_on(device, circuit), [1])
    assert measured_error(circuit, expected, device, [1], layout=[0]) < 0.04
    assert measured_error(Circuit().x(0).bit_flip(0, 0.3), np.diag([0.3, 0.7]), layout=[4]) < 0.04


def test_a_rewritten_preparation_that_escapes_a_noise_model_is_reported():
    with pytest.warns(st.TomographyWarning, match="names CNot"):
        st.dry_run(st.pauli_plan(3), in_cirq(), noisy(GateCriteria(gates.CNot)))
    st.dry_run(st.pauli_plan(3), in_cirq(), noisy(GateCriteria([gates.CNot, gates.CZ])))


def pulses(preparation, **options):
    last = st.circuits(st.pauli_plan(1), preparation, emulator(description()), **options)[2]
    return [step.operator.angle for step in last.instructions if step.operator.name == "Rx"]


def test_echoes_barriers_and_verbatim_boxes_keep_their_pulses_on_a_device():
    assert len(pulses(Circuit().x(0).x(0))) == 2
    assert len(pulses(Circuit().h(0).barrier().y(0))) == 2
    box = Circuit().add_verbatim_box(Circuit().rx(2, np.pi / 2).rz(2, 0.3).rx(2, np.pi))
    assert len(pulses(box, layout=[9])) == 2


def test_an_idle_gate_that_the_device_lacks_is_refused():
    assert len(pulses(Circuit().i(0).x(0))) == 1
    with pytest.raises(st.TomographyError, match=r"idle|identity"):
        pulses(Circuit().x(0).i(0))


@pytest.mark.parametrize(
    ("body", "message"),
    [
        ("x q; delay[10ns] q;", "no delays"),
        ("box[1 us] { x q; }", "no delays"),
        ("duration d = 5ns; x[d] q;", "no delays"),
        ("x q; reset q;", "cannot reset"),
        ("gate g a { h a; t a; } gate f a { g a; } pow(2) @ f q;", "power of f"),
    ],
)
def test_openqasm_that_brakets_parser_would_change_is_refused(body, message):
    with pytest.raises(st.TomographyError, match=message):
        st.run(st.pauli_plan(1), Program(source=f"OPENQASM 3; qubit q; {body}"))


def test_a_leading_reset_is_read():
    program = Program(source="OPENQASM 3; qubit[2] q; x q[0]; reset q[1];")
    assert st.run(PLAN, program).counts(8) == {"10": 20}


def test_a_local_run_is_quiet_with_no_filter_of_warnings():
    class Watching(LocalSimulator):
        def run(self, *args, **options):
            assert warnings.filters == before
            return super().run(*args, **options)

    with warnings.catch_warnings():
        warnings.simplefilter("error", UserWarning)
        st.run(PLAN, PREPARATION, LocalSimulator("braket_dm"))
        st.run(PLAN, PREPARATION.copy().bit_flip(0, 0.1), "braket:noisy")
        before = list(warnings.filters)
        assert measured_error(in_braket(), reduced_state(STATE, [1]), Watching(), [1]) < 0.05

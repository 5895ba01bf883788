"""An input with two meanings keeps its released one, and warns exactly when the other differs."""

import itertools
import threading
import warnings

import cirq
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as s
from qiskit import QuantumCircuit
from qiskit.quantum_info import Statevector

import shallowtomo as st
from oracles import pauli_matrix, projector, random_vector, reduced_state
from shallowtomo.comparison import _subject

VECTOR = random_vector(4, 1)
STATE = projector(VECTOR)
SUBSETS = s.lists(s.integers(0, 3), min_size=1, unique=True)


def measured(qubits):
    return st.run(st.pauli_plan(len(qubits), shots=10**12), VECTOR, qubits=qubits, seed=1)


def heard(call):
    with warnings.catch_warnings(record=True, action="always") as caught:
        return call(), [str(each.message) for each in caught]


@given(SUBSETS, SUBSETS)
def test_numbers_are_positions_unless_they_can_only_be_labels(run, asked):
    data = measured(run)
    by_position = [run[q] for q in asked] if max(asked) < len(run) else None
    by_label = asked if set(asked) <= set(run) else None
    spellings = (asked, by_position or by_label), (st.Labels(asked), by_label)
    for qubits, meant in (*spellings, (st.Positions(asked), by_position)):
        if meant is None:
            with pytest.raises(st.TomographyError, match="one of the labels"):
                st.reconstruct(data, "linear", qubits=qubits)
            continue
        result, told = heard(lambda qubits=qubits: st.reconstruct(data, "linear", qubits=qubits))
        np.testing.assert_allclose(result.density_matrix, reduced_state(STATE, meant), atol=1e-4)
        differ = qubits is asked and by_position and by_label and by_position != by_label
        assert len(told) == bool(differ)


def test_a_results_own_qubits_and_qubit_objects_leave_no_doubt():
    a, b, c = cirq.LineQubit.range(1, 4)
    circuit = QuantumCircuit(3)
    circuit.x(2)
    plan = st.pauli_plan(3, shots=10**6)
    grid = cirq.GridQubit.rect(1, 3)
    for preparation, qubits, flipped in (
        (cirq.Circuit(cirq.X(a), cirq.H(b), cirq.CNOT(b, c)), None, [a, "1"]),
        (cirq.Circuit(cirq.X(grid[1])), grid, [grid[1], (0, 1), "q(0, 1)"]),
        (circuit, [2, 0, 1], [circuit.qubits[2]]),
    ):
        data = st.run(plan, preparation, "builtin", qubits, seed=1)
        for label in flipped:
            result = st.reconstruct(data, "linear", qubits=[label])
            assert result.density_matrix[1, 1] == pytest.approx(1)
            assert st.reconstruct(data, "linear", qubits=result.qubits).qubits == result.qubits


def test_the_bootstrap_reads_its_qubits_alike_and_warns_once():
    data = st.run(st.pauli_plan(3, shots=500), VECTOR, qubits=[1, 2, 0], seed=1)

    def negativity(**options):
        return heard(
            lambda: st.bootstrap(data, "negativity", method="lstsq", resamples=16, **options)
        )

    plain, told = negativity(subsystem=[1])
    assert len(told) == 1
    assert negativity(subsystem=st.Labels([2])) == (plain, [])
    plain, told = negativity(qubits=[0, 1])
    assert len(told) == 1
    assert negativity(qubits=st.Labels([1, 2])) == (plain, [])


@pytest.mark.parametrize("run", [[0, 1, 2, 3], [2, 0, 3, 1], [0, 3], [3, 0, 2]])
def test_an_array_warns_if_the_run_was_permuted(run):
    data, matrix = measured(run), reduced_state(STATE, run)
    result = st.reconstruct(data, "lstsq")
    value, told = heard(lambda: result.fidelity(matrix))
    assert value == pytest.approx(1, abs=1e-3)
    assert len(told) == (run != sorted(run))
    assert all(f"{run}" in text and f"{sorted(run)}" in text for text in told)
    for target in (
        st.OnQubits(matrix, run),
        st.OnQubits(matrix, st.Positions(range(len(run)))),
        st.OnQubits(reduced_state(STATE, sorted(run)), sorted(run)),
        st.OnQubits(VECTOR, range(4)),
        st.OnQubits(Statevector(VECTOR), [3, 2, 1, 0]),
    ):
        assert result.fidelity(target) == pytest.approx(1, abs=1e-3)


def test_a_target_that_the_permutation_leaves_alone_is_silent():
    twins = np.kron(np.kron([0.6, 0.8j], [1, 0]), [0.6, 0.8j])
    data = st.run(st.pauli_plan(3, shots=10**9), twins, qubits=[2, 1, 0], seed=1)
    assert st.fidelity(data, twins).value == pytest.approx(1, abs=1e-3)
    assert st.expectation(data, pauli_matrix("YZY")).value == pytest.approx(0.96**2, abs=1e-3)


def test_a_matrix_observable_follows_the_same_rule():
    data = measured([2, 0, 3, 1])
    for label in ("XYZI", "ZZXY"):
        matrix = pauli_matrix(label)
        due = np.vdot(VECTOR, matrix @ VECTOR).real
        assert st.expectation(data, st.OnQubits(matrix, range(4))).value == pytest.approx(
            due, abs=1e-4
        )
        with pytest.warns(st.TomographyWarning, match="The observable names no qubits"):
            assert st.expectation(data, matrix).value == pytest.approx(
                st.expectation(data, label).value
            )


@pytest.mark.parametrize(
    ("qubits", "message"),
    [([0, 1], "target of 4 qubits"), ([0, 1, 2, 7], r"leave out .*'3'"), ([0, 1, 3, 3], "once")],
)
def test_a_target_on_the_wrong_qubits_is_refused(qubits, message):
    with pytest.raises(st.TomographyError, match=message):
        st.fidelity(measured([0, 1, 2, 3]), st.OnQubits(VECTOR, qubits))


def test_datasets_in_two_orders_warn_when_they_are_compared():
    a, b = measured([0, 1]), measured([1, 0])
    for quantity in (st.overlap, st.cross_fidelity, lambda a, b: st.compare({"a": a, "b": b})):
        assert any("place by place" in text for text in heard(lambda q=quantity: q(a, b))[1])


def test_shots_beside_a_plan_warn_unless_they_agree():
    plan = st.pauli_plan(1, shots=100)
    with pytest.warns(st.TomographyWarning, match="300 shots are run, and not shots=100000"):
        assert st.tomography([0.6, 0.8j], plan=plan, shots=100_000).data.total_shots == 300
    assert st.tomography([0.6, 0.8j], plan=plan, shots=300, seed=1).data.total_shots == 300


NOTES = {
    "exact": True,
    "seed": 1,
    "framework": "builtin",
    "layout": [5],
    "backend": "other",
    "versions": {},
}


def test_notes_change_no_number_even_after_saving(tmp_path):
    counts = {"X": {"0": 2, "1": 2}, "Y": {"0": 2, "1": 2}, "Z": {"0": 3, "1": 1}}
    plain, noted = (
        st.Dataset.from_pauli_counts(counts, bit_order="q0-first", provenance=notes)
        for notes in (None, NOTES)
    )
    noted.save(tmp_path / "noted.tomo")
    calibration = st.Calibration([(0.01, 0.02)], origin=st.Origin(layout=[2], backend="lab"))
    for data in (noted, st.load(tmp_path / "noted.tomo")):
        assert data == plain
        assert st.purity(data, calibration=calibration) == st.purity(plain, calibration=calibration)
        assert st.overlap(data, plain) == st.purity(plain)


def test_what_changes_numbers_is_saved_and_seen_by_equality(tmp_path):
    origins = [st.Origin(), st.Origin(exact=True), st.Origin(qubits=[1, 0], twirled=["readout"])]
    made = [
        st.Dataset.from_pauli_counts({"XZ": {"01": 9}}, bit_order="q0-first", origin=origin)
        for origin in origins
    ]
    assert not any(a == b for a, b in itertools.combinations(made, 2))
    for data in made:
        data.save(tmp_path / "data.tomo")
        assert st.load(tmp_path / "data.tomo").origin == data.origin


def test_labels_in_the_notes_are_not_dropped_in_silence():
    circuit = QuantumCircuit(2)
    circuit.x(0)
    counts = {"ZZ": {"01": 9}}
    noted = st.Dataset.from_pauli_counts(
        counts, bit_order="q0-first", provenance={"qubits": [1, 0]}
    )
    with pytest.warns(st.TomographyWarning, match=r"origin=st\.Origin"):
        assert st.fidelity(noted, circuit).value == 0
    named = st.Dataset.from_pauli_counts(
        counts, bit_order="q0-first", origin=st.Origin(qubits=[1, 0])
    )
    assert st.fidelity(named, circuit).value == 1


@pytest.mark.parametrize(
    "facts", [{"exact": "yes"}, {"qubits": [0, 0]}, {"twirled": ["all"]}, {"qubits": [0]}]
)
def test_an_impossible_origin_is_refused(facts):
    with pytest.raises(st.TomographyError, match=next(iter(facts))):
        st.Dataset.from_pauli_counts(
            {"XZ": {"01": 9}}, bit_order="q0-first", origin=st.Origin(**facts)
        )


def test_a_twirled_run_needs_a_twirled_calibration():
    """With flips before the readout, errors of 2% and 10% both act as 6%. <Z> is 0.9."""
    ones = round(10**6 * (0.05 * 0.94 + 0.95 * 0.06))
    data = st.Dataset.from_pauli_counts(
        {"Z": {"0": 10**6 - ones, "1": ones}},
        bit_order="q0-first",
        origin=st.Origin(twirled=["readout"]),
    )
    with pytest.raises(st.TomographyError, match="no twirling, but the data with twirled readout"):
        st.expectation(
            data, "Z", calibration=st.Calibration([(0.02, 0.1)], origin=st.Origin(twirled=[]))
        )
    with pytest.warns(st.TomographyWarning, match="averaged"):
        found = st.expectation(data, "Z", calibration=st.Calibration([(0.02, 0.1)]))
    assert found.value == pytest.approx(0.9)
    assert st.expectation(data, "Z", calibration=st.Calibration([(0.06, 0.06)])) == found
    with pytest.raises(st.TomographyError, match="Give the sampler that measured the data"):
        st.calibrate(data, "builtin")


def test_a_comparison_leaves_other_threads_their_warnings(monkeypatch):
    inside, leave, assess = threading.Event(), threading.Event(), _subject.StateAssessment

    def slowly(*arguments, **options):
        inside.set()
        leave.wait(30)
        return assess(*arguments, **options)

    monkeypatch.setattr(_subject, "StateAssessment", slowly)
    data = st.simulate(st.pauli_plan(1), [0.6, 0.8j], seed=1)
    thread = threading.Thread(target=st.compare, args=({"a": data},))
    with warnings.catch_warnings(record=True, action="always") as caught:
        thread.start()
        assert inside.wait(30)
        warnings.warn("during", st.TomographyWarning, stacklevel=1)
        leave.set()
        thread.join()
        warnings.warn("after", st.TomographyWarning, stacklevel=1)
    assert [str(each.message) for each in caught] == ["during", "after"]

import cirq
import cirq_google
import numpy as np
import pytest
from cirq_google import engine

import shallowtomo as st
from google_engine import Service, noiseless
from oracles import reduced_state
from sample_circuits import STATE, VECTOR, error, in_braket, in_cirq, measured_error, probabilities

ROW = [cirq.GridQubit(6, column) for column in (3, 4, 5)]
SHOTS = [20, 40, 80]  # A job has one number of repetitions, so these make three.
PLAN = st.pauli_plan(1, shots=SHOTS)
ONE = cirq.Circuit(cirq.X(cirq.LineQubit(0)))


def measured(circuit):
    (readout,) = circuit[-1]
    return readout.qubits


def entanglers(circuit):
    return [op.gate for op in circuit[:-1].all_operations() if len(op.qubits) == 2]


@pytest.mark.parametrize(
    ("name", "gates"),
    [
        ("willow_pink", [cirq.CZ]),
        ("weber", [cirq_google.SYC] * 2),
        ("rainbow", [cirq_google.SYC] * 2),
    ],
)
def test_circuits_are_valid_exact_and_use_the_calibrated_gates(name, gates):
    plan, processor = st.mub_plan(3, block_size=3), noiseless(name)
    circuits = st.circuits(plan, in_braket(), processor)
    for circuit, setting, count in zip(circuits, plan, plan.two_qubit_gates, strict=True):
        processor.get_device().validate_circuit(circuit)
        cirq_google.CircuitSerializer().serialize(circuit)
        vector = circuit[:-1].final_state_vector(qubit_order=measured(circuit), dtype=complex)
        assert np.allclose(abs(vector) ** 2, probabilities(setting, VECTOR), atol=1e-6)
        assert entanglers(circuit) == gates * (2 + count)
        singles = {type(op.gate) for op in circuit[:-1].all_operations() if len(op.qubits) == 1}
        assert singles == {cirq.PhasedXZGate}
        assert circuit[:4] == circuits[0][:4]


def test_the_line_is_among_the_best_calibrated():
    calibration = engine.load_median_device_calibration("willow_pink")
    metric = calibration["two_qubit_parallel_cz_gate_xeb_pauli_error_per_cycle"]
    errors = {frozenset(pair): values[0] for pair, values in metric.items()}
    a, b, c = measured(st.circuits(st.mub_plan(3, block_size=3), in_cirq(), "cirq:willow_pink")[0])
    assert errors[frozenset((a, b))] + errors[frozenset((b, c))] < 2 * np.quantile(
        [*errors.values()], 0.4
    )


def test_a_circuit_on_the_grid_stays_there_with_its_moments():
    a, b, _ = ROW
    wait = cirq.wait(a, nanos=500)
    preparation = cirq.Circuit.from_moments(cirq.H(a), wait, cirq.CZ(a, b), cirq.CZ(a, b))
    circuit = st.circuits(st.pauli_plan(2), preparation, noiseless("willow_pink"), [b, a])[0]
    assert measured(circuit) == (b, a)
    assert circuit[1:4] == preparation[1:4]
    assert isinstance(circuit[0][a].gate, cirq.PhasedXZGate)


def test_a_users_layout_and_a_subset():
    expected = reduced_state(STATE, [2, 1])
    backend = noiseless("willow_pink").get_sampler()
    assert measured_error(in_cirq(), expected, backend, [2, 1], layout=ROW[:2]) < 0.05
    with pytest.raises(st.TomographyError, match="no working coupler"):
        measured_error(in_cirq(), expected, backend, [2, 1], layout=ROW[::2])


def test_the_noisy_machine_is_noisy_repeatable_and_quick_with_its_default_simulator():
    machine = engine.create_default_noisy_quantum_virtual_machine("willow_pink")
    plan = st.mub_plan(3, block_size=3, shots=20_000)
    data = st.run(plan, in_cirq(), machine, seed=1)
    named = st.run(plan, in_cirq(), "cirq:willow_pink", seed=1)
    fidelity = st.fidelity(data, VECTOR).value
    assert 0.9 < fidelity < 0.99
    assert st.fidelity(named, VECTOR).value == pytest.approx(fidelity, abs=0.015)
    first, again = (st.run(PLAN, ONE, machine, seed=1) for _ in range(2))
    assert [first.counts(i) for i in range(3)] == [again.counts(i) for i in range(3)]


def test_a_measurement_inside_a_circuit_on_the_noisy_machine():
    qubit = ROW[0]
    circuit = cirq.Circuit(cirq.H(qubit), cirq.measure(qubit, key="m"), cirq.H(qubit))
    assert measured_error(circuit, np.eye(2) / 2, "cirq:willow_pink") < 0.06


def test_a_users_own_job_and_its_saved_results(tmp_path):
    plan, processor = st.mub_plan(3, block_size=3, shots=4000), noiseless("weber")
    job = processor.run_sweep(st.circuits(plan, in_cirq(), processor), repetitions=4000)
    cirq.to_json(list(job.results()), tmp_path / "r.json")
    for results in (job, tmp_path / "r.json"):
        assert error(st.collect(plan, results), STATE) < 0.06


def test_an_engine_with_several_processors_is_ambiguous():
    with pytest.raises(st.TomographyError, match="get_processor"):
        st.run(PLAN, ONE, noiseless("weber").engine())


@pytest.fixture
def service(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return Service()


def shots(data):
    return [sum(data.counts(setting).values()) for setting in range(len(data.plan))]


def test_the_engine_keeps_the_order_of_bits_and_of_a_sweeps_points(service):
    row = [cirq.GridQubit(5, column) for column in (2, 3, 4)]
    for order in ([1, 2], [2, 1]):
        qubits, expected = [row[place] for place in order], reduced_state(STATE, order)
        assert measured_error(in_cirq(row), expected, service.processor(), qubits) < 0.05
    assert len(service.jobs) == 2 * 2  # With a CZ, and without.


@pytest.mark.parametrize(("together", "jobs"), [(1, 4), (3, 2)])
def test_circuits_whose_czs_differ_go_whole_and_keep_their_order(service, together, jobs):
    sampler = cirq_google.ProcessorSampler(processor=service.processor(), jobs_per_batch=together)
    plan = st.block_plan(3, block_size=3, settings=4, shots=4000, seed=6)
    assert len(set(plan.two_qubit_gates)) > 2
    data = st.run(plan, in_cirq(), sampler)
    for number, setting in enumerate(plan):
        found = [data.counts(number).get(f"{k:03b}", 0) / 4000 for k in range(8)]
        assert np.allclose(found, probabilities(setting, VECTOR), atol=0.035)
    assert len(service.jobs) == jobs


def test_submit_today_and_collect_tomorrow(service):
    service.fates = {1: "READY"}
    assert shots(st.run(PLAN, ONE, service.processor(), wait=False)) == [20, 0, 80]
    service.fates = {}
    assert shots(st.run(PLAN, ONE, service.processor())) == SHOTS
    assert len(service.jobs) == 3


@pytest.mark.parametrize(
    ("path", "options"),
    [
        ("configAutomationRuns/today/configs/default", {}),
        ("configAutomationRuns/r/configs/row", {"run_name": "r", "device_config_name": "row"}),
        ("configSnapshots/s/configs/row", {"snapshot_id": "s", "device_config_name": "row"}),
    ],
)
def test_qubits_are_chosen_among_those_of_the_samplers_configuration(service, path, options):
    row = [cirq.GridQubit(5, column) for column in (2, 3, 4)]
    service.configs[path] = dict(zip(row, (0.05, 0.02, 0.01), strict=True))
    sampler = cirq_google.ProcessorSampler(processor=service.processor(), **options)
    assert set(measured(st.circuits(st.pauli_plan(2), None, sampler)[0])) == set(row[1:])


@pytest.mark.parametrize("fate", ["FAILURE", "CANCELLED", "DELETED"])
def test_a_failed_job_is_run_again_only_on_request(service, fate):
    service.fates = {0: fate}
    for wait in (False, True):
        with pytest.raises(st.IncompleteRunError, match="failed") as caught:
            st.run(PLAN, ONE, service.processor(), wait=wait)
        assert (shots(caught.value.data), len(service.jobs)) == ([0, 40, 80], 3)
    assert shots(st.run(PLAN, ONE, service.processor(), resubmit=True)) == SHOTS


@pytest.mark.parametrize("mishap", ["dropped before", "dropped after", "refused"])
def test_a_job_that_was_not_confirmed_is_traced(service, mishap):
    service.mishaps = [None, mishap] + ["refused"] * (mishap == "refused")
    with pytest.raises(st.IncompleteRunError):
        st.run(PLAN, ONE, service.processor())
    assert shots(st.run(PLAN, ONE, service.processor())) == SHOTS
    assert len(service.jobs) == 3


def test_the_clients_own_retry_makes_no_second_job(service):
    service.mishaps = ["server fault"]
    assert shots(st.run(PLAN, ONE, service.processor())) == SHOTS
    assert len(service.jobs) == 3

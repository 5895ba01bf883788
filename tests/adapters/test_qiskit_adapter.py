"""Qiskit's preparations, simulators, results, states and observables."""

import json
import warnings

import numpy as np
import pytest
from qiskit import ClassicalRegister, QuantumCircuit, QuantumRegister
from qiskit.circuit import Clbit, Parameter
from qiskit.circuit.library import PermutationGate, QFTGate, TGate, real_amplitudes
from qiskit.primitives import BackendSamplerV2, BitArray, StatevectorSampler
from qiskit.providers.basic_provider import BasicSimulator
from qiskit.quantum_info import (
    DensityMatrix,
    Operator,
    Pauli,
    SparseObservable,
    SparsePauliOp,
    StabilizerState,
    Statevector,
    random_clifford,
    random_statevector,
    random_unitary,
)
from qiskit.result import Counts
from qiskit_aer import AerSimulator
from qiskit_aer.noise import NoiseModel, ReadoutError, depolarizing_error, pauli_error
from qiskit_aer.primitives import SamplerV2 as AerSampler
from qiskit_ibm_runtime import RuntimeEncoder, SamplerV2, server_side

import shallowtomo as st
from oracles import projector, public_data, reduced_state

PAIR = st.mub_plan(2, 2, shots=2000)


def pair():
    circuit = QuantumCircuit(2)
    circuit.ry(0.9, 0)
    circuit.cx(0, 1)
    circuit.u(0.7, 1.2, 0.3, 1)
    return circuit


def matrix_of(circuit):
    return DensityMatrix(circuit).reverse_qargs().data


def assert_measures(expected, preparation, backend=None, qubits=None):
    data = st.run(PAIR, preparation, backend, qubits, seed=1)
    assert np.abs(st.reconstruct(data, "linear").density_matrix - expected).max() < 0.045


def all_counts(data):
    return [data.counts(setting) for setting in range(len(data.plan))]


def legacy_sampler():
    with warnings.catch_warnings(action="ignore", category=DeprecationWarning):
        return server_side.SamplerV2(
            mode=AerSimulator(), options={"simulator": {"seed_simulator": 1}}
        )


SIMULATORS = {
    "aer": lambda: AerSimulator(seed_simulator=1),
    "density matrix": lambda: AerSimulator(method="density_matrix", seed_simulator=1),
    "matrix product": lambda: AerSimulator(method="matrix_product_state", seed_simulator=1),
    "basic": lambda: BasicSimulator(seed_simulator=1),
    "statevector sampler": lambda: StatevectorSampler(seed=1),
    "aer sampler": lambda: AerSampler(seed=1),
    "backend sampler": lambda: BackendSamplerV2(
        backend=AerSimulator(), options={"seed_simulator": 1}
    ),
    "runtime sampler": lambda: SamplerV2(AerSimulator(), {"simulator": {"seed_simulator": 1}}),
    "legacy runtime sampler": legacy_sampler,
}


@pytest.mark.parametrize("name", SIMULATORS)
def test_every_kind_of_simulator(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert_measures(matrix_of(pair()), pair(), SIMULATORS[name]())
    bell = QuantumCircuit(2)
    bell.h(0)
    bell.cx(0, 1)
    # The user's own seed repeats the run, yet circuits of one distribution must not share samples.
    backend, plan = SIMULATORS[name](), st.pauli_plan(1, shots=2000)
    first, again = (all_counts(st.run(plan, bell, backend, [0])) for _ in range(2))
    assert first == again
    assert not first[0] == first[1] == first[2]
    assert not list(tmp_path.iterdir())


def test_noisy_shots_are_not_shared_between_circuits():
    noise = NoiseModel()
    noise.add_all_qubit_quantum_error(pauli_error([("X", 0.5), ("I", 0.5)]), ["id"])
    circuit = QuantumCircuit(1)
    circuit.id(0)
    submitted = []

    class Watched(AerSimulator):
        def run(self, circuits, **options):
            submitted.append(options["shots"])
            return super().run(circuits, **options)

    data = st.run(st.pauli_plan(1, shots=5000), circuit, Watched(noise_model=noise), [0], seed=1)
    assert data.shots.tolist() == [5000] * 3
    assert max(submitted) <= 2113


@pytest.mark.parametrize("gate", ["cx", "cz", "ecr"])
def test_a_noise_model_reaches_our_entangling_gates(gate):
    noise = NoiseModel()
    noise.add_all_qubit_quantum_error(depolarizing_error(1.0, 2), [gate])
    data = st.run(PAIR, None, AerSimulator(noise_model=noise), seed=1)
    ideal = st.simulate(PAIR, [1, 0, 0, 0], exact=True)
    for setting in np.flatnonzero(PAIR.two_qubit_gates):
        assert min(data.counts(setting).values()) > 400
        assert len(data.counts(setting)) == 4
    for setting in np.flatnonzero(PAIR.two_qubit_gates == 0):
        assert data.counts(setting).keys() == ideal.counts(setting).keys()


def test_a_noise_model_on_one_qubit_stays_on_it():
    noise = NoiseModel()
    noise.add_readout_error(ReadoutError([[0, 1], [1, 0]]), [2])
    backend, plan = AerSimulator(noise_model=noise), st.pauli_plan(2, shots=5)
    assert st.run(plan, QuantumCircuit(3), backend, [2, 0]).counts(8) == {"10": 5}
    assert st.run(plan, None, backend, [0, 2]).counts(8) == {"01": 5}
    assert st.run(plan, QuantumCircuit(2), backend, layout=[2, 1]).counts(8) == {"10": 5}


def test_the_named_noisy_simulator():
    assert 0.9 < st.fidelity(st.run(PAIR, pair(), "qiskit:noisy", seed=1), pair()).value < 0.98


def test_a_wide_stabilizer_state():
    circuit = QuantumCircuit(50)
    circuit.h(0)
    for qubit in range(49):
        circuit.cx(qubit, qubit + 1)
    circuit.x(49)
    assert_measures(np.diag([0, 0.5, 0.5, 0]), circuit, qubits=[49, 3])


def test_own_registers_and_final_measurements():
    left, right = QuantumRegister(1, "left"), QuantumRegister(2, "right")
    names = ("unused", "shallowtomo", "q")
    circuit = QuantumCircuit(left, right, *(ClassicalRegister(2, name) for name in names))
    circuit.compose(pair(), [right[1], left[0]], inplace=True)
    circuit.measure(0, 3)
    circuit.measure_all()
    circuit.measure_all()
    before = circuit.copy()
    assert_measures(matrix_of(pair()), circuit, qubits=[right[1], left[0]])
    assert circuit == before


@pytest.mark.parametrize("register", ["shallowtomo", None])
def test_teleportation_keeps_its_conditionals(register):
    bits = ClassicalRegister(2, register) if register else [Clbit(), Clbit()]
    circuit = QuantumCircuit(QuantumRegister(4, "wire"), bits)
    circuit.compose(pair(), [3, 0], inplace=True)
    circuit.h(1)
    circuit.cx(1, 2)
    circuit.cx(0, 1)
    circuit.h(0)
    circuit.measure([0, 1], bits)
    for bit, correct in ((1, circuit.x), (0, circuit.z)):
        with circuit.if_test((bits[bit], 1)):
            correct(2)
    assert_measures(matrix_of(pair()), circuit, qubits=[3, 2])
    with pytest.raises(st.TomographyError, match="not a unitary gate"):
        st.run(PAIR, circuit, "builtin", [3, 2])


def test_a_measurement_in_the_middle_is_kept():
    circuit = QuantumCircuit(2, 1)
    circuit.h(0)
    circuit.measure(0, 0)
    circuit.cx(0, 1)
    assert_measures(np.diag([0.5, 0, 0, 0.5]), circuit)
    with pytest.raises(st.TomographyError, match="mid-circuit"):
        st.run(PAIR, circuit, StatevectorSampler())


def unusual_circuits():
    def holding(operation, qubits=(2, 0, 1)):
        circuit = QuantumCircuit(3)
        circuit.ry(0.8, [0, 2])
        circuit.append(operation, qubits[: operation.num_qubits])
        return circuit

    initialised = QuantumCircuit(3)
    initialised.initialize(random_statevector(8, seed=1), [1, 2, 0])
    impostor = pair()
    impostor.name = "swap"
    open_control = QuantumCircuit(3)
    open_control.h(0)
    open_control.ccx(0, 1, 2, ctrl_state=1)
    return {
        "own gate": holding(pair().to_gate()),
        "own gate with a standard name": holding(impostor.to_gate()),
        "own gate with a simulator's name": holding(pair().copy("save_state").to_gate()),
        "controlled own gate": holding(pair().to_gate().control(1, annotated=True)),
        "library gate": holding(QFTGate(3)),
        "permutation": holding(PermutationGate([1, 2, 0])),
        "unitary": holding(random_unitary(8, seed=1).to_instruction()),
        "clifford": holding(random_clifford(3, seed=1)),
        "ansatz": real_amplitudes(3, reps=1).assign_parameters(range(1, 7)),
        "initialize": initialised,
        "open control": open_control,
    }


@pytest.mark.parametrize("backend", [None, "builtin"])
@pytest.mark.parametrize("name", unusual_circuits())
def test_unusual_gates(name, backend):
    circuit = unusual_circuits()[name]
    state = projector(Statevector(circuit).reverse_qargs().data)
    assert_measures(reduced_state(state, [2, 0]), circuit, backend, [2, 0])


def test_equal_circuits_have_one_identity_and_others_do_not():
    def identity(circuit):
        return st.run(st.pauli_plan(1, shots=1), circuit, qubits=[0]).provenance["preparation"]

    first, second = (list(map(identity, unusual_circuits().values())) for _ in range(2))
    assert first == second
    assert len(set(first)) == len(first) - 2  # Three differ in a gate's name alone.


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: st.run(PAIR, real_amplitudes(2)), r"unbound parameters: θ\[0\]"),
        (lambda: st.run(PAIR, pair(), qubits=[0, 2]), "no qubit 2"),
        (lambda: st.run(PAIR, pair(), qubits=[0, -1]), "no qubit -1"),
        (lambda: st.run(PAIR, pair(), qubits=QuantumRegister(2, "other")), "no qubit"),
        (lambda: st.run(PAIR, QuantumCircuit(3)), "qubits="),
        (lambda: st.run(PAIR, AerSimulator()), "must be a QuantumCircuit"),
        (lambda: st.run(PAIR, pair(), AerSimulator), "not a backend"),
        (lambda: st.run(PAIR, pair(), "qiskit:torino"), "qiskit:fake_torino"),
        (lambda: st.run(PAIR, Statevector(pair()), "qiskit"), "runs circuits"),
        (lambda: st.run(PAIR, pair(), AerSimulator(method="stabilizer")), "stabilizer"),
    ],
)
def test_clear_errors(call, message):
    with pytest.raises(st.TomographyError, match=message):
        call()


def test_states_cross_the_border_in_qiskits_order():
    data = st.simulate(st.pauli_plan(2), Statevector(pair()), exact=True)
    result = st.reconstruct(data, "linear")
    assert np.allclose(result.density_matrix, matrix_of(pair()))
    assert result.to("qiskit") == DensityMatrix(pair())
    for target in (pair(), Statevector(pair()), DensityMatrix(pair())):
        assert result.fidelity(target) == pytest.approx(1)
    clifford = random_clifford(2, seed=3)
    expected = abs(Statevector(clifford.to_circuit()).inner(Statevector(pair()))) ** 2
    assert result.fidelity(StabilizerState(clifford)) == pytest.approx(expected)


def test_observables_cross_the_border_in_qiskits_order():
    data = st.simulate(st.pauli_plan(2), pair(), exact=True)
    weighted = SparsePauliOp(["XZ", "YX", "IZ"], [0.5, -2, 1])
    for given in (weighted, Operator(weighted), SparseObservable.from_sparse_pauli_op(weighted)):
        expected = Statevector(pair()).expectation_value(weighted).real
        assert st.expectation(data, given).value == pytest.approx(expected)
    expected = Statevector(pair()).expectation_value(Pauli("-YZ")).real
    assert st.expectation(data, Pauli("-YZ")).value == pytest.approx(expected)


def test_an_observable_names_the_circuits_qubits():
    circuit = QuantumCircuit(3)
    circuit.x(2)
    data = st.run(st.pauli_plan(2, shots=10), circuit, qubits=[2, 0])
    assert st.expectation(data, Pauli("ZII")).value == -1
    assert st.expectation(data, Pauli("IIZ")).value == 1


def two_registers():
    circuit = QuantumCircuit(
        QuantumRegister(5), ClassicalRegister(2, "a"), ClassicalRegister(3, "b")
    )
    circuit.x([0, 3])
    circuit.measure(range(5), range(5))
    return circuit


def test_every_form_of_result_reads_alike(tmp_path):
    job = AerSimulator().run(two_registers(), shots=4)
    primitive = StatevectorSampler().run([two_registers()], shots=4).result()
    forms = [job, job.result(), job.result().get_counts(), primitive, primitive[0]]
    forms += [primitive[0].data, primitive[0].join_data(), Counts({9: 4}, memory_slots=5)]
    for name, saved in (("a", primitive), ("b", job.result().to_dict()), ("c", job.result())):
        forms.append(tmp_path / f"{name}.json")
        forms[-1].write_text(json.dumps(saved, cls=RuntimeEncoder))
    assert st.histograms(forms) == [{"10010": 4}] * len(forms)
    assert st.histograms({"010 01": 4}, framework="qiskit") == [{"10010": 4}]


def test_bits_beyond_one_byte_and_one_word():
    bits = BitArray.from_samples([1 + 2**9 + 2**69], 70)
    assert st.histograms(bits) == [{"1" + "0" * 8 + "1" + "0" * 59 + "1": 1}]


def test_the_points_of_a_sweep_are_not_pooled():
    circuit = QuantumCircuit(1)
    circuit.rx(Parameter("t"), 0)
    circuit.measure_all()
    result = StatevectorSampler().run([(circuit, [[0], [np.pi]])], shots=3).result()
    assert st.histograms(result) == [{"0": 3}, {"1": 3}]


def test_results_whose_width_or_order_is_unknown_are_refused():
    with pytest.raises(st.TomographyError, match="how many bits"):
        st.histograms(Counts({1: 3, 4: 2}))
    with pytest.raises(st.TomographyError, match="framework="):
        st.histograms({"01": 3})


def test_a_partly_failed_aer_job():
    plan = st.pauli_plan(1, shots=5)
    circuits = st.circuits(plan, QuantumCircuit(1))
    circuits[1].data.insert(0, circuits[1].data[1].replace(operation=TGate()))
    result = AerSimulator(method="stabilizer").run(circuits, shots=5).result()
    with pytest.warns(st.TomographyWarning, match="1 of 3 circuits failed"):
        assert st.collect(plan, result).missing_settings == [1]


def test_a_saved_result_from_ibm_torino():
    from qiskit_ibm_runtime import RuntimeDecoder

    path = public_data("results/qiskit_samplerv2_ibm_torino.json")
    theirs = json.loads(path.read_text(), cls=RuntimeDecoder)[0].data.c.get_counts()
    (ours,) = st.histograms(path)
    assert ours == {key[::-1]: count for key, count in theirs.items()}
    assert sum(ours.values()) == 8192


def test_a_saved_result_with_odd_values(tmp_path):
    primitive = StatevectorSampler().run([two_registers()], shots=4).result()
    text, path = json.dumps(primitive, cls=RuntimeEncoder), tmp_path / "result.json"
    path.write_text(text.replace('"num_bits": 2', '"num_bits": 2.0'), encoding="utf-16")
    assert st.histograms(path) == [{"10010": 4}]
    for damaged in (text.replace('"num_bits": 2', '"num_bits": 2.5'), f'[{text}, "result.json"]'):
        path.write_text(damaged)
        with pytest.raises(st.TomographyError, match="truncated or damaged"):
            st.histograms(path)


def test_a_saved_result_cannot_name_code_to_load(tmp_path):
    primitive = StatevectorSampler().run([two_registers()], shots=4).result()
    primitive.metadata["x"] = {"__type__": "settings", "__module__": "absent", "__class__": "A"}
    text = json.dumps(primitive, cls=RuntimeEncoder)
    (tmp_path / "whole.json").write_text(text)
    assert st.histograms(tmp_path / "whole.json") == [{"10010": 4}]
    (tmp_path / "cut.json").write_text(text[:-20])
    with pytest.raises(st.TomographyError, match="truncated or damaged"):
        st.histograms(tmp_path / "cut.json")

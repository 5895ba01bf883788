"""ISA circuits for IBM's devices, and jobs on IBM Quantum and on other providers."""

import copy
import functools
import warnings

import numpy as np
import pytest
from cirq.contrib.qasm_import import circuit_from_qasm
from qiskit import QuantumCircuit, qasm2, qasm3, transpile
from qiskit.circuit import Parameter
from qiskit.circuit.library import RZZGate
from qiskit.primitives import StatevectorSampler
from qiskit.providers import BackendV2, Options
from qiskit.providers.fake_provider import GenericBackendV2
from qiskit.quantum_info import Statevector
from qiskit.transpiler import CouplingMap, InstructionProperties
from qiskit_aer import AerSimulator
from qiskit_ibm_runtime import Batch, SamplerV2, Session, fake_provider, server_side
from qiskit_ibm_runtime.utils.validations import validate_isa_circuits

import shallowtomo as st
from ibm_cloud import Cloud
from oracles import projector, reduced_state

PAIR = st.mub_plan(2, 2, shots=2000)


@pytest.fixture(autouse=True)
def _in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def cloud(monkeypatch):
    return Cloud(monkeypatch)


@functools.cache
def fake(name):
    return getattr(fake_provider, name)()


def chain(*pairs, width=4):
    circuit = QuantumCircuit(width)
    for qubit in range(width):
        circuit.u(0.5 + 0.6 * qubit, 0.3 + 0.4 * qubit, 0.1, qubit)
    for a, b in pairs or [(qubit, qubit + 1) for qubit in range(width - 1)]:
        circuit.cx(a, b)
        circuit.t(b)
    return circuit


def error_of(data, circuit, qubits=None):
    state = projector(Statevector(circuit).reverse_qargs().data)
    expected = reduced_state(state, qubits or range(circuit.num_qubits))
    return np.abs(st.reconstruct(data, "lstsq").density_matrix - expected).max()


def without_noise(plan, circuits):
    simulator = AerSimulator(method="statevector", max_parallel_threads=1)
    job = simulator.run(circuits, shots=int(plan.shots[0]), seed_simulator=1)
    return st.collect(plan, job.result())


def halves(circuit):
    """The instructions before the last barrier, and those after it."""
    steps = [(i.name, [circuit.find_bit(q).index for q in i.qubits], i.params) for i in circuit]
    fence = max(k for k, step in enumerate(steps) if step[0] == "barrier")
    return steps[:fence], steps[fence + 1 :]


@pytest.mark.parametrize("name", ["FakeTorino", "FakeSherbrooke", "FakeManilaV2"])
def test_circuits_are_isa_with_one_preparation_and_no_added_entangling_gate(name):
    backend, plan = fake(name), st.mub_plan(4, 2, shots=4000)
    circuits = st.circuits(plan, chain(), backend)
    validate_isa_circuits(circuits, backend.target)
    heads, tails = zip(*map(halves, circuits), strict=True)
    assert all(head == heads[0] for head in heads)
    entangling = [sum(len(step[1]) == 2 for step in part) for part in (heads[0], *tails)]
    assert entangling == [3, *plan.two_qubit_gates]
    assert st.reconstruct(without_noise(plan, circuits)).fidelity(chain()) > 0.98
    report = st.dry_run(plan, chain(), backend)
    assert report.two_qubit_gates == 3 * len(plan) + plan.two_qubit_gates.sum()
    assert report.gates == sum(circuit.size() - 4 for circuit in circuits)
    assert report.layout == [step[1][0] for step in tails[0] if step[0] == "measure"]


def test_a_noisy_fake_backend():
    data = st.run(st.mub_plan(4, 2, shots=4000), chain(), "qiskit:fake_manila", seed=1)
    assert 0.75 < st.fidelity(data, chain()).value < 0.95
    assert len(set(data.provenance["layout"])) == 4


def test_nothing_cancels_across_the_join():
    for setting in st.mub_plan(2, 2):
        undoing = QuantumCircuit(2)
        for name, qubits in setting.gates:
            getattr(undoing, name)(*qubits)
        circuits = st.circuits(st.mub_plan(2, 2), undoing.inverse(), fake("FakeManilaV2"))
        optimised = transpile(circuits, basis_gates=["cx", "rz", "sx"], optimization_level=3)
        own = undoing.count_ops().get("cz", 0)
        counts = [circuit.count_ops().get("cx", 0) for circuit in optimised]
        assert counts == (own + st.mub_plan(2, 2).two_qubit_gates).tolist()


def test_broken_and_noisy_qubits_are_avoided():
    backend = GenericBackendV2(7, coupling_map=CouplingMap.from_line(7), seed=1)
    for pair in ((1, 2), (2, 1)):
        backend.target.update_instruction_properties("cx", pair, InstructionProperties(error=1.0))
    backend.target.update_instruction_properties("measure", (6,), InstructionProperties(error=0.3))
    assert sorted(st.dry_run(st.pauli_plan(4), chain(), backend).layout) == [2, 3, 4, 5]
    with pytest.raises(st.TomographyError, match="no working coupler"):
        st.circuits(PAIR, chain(width=2), backend, layout=[1, 2])


@pytest.mark.parametrize("name", ["FakeTorino", "FakeSherbrooke"])
@pytest.mark.parametrize("foreign", [False, True])
def test_a_preparation_that_needs_routing_says_so_and_is_right(name, foreign):
    circuit, plan, qubits = chain((0, 3), (1, 4), (2, 0), (3, 1), (4, 2), width=5), PAIR, [3, 0]
    given = circuit
    if foreign:  # Another framework's circuit is routed by the core.
        given = circuit_from_qasm(qasm2.dumps(circuit))
    with pytest.warns(st.TomographyWarning, match=r"needed routing.*SWAP"):
        circuits = st.circuits(plan, given, fake(name), qubits)
    validate_isa_circuits(circuits, fake(name).target)
    assert error_of(without_noise(plan, circuits), circuit, qubits) < 0.04


def test_a_users_swap_is_kept_straight():
    circuit = chain(width=3)
    circuit.swap(0, 1)
    plan = st.mub_plan(3, 3, shots=3000)
    data = without_noise(plan, st.circuits(plan, circuit, fake("FakeManilaV2")))
    assert error_of(data, circuit) < 0.04


def test_a_plan_that_would_need_routing_is_refused():
    ring = st.brickwork_plan(4, 2, 20, boundary="periodic", seed=1)
    with pytest.raises(st.TomographyError, match=r'routing.*boundary="open"'):
        st.circuits(ring, chain(), fake("FakeManilaV2"))


@pytest.mark.parametrize(
    ("layout", "message"),
    [([0, 2], "no working coupler"), ([0, 9], "not a usable"), ([0], "names 1"), ([1, 1], "once")],
)
def test_bad_layouts(layout, message):
    with pytest.raises(st.TomographyError, match=message):
        st.circuits(PAIR, chain(width=2), fake("FakeManilaV2"), layout=layout)


def test_the_users_layout_is_kept():
    circuits = st.circuits(PAIR, chain(width=2), fake("FakeManilaV2"), [1, 0], layout=[4, 3])
    assert [step[1] for step in halves(circuits[0])[1][-2:]] == [[4], [3]]
    assert error_of(without_noise(PAIR, circuits), chain(width=2), [1, 0]) < 0.04


def test_a_transpiled_preparation_runs_as_it_stands_and_is_read_by_its_own_labels():
    circuit, backend = chain((0, 2), (1, 2), (0, 1), width=3), fake("FakeTorino")
    isa = transpile(circuit, backend, optimization_level=2, seed_transpiler=1)
    plan = st.pauli_plan(2, shots=2000)
    circuits = st.circuits(plan, isa, backend, [2, 0])
    steps = [(i.name, [isa.find_bit(q).index for q in i.qubits], i.params) for i in isa]
    assert sorted(halves(circuits[0])[0]) == sorted(steps)
    assert error_of(without_noise(plan, circuits), circuit, [2, 0]) < 0.04
    data = st.run(plan, isa, qubits=[2, 0], seed=1)
    assert st.reconstruct(data).fidelity(isa) > 0.99
    assert error_of(data, circuit, [2, 0]) < 0.04


def test_openqasm_on_physical_qubits_stays_on_them():
    isa = transpile(chain(width=2), fake("FakeTorino"), initial_layout=[11, 10], seed_transpiler=1)
    text = qasm3.dumps(isa)
    assert st.dry_run(PAIR, text, fake("FakeTorino"), [11, 10]).layout == [11, 10]
    assert error_of(st.run(PAIR, text, qubits=[11, 10], seed=1), chain(width=2)) < 0.04


def test_a_dynamic_preparation_on_a_device():
    circuit = QuantumCircuit(3, 1)
    circuit.h(0)
    circuit.cx(0, 1)
    circuit.measure(0, 0)
    with circuit.if_test((circuit.clbits[0], 1)):
        circuit.x(1)
    circuit.ry(1.0, 1)
    circuit.cx(1, 2)
    backend = GenericBackendV2(5, coupling_map=CouplingMap.from_line(5), control_flow=True, seed=1)
    circuits = st.circuits(PAIR, circuit, backend, [1, 2], layout=[2, 3])
    validate_isa_circuits(circuits, backend.target)
    state = [np.cos(0.5), 0, 0, np.sin(0.5)]
    assert st.reconstruct(without_noise(PAIR, circuits)).fidelity(state) > 0.98


@pytest.mark.parametrize(
    "basis", [["r", "cz"], ["rx", "ry", "rxx"], ["rz", "rx", "iswap"], ["u", "rzz"]]
)
def test_other_gate_sets(basis):
    backend = GenericBackendV2(3, basis_gates=basis, noise_info=False, seed=1)
    circuits = st.circuits(PAIR, chain(width=2), backend)
    assert {name for c in circuits for name in c.count_ops()} <= {*basis, "barrier", "measure"}
    sampler = StatevectorSampler(default_shots=2000, seed=np.random.default_rng(1))
    assert error_of(st.collect(PAIR, sampler.run(circuits).result()), chain(width=2)) < 0.04


def test_fractional_gates_stay_within_ibms_angles():
    backend = copy.deepcopy(fake("FakeTorino"))
    pairs = dict.fromkeys(backend.target["cz"])
    backend.target.add_instruction(RZZGate(Parameter("t")), pairs, angle_bounds=[(0, np.pi / 2)])
    for angle in (0.4, -2.5):
        circuit = chain(width=2)
        circuit.rzz(angle, 0, 1)
        circuits = st.circuits(PAIR, circuit, backend)
        assert all(0 <= i.params[0] <= np.pi / 2 for i in circuits[0] if i.name == "rzz")
        assert error_of(without_noise(PAIR, circuits), circuit) < 0.04


def test_a_native_gate_that_openqasm_spells_out_stays_one_gate():
    circuit = QuantumCircuit(2)
    circuit.ecr(0, 1)
    for text in (qasm2.dumps(circuit), qasm3.dumps(circuit)):
        report = st.dry_run(st.pauli_plan(2), text, fake("FakeSherbrooke"))
        assert report.two_qubit_gates == report.circuits


def legacy_sampler(backend):
    with warnings.catch_warnings(action="ignore", category=DeprecationWarning):
        return server_side.SamplerV2(mode=backend)


@pytest.mark.parametrize("entry", [lambda backend: backend, SamplerV2, legacy_sampler])
def test_ibm_submit_quit_and_collect(cloud, entry):
    plan, circuit = st.mub_plan(2, 2, shots=[2000, 2000, 3000, 3000, 3000]), chain(width=3)
    cloud.states = {0: "Queued", 1: "Queued"}
    backend = cloud.backend()
    assert st.run(plan, circuit, entry(backend), [1, 2], wait=False).total_shots == 0
    assert [len(job["circuits"]) for job in cloud.jobs] == [2, 3]
    for job in cloud.jobs:
        validate_isa_circuits(job["circuits"], backend.target)
    cloud.states = {}
    data = st.run(plan, circuit, entry(cloud.backend()), [1, 2])
    assert (data.shots.tolist(), len(cloud.jobs)) == (plan.shots.tolist(), 2)
    assert error_of(data, circuit, [1, 2]) < 0.04
    assert data.provenance["jobs"] == ["0", "1"]


@pytest.mark.parametrize("entry", [SamplerV2, legacy_sampler])
def test_the_users_sampler_keeps_its_options(cloud, entry):
    sampler = entry(cloud.backend())
    sampler.options.environment.job_tags = ["mine"]
    st.run(PAIR, chain(width=2), sampler, check_bit_order=True)
    assert sampler.options.environment.job_tags == ["mine"]
    assert [job["tags"][0] for job in cloud.jobs] == ["mine", "mine"]


@pytest.mark.parametrize("entry", [SamplerV2, legacy_sampler])
def test_a_sampler_with_other_physics_is_another_device(cloud, entry):
    plan, backend = st.pauli_plan(1, shots=10), cloud.backend()
    cloud.states = {0: "Queued", 1: "Queued"}
    journal = st.run(plan, None, backend, wait=False).provenance["journal"]
    sampler = entry(backend)
    sampler.options.max_execution_time = 60
    st.run(plan, None, sampler, wait=False)
    assert len(cloud.jobs) == 1
    sampler.options.execution.rep_delay = 4e-4
    st.run(plan, None, sampler, wait=False)
    assert len(cloud.jobs) == 2
    with pytest.raises(st.TomographyError, match="other options"):
        st.run(plan, None, sampler, journal=journal)


@pytest.mark.parametrize("kind", [Session, Batch])
def test_the_jobs_of_a_session_are_collected_after_it_has_closed(cloud, kind):
    plan, backend = st.pauli_plan(1, shots=10), cloud.backend()
    cloud.states[0] = "Queued"
    with kind(backend) as session:
        st.run(plan, None, session, wait=False)
    cloud.states = {}
    assert st.run(plan, None, backend).total_shots == 30
    with pytest.raises(st.IncompleteRunError, match="refused: its Session or Batch is closed"):
        st.run(plan, None, session, seed=1)
    assert [job["session_id"] for job in cloud.jobs] == ["session"]


def test_the_sdk_does_not_repeat_a_submission_and_the_job_is_found_by_its_tag(cloud):
    cloud.answers = [502]
    with pytest.raises(st.IncompleteRunError, match="may have reached"):
        st.run(PAIR, chain(width=2), cloud.backend())
    data = st.run(PAIR, chain(width=2), cloud.backend())
    assert (data.total_shots, len(cloud.jobs)) == (PAIR.total_shots, 1)


def test_left_to_itself_the_sdk_does_repeat_a_submission(cloud):
    cloud.answers = [502]
    backend = cloud.backend()
    SamplerV2(backend).run(st.circuits(PAIR, None, backend)[:1], shots=10)
    assert len(cloud.jobs) == 2


@pytest.mark.parametrize("status", [400, 401])
def test_a_submission_that_ibm_turns_down(cloud, status):
    cloud.answers = [status]
    with pytest.raises(st.IncompleteRunError, match="was refused"):
        st.run(PAIR, chain(width=2), cloud.backend())
    assert st.run(PAIR, chain(width=2), cloud.backend()).total_shots == PAIR.total_shots


@pytest.mark.parametrize("state", ["Failed", "Cancelled"])
def test_a_failed_ibm_job_is_replaced_with_the_same_compiled_preparation(cloud, state):
    plan = st.mub_plan(2, 2, shots=[10, 10, 20, 20, 20])
    cloud.states[1] = state
    with pytest.raises(st.IncompleteRunError) as caught:
        st.run(plan, chain(width=3), cloud.backend(), [1, 2])
    assert caught.value.missing == [2, 3, 4]
    for qubit in caught.value.data.provenance["layout"]:  # Overnight, those qubits get worse.
        for entry in cloud.properties["qubits"][qubit]:
            entry["value"] = 0.4 if entry["name"] == "readout_error" else entry["value"]
    data = st.run(plan, chain(width=3), cloud.backend(), [1, 2], resubmit=True)
    assert data.shots.tolist() == plan.shots.tolist()
    assert list(map(halves, cloud.jobs[2]["circuits"])) == list(
        map(halves, cloud.jobs[1]["circuits"])
    )


def test_a_job_that_ibm_does_not_show_is_collected_once_it_does(cloud):
    cloud.states[0] = "Queued"
    st.run(PAIR, None, cloud.backend(), wait=False)
    cloud.states, cloud.hidden = {}, True
    with pytest.raises(st.IncompleteRunError, match="no such job"):
        st.run(PAIR, None, cloud.backend())
    cloud.hidden = False
    assert st.run(PAIR, None, cloud.backend()).total_shots == PAIR.total_shots
    assert len(cloud.jobs) == 1


@pytest.mark.parametrize(
    ("state", "status"), [("Completed", 204), ("Completed", 404), ("Failed", 404)]
)
def test_an_ibm_job_whose_result_is_gone_can_be_replaced(cloud, state, status):
    plan, backend = st.pauli_plan(1, shots=10), cloud.backend()
    cloud.states[0] = "Queued"
    st.run(plan, None, backend, wait=False)
    cloud.states[0], cloud.jobs[0]["result"] = state, status
    with pytest.raises(st.IncompleteRunError, match=r"failed.*resubmit"):
        st.run(plan, None, backend, wait=False)
    assert st.run(plan, None, backend, resubmit=True).total_shots == 30


@pytest.mark.parametrize("entry", [SamplerV2, legacy_sampler])
def test_a_sampler_that_would_return_no_bits_is_refused_before_it_is_paid(cloud, entry):
    sampler = entry(cloud.backend())
    sampler.options.execution.meas_type = "kerneled"
    with pytest.raises(st.TomographyError, match="classified"):
        st.run(PAIR, None, sampler)
    assert not cloud.jobs


def test_ibms_cap_on_executions(cloud):
    report = st.dry_run(st.pauli_plan(2, shots=3_000_000), None, cloud.backend())
    assert (report.jobs, report.shots, report.cost, cloud.jobs) == (3, 27_000_000, None, [])


class Provider(BackendV2):
    """Another vendor's device, which is run by `backend.run`."""

    max_circuits = 2
    target = GenericBackendV2(3, coupling_map=[[0, 1], [1, 2]], seed=1).target

    def __init__(self, jobs):
        super().__init__(name="vendor")
        self.options.set_validator("shots", (100, 1500))
        self.jobs = jobs

    @classmethod
    def _default_options(cls):
        return Options(shots=100)

    def run(self, circuits, shots):
        assert len(circuits) <= 2
        assert 100 <= shots <= 1500
        validate_isa_circuits(circuits, self.target)
        job = AerSimulator().run(circuits, shots=shots, seed_simulator=10**6 * len(self.jobs))
        self.jobs[job.job_id()] = job
        return job


def test_another_providers_job_that_failed_with_an_empty_result_can_be_replaced():
    class Failing(Provider):
        def run(self, circuits, shots):
            job = super().run(circuits, shots)
            job.result().results, job.result().success = [], False
            return job

    plan = st.pauli_plan(1, shots=100)
    with pytest.raises(st.IncompleteRunError, match=r"failed.*resubmit"):
        st.run(plan, None, Failing({}))
    assert st.run(plan, None, Provider({}), resubmit=True).total_shots == 300


def test_another_providers_limits_are_met_and_its_run_is_journalled():
    jobs = {}
    # It cannot fetch a job by its id, so there is no leaving before the results are in.
    data = st.run(PAIR, chain(width=2), Provider(jobs), wait=False)
    assert (len(jobs), data.total_shots) == (5, PAIR.total_shots)
    assert error_of(data, chain(width=2)) < 0.04
    assert st.load(f"{data.provenance['journal']}/data.tomo").total_shots == PAIR.total_shots

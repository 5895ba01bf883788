import json
import shutil
from pathlib import Path

import pennylane as qml
import pytest
from braket.aws import AwsQuantumTask
from braket.circuits import Circuit
from braket.circuits.gates import H, X
from braket.circuits.noise_model import GateCriteria, NoiseModel
from braket.circuits.noises import BitFlip

import shallowtomo as st
from braket_service import ARN, Killed, Service, description, measuring_all

SETS = {"maximumExecutables": 4, "maximumTotalShots": 1000}
ONE = Circuit().x(0)
PLAN = st.pauli_plan(1, shots=20)


@pytest.fixture(autouse=True)
def scratch(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("time.sleep", lambda seconds: None)


def run(service, **options):
    """Each call has a new session, as a new process would."""
    return st.run(PLAN, ONE, service.device(), **options)


def shots(data):
    return [sum(data.counts(setting).values()) for setting in range(len(data.plan))]


@pytest.mark.parametrize("sets", [None, SETS])
@pytest.mark.parametrize("probabilities", [False, True])
def test_each_route_maps_its_columns_through_the_measured_qubits(sets, probabilities):
    service = Service(description(program_sets=sets), probabilities)
    plan = st.mub_plan(2, block_size=2, shots=20)
    data = st.run(plan, Circuit().x(0).i(1), service.device(), layout=[9, 4])
    possible = st.simulate(st.mub_plan(2, block_size=2, shots=1000), [0, 0, 1, 0], seed=1)
    assert all(set(data.counts(i)) <= set(possible.counts(i)) for i in range(5))
    assert shots(data) == [20] * 5
    assert len(service.tasks) == (2 if sets else 5)


def test_shots_are_split_to_fit_and_the_dry_run_agrees():
    service = Service(description(shots=(10, 30)))
    plan = st.pauli_plan(1, shots=50)
    estimate = st.dry_run(plan, ONE, service.device())
    assert not service.tasks
    assert shots(st.run(plan, ONE, service.device())) == [50] * 3
    assert [task["shots"] for task in service.tasks] == [25] * 6
    assert (estimate.jobs, estimate.shots, estimate.cost) == (6, 150, pytest.approx(1.5 + 6 * 0.3))


def test_minimum_shots_are_met_and_all_counted():
    service = Service(description(shots=(100, 5000)))
    with pytest.warns(st.TomographyWarning, match="from 60 to 300"):
        assert shots(run(service)) == [100] * 3


def test_a_program_set_keeps_within_its_total_shots():
    service = Service(description(program_sets={**SETS, "maximumTotalShots": 45}))
    assert shots(run(service)) == [20] * 3
    assert [task["shots"] for task in service.tasks] == [40, 20]


def test_submit_today_and_collect_tomorrow():
    service = Service(description())
    service.fates = {1: "QUEUED"}
    assert shots(run(service, wait=False)) == [20, 0, 20]
    service.fates = {}
    assert shots(run(service)) == [20] * 3
    assert len(service.tasks) == 3


@pytest.mark.parametrize(
    ("fate", "sets", "reason", "kept"),
    [
        ("FAILED", None, "FAILED: Too warm", [0, 20, 20]),
        ("CANCELLED", None, "CANCELLED", [0, 20, 20]),
        ("FAILED", SETS, "FAILED: Too warm", [0, 0, 0]),
        ("PARTLY FAILED", SETS, "Lost an ion", [20, 0, 20]),
        ("PARTLY CANCELLED", SETS, "CANCELLED", [20, 0, 20]),
    ],
)
def test_a_failure_keeps_the_rest_and_is_paid_again_only_on_request(fate, sets, reason, kept):
    service = Service(description(program_sets=sets))
    service.fates = {0: fate}
    for _ in range(2):
        with pytest.raises(st.IncompleteRunError, match=reason) as caught:
            run(service)
        assert shots(caught.value.data) == kept
        assert sum(task["shots"] for task in service.tasks) == 60
    assert shots(run(service, resubmit=True)) == [20] * 3
    assert sum(task["shots"] for task in service.tasks) == 120 - sum(kept)


@pytest.mark.parametrize("mishap", ["killed before", "killed after"])
def test_a_kill_while_submitting_is_recovered(mishap):
    service = Service(description())
    service.mishaps = [None, mishap]
    with pytest.raises(Killed):
        run(service)
    assert shots(run(service)) == [20] * 3
    assert len(service.tasks) == 3


def test_a_task_that_the_search_does_not_show_yet_is_not_made_twice():
    service = Service(description())
    service.mishaps = ["killed after"]
    service._SearchQuantumTasks = lambda *_: (200, {"quantumTasks": []}, {})
    with pytest.raises(Killed):
        run(service)
    assert shots(run(service)) == [20] * 3
    assert len(service.tasks) == 3


def test_answers_that_are_lost_do_not_make_second_tasks():
    service = Service(description())
    service.mishaps = ["timeout", None, "timeout", "timeout"]
    with pytest.raises(st.IncompleteRunError, match="timeout"):
        run(service)
    assert shots(run(service)) == [20] * 3
    assert len(service.tasks) == 3


def test_a_refused_task_cost_nothing_so_it_is_sent_again():
    service = Service(description())
    service.mishaps = [None, "refused", "refused"]
    with pytest.raises(st.IncompleteRunError, match="Spending limit"):
        run(service)
    assert shots(run(service)) == [20] * 3


def test_an_older_copy_of_a_journal_never_takes_another_circuits_task():
    service, plan = Service(description()), st.pauli_plan(1, shots=[20, 30, 40])

    def call(journal, *mishaps):
        service.mishaps = list(mishaps)
        return st.run(plan, ONE, service.device(), journal=journal)

    with pytest.raises(st.IncompleteRunError):
        call("run", "refused")
    shutil.copytree("run", "copy")
    with pytest.raises(st.IncompleteRunError):
        call("run", "refused")
    call("run")
    assert shots(call("copy")) == [20, 30, 40]


@pytest.mark.parametrize(
    ("lost", "reason", "wait"), [("task", "no such task", False), ("file", "tasks/0", True)]
)
def test_a_task_or_a_result_that_has_expired_can_be_replaced(lost, reason, wait):
    service = Service(description())
    service.fates = {0: "QUEUED"}
    run(service, wait=False)
    service.fates = {0: "EXPIRED"} if lost == "task" else {}
    service.files.clear()
    with pytest.raises(st.IncompleteRunError, match=f"{reason}.*resubmit"):
        run(service, wait=wait)
    assert shots(run(service, resubmit=True, wait=wait)) == [20] * 3
    assert len(service.tasks) == 4


@pytest.mark.parametrize(
    ("sets", "probabilities", "native"),
    [(None, False, False), (None, True, True), (SETS, False, False)],
)
def test_a_device_that_must_measure_every_qubit(sets, probabilities, native):
    text = description(("gpi", "gpi2", "zz"), program_sets=sets)
    service = Service(measuring_all(text, native=native), probabilities)
    circuit = Circuit().x(0).cnot(0, 4).i(2)
    layout = {"layout": [4, 1]} if native else {}
    plan = st.pauli_plan(2, shots=20)
    data = st.run(plan, circuit, service.device(), [4, 2], wait=False, **layout)
    assert (data.counts(8), data.total_shots) == ({"10": 20}, 180)


def test_pennylanes_cloud_device_gets_verbatim_tasks_and_no_retries():
    service = Service(description())
    service.fates = {0: "FAILED"}
    device = qml.device(
        "braket.aws.qubit",
        wires=["a"],
        device_arn=ARN,
        s3_destination_folder=("amazon-braket-mine", "today"),
        aws_session=service.session(),
        parallel=True,
        tags={"team": "blue"},
    )
    with pytest.raises(st.IncompleteRunError) as caught:
        st.run(PLAN, [qml.X("a")], device)
    assert caught.value.data.counts(2) == {"1": 20}
    assert len(service.tasks) == 3
    task = service.tasks[0]
    assert (task["outputS3KeyPrefix"], task["tags"]["team"]) == ("today", "blue")
    assert "verbatim" in json.loads(task["action"])["source"]


def test_a_simulator_with_another_noise_model_is_another_device():
    service = Service(measuring_all(description(), native=False))

    def device(chance):
        noisy = service.device()
        noisy._noise_model = NoiseModel().add_noise(BitFlip(chance), GateCriteria([X, H]))
        return noisy

    service.mishaps = ["refused"] * 2
    for _ in range(2):
        with pytest.raises(st.IncompleteRunError):
            st.run(PLAN, ONE, device(0.1), journal="run")
    with pytest.raises(st.TomographyError, match="another device"):
        st.run(PLAN, ONE, device(0.2), journal="run")


def test_a_users_own_tasks_are_collected():
    service = Service(description())
    service.fates = {0: "FAILED"}
    device = service.device()
    arns = [device.run(circuit, shots=20).id for circuit in st.circuits(PLAN, ONE, device)]
    with pytest.warns(st.TomographyWarning, match="1 of 3 circuits failed"):
        data = st.collect(PLAN, [AwsQuantumTask(arn, service.session()) for arn in arns])
    assert (shots(data), data.counts(2)) == ([0, 20, 20], {"1": 20})


def test_a_downloaded_program_set_is_read_from_its_folder():
    service = Service(description(program_sets=SETS))
    data = run(service)
    for name, text in service.files.items():
        Path(name).parent.mkdir(parents=True, exist_ok=True)
        Path(name).write_text(text)
    assert st.histograms("tasks/0/results.json") == [data.counts(i) for i in range(3)]
    Path("tasks/0/programs/1/executables/0.json").unlink()
    with pytest.raises(st.TomographyError, match="whole folder"):
        st.histograms("tasks/0/results.json")

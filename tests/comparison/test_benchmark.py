import numpy as np
import pytest

import shallowtomo as st
from toy_service import ToyDevice, toy_service

qiskit = pytest.importorskip("qiskit")

ONE_QUBIT = st.pauli_plan(1, shots=500)


@pytest.fixture(autouse=True)
def _service(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    with toy_service():
        yield


def tilted():
    circuit = qiskit.QuantumCircuit(1)
    circuit.rx(0.7, 0)
    return circuit


def entangled():
    """cos 0.5 |01> + i sin 0.5 |10>, with qubit 0 leftmost."""
    circuit = qiskit.QuantumCircuit(2)
    circuit.ry(1.0, 0)
    circuit.cx(0, 1)
    circuit.x(1)
    circuit.s(0)
    return circuit


def misreading(chance):
    from qiskit_aer import AerSimulator
    from qiskit_aer.noise import NoiseModel, ReadoutError

    noise = NoiseModel()
    noise.add_all_qubit_readout_error(ReadoutError([[1 - chance, chance], [chance, 1 - chance]]))
    return AerSimulator(noise_model=noise)


def test_the_target_is_the_preparation_on_the_measured_qubits_in_their_order():
    backends = {"noisy": misreading(0.05), "ideal": "builtin"}
    plan = st.mub_plan(2, shots=2000)
    comparison = st.benchmark(entangled(), backends, plan, qubits=[1, 0], seed=1)
    assert abs(np.vdot([0, 1j * np.sin(0.5), np.cos(0.5), 0], comparison.target)) > 1 - 1e-12
    assert comparison.ranking == ["ideal", "noisy"]
    assert comparison.raw.fidelity["ideal"].value == pytest.approx(1, abs=0.02)
    assert comparison.calibrated is None


@pytest.mark.parametrize("framework", ["qiskit", "cirq"])
def test_a_target_circuit_of_the_measured_qubits_alone_is_read_as_compare_reads_it(framework):
    preparation = qiskit.QuantumCircuit(3)
    preparation.rx(0.7, 2)
    target = tilted()
    if framework == "cirq":
        cirq = pytest.importorskip("cirq")
        target = cirq.Circuit(cirq.rx(0.7)(cirq.LineQubit(0)))
    comparison = st.benchmark(preparation, ["builtin"], ONE_QUBIT, qubits=iter([2]), target=target)
    assert abs(np.vdot(comparison.target, [np.cos(0.35), -1j * np.sin(0.35)])) == pytest.approx(1)
    assert np.allclose(comparison.target, st.compare(comparison.datasets, target).target)


def test_calibration_on_request_takes_out_the_readout_error():
    backends = {"a": misreading(0.02), "b": misreading(0.08)}
    plan = st.mub_plan(2, shots=4000)
    comparison = st.benchmark(entangled(), backends, plan, calibration=True, seed=1)
    assert comparison.raw.fidelity["b"].value < 0.87
    assert comparison.raw.differences[0].significant
    assert comparison.calibrations["b"].readout_errors == pytest.approx(0.08, abs=0.025)
    for estimate in comparison.calibrated.fidelity.values():
        assert abs(estimate.value - 1) < 4 * estimate.stderr < 0.08
    assert not comparison.calibrated.differences[0].significant


def test_each_name_has_its_own_random_stream_whichever_others_are_there():
    def counts(names):
        found = st.benchmark(tilted(), dict.fromkeys(names, "builtin"), ONE_QUBIT, seed=3).datasets
        return {name: [data.counts(i) for i in range(3)] for name, data in found.items()}

    both = counts("ab")
    assert both["a"] != both["b"]
    assert both["b"] == counts("b")["b"]


def test_a_list_of_names_will_do():
    assert list(st.benchmark(tilted(), ["builtin", "qiskit"], ONE_QUBIT).datasets) == [
        "builtin",
        "qiskit",
    ]
    with pytest.raises(st.TomographyError, match="repeats a name"):
        st.benchmark(tilted(), ["builtin", "builtin"], ONE_QUBIT)


def test_all_queues_are_joined_before_any_is_waited_for_and_nothing_is_paid_twice():
    log = []
    backends = {name: ToyDevice(name, log) for name in ("a", "A")}
    first = st.benchmark(tilted(), backends, ONE_QUBIT, journal="runs")
    assert [call for call, _ in log] == ["submit"] * 6 + ["fetch"] * 6
    again = st.benchmark(tilted(), backends, ONE_QUBIT, journal="runs")
    assert len(log) == 12
    assert again.raw.fidelity == first.raw.fidelity


@pytest.mark.parametrize("seed", [lambda: 5, lambda: None, np.random.default_rng])
def test_a_remote_run_with_no_journal_named_is_not_paid_twice_either(seed):
    backends = {"a": ToyDevice("a", [])}
    st.benchmark(tilted(), backends, ONE_QUBIT, seed=seed())
    with pytest.warns(st.TomographyWarning, match="a: This very run is already complete"):
        st.benchmark(tilted(), backends, ONE_QUBIT, seed=seed())
    assert len(backends["a"].jobs) == 3


def test_one_remote_run_is_never_compared_with_itself():
    device = ToyDevice("a", [])
    with pytest.warns(st.TomographyWarning) as caught:
        comparison = st.benchmark(tilted(), {"early": device, "late": device}, ONE_QUBIT)
    assert any("late failed: It is the same device as 'early'" in str(w.message) for w in caught)
    assert (comparison.ranking, list(comparison.datasets)) == (["early"], ["early"])
    twice = st.benchmark(tilted(), {"early": device, "late": device}, ONE_QUBIT, journal="runs")
    assert (len(twice.ranking), len(device.jobs)) == (2, 9)


def test_failures_lose_nothing_and_can_be_made_up_for():
    flaky = ToyDevice("flaky", [], failing=[1])
    backends = {"flaky": flaky, "typo": "qiskit:nope", "sound": ToyDevice("sound", [])}
    with pytest.warns(st.TomographyWarning, match="(flaky|typo) failed"):
        comparison = st.benchmark(tilted(), backends, ONE_QUBIT, journal="runs")
    assert comparison.ranking == ["sound"]
    assert "cancelled by the operator" in comparison.failures["flaky"]
    assert "No backend is called 'qiskit:nope'" in str(comparison)
    assert comparison.datasets["flaky"].shots.tolist() == [500, 0, 500]

    del backends["typo"]
    comparison = st.benchmark(tilted(), backends, ONE_QUBIT, journal="runs", resubmit=True)
    assert sorted(comparison.ranking) == ["flaky", "sound"]
    assert [len(device.jobs) for device in backends.values()] == [4, 3]


def test_a_failed_calibration_keeps_the_raw_figures():
    backends = {"a": ToyDevice("a", [], failing=[3]), "b": ToyDevice("b", [])}
    with pytest.warns(st.TomographyWarning, match="a failed: Its calibration"):
        comparison = st.benchmark(tilted(), backends, ONE_QUBIT, calibration=True)
    assert sorted(comparison.ranking) == ["a", "b"]
    assert comparison.calibrated.names == ["b"]


def test_partial_counts_survive_when_no_device_is_complete(tmp_path):
    with pytest.warns(st.TomographyWarning, match="a failed"):
        comparison = st.benchmark(tilted(), {"a": ToyDevice("a", [], failing=[0])}, ONE_QUBIT)
    assert comparison.datasets["a"].total_shots == 1000
    assert str(comparison).startswith("No device gave complete data.")
    comparison.save_csv("c.csv")
    comparison.save_html("c.html")
    assert "cancelled by the operator" in (tmp_path / "c.html").read_text(encoding="utf-8")


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"target": [1, 0, 0, 0]}, "is a state of 2 qubits, but 1 were measured"),
        ({"level": 2}, "level must be"),
        ({"layout": {"b": [0]}}, "layout names 'b'"),
        ({"calibration": "yes"}, "calibration must map"),
        ({"calibration": {"a": st.Calibration([(0, 0)] * 2)}}, "is for 2 qubits"),
        ({"qubits": [1]}, "The circuit has no qubit 1"),
    ],
)
def test_bad_arguments_are_refused_before_any_shot(options, message):
    device = ToyDevice("a", [])
    with pytest.raises(st.TomographyError, match=message):
        st.benchmark(tilted(), {"a": device}, ONE_QUBIT, **options)
    assert device.jobs == []
